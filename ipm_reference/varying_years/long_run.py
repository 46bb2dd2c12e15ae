"""The long run in varying years: stochastic λ, or the stationary distribution of the total."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from ipm_reference.analysis.linear import LinearYear
from ipm_reference.mesh.grid import State, make_grid
from ipm_reference.projection import Step
from ipm_reference.solve.cost import step_cost
from ipm_reference.solve.long_run import LongRun
from ipm_reference.solve.refining import FIRST_BINS, MESH_TOLERANCE
from ipm_reference.solve.repeating import FOR_EVER
from ipm_reference.solve.solution import Solution
from ipm_reference.varying_years import sampling
from ipm_reference.varying_years.sequences import Stretch, Trajectory, cycle_length
from scenario_spec.environment import (
    draw_years,
    drawn_values,
    listed_values,
    mean_environment,
    years_vary,
)
from scenario_spec.errors import InputError
from scenario_spec.records import Array

SETTLING_YEARS = 100
FEWEST_YEARS = 1000
#: Random years are doubled until the standard error of log growth is this,
_PRECISION = 1e-4
#: or they would take more than these seconds, by `step_cost`. The second limit holds while the
#: interval spans 1, and for lists.
_USUAL_SECONDS, _MOST_SECONDS = 3.3, 13.0
#: The least standard error reported for a sample. Growth about this close to 1 counts as steady.
_ROUNDING = 1e-9
#: A coarser mesh is tried where a step costs more than the first, and taken above the second.
_CHEAP_STEP, _DEAR_STEP = 5e-4, 1e-2
#: Standard normal deviates that every sample reaches, and that it may not.
_MILD, _TAIL = np.array([2, 2.5, 3]), np.array([3.5, 4, 4.5, 5, 6])


@dataclass(frozen=True)
class Fluctuation:
    """The total at a year's first census, in a population bounded by density dependence.

    Attributes:
        low: The 5% quantile in random years, or the least in listed ones.
        high: The 95% quantile, or the greatest.
    """

    mean: float
    se: float
    median: float
    low: float
    high: float


@dataclass(frozen=True)
class VaryingGrowth:
    """What becomes of a large population in the scenario's varying years.

    Attributes:
        rate: Stochastic λ, the geometric mean of yearly growth; 1 with a `fluctuation`.
        se: Its standard error; 0 if it is exact.
        variance: The environmental variance σ²e, of log growth in total reproductive value.
        autocorrelation: That of an AR(1) series whose sums vary as those of that log growth do.
        of_mean: The growth rate of the mean over all possible years, and its standard error.
        years: How many were simulated.
        impossible: Random years that were left out, as a rate was out of bounds.
        when_rare: With a `fluctuation`, the invasion (low-density) growth rate.
        settled: The population after the burn-in.
        stretch: The years after the burn-in, unless a cycle was followed to convergence.
        year_cost: The seconds that one year takes, by `step_cost`.
    """

    rate: float
    se: float
    variance: float = 0.0
    years: int = 0
    impossible: int = 0
    fluctuation: Fluctuation | None = None
    when_rare: "VaryingGrowth | None" = None
    settled: Trajectory | None = field(default=None, repr=False)
    stretch: Stretch | None = field(default=None, repr=False)
    year_cost: float = field(default=np.nan, repr=False)
    autocorrelation: float = 0.0
    of_mean: tuple[float, float] | None = None

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `rate`."""
        return max(self.rate - sampling.REACH * self.se, 0), self.rate + sampling.REACH * self.se

    @property
    def trend(self) -> str:
        """One of "grows", "shrinks", "steady", or "unknown" if the interval spans 1."""
        low, high = self.interval
        if max(high - 1, 1 - low) < 10 * _ROUNDING:
            return "steady"
        return "grows" if low > 1 else "shrinks" if high < 1 else "unknown"


