"""The long run in the mean environment: a stable structure and λ, an equilibrium, or neither.

Ask `find_long_run`. It repeats the year (`repeating`), which applies to every model. Where that is
slow it takes a state from the renewal equation (`renewal`), if that applies, and repeats the year
to confirm it. Sweeps first offer their harvest rules to `harvest_rules.solving`, which solves
those that it `covers` all at once. `varying_years.long_run` has the long run in varying years.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ipm_reference.mesh.grid import Grid, State
from ipm_reference.projection import Projection, Step
from ipm_reference.solve.cohorts import with_settled_sizes
from ipm_reference.solve.repeating import FOR_EVER, repeat
from ipm_reference.solve.year import Year, feedback_radius
from scenario_spec import records
from scenario_spec.environment import mean_environment
from scenario_spec.errors import InputError
from scenario_spec.outputs import yearly_outputs, yearly_totals
from scenario_spec.records import Array

if TYPE_CHECKING:
    from ipm_reference.solve.renewal import Breeders, Renewal

#: Is shown each year's growth rate and censuses [season, sex, field]. It may raise to end a search.
Watch = Callable[[float, Array], None]
_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class LongRun:
    """The long run in the mean environment.

    Attributes:
        state: The census at the start of a year. If it grows or shrinks without density
            dependence, it is scaled to the starting total.
        steps: That year's steps.
        census: A year's censuses [season, sex, field], averaged over years if it `cycles`.
        totals: A year's totals, likewise.
    """

    projection: Projection
    state: State
    steps: list[Step]
    growth_rate: float
    converged: bool
    cycles: bool
    census: Array
    totals: Array

    @property
    def at_equilibrium(self) -> bool:
        """Whether density dependence holds the total steady, or in a cycle."""
        steady = abs(self.growth_rate - 1) < (0.02 if self.cycles else 1e-6)
        return steady and not self.projection.model.scale_free

    @cached_property
    def only_survivors(self) -> bool:
        """Whether λ is that of mere survival, among animals that leave no young (lone males, say).

        It is False for a population that breeds slowly, or is too sparse to breed.
        """
        model, last = self.projection.model, self.steps[-1].following.total
        born = sum(step.born.total for step in self.steps)
        if model.mating is None or self.growth_rate == 0 or self.cycles or born >= 1e-6 * last:
            return False
        most = sum(self.projection.fecundity(step.now).max() for step in self.steps)
        if most:
            return bool(born < 1e-6 * last * most)
        mating, totals = model.mating, {total.name for total in model.totals}
        factors = mating.breeds, mating.batches[0], mating.fertilisation, model.offspring.survival
        return any(x.always(0) for x in factors) or not any(x.reads & totals for x in factors)

    @cached_property
    def breeders(self) -> "Breeders | None":
        """Where `only_survivors` are left: the long run of those who breed, if it can be found."""
        if not self.only_survivors:
            return None
        everywhere = self.state.with_counts(np.ones(self.state.counts().shape))
        found = self.renewal(self.projection, everywhere).breeders(self.growth_rate)
        return found if found and found.growth_rate < self.growth_rate * (1 - 1e-9) else None

    @property
    def breeders_growth_rate(self) -> float:
        """The growth of those who can still breed: as a rule `growth_rate`, and NaN if none can."""
        if self.breeders:
            return self.breeders.growth_rate
        bred = self.projection.model.mating and not self.only_survivors
        return self.growth_rate if bred else np.nan

    def _held(self, projection: Projection, side: int | None) -> Year:
        return Year(projection, self.steps[0].now["year"], self.steps, side)

    def held_year(
        self, projection: Projection, state: State, side: int | None = None
    ) -> list[Step]:
        """A `Year` of this or a similar model, with totals and quota rate held at this run's."""
        return self._held(projection, side)(state)

    def settled(
        self, projection: Projection, state: State, side: int | None = None
    ) -> tuple[State, float]:
        """The stable structure of held years, at the state's total, and their λ or else NaN."""
        run = _repeated(self._held(projection, side), state, _TOLERANCE / 100)
        return run.state, run.growth_rate if run.converged else np.nan

    def renewal(self, projection: Projection, start: State, side: int | None = None) -> "Renewal":
        """The renewal equation of held years."""
        return _renewal(self._held(projection, side), start)

    @cached_property
    def outputs(self) -> dict[str, float]:
        model = self.projection.model
        values = yearly_outputs(model, self.totals, self.steps[0].now)
        return {name: float(value) for name, value in values.items()}

    @property
    def evicted(self) -> float:
        """The share of sizes drawn, by growth and at birth, that fall outside the size range."""
        sized = sum(step.sized for step in self.steps)
        return sum(step.evicted for step in self.steps) / sized if sized else 0.0

    @property
    def gamete_ratio(self) -> float:
        """Milt batches per egg batch; NaN without milt in the model."""
        mating = self.projection.model.mating
        if mating is None or not mating.has_milt:
            return np.nan
        eggs, milt = self.census[:, :, records.GAMETES].sum(axis=0)
        with np.errstate(all="ignore"):
            return float(milt / eggs)

    @property
    def male_share_of_catch(self) -> float:
        return male_share(self.census[:, :, records.CATCH].sum(axis=0))


