"""Growth in a varying environment, and extinction by the diffusion approximation."""

from dataclasses import dataclass

import numpy as np

from ipm_reference.analysis.linear import LinearYear
from ipm_reference.solution import Solution
from ipm_reference.stochastic import for_many_years, geometric_growth, varying_years
from scenario_spec.records import Array

_PATHS = 4000
_POINTS = 400


@dataclass(frozen=True)
class Diffusion:
    """Total reproductive value N, whose log has the variance environmental + demographic/N a year.

    Attributes:
        stochastic_lambda: The geometric mean growth of a large population,
        se: and its standard error.
        demographic: The demographic variance over λ².
    """

    stochastic_lambda: float
    se: float
    environmental: float
    demographic: float

    def extinct(self, founders: Array, years: int, seed: int) -> Array:
        """The chance that N has reached 0 within so many years."""
        return np.exp(-np.multiply.outer(founders, self._worth(years, seed))).mean(axis=-1)

    def _worth(self, years: int, seed: int) -> Array:
        """Given the environment, the chance is exp(−N·worth): here for each of many of them."""
        rng, step = np.random.default_rng(seed), years / _POINTS
        noise = rng.standard_normal((_PATHS if self.environmental else 1, _POINTS))
        with np.errstate(all="ignore"):
            growth = (
                np.log(self.stochastic_lambda) * step + noise * (self.environmental * step) ** 0.5
            )
            before = np.cumsum(growth, axis=1) - growth
            within = np.where(growth == 0, 1, -np.expm1(-growth) / growth)
            return 2 / (self.demographic * step * (np.exp(-before) * within).sum(axis=1))


def diffusion(year: LinearYear, solution: Solution, seed: int) -> Diffusion:
    demographic = year.demographic_variance / year.growth_rate / year.growth_rate
    if not year.model.environment:
        return Diffusion(year.growth_rate, 0.0, 0.0, demographic)
    growth, of_value, coarse = [], [], for_many_years(solution)
    value = (year if coarse is solution else LinearYear(coarse.long_run)).reproductive_value
    for state, steps in varying_years(coarse, seed):
        following = steps[-1].following
        growth.append(following.total / state.total)
        of_value.append(np.vdot(value, following.counts()) / np.vdot(value, state.counts()))
    environmental = 0.0
    if year.model.random_environment:  # a list of years repeats, so adds no chance
        with np.errstate(all="ignore"):
            environmental = float(np.var(np.log(of_value), ddof=1)) if growth[-1] else np.nan
    return Diffusion(*geometric_growth(growth, coarse, solution), environmental, demographic)
