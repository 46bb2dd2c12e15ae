"""The long run solved directly, where repeating a year would take too long.

A year turns x into Px + R(x): the survivors, and the recruits. In the long run this is λx, so

    x = (λI − P)⁻¹ R(x),

which is the renewal equation of Euler and Lotka. Iterating it moves a whole generation at a time,
however long or periodic the life cycle, and whether or not mating is linear. The population then
changes by a factor μ, which is R0 where λ is 1. The long run has the λ, or under density dependence
the total, at which μ is 1.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ipm_reference import spectra
from ipm_reference.mesh.grid import State
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.operators.reproduction import breeding_rates
from ipm_reference.projection import Step
from ipm_reference.solve.cohorts import with_settled_sizes
from ipm_reference.solve.survival_kernel import SurvivalKernel
from ipm_reference.solve.year import Year
from scenario_spec.model.population import Model
from scenario_spec.model.processes import (
    Birth,
    Grow,
    Harvest,
    Join,
    Mature,
    Move,
    Reproduce,
    Survive,
)
from scenario_spec.model.rates import MALE
from scenario_spec.records import Array

_TOLERANCE = 1e-13


class _UnsolvedError(Exception):
    pass


def applies(model: Model) -> bool:
    """Whether every process is known to belong to either R or P."""
    return model.has_only(Reproduce, Birth, Survive, Harvest, Grow, Mature, Move, Join)


@dataclass(frozen=True)
class Breeders:
    """The long run of those who can still have young.

    Attributes:
        state: Their structure, which sums to 1 over those `counted`. Mates and rivals who
            decline more slowly are in it too, in numbers so large that they stand for infinity.
        counted: The states that grow by `growth_rate`.
    """

    growth_rate: float
    state: State
    counted: Array


class Renewal:
    """The renewal equation of a `year`, to be solved from a `start`.

    For a growth rate the year must be scale-free. Each solution is None if it cannot be found,
    or unless the method `applies`.
    """

    def __init__(self, year: Year, start: State) -> None:
        self.projection, self.year, self.model = year.projection, year, year.projection.model
        self.start = self.state = start
        self._everyone = np.ones(start.counts().shape, bool)
        self._applies = applies(self.model)
        if self._applies:
            self._refresh()

    def _refresh(self) -> None:
        """Build P as it is in a year from `state`."""
        if self.state.cohort_sizes is not None:
            now = self.year(self.state)[0].now
            self.state = with_settled_sizes(self.projection, self.state, now)
        self.steps = self.year(self.state)
        self.survival = SurvivalKernel(self.projection, self.steps)

    def _recruits(self, steps: list[Step], supplied: bool = False) -> Array:
        """R: those born in these steps who are alive at the end of the last."""
        young = None
        for step in steps:
            born = self.projection.newborn(step, supplied)
            if young is not None and young.total:
                born += self.projection.step(young, step.now).survivors
            young = born
        assert young
        return young.counts()

    def _breeding_states(self) -> tuple[Array, Array]:
        """Two masks of states: future mothers, and those together with their mates and rivals."""
        mating, rates = self.model.mating, self.projection.rates
        assert mating
        mothers, others = np.zeros((2, len(self.steps), *self.survival.shape), bool)
        for season, step in enumerate(self.steps):
            mothers[season] = self.projection.fecundity(step.now) > 0
            marks = others[season, ..., : len(rates.grid.centres)]
            if mating.counts_adults:
                marks |= rates.mature(step.now) & mothers[season].any()
            if rule_of(mating).needs_milt or (mating.needs_sire and not mating.sire_weight):
                marks |= np.prod(breeding_rates(rates, step.now), axis=0) > 0
            if mating.needs_sire and mating.sire_weight:
                marks[MALE] |= rates.for_adults(mating.sire_weight, MALE, step.now) > 0
        return self.survival.leading_to(mothers), self.survival.leading_to(mothers | others)

    def _generations(self, generation: Callable[[], tuple[Array, float]], level: float) -> float:
        """Repeat a generation until `state` keeps its structure, and return ln μ.

        `generation` gives the counts that follow `state`, brought back to its `level`, and their μ.
        """
        counts, factor = generation()
        units = np.maximum(counts, level / counts.size)

        def following(shares: Array) -> tuple[Array, float]:
            nonlocal factor
            self.state = self.state.with_counts(shares.reshape(counts.shape) * units)
            after, factor = generation()
            if not 0 < factor < np.inf:
                return shares, 0.0
            # Far from the root a rough μ will do.
            tolerance = _TOLERANCE + 1e-4 * min(abs(np.log(factor)), 1)
            return (after / units).ravel(), tolerance * max((after / units).sum(), 1)

        if 0 < factor < np.inf:
            shares = spectra.fixed_point(following, (counts / units).ravel())
            if shares is None:
                raise _UnsolvedError
            self.state = self.state.with_counts(shares.reshape(counts.shape) * units)
        with np.errstate(divide="ignore"):
            return float(np.log(factor))

    def breeders(self, guess: float, only_faster: bool = False) -> Breeders | None:
        """Their long run, from a guess at its λ. None if nobody leaves daughters that breed.

        With `only_faster` it is also None if their λ is below the guess, which is quickly seen.
        """
        if not self._applies:
            return None
        # The mean size of the oldest cohorts depends on λ, and P on that size.
        moving_sizes = self.state.cohort_sizes is not None and not self.model.dies_at_max_age
        mothers, among = self._breeding_states()
        outlasting = np.zeros_like(among)
        if not mothers.any():
            return None

        def log_factor(log_rate: float) -> float:
            resolvent, first = self.survival.resolvent(np.exp(log_rate), among), True

            def generation() -> tuple[Array, float]:
                nonlocal resolvent, first, mothers, among, outlasting
                if moving_sizes:
                    self._refresh()
                    mothers, among = self._breeding_states()
                    resolvent = self.survival.resolvent(np.exp(log_rate), among)
                recruits = self._recruits(self.year(self.state))
                if first and not recruits[mothers].any():  # none may have come of age yet
                    recruits = self.state.counts()
                counts, first = resolvent(recruits), False
                outlasting = _impossible(counts)
                if outlasting[mothers].any():
                    return counts, np.inf
                if outlasting.any():
                    outlasting = self.survival.reached_from(outlasting) & among
                    counts = np.where(outlasting, self._outlasting(recruits, among)[1], counts)
                now, before = counts[mothers].sum(), self.state.counts()[mothers].sum()
                return counts / (now or 1), now / before if before else 0.0

            start = self.state
            found = self._generations(generation, 1)
            if not np.isfinite(found):
                self.state = start
            if found == -np.inf and log_rate <= 0:
                raise _UnsolvedError
            return found

        with suppress(_UnsolvedError):
            if only_faster and log_factor(np.log(guess) + 1e-9) < 0:
                return None
            first = np.log(guess) + 1e-3 if guess > 0 else 0
            log_rate = _falling_root(log_factor, first, 0.01, 700)
            if log_rate is not None and np.isfinite(log_factor(log_rate)):
                counted = among & ~outlasting
                state = self.state.times(1 / self.state.counts()[counted].sum())
                return Breeders(float(np.exp(log_rate)), state, counted)
        return None

    def _outlasting(self, source: Array, among: Array) -> tuple[float, Array]:
        """P's spectral radius among the states that `source` reaches, and its eigenvector.

        That is found by one step of inverse iteration, and is larger than the source by 1e13.
        """
        reached = self.survival.reached_from(source > 0) & among
        rate = self.survival.radius(reached)
        counts = (
            self.survival.resolvent(rate * (1 + _TOLERANCE), reached)(source)
            if rate
            else 0 * source
        )
        if _impossible(counts).any():
            raise _UnsolvedError
        return rate, counts

    def stable_state(self, guess: float, only_faster: bool = False) -> State | None:
        """The whole population's stable structure, at the start's total, from a guess at λ.

        It is that of the breeders and the post-reproductive, unless the latter decline more slowly.
        With `only_faster`, it is None unless some of either outgrow the guess.
        """
        if not (self._applies and self.model.mating):
            return None
        with suppress(_UnsolvedError):
            breeders = self.breeders(guess, only_faster)
            source = self.start.counts() / self.start.total
            if only_faster and not breeders:
                lives = self.survival.resolvent(guess * (1 + 1e-9), self._everyone)(source)
                if not _impossible(lives).any():
                    return None
            if breeders:
                recruits = self._recruits(self.year(breeders.state))
                counts = self.survival.resolvent(breeders.growth_rate, self._everyone)(recruits)
                if not _impossible(counts).any():
                    return self.state.with_counts(counts * (self.start.total / counts.sum()))
                source = source + recruits / recruits.sum()
            for _ in range(1 if self.state.cohort_sizes is None else 3):
                rate, counts = self._outlasting(source, self._everyone)
                if not rate:
                    return None
                self.state = self.state.with_counts(counts * (self.start.total / counts.sum()))
                if self.state.cohort_sizes is not None:
                    self._refresh()
            return self.state
        return None

    def equilibrium(self, farthest: float) -> tuple[State, bool] | None:
        """The nearest equilibrium, in the direction in which the start's total is changing.

        Returns:
            The state, which need not be stable, and True; or one whose total is beyond the start's
            by the factor `farthest` and still changing, and False.
        """
        if not self._applies:
            return None
        model = self.model
        fatal = model.mating.breeds if model.mating and model.mating.parent == "dies" else None
        of_the_living = [each for each in model.schedule if not isinstance(each, Reproduce | Birth)]
        fixed = (
            model.is_steady((*of_the_living, fatal))
            and all(each.is_proportional for each in of_the_living)
            and self.state.cohort_sizes is None
        )
        resolvent = self.survival.resolvent(1, self._everyone)

        def generation() -> tuple[Array, float]:
            nonlocal resolvent
            if fixed:
                self.steps = self.year(self.state)
            else:
                self._refresh()
                resolvent = self.survival.resolvent(1, self._everyone)
            counts = resolvent(self._recruits(self.steps, supplied=True))
            if _impossible(counts).any():
                return counts, np.inf
            factor = counts.sum() / self.state.total
            return counts / (factor or 1), factor

        def log_factor(log_total: float) -> float:
            self.state = self.state.times(np.exp(log_total) / self.state.total)
            return self._generations(generation, self.state.total)

        with suppress(_UnsolvedError):
            found = _falling_root(log_factor, np.log(self.start.total), 0.2, np.log(farthest), 2)
            if found is None or abs(log_factor(found)) < 1e-9:
                return self.state, found is not None
        return None


def _impossible(counts: Array) -> Array:
    """Where (λI − P)⁻¹b is negative or unbounded, which shows λ below P's spectral radius."""
    return ~((counts >= 0) & (counts < 1e250))


def _falling_root(
    function: Callable[[float], float],
    start: float,
    stride: float,
    reach: float,
    longest: float = np.inf,
) -> float | None:
    """The root of a falling function, which may be infinite, within `reach` of the start."""

    @cache
    def value(at: float) -> float:
        found = function(at)
        return 0.0 if abs(found) < _TOLERANCE / 10 else found

    near = far = start
    while value(far) * np.sign(value(start)) > 0:
        if abs(far - start) > reach:
            return None
        near, far, stride = far, far + stride * np.sign(value(start)), min(3 * stride, longest)
    low, high = sorted((near, far))
    while value(low) and value(high) and not np.isfinite(value(low) - value(high)):
        middle = (low + high) / 2
        if high - low < 1e-15 * max(abs(middle), 1):
            return high
        low, high = (middle, high) if value(middle) > 0 else (low, middle)
    if not (value(low) and value(high)):
        return high if value(low) else low
    return float(brentq(value, low, high, xtol=2e-16, rtol=1e-15, disp=False))
