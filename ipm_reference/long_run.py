"""Where the projection ends up: a stable structure, an equilibrium, or neither."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_reference.grid import State
from ipm_reference.projection import Projection, Step
from scenario_spec import records
from scenario_spec.environment import mean_environment
from scenario_spec.errors import InputError
from scenario_spec.outputs import yearly_outputs, yearly_totals
from scenario_spec.records import Array

MAX_YEARS = 5000
_TOLERANCE = 1e-10
#: Years after which a scale-free run is averaged with its last, which stills periodic life cycles.
_DAMP_AFTER = 300
#: Years averaged where a density-dependent run does not settle.
_WINDOW = 600
#: Growth or decline by this factor is taken to go on for ever.
_FOR_EVER = 1e15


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
        """Whether the model itself sets how many animals there are."""
        steady = abs(self.growth_rate - 1) < (0.02 if self.cycles else 1e-6)
        return steady and not self.projection.model.scale_free

    @property
    def only_survivors(self) -> bool:
        """Whether all that is left is animals that outlast the breeders, such as lone males."""
        born = sum(step.recruits.total for step in self.steps)
        last = self.steps[-1].following.total
        return self.projection.model.mating is not None and born < 1e-6 * last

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
        return _ratio(milt, eggs)

    @property
    def male_share_of_catch(self) -> float:
        catch = self.census[:, :, records.CATCH].sum(axis=0)
        return _ratio(catch[1], catch.sum()) if len(catch) == 2 else np.nan


def _ratio(above: float, below: float) -> float:
    with np.errstate(all="ignore"):
        return float(np.divide(above, below))


def find_long_run(projection: Projection, start: State, year: int = 0) -> LongRun:
    """Repeat one year, with `year` held, until the structure and the growth rate stop changing."""
    model = projection.model
    before, state, growth_rate, converged = start, start, np.nan, False
    recent: deque[tuple[float, Array, Array]] = deque(maxlen=_WINDOW)
    # Fewer years on a large mesh, where each costs more.
    limit = int(np.clip(2e9 / len(projection.grid.centres) ** 2, 1000, MAX_YEARS))
    skip = 10.0  # the factor by which a steady rise or fall is hurried along
    for elapsed in range(limit):
        steps = _mean_year(projection, state, year)
        following = steps[-1].following
        earlier, growth_rate = growth_rate, following.total / state.total
        census = np.array([step.census for step in steps])
        recent.append((growth_rate, census, np.array([step.totals for step in steps])))
        if growth_rate < 1e-100:
            growth_rate, converged = 0.0, True
            if model.harvest and not model.scale_free:
                state = state.times(0)
            break
        moved = _distance(state, following)
        steady = abs(growth_rate - earlier) < _TOLERANCE * growth_rate and moved < _TOLERANCE
        if model.scale_free:
            following = following.times(1 / growth_rate)
            if elapsed > _DAMP_AFTER:
                following = (following + state).times(0.5)
            converged = steady
        elif steady and abs(growth_rate - 1) < 1e-6:
            converged = abs(growth_rate - 1) < _TOLERANCE
        elif not 1 / _FOR_EVER < following.total / start.total < _FOR_EVER:
            converged = steady
            following = following.times(1 / growth_rate)
        elif skip > 1.01 and (steady or (growth_rate > 1 and moved < 1e-6)):
            ahead = following.times(skip if growth_rate > 1 else 1 / skip)
            if _goes_on(projection, ahead, year, growth_rate):
                following = ahead
                recent.clear()
            else:
                skip **= 0.5
        elif elapsed % 4 == 0:
            following = _leap(before, state, following)
        if converged:
            break
        before = state
        state = following

    steps = _mean_year(projection, state, year)
    census, totals = np.array([s.census for s in steps]), np.array([s.totals for s in steps])
    rising = [rate > 1 for rate, *_ in recent]
    cycles = not converged and not model.scale_free and 0 < sum(rising) < len(rising)
    if cycles:
        rates, censuses, all_totals = zip(*recent, strict=True)
        growth_rate = float(np.exp(np.mean(np.log(rates))))
        census, totals = np.mean(censuses, axis=0), np.mean(all_totals, axis=0)
    year_totals = yearly_totals(model, totals)[0]
    return LongRun(projection, state, steps, growth_rate, converged, cycles, census, year_totals)


def _mean_year(projection: Projection, state: State, year: int) -> list[Step]:
    try:
        return projection.year(state, year, mean_environment(projection.model))
    except InputError as problem:
        if projection.model.environment:
            raise InputError(
                f"{problem} (the long run takes the environment at its mean)"
            ) from None
        raise


def _goes_on(projection: Projection, ahead: State, year: int, growth_rate: float) -> bool:
    """Whether the population would still be changing like this, were it already `ahead`.

    A fall must be just the same there, lest it skip an equilibrium that lies close to collapse.
    """
    try:
        there = _mean_year(projection, ahead, year)[-1].following.total / ahead.total
    except InputError:
        return False
    return abs(there - growth_rate) <= ((growth_rate - 1) / 2 if growth_rate > 1 else 1e-8)


def _leap(first: State, second: State, third: State) -> State:
    """If three years close in geometrically on a state nearby, go there (Aitken's method)."""
    earlier, later = second.flat() - first.flat(), third.flat() - second.flat()
    ratio = later @ earlier / (earlier @ earlier) if earlier.any() else 0
    if not 0.5 < ratio < 0.9999:
        return third
    leap = later * ratio / (1 - ratio)
    geometric = np.abs(later - ratio * earlier).sum() < 0.1 * (1 - ratio) * np.abs(later).sum()
    nearby = np.abs(leap[: third.counts().size]).sum() < 0.02 * third.total
    target = third.like(third.flat() + leap)
    return target.with_counts(np.maximum(target.counts(), 0)) if geometric and nearby else third


def _distance(before: State, after: State) -> float:
    """How far the structure moved."""
    shares = after.counts() / after.total
    distance = np.abs(shares - before.counts() / before.total).sum()
    if before.cohort_sizes is not None and after.cohort_sizes is not None:
        moved = np.abs(after.cohort_sizes - before.cohort_sizes)
        distance += (shares * moved).sum() / (np.abs(after.cohort_sizes).max() or 1)
    return float(distance)


def unharvested_long_run(projection: Projection) -> LongRun:
    """The long run from an even spread. In case of an Allee effect, a decline is retried larger."""
    grid = projection.grid
    sizes = np.full((*grid.shape[:2], 1, 1), grid.centres[0]) if grid.rule == "cohorts" else None
    even = State(np.full(grid.shape, 1 / np.prod(grid.shape)), sizes, grid.no_staged())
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
