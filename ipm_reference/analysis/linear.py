"""A year of the long run as a linear map: its eigenvectors, damping, and demographic variance."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipm_reference.analysis.backward import StepBack
from ipm_reference.deaths import QUOTA_POOL
from ipm_reference.grid import State
from ipm_reference.long_run import LongRun
from ipm_reference.projection import Projection, Step
from scenario_spec import records
from scenario_spec.environment import mean_environment
from scenario_spec.records import Array

#: Up to this many states, all eigenvalues are found directly.
_DENSE = 300
_MOST_YEARS = 20_000
_VALUES_AT_ONCE = 2_000_000


def solved(apply: Callable[[Array], Array], target: Array) -> Array:
    """The x with apply(x) = target; NaN if there is none."""
    from scipy.sparse import linalg

    operator = linalg.LinearOperator(
        (target.size, target.size), lambda x: apply(x.reshape(target.shape)).ravel(), dtype=float
    )
    x = linalg.gmres(operator, target.ravel(), rtol=1e-12, restart=400, maxiter=3)[0]
    # Where entries span many orders of magnitude, as with a million seeds, one pass falls short.
    left, least = target.ravel() - operator @ x, 1e-11 * np.linalg.norm(target)
    x += linalg.gmres(operator, left, rtol=1e-6, atol=least, restart=400, maxiter=1)[0]
    missed = np.linalg.norm(operator @ x - target.ravel())
    good = missed <= 1e-8 * np.linalg.norm(target)
    return x.reshape(target.shape) if good else np.full(target.shape, np.nan)


def spectral_radius(apply: Callable[[Array], Array], size: int) -> float:
    """The largest modulus among the eigenvalues of a map of vectors; NaN if it cannot be found."""
    from scipy.sparse import linalg

    if size <= _DENSE:
        return float(np.abs(np.linalg.eigvals([apply(unit) for unit in np.eye(size)])).max())
    operator = linalg.LinearOperator((size, size), apply, dtype=float)
    start = np.random.default_rng(0).random(size)
    try:
        found = linalg.eigs(operator, 3, v0=start, ncv=50, tol=1e-7, maxiter=60)[0]
    except linalg.ArpackError:
        return np.nan
    return float(np.abs(found).max())


class LinearYear:
    """The long run's year, with its totals held.

    Args:
        run: A settled long run.
        side: A sex whose batches are to limit the gamete pool, even if they are not the scarcer.
    """

    def __init__(self, run: LongRun, side: int | None = None) -> None:
        self.run, self.side = run, side
        self.projection, self.model = run.projection, run.projection.model
        self.grid = run.projection.grid
        self.state, self.growth_rate = run.state, run.growth_rate
        if side is not None:
            self.state, self.growth_rate = self.settled(self.projection, run.state)
        self.steps = self.held_year(self.projection, self.state)
        self.back = [StepBack(self.projection.rates, step, side) for step in self.steps]

    def held_year(self, projection: Projection, state: State) -> list[Step]:
        """A year of this or a like model, under the long run's totals, baselines and quota rate."""
        steps, environment = [], mean_environment(projection.model)
        held = [total.name for total in self.model.totals] + [QUOTA_POOL]
        for like in self.run.steps:
            given = projection.conditions(like.now["year"], like.now["season"], environment)
            given |= {name: like.now[name] for name in held if name in like.now}
            step = projection.step(state, given)
            if self.side is not None:
                step = projection.step(state, given, step.census[self.side, records.GAMETES])
            steps.append(step)
            state = step.following
        return steps

    def settled(self, projection: Projection, state: State) -> tuple[State, float]:
        """Where such years lead, at the same total, and the growth rate there."""
        for year in range(_MOST_YEARS):
            following = self.held_year(projection, state)[-1].following
            growth_rate = following.total / state.total
            if not growth_rate > 0:
                return state, 0.0
            following = following.times(1 / growth_rate)
            moved = np.abs(following.flat() - state.flat()).sum() / np.abs(state.flat()).sum()
            if moved < 1e-12:
                return following, growth_rate
            state = (following + state).times(0.5) if year > 300 else following
        return state, np.nan

    @cached_property
    def stable(self) -> Array:
        """The stable structure, which sums to 1."""
        return self.state.counts() / self.state.total

    def earlier(self, values: Array, kernel: str = "jacobian") -> Array:
        """Values a year earlier, by the "jacobian", by "K" = P + F, or by survivors alone, "P"."""
        for step in reversed(self.back):
            if kernel == "P":
                values = step.survive(values)
            else:
                values = step.mean(values, values, kernel == "jacobian")
        return values

    @cached_property
    def creates_individuals(self) -> bool:
        """Whether the mesh lets more come out of growth than went in."""
        return bool(
            self.earlier(np.ones(self.stable.shape), "P")[self.stable > 1e-9].max() > 1 + 1e-6
        )

    @cached_property
    def multiplies_cohorts(self) -> bool:
        """Whether it creates so many that a cohort grows without breeding, voiding lifetimes."""
        ones = np.ones(self.stable.shape)
        return (
            self.creates_individuals
            and not (solved(lambda x: x - self.earlier(x, "P"), ones) > 0).all()
        )

    @cached_property
    def reproductive_value(self) -> Array:
        """The Jacobian's left eigenvector, with a mean of 1 in the stable population."""
        if self.model.mating is None:
            return np.full(self.stable.shape, np.nan)
        return solved(
            lambda v: v - self.earlier(v) / self.growth_rate + np.vdot(self.stable, v),
            np.ones(self.stable.shape),
        )

    @cached_property
    def damping_ratio(self) -> float:
        """The factor by which a small disturbance shrinks in a year, against the population."""
        if self.run.at_equilibrium:
            radius = spectral_radius(self._with_feedback, self.state.flat().size)
        elif np.isfinite(self.reproductive_value).all():
            value, shape = self.reproductive_value.ravel(), self.stable.shape

            def deflated(v: Array) -> Array:
                earlier = self.earlier(v.reshape(shape)).ravel() / self.growth_rate
                return earlier - np.vdot(self.stable, v) * value

            radius = spectral_radius(deflated, value.size)
        else:
            radius = np.nan
        return 1 / radius if radius else np.inf

    def _with_feedback(self, direction: Array) -> Array:
        """The whole Jacobian times a vector, in units of the total and of the largest size."""
        state, year = self.state, self.run.steps[0].now["year"]
        units = np.full(direction.size, state.total)
        if state.cohort_sizes is not None:
            units[state.counts().size :] = np.abs(state.cohort_sizes).max() or 1
        nudge = 1e-6 / (np.abs(direction).sum() or 1)
        ends = [
            self.projection.year(state.like(flat), year, mean_environment(self.model))[-1]
            for flat in (state.flat() + sign * nudge * units * direction for sign in (1, -1))
        ]
        return (ends[0].following.flat() - ends[1].following.flat()) / (2 * nudge * units)

    @cached_property
    def demographic_variance(self) -> float:
        """The variance that a year's chance adds to total reproductive value, per individual."""
        value, variance = self.reproductive_value, 0.0
        if self.multiplies_cohorts or not np.isfinite(value).all():
            return np.nan
        censuses = [self.state, *(step.following for step in self.steps[:-1])]
        for step, census in zip(self.back[::-1], censuses[::-1], strict=True):
            both = np.array([value, value**2])
            value, square = step.moments(both, both, jacobian=True)
            variance += np.vdot(census.counts(), square - value**2)
        return np.nan if variance < -1e-9 * self.state.total else float(variance / self.state.total)

    def rows(self, indicators: Callable[[slice], Array], count: int, kernel: str) -> Array:
        """A kernel's rows [target, state], each target being a set of states, a few at a time."""
        stride = max(_VALUES_AT_ONCE // self.stable.size, 1)
        parts = [slice(first, min(first + stride, count)) for first in range(0, count, stride)]
        return np.concatenate([self.earlier(indicators(part), kernel) for part in parts])

    def matrix(self, kernel: str) -> Array:
        """A kernel [to, from] over all states."""
        size, shape = self.stable.size, self.stable.shape

        def units(part: slice) -> Array:
            return np.eye(part.stop - part.start, size, part.start).reshape(-1, *shape)

        return self.rows(units, size, kernel).reshape(size, size)