def varying_growth(
    solution: Solution, seed: int, years: int | None = None, settle_trend: bool = True
) -> VaryingGrowth:
    """Estimate stochastic λ by simulation (Caswell 2001), with `year` held as in the long run.

    Args:
        solution: The scenario, solved in the mean environment.
        seed: Fixes the random years.
        years: How many random years to take; by default as many as precision needs. Given this and
            the seed, the result changes smoothly with the model.
        settle_trend: Whether to take still more years while the interval spans 1.
    """
    model = solution.model
    if not years_vary(model):
        return VaryingGrowth(solution.long_run.growth_rate, 0.0)
    coarse, factor = _for_many_years(solution)
    plan = _Plan(coarse, seed, years, settle_trend)
    start = Trajectory(
        coarse.projection,
        solution.start.years - 1,
        _first_state(coarse),
        _weights(coarse.long_run),
        held=model.scale_free,
    )
    found = plan.held(start) if model.scale_free else _with_feedback(plan, start)
    found = replace(found, year_cost=plan.year_cost)
    if coarse is solution:
        return found
    if found.fluctuation and solution.long_run.at_equilibrium:
        levels = (float(factor) * value for value in vars(found.fluctuation).values())
        return replace(found, fluctuation=Fluctuation(*levels))
    if found.fluctuation:
        return found
    # The correction is for the mean environment, so its own size stands for its error.
    shift = abs(factor - 1) if abs(factor - 1) > MESH_TOLERANCE or found.se else 0.0
    rate = found.rate * (1 if solution.long_run.at_equilibrium else factor)
    if found.of_mean and found.rate:
        of_mean, error = found.of_mean
        corrected = of_mean * rate / found.rate, float(np.hypot(error, of_mean * shift))
        found = replace(found, of_mean=corrected)
    return replace(found, rate=rate, se=float(np.hypot(found.se, rate * shift)))


def growth_or_fault(solution: Solution, seed: int) -> VaryingGrowth | InputError | None:
    """`varying_growth`, or its error, for a command whose own answer does not depend on it."""
    try:
        return varying_growth(solution, seed) if solution.model.environment else None
    except InputError as problem:
        return problem


