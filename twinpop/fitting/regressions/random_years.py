"""Years as random effects, in two stages: fixed effects first, and then their variance by REML.

The fixed effects are taken to be normal about the years' true ones, with the fit's covariance.
That is exact for a linear model of known variance, and is Laplace's approximation for the others.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from scenario_spec.records import Array
from twinpop.fitting.regressions.estimates import Coefficients, Estimate

#: Years needed beyond one for each yearly covariate.
FEWEST_YEARS = 3
_CHI_SQUARED_95 = special.chdtri(1, 0.05)


@dataclass(frozen=True, eq=False)
class RandomYears:
    """What becomes of a fit with fixed years.

    Attributes:
        coefficients: Those of the terms, and then of the yearly covariates.
        effects: Each year's best linear unbiased prediction.
        sd: The years' standard deviation, with its profile interval.
        aic_change: What to add to the fixed fit's AIC.
    """

    coefficients: Coefficients
    effects: Array
    sd: Estimate
    aic_change: float


def pool_years(
    fixed: Coefficients, covariates: Array, inflation: float, rng: np.random.Generator
) -> RandomYears:
    """Treat the years' effects as normal draws about a regression on yearly covariates.

    Args:
        fixed: The intercept, the other terms, and then effects of years that sum to 0.
        covariates: [year, covariate].
        inflation: A factor on the covariance, for overdispersed counts.
        rng: For the part of the draws that comes from having seen only these years.
    """
    years, count = covariates.shape
    width = len(fixed.point) - years
    # Orthonormal contrasts among the years, of which the first `count` span the covariates.
    q, r = np.linalg.qr(np.column_stack([np.ones(years), covariates]), mode="complete")
    contrasts, left = q[:, 1:].T, q[:, 1 + count :].T
    covariance = inflation * fixed.covariance
    sampling = covariance[width:, width:]
    spreads, axes = np.linalg.eigh(left @ sampling @ left.T)
    spreads, residuals = np.maximum(spreads, 1e-300), axes.T @ left @ fixed.point[width:]

    def deviance(sd: Array | float) -> Array:
        variances = spreads + np.square(sd)[..., None]
        return (np.log(variances) + residuals**2 / variances).sum(axis=-1)

    sd = _profile(deviance, np.sqrt(np.mean(residuals**2 + spreads)), len(fixed.draws), rng)
    # Σ⁻¹ times the residuals of the generalised least squares fit, as a map of the fixed effects.
    weighted = left.T @ (axes / (spreads + sd.value**2)) @ axes.T @ left
    shrunk = np.eye(width + years)
    shrunk[:, width:] -= covariance[:, width:] @ weighted
    explained = shrunk[width:].copy()
    explained[:, width:] -= sd.value**2 * weighted
    slopes = np.linalg.solve(r[1 : 1 + count, 1:], contrasts[:count] @ explained)
    mapping = np.vstack([shrunk[:width], slopes])
    mapping[0] -= covariates.mean(axis=0) @ slopes

    # Other years would have had other effects, whose mean would have joined the intercept.
    lift = np.zeros((width + years, years))
    lift[0], lift[width:] = 1 / years, np.eye(years) - 1 / years
    others = sd.value * rng.normal(size=(len(fixed.draws), years)) @ lift.T
    whole = Coefficients(
        fixed.point, covariance + sd.value**2 * lift @ lift.T, fixed.draws + others
    )
    own = contrasts @ sampling @ contrasts.T
    marginal = np.linalg.slogdet(own + sd.value**2 * np.eye(years - 1))[1]
    misfit = fixed.point[width:] @ weighted @ fixed.point[width:]
    change = marginal - np.linalg.slogdet(own)[1] + misfit + 2 * (count + 2 - years)
    effects = sd.value**2 * weighted @ fixed.point[width:]
    return RandomYears(whole.times(mapping), effects, sd, float(change))


def _profile(
    deviance: Callable[[Array], Array], scale: float, draws: int, rng: np.random.Generator
) -> Estimate:
    """The best sd, with its profile interval, and draws in proportion to its likelihood."""
    grid = scale * np.r_[0, np.geomspace(1e-3, 30, 2000)]
    values = deviance(grid)
    place = int(values.argmin())
    around = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
    options = {"xatol": 1e-8 * scale}
    best = optimize.minimize_scalar(deviance, bounds=around, options=options).x if place else 0.0
    inside = grid[values <= values[place] + _CHI_SQUARED_95]
    weights = np.exp((values[place] - values) / 2) * np.gradient(grid) * (grid <= 2 * inside[-1])
    drawn = rng.choice(grid, draws, p=weights / weights.sum())
    return Estimate(float(best), np.nan, drawn, float(inside[0]), float(inside[-1]))
