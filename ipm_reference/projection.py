"""One step of the projection, and runs of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ipm_reference.mesh.grid import Grid, State
from ipm_reference.operators import births, deaths, discrete, growth
from ipm_reference.rates import COHORT_SIZES, Conditions, Rates
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.model import Model
from scenario_spec.records import Array, Records

_STATES = (1, 2, 3)


@dataclass(frozen=True)
class Step:
    """What a step made of a census.

    Attributes:
        following: The next census.
        survivors: The part of it that was alive at this one.
        census: [sex, field], as in Records.
        totals: In the order of `Model.totals`.
        now: The conditions, with the census totals.
        sized: How many drew a size.
        evicted: How many of them drew one outside the range.
        born: The breeding.
    """

    following: State
    survivors: State
    census: Array
    totals: Array
    now: Conditions
    sized: float
    evicted: float
    born: births.Births

    @property
    def recruits(self) -> State:
        """The part of the next census that was born in this step."""
        return self.following - self.survivors


class Projection:
    """A model on a grid.

    Args:
        model: The scenario.
        grid: Its axes.
        baselines: The value of each `baseline(name)` that the model reads.
    """

    def __init__(self, model: Model, grid: Grid, baselines: Mapping[str, float]) -> None:
        self.model = model
        self.grid = grid
        self.baselines = baselines
        self.rates = Rates(model, grid)

    def conditions(self, year: int, season: int, environment: Array) -> dict[str, float]:
        """What is known of a step before its census. Seasons count from 1."""
        values = {v.name: x for v, x in zip(self.model.environment, environment, strict=True)}
        return {**self.baselines, **values, "year": year, "season": season}

    def count(self, state: State, given: Conditions) -> tuple[Array, Array, Conditions]:
        """Take the census: its fields, its totals, and the conditions that they complete."""
        now = dict(_sized(given, state))
        totals = np.zeros(len(self.model.totals))
        for place, total in enumerate(self.model.totals):
            if total.over == "census":
                if total.name not in given:
                    each = self.rates.everywhere(total.each, now)
                    now[total.name] = float(np.vdot(state.numbers, each))
                    if state.staged is not None:
                        now[total.name] += float(state.staged[..., total.stages].sum())
                totals[place] = now[total.name]
        census = np.zeros((self.model.sexes, records.CENSUS_FIELDS))
        if state.staged is not None:
            census[:, records.STAGED] = state.staged.sum(axis=_STATES)
        census[:, records.COUNT] = state.numbers.sum(axis=_STATES) + census[:, records.STAGED]
        census[:, records.MATURE] = (state.numbers * self.rates.mature(now)).sum(axis=_STATES)
        census[:, records.SIZE_SUM] = (state.numbers * self.rates.sizes(now)).sum(axis=_STATES)
        return census, totals, now

    def step(self, state: State, given: Conditions, spawned: float | None = None) -> Step:
        """Project one step. Totals that are `given` stand in for the census's own."""
        model, rates = self.model, self.rates
        census, totals, at_census = self.count(state, given)
        now, numbers, staged = at_census, state.numbers, state.staged
        entered: Array | float = 0.0
        sized = evicted = 0.0
        for stage in model.stages:
            catch = None
            if stage == "breeding":
                born = births.breed(rates, numbers, now, spawned)
                dies = model.mating is not None and model.mating.parent == "dies"
                left = numbers - born.breeders if dies else numbers
            elif stage == "survival":
                chance, catch = deaths.survival_chances(rates, now)
                left = numbers * chance
            elif stage == "harvest":
                if model.harvest and model.harvest.method == "quota":
                    # Kept with the conditions, so that one cohort can be stepped alone.
                    pool = now.get(
                        deaths.QUOTA_POOL, (numbers * deaths.legal(rates, now)).sum(axis=_STATES)
                    )
                    at_census, now = (
                        {**each, deaths.QUOTA_POOL: pool} for each in (at_census, now)
                    )
                catch = deaths.harvest_chances(rates, numbers, now)
                left = numbers * np.maximum(1 - catch.kept - catch.discarded, 0)
            elif stage == "entry":
                left, entered = discrete.enter(rates, numbers, now)
            else:
                sized = float(numbers.sum())
                state, evicted = growth.grow(rates, numbers, now)
                if now["season"] == model.steps_per_year:
                    state = growth.get_older(rates, state)
                now = _sized(now, state)
                left = growth.mature(rates, state.numbers, now)
            if catch:
                census[:, records.CATCH] = (numbers * catch.kept).sum(axis=_STATES)
                self._add_catch(totals, numbers, catch, now)
            numbers = left
        if staged is not None:
            emerged, staged, drew = discrete.move_on(rates, staged, now)
            sized, evicted = sized + drew[0], evicted + drew[1]
            emerged, staged = (self._aged(part, now) for part in (emerged, staged + entered))
            numbers = numbers + growth.mature(rates, emerged, now)
        census[:, records.GAMETES] = born.gametes
        census[:, records.RECRUITS] = born.young.sum(axis=1)
        recruits, lost = self.recruits(born, now)
        survivors = State(numbers, recruits.cohort_sizes, staged)
        return Step(
            following=survivors + recruits,
            survivors=survivors,
            census=census,
            totals=totals,
            now=at_census,
            sized=sized
            + float(born.young.sum() - (0 if recruits.staged is None else recruits.staged.sum())),
            evicted=evicted + lost,
            born=born,
        )

    def _aged(self, numbers: Array, now: Conditions) -> Array:
        birthday = now["season"] == self.model.steps_per_year
        return growth.get_older(self.rates, State(numbers)).numbers if birthday else numbers

    def survivors(self, alive: Array, now: Conditions) -> Array:
        """Grow, age and mature several populations [kind, ...] that have come through survival."""
        grown = np.zeros_like(alive)
        if self.model.size:
            for members, kernel in growth.growth_kernels(self.rates, now):
                moving = alive[:, members]
                grown[:, members] = (moving.reshape(-1, moving.shape[-1]) @ kernel.to).reshape(
                    moving.shape
                )
        kinds = grown if self.model.size else alive
        return np.array([growth.mature(self.rates, self._aged(kind, now), now) for kind in kinds])

    def _add_catch(
        self, totals: Array, numbers: Array, catch: deaths.Catch, now: Conditions
    ) -> None:
        events = {
            "harvest": catch.kept,
            "captures": catch.captures,
            "dead_discards": catch.discarded,
        }
        for place, total in enumerate(self.model.totals):
            if total.over != "census":
                each = self.rates.everywhere(total.each, now)
                totals[place] = np.vdot(numbers * events[total.over], each)

    def recruits(self, born: births.Births, now: Conditions) -> tuple[State, float]:
        """The young as they join, and how many drew a size outside the range."""
        numbers = np.zeros(self.grid.shape)
        young, staged = born.young.sum(axis=1), self.grid.no_staged()
        if staged is not None:
            staged[:, 0, 0] = young[:, None] * discrete.young_shares(self.rates, now)
            young = np.maximum(young - staged.sum(axis=_STATES), 0)
        state, evicted = State(numbers), 0.0
        if self.grid.rule in ("none", "cohorts"):
            numbers[:, 0, 0, 0] = young
        else:
            for sex, mothers in enumerate(born.young):
                sizes, lost = births.recruit_sizes(self.rates, sex, mothers, born.sires, now)
                numbers[sex, 0, 0] = young[sex] * sizes
                evicted += young[sex] * lost
        if self.grid.rule == "cohorts":
            sizes = now[COHORT_SIZES].copy()
            sizes[:, 0, 0, 0] = births.first_cohort_size(self.rates, now)
            state, evicted = growth.within_range(self.rates, numbers, sizes)
        joined = growth.mature(self.rates, state.numbers, _sized(now, state))
        return State(joined, state.cohort_sizes, staged), evicted

    def newborn(self, step: Step) -> State:
        """A step's recruits, found afresh: `Step.recruits` loses rare births in rounding."""
        return self.recruits(step.born, _sized(step.now, step.following))[0]

    def recruits_per_batch(self, now: Conditions) -> State:
        """What one spawned batch adds to the next census, if it is the same whoever laid it."""
        assert self.model.mating
        chances = births.young_per_egg(self.rates, now).max(axis=_STATES)
        young, nothing = self.model.mating.batch_size * chances[:, None], np.zeros(0)
        return self.recruits(births.Births(nothing, young, nothing, nothing, nothing), now)[0]

    def year(self, state: State, year: int, environment: Array) -> list[Step]:
        """Project through each season of one year."""
        steps = []
        for season in range(1, self.model.steps_per_year + 1):
            steps.append(self.step(state, self.conditions(year, season, environment)))
            state = steps[-1].following
        return steps

    def run(self, state: State, environment: Array) -> tuple[Records, State]:
        """Project through `environment` [year, name], whose last row is the final census."""
        census, totals = [], []
        for year, values in enumerate(environment[:-1]):
            for step in self.year(state, year, values):
                census.append(step.census)
                totals.append(step.totals)
                state = step.following
            if not state.total < 1e250:
                raise InputError(
                    f"{self.model.origin}: the population outgrows any number by year {year + 1}; "
                    "ask for fewer years"
                )
        last = self.count(state, self.conditions(len(environment) - 1, 1, environment[-1]))
        path = Records(
            np.array([[*census, last[0]]]), np.array([[*totals, last[1]]]), environment[None]
        )
        return path, state


def _sized(now: Conditions, state: State) -> Conditions:
    return now if state.cohort_sizes is None else {**now, COHORT_SIZES: state.cohort_sizes}