class _Plan:
    """Which years to follow, and how many can be afforded."""

    def __init__(
        self, solution: Solution, seed: int, years: int | None, settle_trend: bool
    ) -> None:
        model = solution.model
        self.seed, self.fixed, self.settle_trend = seed, years, settle_trend
        self.drawn = drawn_values(model)
        self.random_values = len(self.drawn)
        self.year_cost = model.steps_per_year * step_cost(solution)
        self.usual, self.most = (
            max(int(seconds / self.year_cost), FEWEST_YEARS)
            for seconds in (_USUAL_SECONDS, _MOST_SECONDS)
        )
        # Lists of many different lengths may take longer to come round than can be followed.
        longest = max((len(value.series) for value in listed_values(model)), default=1)
        cycle = cycle_length(model)
        self.whole_cycles = cycle <= max(longest, self.usual // 4)
        self.cycle = cycle if self.whole_cycles else longest
        first = 2 * FEWEST_YEARS if self.usual >= 4 * FEWEST_YEARS else FEWEST_YEARS
        self.first = -(-min(first, years or first) // self.cycle) * self.cycle

    def rounds(self) -> Iterator[Array]:
        """Normal deviates for the burn-in, then for the first years, then to double those."""
        rng, years = np.random.default_rng(self.seed), self.first
        for count in (SETTLING_YEARS, years):
            yield sampling.stratified_deviates(rng, count, self.random_values)
        while True:
            yield sampling.stratified_deviates(rng, years, self.random_values)
            years *= 2

    def held(self, start: Trajectory, precise: bool = True) -> VaryingGrowth:
        """Stochastic λ at a fixed density: the total is scaled back each year.

        Unless it is to be `precise`, it is enough to tell growth from decline.
        """
        going = replace(start, elapsed=0, impossible=0)
        if self.whole_cycles and not self.random_values:
            growth, error = going.cycle_growth(self.most)
            rate = float(np.exp(growth))
            return VaryingGrowth(rate, rate * error, years=going.elapsed, settled=going)
        rounds = self.rounds()
        going.follow(next(rounds))
        settled, stretch = replace(going), going.follow(next(rounds))
        tails = _tail_effects(settled, np.array([value.sd > 0 for value in self.drawn]))
        while not going.ended:
            found = self.estimate(stretch)
            unseen = tails[ndtr(-_TAIL) * len(stretch.years) < 2].sum()
            found = replace(found, se=float(np.hypot(found.se, found.rate * unseen)))
            years = going.elapsed - SETTLING_YEARS
            if not self._wants_more(found, years, precise):
                return replace(
                    found,
                    years=years,
                    impossible=going.impossible,
                    settled=settled,
                    stretch=stretch,
                )
            stretch += going.follow(next(rounds))
        return VaryingGrowth(0.0, 0.0, np.nan, going.elapsed)

    def _wants_more(self, found: VaryingGrowth, years: int, precise: bool) -> bool:
        if self.fixed:
            return years < self.fixed
        if found.trend == "unknown" and self.settle_trend:
            return 2 * years <= self.most and found.se > _PRECISION / 10
        return precise and 2 * years <= self.usual and found.se > _PRECISION * found.rate

    def estimate(self, stretch: Stretch) -> VaryingGrowth:
        phases, growth = phases_of(stretch, self.cycle), stretch.weighted
        controls = sampling.control_variates(stretch.deviates, self.drawn)
        adjusted = sampling.controlled(growth, controls, phases)
        mean, error = sampling.mean_and_error(adjusted, phases)
        rate = float(np.exp(mean))
        found = VaryingGrowth(rate, rate * max(error, _ROUNDING))
        if not self.random_values:
            return found
        noise = growth - sampling.phase_means(adjusted, phases)
        variance = max(float(sampling.controlled(noise**2, controls, phases).mean()), 0)
        inflation = self._inflation(stretch, noise)
        # Total reproductive value is a martingale: its mean grows by the mean of each year's growth
        # (Tuljapurkar 1990). Runs of like years add to that as they would to a lognormal.
        factors = sampling.controlled(np.exp(noise), controls, phases)
        by_phase = sampling.phase_means(factors, phases)
        with np.errstate(all="ignore"):
            of_mean = rate * np.exp(np.log(by_phase).mean() + (inflation - 1) * variance / 2)
        error = sampling.mean_and_error(factors / by_phase, phases)[1]
        return replace(
            found,
            variance=variance,
            autocorrelation=(inflation - 1) / (inflation + 1),
            of_mean=(float(of_mean), float(of_mean * max(error, _ROUNDING))),
        )

    def _inflation(self, stretch: Stretch, noise: Array) -> float:
        """The variance of log growth summed over many years, over that if they were independent.

        An AR(1) value multiplies the part that it explains by (1 + ρ)/(1 − ρ).
        """
        memory = np.array([value.autocorrelation for value in self.drawn])
        if not (memory.any() and noise.var() > 0):
            return 1.0
        fitted = np.linalg.lstsq(np.c_[stretch.deviates, np.ones(len(noise))], noise)
        explained = fitted[0][:-1] ** 2
        shares = explained / (explained.sum() + fitted[1].sum() / len(noise))
        return float(1 + shares @ (2 * memory / (1 - memory)))


def _tail_effects(settled: Trajectory, is_normal: Array) -> Array:
    """The bias in mean log growth if the sample has no year at each of the _TAIL deviates.

    A sample holds no year much rarer than one in its length, and so may miss a catastrophe. Here
    each value in turn is made extreme for a year, and set against the parabola through milder ones.
    """
    deviates, effects = np.r_[_MILD, _TAIL], np.zeros(len(_TAIL))
    directions, fresh = np.eye(len(is_normal))[is_normal], replace(settled, deviates=None)
    for direction in (*directions, *-directions):
        years = [replace(fresh, impossible=0).follow(z * direction[None]) for z in deviates]
        growth = np.array([year.weighted[0] if len(year.years) else 0.0 for year in years])
        possible = np.array([len(year.years) > 0 for year in years])  # the rest have their own note
        if possible[: len(_MILD)].all():
            growth = np.maximum(growth, np.log(1e-100))
            usual = np.polyval(np.polyfit(_MILD, growth[: len(_MILD)], 2), deviates)
            effects += (np.abs(growth - usual) * possible)[len(_MILD) :]
    return effects * -np.diff(ndtr(-np.r_[_MILD[-1], _TAIL]))


def phases_of(stretch: Stretch, cycle: int) -> Array:
    """Each year's place in the cycle of the lists, if there are laps enough to tell them apart."""
    return stretch.years % (cycle if len(stretch.years) >= 10 * cycle else 1)


def _with_feedback(plan: _Plan, start: Trajectory) -> VaryingGrowth:
    """Under density dependence: the population fluctuates within bounds, or leaves them for good.

    A slow loss can hide among the fluctuations for longer than can be followed. So the growth of a
    rare population decides too, as in an invasion analysis.
    """
    going, rounds = replace(start), plan.rounds()
    settling = going.follow(next(rounds))
    stretch = going.follow(next(rounds))

    def limit(factor: float, precise: bool) -> VaryingGrowth | None:
        try:
            return plan.held(going.held_at(start.state.total * factor), precise)
        except InputError:  # a rate is out of bounds with so few, or so many
            return None

    rare = None if going.ended else limit(1 / FOR_EVER, precise=False)
    if rare and rare.rate > 0 and rare.trend in ("shrinks", "unknown"):
        # Growth that is no better than when rare shows that numbers do not help (no Allee effect).
        alone = rare.stretch.weighted[: len(stretch.years)] if rare.stretch else np.log(rare.rate)
        if stretch.weighted.mean() < np.mean(alone) + _PRECISION:
            return limit(1 / FOR_EVER, precise=True) or rare
    while not going.ended and (drift := _drift(stretch)):
        if drift > 0 and (many := limit(FOR_EVER, precise=True)) and many.trend == "grows":
            return many
        if going.elapsed + 2 * len(stretch.years) > plan.most:  # where it ends is not known
            rate = float(np.exp(stretch.weighted.mean()))
            return VaryingGrowth(rate, abs(rate - 1), np.nan, going.elapsed, going.impossible)
        stretch = going.follow(next(rounds))
    if going.ended:
        if np.isneginf((settling + stretch).growth[-1]):
            return VaryingGrowth(0.0, 0.0, np.nan, going.elapsed)
        return plan.held(going.held_at(going.state.total))
    variance, level = plan.estimate(stretch).variance, _fluctuation(plan, stretch)
    return VaryingGrowth(1.0, 0.0, variance, len(stretch.years), going.impossible, level, rare)


def _drift(stretch: Stretch) -> int:
    """1 if the last quarter's totals are all above the first quarter's, −1 if all below, or 0."""
    first, *_, last = np.array_split(stretch.totals, 4)
    return int(last.min() > first.max()) - int(last.max() < first.min())


def _fluctuation(plan: _Plan, stretch: Stretch) -> Fluctuation:
    totals, tail = stretch.totals, 0.05 if plan.random_values else 0
    mean, error = sampling.mean_and_error(totals, phases_of(stretch, plan.cycle))
    if plan.whole_cycles and not plan.random_values:  # the later laps, which have settled
        totals = totals[len(totals) // plan.cycle // 2 * plan.cycle :]
        mean, error = float(totals.mean()), 0.0
    return Fluctuation(mean, error, *map(float, np.quantile(totals, [0.5, tail, 1 - tail])))


def _has_breeders(run: LongRun) -> bool:
    return run.growth_rate > 0 and not run.only_survivors


def _first_state(solution: Solution) -> State:
    """The starting state. The mean environment may lose breeders whom varying years keep."""
    run = solution.long_run
    if solution.model.scale_free and _has_breeders(run):
        return run.state
    state = solution.first_census
    if _has_breeders(solution.unharvested) or solution.start.origin is not None:
        return state
    counts = state.counts()
    return state.with_counts(np.full(counts.shape, state.total / counts.size))


def _weights(run: LongRun) -> Array | float:
    """Reproductive values in the mean environment, lifted above 0; or 1 where there are none."""
    if not (run.converged and _has_breeders(run)):
        return 1.0
    values = LinearYear(run).reproductive_value
    return np.maximum(values, 0) + 1e-4 if np.isfinite(values).all() else 1.0


def _for_many_years(solution: Solution) -> tuple[Solution, float]:
    """A coarser solution, where twinpop chose a costly mesh, and the factor that corrects it.

    The factor is for λ in the mean environment, or at an equilibrium for the total.
    """
    model, coarse, factor = solution.model, solution, 1.0
    if not solution.grid.is_mesh or model.mesh_bins is not None:
        return coarse, factor
    own = solution.long_run

    def answer(run: LongRun) -> float:
        return run.state.total if own.at_equilibrium else run.growth_rate

    tolerance = _PRECISION if model.random_environment else MESH_TOLERANCE
    tolerance *= 10 if own.at_equilibrium else 1
    while coarse.grid.bins > FIRST_BINS and (cost := step_cost(coarse)) > _CHEAP_STEP:
        grid = make_grid(model, solution.grid.rule, coarse.grid.bins // 2)
        halved = Solution(model, grid, solution.start)
        if not answer(halved.long_run) > 0:
            break
        ratio = answer(own) / answer(halved.long_run)
        if abs(ratio - 1) > tolerance and not (cost > _DEAR_STEP and model.random_environment):
            break
        coarse, factor = halved, ratio
    return coarse, factor


def varying_years(solution: Solution, seed: int) -> Iterator[tuple[State, list[Step]]]:
    """The census and steps of 1,000 plain random years after the first 100, or until none live."""
    model, state = solution.model, solution.first_census
    environments = draw_years(model, SETTLING_YEARS + FEWEST_YEARS - 1, seed, range(1))[0]
    holds = [value.order == "hold" for value in model.environment]
    environments[:, holds] = mean_environment(model, solution.start.years - 1)[holds]
    for year, environment in enumerate(environments):
        steps = solution.projection.year(state, solution.start.years - 1, environment)
        following = steps[-1].following
        if year >= SETTLING_YEARS or following.total == 0:
            yield state, steps
        if following.total == 0:
            return
        rescale = model.scale_free or not 1e-100 < following.total < 1e100
        state = following.times(state.total / following.total) if rescale else following