def male_share(catch: Array) -> float:
    """The males' share of a catch by sex; NaN with one sex, or no catch."""
    return float(catch[1] / catch.sum()) if len(catch) == 2 and catch.any() else np.nan


def find_long_run(
    projection: Projection, start: State, year: int = 0, watch: Watch | None = None
) -> LongRun:
    """The long run from a start, with `year` held."""
    mean_year = Year(projection, year)
    first = projection.conditions(year, 1, mean_environment(projection.model, year))
    start = start if start.memory is not None else projection.at_start(start, first)
    run = _repeated(mean_year, start, _TOLERANCE, watch)
    sizes, following = run.state.cohort_sizes, run.steps[-1].following.cohort_sizes
    settled = sizes is None or following is None or np.allclose(sizes, following, 1e-9, 0)
    if run.converged and not settled:
        # Old cohorts too rare to move the structure still count in a recruit's life.
        state = with_settled_sizes(projection, run.state, run.steps[0].now)
        run = replace(run, state=state, steps=mean_year(state))
    if not (run.converged and projection.model.scale_free and run.only_survivors):
        return run
    # Breeders too rare to move the structure may yet outgrow the rest.
    renewal = run.renewal(projection, start + run.state)
    if found := renewal.stable_state(run.growth_rate, only_faster=True):
        again = _repeated(mean_year, found.times(start.total / found.total), _TOLERANCE, watch)
        if again.converged and again.growth_rate > run.growth_rate * (1 + 1e-9):
            return again
    return run


def _repeated(year: Year, start: State, tolerance: float, watch: Watch | None = None) -> LongRun:
    projection, model = year.projection, year.projection.model

    def advance(state: State) -> tuple[State, tuple[Array, Array]]:
        steps = year(state)
        following, census = steps[-1].following, np.array([step.census for step in steps])
        if watch:
            watch(following.total / state.total, census)
        return following, (census, np.array([step.totals for step in steps]))

    # Fewer years on a large mesh, where each costs more.
    most_years = int(np.clip(2e9 / len(projection.grid.centres) ** 2, 1000, 5000))
    state, growth_rate, converged, recent = repeat(
        advance, start, year.scale_free, most_years, tolerance, partial(_solved, year)
    )
    if growth_rate == 0 and model.harvest and not year.scale_free:
        state = state.times(0)
    steps = year(state)
    kept = [([step.census for step in steps], [step.totals for step in steps])]
    cycles = not (converged or year.scale_free) and len({rate > 1 for rate, _ in recent}) == 2
    if cycles:
        growth_rate = float(np.exp(np.mean(np.log([rate for rate, _ in recent]))))
        kept = [record for _, record in recent]
    census, totals = (np.mean(each, axis=0) for each in zip(*kept, strict=True))
    totals = yearly_totals(model, totals)[0]
    return LongRun(projection, state, steps, growth_rate, converged, cycles, census, totals)


def _renewal(year: Year, start: State) -> "Renewal":
    from ipm_reference.solve.renewal import Renewal

    return Renewal(year, start)


def _solved(year: Year, state: State) -> State | None:
    """The long-run state by the renewal equation, from a state on the way there."""
    if year.scale_free:
        return _renewal(year.held_at(state), state).stable_state(year.growth(state))
    if year.projection.model.recalled:  # the equation has no memory
        return None
    with suppress(InputError):  # a total at which some rate is out of bounds
        found, steady = _renewal(year, state).equilibrium(FOR_EVER**2) or (None, False)
        if found and steady:
            return found if feedback_radius(year.projection, found, year.number) < 1 else None
        # It grows or shrinks for ever, towards a limit in which density no longer counts.
        limit = found and _renewal(year.held_at(found), found).stable_state(1.0)
        # Where nobody dies, growth can slow towards 0 without there being an equilibrium.
        if limit and abs(year.growth(limit) - 1) > 1e-6:
            return limit
    return None


def even_state(grid: Grid) -> State:
    """One animal, spread evenly over the states."""
    sizes = np.full((*grid.shape[:2], 1, 1), grid.centres[0]) if grid.rule == "cohorts" else None
    return State(np.full(grid.shape, 1 / np.prod(grid.shape)), sizes, grid.no_staged())


def unharvested_long_run(projection: Projection) -> LongRun:
    """The long run from an even spread. In case of an Allee effect, a decline is retried larger."""
    even = even_state(projection.grid)
    first = find_long_run(projection, even)
    if projection.model.density_dependent and first.growth_rate < 1 and not first.at_equilibrium:
        for total in (1e2, 1e4, 1e6):
            try:
                retry = find_long_run(projection, even.times(total))
            except InputError:  # so many animals that a rate is out of bounds
                break
            if retry.at_equilibrium or retry.growth_rate > 1:
                return retry
    return first
