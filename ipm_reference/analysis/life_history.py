"""The lives of the long run's recruits. Time runs from a recruit's first census."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_reference.analysis.backward import StepBack
from ipm_reference.analysis.linear import LinearYear, solved
from scenario_spec.model import FEMALE
from scenario_spec.records import Array

#: A life table ends when less than this share of a cohort's years and young is still to come.
_NEGLIGIBLE = 1e-4
MOST_YEARS = 300
_MOST_GENERATIONS = 500
#: Takes values one step back, given the step's place in the year.
Back = Callable[[int, Array], Array]


@dataclass(frozen=True)
class Lifetimes:
    """What recruits make of their lives, or of their first years. NaN where a model has no such.

    Attributes:
        years: By sex, the censuses at which one is alive, in years.
        share_maturing: By sex.
        age_at_maturity: By sex, the mean age of those who mature.
        daughters: A female's mean number of daughters who reach their first census.
        offspring: Likewise, of both sexes,
        offspring_variance: and the variance.
        cohort_age: The mean time from a mother's first census to her daughters'.
    """

    years: Array
    share_maturing: Array
    age_at_maturity: Array
    daughters: float
    offspring: float
    offspring_variance: float
    cohort_age: float


class LifeHistory:
    """Cohorts that live under the long run's conditions. The young are their mothers'."""

    def __init__(self, year: LinearYear) -> None:
        self.year, self.model, self.back = year, year.model, year.back
        self.seasons = len(year.back)
        self.ones = np.ones(year.stable.shape)
        self.female = self.ones * (np.arange(self.model.sexes) == FEMALE)[:, None, None, None]
        # Recruits by the season of their first census.
        joining = [np.maximum(step.recruits.counts(), 0) for step in year.steps]
        self.newborn = np.roll(joining, 1, axis=0)
        with np.errstate(all="ignore"):
            self.newborn /= self.newborn.sum(axis=(0, 2, 3, 4), keepdims=True)
        self._has_maturity = bool(self.model.maturity_size or self.model.maturity_probability)
        #: Without [maturity], a female matures when she first makes a brood.
        self.matures_by_breeding = not self._has_maturity and self.model.mating is not None

    def _of_recruits(self, values: Array) -> Array:
        """Each sex's mean of values [season, ...] over its recruits."""
        return (self.newborn * values).sum(axis=(0, 2, 3, 4))

    def _each_season(self, back: Back, later: Array) -> Array:
        return np.array([back(s, later[(s + 1) % self.seasons]) for s in range(self.seasons)])

    def _summed(self, rewards: Array, back: Back, steps: int | None) -> Array:
        """What is to come [season, ...] of each step's rewards, over so many steps or for life."""
        values = np.zeros_like(rewards)
        if self.year.multiplies_cohorts:
            return np.nan * values
        if steps is not None:
            for _ in range(steps):
                values = rewards + self._each_season(back, values)
            return values

        def a_year_earlier(value: Array, rewarded: float) -> Array:
            for season in reversed(range(self.seasons)):
                value = values[season] = rewarded * rewards[season] + back(season, value)
            return value

        first_year = a_year_earlier(0 * self.ones, 1)
        a_year_earlier(solved(lambda x: x - a_year_earlier(x, 0), first_year), 1)
        return values

    def _survive(self, season: int, values: Array) -> Array:
        return self.back[season].survive(values)

    def _births(self, young: Array) -> Array:
        """The value [season, ...] of one step's young, from that of a recruit [season, ...]."""
        nothing = 0 * self.ones
        return self._each_season(lambda s, later: self.back[s].mean(nothing, later, False), young)

    def _all_year(self, values: Array) -> Array:
        return np.array([values] * self.seasons)

    @cached_property
    def years_left(self) -> Array:
        """By state, at the start of a year: the censuses still to be lived, in years."""
        return self._summed(self._all_year(self.ones), self._survive, None)[0] / self.seasons

    @cached_property
    def worth(self) -> Array:
        """By [season, ...], descendants in a distant generation, against a female recruit's."""
        worth = self._all_year(self.female)
        for _ in range(_MOST_GENERATIONS):
            before, worth = worth, self._summed(self._births(worth), self._survive, None)
            if not (ratio := self._of_recruits(worth)[FEMALE]) > 0:
                return worth
            worth = worth / ratio
            if self._of_recruits(np.abs(worth - before))[FEMALE] < 1e-9:
                return worth
        return np.nan * worth

    def growth_per_generation(self, years: int | None = None) -> float:
        """A female recruit's daughters, each counted by her `worth`."""
        steps = None if years is None else years * self.seasons
        daughters = self._summed(self._births(self.worth), self._survive, steps)
        return float(self._of_recruits(daughters)[FEMALE])

    @cached_property
    def r0(self) -> float:
        """The dominant eigenvalue of F(I − P)⁻¹."""
        return self.growth_per_generation() if self.model.mating else np.nan

    @cached_property
    def mean_age_of_mothers(self) -> float:
        """The mean time from a mother's first census to her daughter's, among a year's young."""
        if self.model.mating is None:
            return np.nan
        discount = self.year.growth_rate ** (-1 / self.seasons)
        return self._daughters(None, discount)[1]

    @cached_property
    def generation_time(self) -> float:
        """The years to grow by R0: ln R0 / ln λ, or its limit where λ is 1."""
        growth = np.log(self.year.growth_rate)
        if abs(growth) > 1e-5 or not np.isfinite(self.r0):
            return float(np.log(self.r0) / growth) if self.r0 > 0 else np.nan
        # The limit is total reproductive value over that of a year's recruits.
        waited = self._summed(self.worth, self._survive, None)
        return float(self._of_recruits(waited)[FEMALE] / self.seasons)

    def _daughters(self, steps: int | None, discount: float = 1) -> tuple[float, float]:
        """A female recruit's discounted daughters, and their mean lag behind her in years."""

        def back(season: int, values: Array) -> Array:
            return discount * self._survive(season, values)

        each_step = discount * self._births(self._all_year(self.female))
        daughters, waited = map(self._of_recruits, self._with_waits(each_step, back, steps))
        with np.errstate(all="ignore"):
            return float(daughters[FEMALE]), float(
                waited[FEMALE] / daughters[FEMALE] / self.seasons
            )

    def _with_waits(self, rewards: Array, back: Back, steps: int | None) -> tuple[Array, Array]:
        """Summed rewards, and the same with each counted once for every step up to its own."""
        if steps is None:
            summed = self._summed(rewards, back, None)
            return summed, self._summed(summed, back, None)
        summed = waited = np.zeros_like(rewards)
        for _ in range(steps):
            summed = rewards + self._each_season(back, summed)
            waited = summed + self._each_season(back, waited)
        return summed, waited

    def _offspring(self, steps: int | None) -> tuple[float, float]:
        """The mean and variance of a female recruit's young."""
        counted = np.array([self.ones, self.ones])

        def both(season: int, later: Array) -> Array:
            return self.back[season].moments(later, counted, jacobian=False)

        if steps is None:
            mean = self._summed(self._births(self._all_year(self.ones)), self._survive, None)
            each_step = self._each_season(both, np.stack([mean, 0 * mean], axis=1))[:, 1]
            square = self._summed(each_step, self._survive, None)
        else:
            moments = self._all_year(0 * counted)
            for _ in range(steps):
                moments = self._each_season(both, moments)
            mean, square = moments[:, 0], moments[:, 1]
        first, second = (float(self._of_recruits(values)[FEMALE]) for values in (mean, square))
        return first, second - first**2

    def _maturing(self, steps: int | None) -> tuple[Array, Array]:
        """By sex, the share who mature, and their mean age at the census when they first have."""
        if self.matures_by_breeding:
            rewards = np.array([step.before_first_batch(0 * self.ones, 1) for step in self.back])
            rewards = rewards * self.female
        elif self._has_maturity:
            rewards = np.array([self._mature(step) for step in self.back])
        else:
            return np.full(self.model.sexes, np.nan), np.full(self.model.sexes, np.nan)

        def back(season: int, values: Array) -> Array:
            if self.matures_by_breeding:
                return self.back[season].before_first_batch(values, 0)
            return (1 - rewards[season]) * self._survive(season, values)

        share, waited = map(self._of_recruits, self._with_waits(rewards, back, steps))
        with np.errstate(all="ignore"):
            age = self.model.first_age + (waited / share - 1) / self.seasons
        return np.where(np.isfinite(age), share, np.nan if self.matures_by_breeding else 0), age

    def _mature(self, step: StepBack) -> Array:
        mature = np.zeros_like(self.ones)
        mature[..., : step.cells] = step.rates.mature(step.now)
        return mature

    def lifetimes(self, years: int | None = None) -> Lifetimes:
        steps = None if years is None else years * self.seasons
        lived = self._summed(self._all_year(self.ones), self._survive, steps)
        daughters = cohort_age = offspring = variance = np.nan
        if self.model.mating:
            (daughters, cohort_age), (offspring, variance) = (
                self._daughters(steps),
                self._offspring(steps),
            )
        years_lived = self._of_recruits(lived) / self.seasons
        return Lifetimes(
            years_lived, *self._maturing(steps), daughters, offspring, variance, cohort_age
        )

    @cached_property
    def whole_lives(self) -> Lifetimes:
        return self.lifetimes()

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """By years since the first census: survivorship [year, sex], and a recruit's daughters."""
        alive, whole = self._all_year(self.ones), self.whole_lives
        daughters = self._births(self._all_year(self.female))
        if self.model.mating is None:
            daughters = np.nan * daughters
        lived, born = [], []
        for _ in range(MOST_YEARS):
            for _ in range(self.seasons):
                lived.append(self._of_recruits(alive))
                born.append(self._of_recruits(daughters)[FEMALE])
                alive = self._each_season(self._survive, alive)
                daughters = self._each_season(self._survive, daughters)
            done = np.r_[
                np.sum(lived, axis=0) / self.seasons / whole.years,
                sum(born) / (whole.daughters or 1),
            ]
            if np.isfinite(done).any() and not (done < 1 - _NEGLIGIBLE).any():
                break
        return np.array(lived[:: self.seasons]), np.reshape(born, (-1, self.seasons)).sum(axis=1)
