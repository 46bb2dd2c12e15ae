"""Where the projection ends up: a stable structure, an equilibrium, or neither."""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ipm_reference import spectra
from ipm_reference.mesh.grid import Grid, State
from ipm_reference.operators.harvest import QUOTA_POOL
from ipm_reference.operators.reproduction import fecundity
from ipm_reference.projection import Projection, Step
from ipm_reference.solve.cohorts import with_settled_sizes
from scenario_spec import records
from scenario_spec.environment import mean_environment
from scenario_spec.errors import InputError
from scenario_spec.outputs import yearly_outputs, yearly_totals
from scenario_spec.records import Array

if TYPE_CHECKING:
    from ipm_reference.solve.renewal import Breeders, Renewal

MAX_YEARS = 5000
_TOLERANCE = 1e-10
#: Every so many years a scale-free run is solved directly, unless it will settle within `_QUICK`.
_REVIEW, _QUICK = 30, 200
#: Years after which a density-dependent run is solved directly.
_SOLVE_AFTER = 400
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

    @cached_property
    def only_survivors(self) -> bool:
        """Whether all that is left is animals that leave no young, such as lone males.

        A population that breeds slowly is not such, and nor is one that is too sparse to breed.
        """
        model, last = self.projection.model, self.steps[-1].following.total
        born = sum(step.born.young.sum() for step in self.steps)
        if model.mating is None or self.growth_rate == 0 or self.cycles or born >= 1e-6 * last:
            return False
        most = sum(fecundity(self.projection.rates, step.now).max() for step in self.steps)
        if most:
            return bool(born < 1e-6 * last * most)
        mating, totals = model.mating, {total.name for total in model.totals}
        factors = mating.breeds, mating.batches[0], mating.fertilisation, model.offspring.survival
        return any(x.always(0) for x in factors) or not any(x.reads & totals for x in factors)

    @cached_property
    def breeders(self) -> "Breeders | None":
        """Where `only_survivors` are left: the long run of those who breed, if there are any."""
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

    def held_year(
        self, projection: Projection, state: State, side: int | None = None
    ) -> list[Step]:
        """A year of this or a like model, under this run's totals, baselines and quota rate.

        `side` is a sex whose batches are to limit the gamete pool, even if not the scarcer.
        """
        return _held_year(projection, self.steps, side, state)

    def settled(
        self, projection: Projection, state: State, side: int | None = None
    ) -> tuple[State, float]:
        """Where such years lead from a state, at its total, and the growth rate there or NaN."""
        moves, solved = [np.inf], False
        for _ in range(MAX_YEARS // 5):
            following = self.held_year(projection, state, side)[-1].following
            growth_rate = following.total / state.total
            if not growth_rate > 0:
                return state, 0.0
            following = following.times(1 / growth_rate)
            moves.append(_distance(state, following))
            if moves[-1] < _TOLERANCE / 100:
                return following, growth_rate
            if not solved and _too_slow(True, moves):
                found = self.renewal(projection, state, side).stable_state(growth_rate)
                following, solved = found or following, True
            state = following
        return state, np.nan

    def renewal(self, projection: Projection, start: State, side: int | None = None) -> "Renewal":
        """The renewal equation of such years."""
        return _held_renewal(projection, self.steps, side, start)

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
    """The long run from a start, with `year` held.

    The year is repeated until the structure and the growth rate stop changing. Where that is slow,
    the renewal equation supplies the state, and repeating the year confirms it.
    """
    run = _repeated(projection, start, year)
    sizes, following = run.state.cohort_sizes, run.steps[-1].following.cohort_sizes
    settled = sizes is None or following is None or np.allclose(sizes, following, 1e-9, 0)
    if run.converged and not settled:
        # Old cohorts too rare to move the structure still count in a recruit's life.
        state = with_settled_sizes(projection, run.state, run.steps[0].now)
        run = replace(run, state=state, steps=_mean_year(projection, state, year))
    if run.converged and projection.model.scale_free and run.only_survivors:
        # Breeders too rare to move the structure may yet outgrow the rest.
        found = run.renewal(projection, start + run.state).stable_state(run.growth_rate)
        again = found and _repeated(projection, found.times(start.total / found.total), year)
        if again and again.converged and again.growth_rate > run.growth_rate * (1 + 1e-9):
            return again
    return run


def _repeated(projection: Projection, start: State, year: int) -> LongRun:
    model = projection.model
    before, state, growth_rate, converged = start, start, np.nan, False
    recent: deque[tuple[float, Array, Array]] = deque(maxlen=_WINDOW)
    # Fewer years on a large mesh, where each costs more.
    limit = int(np.clip(2e9 / len(projection.grid.centres) ** 2, 1000, MAX_YEARS))
    skip = 10.0  # the factor by which a steady rise or fall is hurried along
    moves, solved = [np.inf], False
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
        # The closer the damping ratio is to 1, the more is still to come after a small move.
        near = moved < _TOLERANCE / 100 or moved < 0.99 * moves[-1] or solved
        moves.append(moved)
        if not (solved or (steady and near)) and _too_slow(model.scale_free, moves):
            solved = True
            if found := _solved(projection, steps, state, year):
                before = state = found
                recent.clear()
                continue
        if model.scale_free:
            following = following.times(1 / growth_rate)
            if elapsed > _DAMP_AFTER:
                following = (following + state).times(0.5)
            converged = steady and near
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


def _too_slow(scale_free: bool, moves: list[float]) -> bool:
    """Whether to solve directly, given how far the structure has moved in each year so far."""
    years = len(moves) - 1
    if not scale_free:
        return years == _SOLVE_AFTER
    if years % _REVIEW:
        return False
    half = _REVIEW // 2
    shrinking = min(moves[-1] / (moves[-1 - half] or 1e-300), 1)
    return years > _QUICK or moves[-1] * shrinking ** ((_QUICK - years) / half) > _TOLERANCE


def _solved(projection: Projection, steps: list[Step], state: State, year: int) -> State | None:
    """The long-run state by the renewal equation, from a state and its year's steps."""
    from ipm_reference.solve.renewal import Renewal

    if projection.model.changes_sex:
        return None
    if projection.model.scale_free:
        guess = steps[-1].following.total / state.total
        return _held_renewal(projection, steps, None, state).stable_state(guess)
    free = [replace(step, now={"year": year, "season": step.now["season"]}) for step in steps]
    free_year = partial(_held_year, projection, free, None)
    try:
        found, steady = Renewal(projection, free_year, state).equilibrium(_FOR_EVER**2)
        if found is None or steady:
            return found if found and feedback_radius(projection, found, year) < 1 else None
        # It grows or shrinks for ever, towards a limit in which density no longer counts.
        limit = _held_renewal(projection, free_year(found), None, found).stable_state(1.0)
        # Where nobody dies, growth can slow towards 0 without there being an equilibrium.
        changes = limit and abs(free_year(limit)[-1].following.total / limit.total - 1) > 1e-6
        return limit if changes else None
    except InputError:  # a total at which some rate is out of bounds
        return None


def _held_year(
    projection: Projection, likes: list[Step], side: int | None, state: State
) -> list[Step]:
    """A year under the totals and the quota's rate that these steps had."""
    steps, environment = [], mean_environment(projection.model)
    held = [total.name for total in projection.model.totals] + [QUOTA_POOL]
    for like in likes:
        given = projection.conditions(like.now["year"], like.now["season"], environment)
        given |= {name: like.now[name] for name in held if name in like.now}
        step = projection.step(state, given)
        if side is not None:
            step = projection.step(state, given, step.census[side, records.GAMETES])
        steps.append(step)
        state = step.following
    return steps


def _held_renewal(
    projection: Projection, likes: list[Step], side: int | None, start: State
) -> "Renewal":
    from ipm_reference.solve.renewal import Renewal

    return Renewal(projection, partial(_held_year, projection, likes, side), start)


def feedback_radius(projection: Projection, state: State, year: int) -> float:
    """The spectral radius of the year's whole Jacobian at an equilibrium: below 1 if stable."""
    # In units of the total, and of the largest size.
    units = np.full(state.flat().size, state.total)
    if state.cohort_sizes is not None:
        units[state.counts().size :] = np.abs(state.cohort_sizes).max() or 1

    def jacobian(direction: Array) -> Array:
        nudge = 1e-6 / (np.abs(direction).sum() or 1)
        more, less = (
            _mean_year(projection, state.like(state.flat() + by * units * direction), year)[-1]
            for by in (nudge, -nudge)
        )
        return (more.following.flat() - less.following.flat()) / (2 * nudge * units)

    return spectra.spectral_radius(jacobian, units.size)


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
