"""Life expectancy, R0, generation time and the life table, from Markov chains with rewards.

The methods are those of Caswell (2001, chapter 5) and van Daalen and Caswell (2017). Time runs from
a recruit's first census.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from ipm_reference.analysis.backward import StepBack
from ipm_reference.analysis.life_table import Recruits
from ipm_reference.analysis.lifetime_sums import Lives
from ipm_reference.analysis.linear import LinearYear
from ipm_reference.operators.base import Births, Brood
from ipm_reference.projection import Step
from scenario_spec.model.processes import Process, Reproduce
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

#: A life table ends when less than this share of a cohort's years and young is still to come.
_NEGLIGIBLE = 1e-4
MOST_YEARS = 300
#: After the first of these, each generation is averaged with the last, in case kinds alternate.
_DAMP_AFTER, _MOST_GENERATIONS = 100, 1000


@dataclass(frozen=True)
class Lifetimes:
    """Lifetime statistics of recruits, over whole lives or their first years.

    A quantity is NaN where the model does not define it, and may be infinite where some never die.

    Attributes:
        years: Life expectancy by sex: the censuses at which one is alive, in years.
        share_maturing: By sex.
        age_at_maturity: By sex, the mean age of those who mature.
        daughters: A female's mean number of daughters who reach their first census.
        offspring: Her mean lifetime reproductive output, of both sexes.
        offspring_variance: Its variance among females.
        cohort_age: Cohort generation time: from a mother's first census to her daughters'.
    """

    years: Array
    share_maturing: Array
    age_at_maturity: Array
    daughters: float
    offspring: float
    offspring_variance: float
    cohort_age: float


@dataclass(frozen=True)
class LifeTable:
    """By years since the first census.

    Attributes:
        survivorship: l(x), [year, sex].
        daughters: l(x)m(x), those born in each year per female recruit.
        complete: Whether it goes on until next to none of a cohort's years and young are to come.
    """

    survivorship: Array
    daughters: Array
    complete: bool


class LifeHistory:
    """Cohorts that live under the long run's conditions. The young are their mothers'.

    Attributes:
        born: Whether the long run has recruits. If not, these are the lives that they would have.
    """

    def __init__(self, year: LinearYear) -> None:
        self.year, self.model, self.back, self.lives = year, year.model, year.back, year.lives
        self.seasons = len(year.back)
        self.ones = np.ones(year.stable.shape)
        self.female = self.ones * (np.arange(self.model.sexes) == FEMALE)[:, None, None, None]
        joining = np.array([year.projection.newborn(step).counts() for step in year.steps])
        self.born = bool(joining.any())
        if not self.born:
            joining[-1] = self._unborn(year.steps[-1])
        #: Each sex's share among the recruits by whom a generation is counted. They are the
        #: daughters, unless males can change sex or have young of their own.
        self._lineage = np.eye(self.model.sexes)[FEMALE]
        if self.model.changes_sex or self.model.births:
            self._lineage = joining.sum(axis=(0, 2, 3, 4)) / (joining.sum() or 1)
        self._heirs = self.ones if self.model.changes_sex or self.model.births else self.female
        with np.errstate(all="ignore"):
            joining /= joining.sum(axis=(0, 2, 3, 4), keepdims=True)
        self.recruits = Recruits(np.roll(joining, 1, axis=0))
        self._has_maturity = bool(self.model.maturity_size or self.model.maturity_probability)
        #: Without [maturity], a female matures when she first makes a brood.
        self.matures_by_breeding = not self._has_maturity and self.back[0].parents is not None

    def _unborn(self, step: Step) -> Array:
        """A recruit of each sex, as it would be if any animal of the long run could be a parent."""
        parents = step.born.present.sum(axis=(1, 2)) + 1e-200
        young = np.broadcast_to(
            parents[FEMALE], (*step.born.broods[0].young.shape[:2], len(parents[0]))
        )
        pathway, sires = self.model.processes(Reproduce)[0], parents[min(MALE, len(parents) - 1)]
        born = Births([Brood(pathway, young / young.sum(), sires)])
        return self.year.projection.newborn(replace(step, born=born)).counts()

    def _of_lineage(self, by_sex: Array) -> float:
        """The mean over those recruits by whom a generation is counted."""
        return float(self._lineage @ np.where(self._lineage > 0, by_sex, 0))

    def _of_recruits(self, values: Array) -> Array:
        """Each sex's mean of values [season, ...] over its recruits."""
        return self.recruits.mean(values[self.recruits.joining])

    def _summed(self, rewards: Array, lives: Lives | None = None) -> Array:
        """Expected lifetime sums of rewards [season, ...]; NaN where the mesh voids them."""
        if self.year.multiplies_cohorts:
            return np.full(rewards.shape, np.nan)
        return (lives or self.lives).summed(rewards)

    def _expected(
        self, rewards: Array, steps: int | None, lives: Lives | None = None
    ) -> tuple[Array, Array]:
        """By sex, a recruit's expected total reward, and the mean step at which it is earned.

        The first step counts as 1. The sums are over so many `steps`, or for life.
        """
        chain = lives or self.lives

        def earlier(season: int, sums: Array) -> Array:
            summed, waited = chain.step(season, sums)
            return np.array([summed, summed + waited]) + rewards[season]

        if steps is None:
            summed = self._summed(rewards, chain)
            total = self._of_recruits(summed)
            waited = self._of_recruits(self._summed(_finite(summed), chain))
        else:
            total, waited = self.recruits.mean(self.recruits.within(steps, earlier, 2))
        with np.errstate(all="ignore"):
            return total, np.where(np.isinf(total), np.inf, waited / total)

    def _births(self, young: Array, only: Process | None = None) -> Array:
        """Fᵀ·young for each season: the summed value of the young that each state has in a step."""
        later, nothing = np.roll(young, -1, axis=0), 0 * self.ones
        return np.array(
            [b.mean(nothing, x, False, only) for b, x in zip(self.back, later, strict=True)]
        )

    def _all_year(self, values: Array) -> Array:
        return np.array([values] * self.seasons)

    @cached_property
    def _censuses_left(self) -> Array:
        return self._summed(self._all_year(self.ones))

    @cached_property
    def _daughters(self) -> Array:
        """By [season, ...], the daughters of one step."""
        return self._births(self._all_year(self.female))

    @property
    def years_left(self) -> Array:
        """Remaining life expectancy in years, by state at the start of a year."""
        return self._censuses_left[0] / self.seasons

    @cached_property
    def worth(self) -> Array:
        """The left eigenvector [season, ...] of the next-generation kernel F(I − P)⁻¹.

        It is 1 for the mean recruit of the `_lineage`. Where R0 is 0 or infinite, each counts as 1.
        """
        worth = self._all_year(self._heirs)
        for generation in range(_MOST_GENERATIONS):
            before, worth = worth, self._summed(self._births(worth))
            ratio = self._of_lineage(self._of_recruits(worth))
            if ratio == 0 or np.isinf(ratio):
                return self._all_year(self._heirs)
            worth = _finite(worth) / ratio
            if not self._of_lineage(self._of_recruits(np.abs(worth - before))) >= 1e-9:
                return worth
            if generation > _DAMP_AFTER:
                worth = (worth + before) / 2
        return np.nan * worth

    def growth_per_generation(self, years: int | None = None, only: Process | None = None) -> float:
        """A recruit's young at their `worth`: R0, or its part within `years` or by one pathway."""
        steps = None if years is None else years * self.seasons
        return self._of_lineage(self._expected(self._births(self.worth, only), steps)[0])

    @cached_property
    def r0(self) -> float:
        """The net reproductive rate R0, the dominant eigenvalue of F(I − P)⁻¹."""
        return self.growth_per_generation() if self.model.mating else np.nan

    @cached_property
    def r0_by_pathway(self) -> dict[str, float]:
        """The parts of R0 that come by "mating" and by each birth. They sum to it."""
        mating = self.model.processes(Reproduce) if self.back[0].parents else []
        pathways: dict[str, Process] = dict(zip(["mating"], mating, strict=False))
        pathways |= {each.process.name: each.process for each in self.year.projection.bearings}
        return {
            name: self.growth_per_generation(only=each) if np.isfinite(self.r0) else np.nan
            for name, each in pathways.items()
        }

    @cached_property
    def mean_age_of_mothers(self) -> float:
        """The mean time from a mother's first census to her daughter's, among a year's young."""
        if not self.year.renews:
            return np.nan
        heirs = self._births(self._all_year(self._heirs))
        born, lag = self._expected(heirs, None, self.year.discounted)
        timed = self._of_lineage(born * np.where(born > 0, lag, 0))
        return float(np.divide(timed, self._of_lineage(born)) / self.seasons)

    @cached_property
    def generation_time(self) -> float:
        """T = ln R0 / ln λ, the years that it takes to grow R0-fold; its limit where λ is 1."""
        if not (self.year.renews and 0 < self.r0 < np.inf):
            return np.nan
        growth = np.log(self.year.growth_rate)
        if abs(growth) > 1e-5 or abs(np.log(self.r0)) > 1e-3:
            return float(np.log(self.r0) / growth) if growth else np.nan
        # The limit is total reproductive value over that of a year's recruits.
        return self._of_lineage(self._of_recruits(self._summed(self.worth))) / self.seasons

    def _offspring(self, steps: int | None) -> tuple[float, float]:
        """The mean and variance of a female recruit's lifetime reproductive output."""
        counted = np.array([self.ones, self.ones])

        def both(season: int, later: Array) -> Array:
            return self.back[season].moments(later, counted, jacobian=False)

        if steps is None:
            mean = self._summed(self._births(self._all_year(self.ones)))
            later = _finite(np.roll(mean, -1, axis=0))
            each_step = np.array([both(s, np.array([x, 0 * x]))[1] for s, x in enumerate(later)])
            moments = np.array([mean, self._summed(each_step)])[:, self.recruits.joining]
        else:
            moments = self.recruits.within(steps, both, 2)
        first, second = map(float, self.recruits.mean(moments)[:, FEMALE])
        return first, np.inf if np.isinf(first) else second - first**2

    def _maturing(self, steps: int | None) -> tuple[Array, Array]:
        """By sex, the share who mature, and their mean age at the census when they first have."""
        if self.matures_by_breeding:
            rewards = np.array([step.first_batch() for step in self.back]) * self.female
            staying = np.array([step.no_batch() for step in self.back])
        elif self._has_maturity:
            rewards = np.array([self._mature(step) for step in self.back])
            staying = 1 - rewards
        else:
            return np.full(self.model.sexes, np.nan), np.full(self.model.sexes, np.nan)
        share, waited = self._expected(rewards, steps, Lives(self.back, staying))
        if self.matures_by_breeding:
            share[MALE:] = np.nan
        return share, self.model.first_age + (waited - 1) / self.seasons

    def _mature(self, step: StepBack) -> Array:
        mature = np.zeros_like(self.ones)
        mature[..., : step.cells] = step.rates.mature(step.now)
        return mature

    def lifetimes(self, years: int | None = None) -> Lifetimes:
        steps = None if years is None else years * self.seasons
        if steps is None:
            lived = self._of_recruits(self._censuses_left)
        else:
            lived = self._expected(self._all_year(self.ones), steps)[0]
        daughters = cohort_age = offspring = variance = np.nan
        if self.model.mating:
            daughters, lag = (float(x[FEMALE]) for x in self._expected(self._daughters, steps))
            cohort_age, (offspring, variance) = lag / self.seasons, self._offspring(steps)
        return Lifetimes(
            lived / self.seasons, *self._maturing(steps), daughters, offspring, variance, cohort_age
        )

    @cached_property
    def whole_lives(self) -> Lifetimes:
        return self.lifetimes()

    @cached_property
    def table(self) -> LifeTable:
        rows = self.recruits.joining

        def with_daughters(season: int, later: Array) -> Array:
            return self.lives.step(season, later) + self._daughters[season]

        to_come = np.array([self._censuses_left[rows], self._summed(self._daughters)[rows]])
        whole = self.recruits.mean(to_come)
        values = [
            self._all_year(self.ones)[None, rows],
            self.recruits.within(self.seasons, with_daughters, 1),
            _finite(to_come),
        ]
        years, complete = list[Array](), False
        for seen in islice(
            self.recruits.by_year(self.lives, np.concatenate(values)), MOST_YEARS + 1
        ):
            ended = (seen[2:] <= _NEGLIGIBLE * whole) & np.isfinite(whole)
            if complete := bool(years) and bool(ended[:, np.isfinite(seen[0])].all()):
                break
            years.append(seen[:2])
        alive, born = np.swapaxes(years[:MOST_YEARS], 0, 1)
        return LifeTable(alive, born[:, FEMALE] * (1 if self.model.mating else np.nan), complete)


def _finite(values: Array) -> Array:
    """With 0 for the infinite, whose effect the caller has to allow for."""
    return np.where(np.isinf(values), 0, values)
