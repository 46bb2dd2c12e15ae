"""The moments of growth in continuous size, against which a mesh can be judged."""

import numpy as np

from ipm_reference.distributions.families import (
    NEARLY_NORMAL,
    ORDERS,
    Continuous,
    continuous_families,
    family_of,
    parts_of,
    shifted,
)
from ipm_reference.mesh.fixed_sizes import fixed_parts
from ipm_reference.mesh.jumps import SIZES
from ipm_reference.operators.growth import growth_kernels
from ipm_reference.rates import Conditions, Rates
from scenario_spec.formulas.evaluation import below
from scenario_spec.model.population import Model
from scenario_spec.model.sizes import SizeDistribution, SizeRange
from scenario_spec.records import Array

#: Moments are not computed from a smaller share of a distribution than this.
_LEAST_SHARE = 1e-6


def continuous_increments(rates: Rates, now: Conditions) -> Array:
    """The mean, variance and fourth central moment of a survivor's increment, by cell.

    They are NaN where there is no such formula, or the bounds leave too little to compute it from.
    """
    growth, size, grid = rates.model.growth, rates.model.size, rates.grid
    assert growth and size
    if not grid.is_mesh or growth.is_fixed:
        return np.full((3, *grid.shape), np.nan)
    sizes, parts = rates.sizes(now), []
    with np.errstate(all="ignore"):
        for weight, part, own in parts_of(growth, _parameters(rates, now)):
            start = sizes * part.of_increment + 0 * weight
            stays, origin, moments = _new_sizes(part, size, start, own, bool(growth.parts))
            parts.append((weight * stays, origin - sizes, moments))
        total = sum(share for share, _, _ in parts)

        def about(centre: Array | float, order: int) -> Array:
            terms = [
                np.where(
                    share <= _LEAST_SHARE * total, 0, share * shifted(each, order, at - centre)
                )
                for share, at, each in parts
            ]
            return np.sum(terms, axis=0) / total

        mean = about(0.0, 1)
        # Where all are clamped there is no spread, and rounding may leave less than none.
        return np.array([mean, *(np.maximum(about(mean, order), 0) for order in (2, 4))])


def _parameters(rates: Rates, now: Conditions) -> Array:
    assert rates.model.growth
    return np.array([rates.everywhere(rate, now) for rate in rates.model.growth.parameters])


def _new_sizes(
    part: SizeDistribution, size: SizeRange, start: Array, parameters: Array, may_be_fixed: bool
) -> tuple[Array, Array, list[Array]]:
    """The chance that a draw survives the size range, an origin, and its moments about that."""
    family, (mean, sd) = family_of(part), parameters[:2]
    assert isinstance(family, Continuous)
    low, high = (np.reshape(limit, (-1, 1, 1, 1)) + 0 * mean for limit in (part.min, part.max))
    floor, ceiling = size.min - start, size.max - start
    least, most = np.clip(floor, low, high), np.clip(ceiling, low, high)
    moments, stays = family.partial_moments(np.array([least, most]), *parameters), np.ones(1)
    if size.outside == "clamp":
        for end, beyond in ((floor, (low, least)), (ceiling, (most, high))):
            heaped = family.partial_moments(np.array(beyond), *parameters)[0]
            moments = [moment + heaped * (end - mean) ** k for k, moment in enumerate(moments)]
    elif size.outside == "die":
        stays = moments[0] / family.partial_moments(np.array([low, high]), *parameters)[0]
    usable = (moments[0] > _LEAST_SHARE) & (sd > NEARLY_NORMAL * np.abs(mean) * part.is_positive)
    fixed, target = (sd == 0) & may_be_fixed, start + np.clip(mean, low, high)
    dies = (below(target, size.min) | below(size.max, target)) & (size.outside == "die")
    return (
        np.where(fixed, ~dies, stays),
        np.where(fixed, np.clip(target, size.min, size.max), start + mean),
        [
            np.where(fixed, k == 0, np.where(usable, moments[k] / moments[0], np.nan))
            for k in ORDERS
        ],
    )


def converges_erratically(model: Model) -> bool:
    """Whether the mesh's error depends on how its cells line up, and so falls by fits and starts.

    It does where one size follows exactly from another, and where a density has corners.
    """
    growth, *arrivals = model.size_distributions
    if fixed_parts(growth) or any(p.reads & SIZES for each in arrivals for p in fixed_parts(each)):
        return True
    drawn = filter(None, model.size_distributions)
    return any(family.has_corners for each in drawn for family in continuous_families(each))


def lost_growth(rates: Rates, numbers: Array, now: Conditions, sizes: Array | None = None) -> Array:
    """The share of these animals' growth that the mesh gets wrong, by [mesh, population].

    When increments are small against a cell nobody leaves theirs, and finer meshes can agree with
    each other while all are wrong. `numbers` may have a last axis of populations. Where several
    meshes share the grid, `sizes` [mesh, cell] is the size that each gives to those in a cell.
    """
    growth, centres = rates.model.growth, rates.grid.centres
    assert growth
    sizes = centres[None] if sizes is None else sizes
    mean, on_mesh = continuous_increments(rates, now)[0], np.empty((len(sizes), *rates.grid.shape))
    # The root mean square increment as drawn, before the range holds anyone back.
    scale = np.zeros(mean.shape)
    for weight, part, own in parts_of(growth, _parameters(rates, now)):
        family, drawn = family_of(part), own[0] - rates.sizes(now) * (not part.of_increment)
        width = family.core_width(*own) if isinstance(family, Continuous) else 0
        scale += weight * np.hypot(drawn, width) * np.isfinite(mean)
    numbers = numbers.reshape(mean.size, -1)
    with np.errstate(all="ignore"):
        for members, kernel in growth_kernels(rates, now):
            on_mesh[:, members] = (sizes @ kernel.to.T / kernel.to.sum(axis=1) - centres)[:, None]
        wrong = np.nan_to_num(np.abs(on_mesh - mean)).reshape(len(sizes), -1)
        grown = scale.ravel() @ numbers
        return np.where(grown > 0, wrong @ numbers / grown, 0)
