"""The moments of growth in continuous size, against which a mesh can be judged."""

import numpy as np

from ipm_reference.distributions.families import NEARLY_NORMAL, Continuous, family_named, shifted
from ipm_reference.operators.growth import growth_kernels
from ipm_reference.rates import Conditions, Rates
from scenario_spec.records import Array


def continuous_increments(rates: Rates, now: Conditions) -> Array:
    """The mean, variance and fourth central moment of a survivor's increment, by cell.

    They are NaN where there is no such formula, or the bounds leave too little to compute it from.
    """
    growth, size, grid = rates.model.growth, rates.model.size, rates.grid
    assert growth and size
    family = family_named(growth.family)
    if not (grid.is_mesh and isinstance(family, Continuous)) or growth.is_fixed:
        return np.full((3, *grid.shape), np.nan)
    mean, sd, *shape = (rates.everywhere(rate, now) for rate in growth.parameters)
    start = rates.sizes(now) * growth.of_increment + 0 * mean
    low, high = (np.reshape(limit, (-1, 1, 1, 1)) + 0 * mean for limit in (growth.min, growth.max))
    floor, ceiling = size.min - start, size.max - start
    least, most = np.clip(floor, low, high), np.clip(ceiling, low, high)
    with np.errstate(all="ignore"):
        moments = family.partial_moments(np.array([least, most]), mean, sd, *shape)
        if size.outside == "clamp":
            for end, beyond in ((floor, (low, least)), (ceiling, (most, high))):
                heaped = family.partial_moments(np.array(beyond), mean, sd, *shape)[0]
                moments = [moment + heaped * (end - mean) ** k for k, moment in enumerate(moments)]
        usable = (moments[0] > 1e-6) & (sd > NEARLY_NORMAL * np.abs(mean) * growth.is_positive)
        moments = [moment / moments[0] for moment in moments]
        # Where all are clamped there is no spread, and rounding may leave less than none.
        central = [np.maximum(shifted(moments, order, -moments[1]), 0) for order in (2, 4)]
        return np.where(usable, [start + mean + moments[1] - rates.sizes(now), *central], np.nan)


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
    drawn = rates.everywhere(growth.mean, now) - rates.sizes(now) * (not growth.of_increment)
    scale = np.hypot(drawn, rates.everywhere(growth.spread, now)) * np.isfinite(mean)
    numbers = numbers.reshape(mean.size, -1)
    with np.errstate(all="ignore"):
        for members, kernel in growth_kernels(rates, now):
            on_mesh[:, members] = (sizes @ kernel.to.T / kernel.to.sum(axis=1) - centres)[:, None]
        wrong = np.nan_to_num(np.abs(on_mesh - mean)).reshape(len(sizes), -1)
        grown = scale.ravel() @ numbers
        return np.where(grown > 0, wrong @ numbers / grown, 0)
