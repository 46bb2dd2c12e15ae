"""The chance of extinction, by the diffusion approximation (Lande, Engen and Sæther 2003)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel, ndtri

from ipm_reference.analysis.linear import LinearYear
from ipm_reference.varying_years.diffusion_terms import year_terms
from ipm_reference.varying_years.long_run import VaryingGrowth
from scenario_spec.environment import mean_environment, with_memory
from scenario_spec.records import Array

#: The random years to draw in all, and the limits on the pairs of paths that they make.
_DRAWS, _PAIRS_OF_PATHS = 2_000_000, (1000, 20_000)
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Diffusion:
    """Total reproductive value N, whose log has the variance environmental + demographic/N a year.

    Attributes:
        stochastic_lambda: The geometric mean growth of a large population.
        se: Its standard error.
        demographic: The demographic variance over λ², averaged over random years.
        by_year: If they change during the run: the mean log growth and the two variances,
            [quantity, year], in place of those above.
        autocorrelation: Of the environment's effect, as an AR(1) series.
    """

    stochastic_lambda: float
    se: float
    environmental: float
    demographic: float
    by_year: Array | None = None
    autocorrelation: float = 0.0

    def extinct(self, founders: Array, years: int, seed: int) -> Array:
        """The chance that N has reached 0 within so many years."""
        return self._given_paths(founders, years, seed).mean(axis=-1)

    def extinct_and_error(self, founders: Array, years: int, seed: int) -> tuple[Array, Array]:
        """That chance and its Monte Carlo standard error, from its paths and from `se`."""
        given = self._given_paths(founders, years, seed)
        chances, paths = given.mean(axis=-1), given.shape[-1]
        variance = np.zeros_like(chances)
        if paths > 1:  # each stratum has two paths
            variance += ((given[..., ::2] - given[..., 1::2]) ** 2).sum(axis=-1) / paths**2
        if self.se > 1e-6 and self.by_year is None:
            faster = replace(self, stochastic_lambda=self.stochastic_lambda + self.se)
            variance += (faster.extinct(founders, years, seed) - chances) ** 2
        return chances, np.sqrt(variance)

    def _given_paths(self, founders: Array, years: int, seed: int) -> Array:
        """The chance [..., path] in each of many environments, which is exp(−N·rate)."""
        with np.errstate(all="ignore"):
            return np.exp(-np.multiply.outer(founders, self._rates(years, seed)))

    def _rates(self, years: int, seed: int) -> Array:
        terms = self.by_year
        if terms is None:
            each = np.c_[[np.log(self.stochastic_lambda), self.environmental, self.demographic]]
            terms = np.repeat(each, years, axis=1)
        if np.isneginf(terms[0]).any():  # a year that none outlive
            return np.zeros(1)
        drift, environmental, demographic = terms
        sd = np.sqrt(environmental)

        def rates(noise: Array) -> Array:
            for year in range(1, len(sd)) if self.autocorrelation else ():
                noise[:, year] = with_memory(
                    noise[:, year - 1], noise[:, year], self.autocorrelation
                )
            growth = drift + noise * sd
            before = np.cumsum(growth, axis=1) - growth
            return 2 / (demographic * np.exp(-before) * exprel(-drift)).sum(axis=1)

        if not sd.any():
            return rates(np.zeros((1, len(sd))))
        # Paths are stratified by their mean level, on which the chance depends most.
        rng, level = np.random.default_rng(seed), sd * np.arange(len(sd), 0, -1)
        level /= np.linalg.norm(level)
        pairs = int(np.clip(_DRAWS // (2 * len(sd)), *_PAIRS_OF_PATHS))
        strata = ndtri((np.arange(2 * pairs) // 2 + rng.uniform(1e-9, 1, 2 * pairs)) / pairs)
        parts = []
        for wanted in np.array_split(strata, -(-2 * pairs * len(sd) // _VALUES_AT_ONCE)):
            noise = rng.standard_normal((len(wanted), len(sd)))
            parts.append(rates(noise + np.outer(wanted - noise @ level, level)))
        return np.concatenate(parts)


def diffusion(year: LinearYear, growth: VaryingGrowth) -> Diffusion:
    """The diffusion with the long run's rates, and the demographic variance that they give."""
    demographic = np.nan  # unless the growth is that of those who breed
    if year.renews and not year.run.only_survivors:
        demographic = year.demographic_variance / year.growth_rate / year.growth_rate
    if year.model.random_environment and year.model.scale_free and np.isfinite(demographic):
        state, held = year.state.times(1 / year.state.total), year.steps[0].now["year"]
        environment = mean_environment(year.model, held)
        demographic = year_terms(
            year.projection, state, held, environment, year.reproductive_value
        )[0][2]
    return Diffusion(
        growth.rate, growth.se, growth.variance, demographic, None, growth.autocorrelation
    )
