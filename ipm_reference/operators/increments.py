"""The moments of growth in continuous size, against which a mesh can be judged."""

from math import comb

import numpy as np
from scipy import special

from ipm_reference.operators.growth import growth_kernels
from ipm_reference.rates import Conditions, Rates
from scenario_spec.records import Array

_ORDERS = range(5)


def _partial_moments(family: str, mean: Array, sd: Array, low: Array, high: Array) -> list[Array]:
    """E[(draw − mean)^k; low < draw < high] for k = 0 to 4."""
    ends = np.array([low, high])
    if family == "normal":
        z = np.clip((ends - mean) / sd, -40, 40)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        standard = [special.ndtr(z[1]) - special.ndtr(z[0]), density[0] - density[1]]
        for k in _ORDERS[2:]:
            at_ends = z ** (k - 1) * density
            standard.append((k - 1) * standard[k - 2] + at_ends[0] - at_ends[1])
        return [moment * sd**k for k, moment in enumerate(standard)]
    ends = np.maximum(ends, 0) / mean
    if family == "lognormal":
        s = np.sqrt(np.log1p((sd / mean) ** 2))
        below = [
            np.exp(k * (k - 1) * s**2 / 2) * special.ndtr(np.log(ends) / s + (0.5 - k) * s)
            for k in _ORDERS
        ]
    else:
        a = (mean / sd) ** 2
        below = [special.poch(a, k) / a**k * special.gammainc(a + k, a * ends) for k in _ORDERS]
    raw = [upper - lower for lower, upper in below]
    return [mean**k * _shifted(raw, k, -1.0) for k in _ORDERS]


def _shifted(moments: list[Array], order: int, by: Array | float) -> Array:
    """E[(x + by)^order] from the moments of x."""
    return np.sum(
        [comb(order, k) * moments[k] * by ** (order - k) for k in range(order + 1)], axis=0
    )


def continuous_increments(rates: Rates, now: Conditions) -> Array:
    """The mean, variance and fourth central moment of a survivor's increment, by cell.

    They are NaN where there is no such formula, or the bounds leave too little to compute it from.
    """
    growth, size, grid = rates.model.growth, rates.model.size, rates.grid
    assert growth and size
    if not grid.is_mesh or growth.is_fixed:
        return np.full((3, *grid.shape), np.nan)
    mean, sd = rates.everywhere(growth.mean, now), rates.everywhere(growth.spread, now)
    start = rates.sizes(now) * growth.of_increment + 0 * mean
    low, high = (np.reshape(limit, (-1, 1, 1, 1)) + 0 * mean for limit in (growth.min, growth.max))
    floor, ceiling = size.min - start, size.max - start
    least, most = np.clip(floor, low, high), np.clip(ceiling, low, high)
    with np.errstate(all="ignore"):
        moments = _partial_moments(growth.family, mean, sd, least, most)
        if size.outside == "clamp":
            for end, beyond in ((floor, (low, least)), (ceiling, (most, high))):
                heaped = _partial_moments(growth.family, mean, sd, *beyond)[0]
                moments = [moment + heaped * (end - mean) ** k for k, moment in enumerate(moments)]
        usable = (moments[0] > 1e-6) & (sd > 1e-3 * np.abs(mean) * (growth.family != "normal"))
        moments = [moment / moments[0] for moment in moments]
        # Where all are clamped there is no spread, and rounding may leave less than none.
        central = [np.maximum(_shifted(moments, order, -moments[1]), 0) for order in (2, 4)]
        return np.where(usable, [start + mean + moments[1] - rates.sizes(now), *central], np.nan)


def growth_scale(rates: Rates, now: Conditions) -> Array:
    """The root mean square increment by state, as drawn: before the range holds anyone back."""
    growth = rates.model.growth
    assert growth
    mean = rates.everywhere(growth.mean, now) - rates.sizes(now) * (not growth.of_increment)
    return np.hypot(mean, rates.everywhere(growth.spread, now))


def lost_growth(rates: Rates, numbers: Array, now: Conditions) -> float:
    """The share of these animals' growth that the mesh gets wrong.

    When increments are small against a cell nobody leaves theirs, and finer meshes can agree with
    each other while all are wrong.
    """
    centres = rates.grid.centres
    mean = continuous_increments(rates, now)[0]
    on_mesh = np.empty(rates.grid.shape)
    with np.errstate(all="ignore"):
        for members, kernel in growth_kernels(rates, now):
            on_mesh[members] = kernel.to @ centres / kernel.to.sum(axis=1) - centres
        growth = np.vdot(numbers * np.isfinite(mean), growth_scale(rates, now))
        return float(np.nansum(numbers * np.abs(on_mesh - mean)) / growth) if growth else 0.0
