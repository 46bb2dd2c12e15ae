"""A year of the long run as a linear map: its eigenvectors, damping, and demographic variance."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipm_reference import spectra
from ipm_reference.analysis.backward import StepBack
from ipm_reference.analysis.lifetime_sums import Lives, solved
from ipm_reference.mesh.grid import State
from ipm_reference.projection import Projection, Step
from ipm_reference.solve.long_run import LongRun
from ipm_reference.solve.year import feedback_radius
from scenario_spec import records
from scenario_spec.records import Array

_VALUES_AT_ONCE = 2_000_000


class LinearYear:
    """The yearly kernel K = P + F and the Jacobian J at the long run, with density held constant.

    Where non-breeders outlast the breeders and so dominate the stable structure, it describes the
    breeding part of the population.

    Args:
        run: A settled long run.
        side: A sex whose batches are to limit the gamete pool, even if they are not the scarcer.

    Attributes:
        counted: The states that grow by `growth_rate`: all, or the breeders'.
        renews: Whether that growth comes of births, and is not mere survival or stocking.
    """

    def __init__(self, run: LongRun, side: int | None = None) -> None:
        self.run, self.side = run, side
        self.projection, self.model = run.projection, run.projection.model
        self.grid = run.projection.grid
        self.state, self.growth_rate = run.state, run.growth_rate
        if run.only_survivors and not run.converged:
            self.growth_rate = np.nan
        self.counted = np.ones(run.state.counts().shape, bool)
        if breeders := run.breeders:
            self.state, self.growth_rate = breeders.state, breeders.growth_rate
            self.counted = breeders.counted
        elif not run.state.total:  # any state will serve to find the rates
            self.state = run.state.with_counts(1.0 * self.counted)
        breeds = self.model.mating and not (self.model.is_supplied and run.at_equilibrium)
        self.renews = bool(breeds and self.growth_rate and (breeders or not run.only_survivors))
        if side is not None:
            self.state, self.growth_rate = self.settled(self.projection, self.state)
        self.steps = self.held_year(self.projection, self.state)
        self.back = [StepBack(self.projection, step, side) for step in self.steps]
        self.lives = Lives(self.back)

    def held_year(self, projection: Projection, state: State) -> list[Step]:
        """A year of this or a like model, under the long run's totals, baselines and quota rate."""
        return self.run.held_year(projection, state, self.side)

    def settled(self, projection: Projection, state: State) -> tuple[State, float]:
        """The stable structure and λ under `held_year`; λ is NaN if it cannot be found."""
        if not self.run.breeders:
            return self.run.settled(projection, state, self.side)
        found = self.run.renewal(projection, state, self.side).breeders(self.growth_rate)
        return (found.state, found.growth_rate) if found else (state, np.nan)

    @cached_property
    def total(self) -> float:
        """How many are counted in `state`."""
        return float(self.state.counts()[self.counted].sum())

    @cached_property
    def stable(self) -> Array:
        """The stable structure w, which sums to 1."""
        return self.state.counts() * self.counted / self.total

    @cached_property
    def gamete_ratio(self) -> float:
        """Milt batches per egg batch; NaN with no eggs."""
        gametes = np.sum([step.census[:, records.GAMETES] for step in self.steps], axis=0)
        return float(gametes[-1] / gametes[0]) if gametes[0] else np.nan

    @cached_property
    def discounted(self) -> Lives:
        """The survival chain P/λ, which discounts later years as in the Euler–Lotka equation."""
        return Lives(self.back, rate=self.growth_rate)

    def earlier(self, values: Array, kernel: str = "jacobian") -> Array:
        """A kernel's transpose times `values`: the "jacobian", "K" = P + F, or survival, "P"."""
        for step in reversed(self.back):
            if kernel == "P":
                values = step.survive(values)
            else:
                values = step.mean(values, values, kernel == "jacobian")
        return values

    @cached_property
    def creates_individuals(self) -> bool:
        """Whether a column of P sums to over 1, as under the midpoint rule on a coarse mesh."""
        return bool(
            self.earlier(np.ones(self.stable.shape), "P")[self.stable > 1e-9].max() > 1 + 1e-6
        )

    @cached_property
    def multiplies_cohorts(self) -> bool:
        """Whether P's spectral radius is over 1 by that fault, so that lifetime sums diverge."""
        ones = np.ones((len(self.back), *self.stable.shape))
        return self.creates_individuals and not (self.lives.summed(ones) > 0).all()

    def _deflated(self, values: Array) -> Array:
        """(Jᵀ/λ − 1wᵀ)·values: the Jacobian with its dominant eigenvalue deflated to 0."""
        earlier = self.earlier(values * self.counted) / self.growth_rate
        return (earlier - np.vdot(self.stable, values)) * self.counted

    @cached_property
    def reproductive_value(self) -> Array:
        """Reproductive value v, the Jacobian's left eigenvector, with v·w = 1 (Caswell 2001)."""
        if not self.renews:
            return np.full(self.stable.shape, np.nan)
        target = 1.0 * self.counted
        value = solved(lambda v: v - self._deflated(v), target)
        if np.isnan(value).any():  # with survival solved for, only the births are left to GMRES
            summed = self.discounted.resolvent(self.counted)

            def births(x: Array) -> Array:
                v = summed(x)
                return v - self._deflated(v)

            value = summed(solved(births, target, 300))
        return value

    @cached_property
    def damping_ratio(self) -> float:
        """λ₁/|λ₂|: how fast a disturbed structure returns to the stable one (Caswell 2001)."""
        shape = self.stable.shape
        if self.run.at_equilibrium:
            radius = feedback_radius(self.projection, self.state, self.run.steps[0].now["year"])
        elif self.growth_rate > 0:
            radius = spectra.spectral_radius(
                lambda v: self._deflated(v.reshape(shape)).ravel(), self.stable.size
            )
        else:
            radius = np.nan
        return np.inf if radius < 1e-14 else 1 / radius

    @cached_property
    def demographic_variance(self) -> float:
        """σ²d: the mean variance of an individual's contribution to next year's reproductive value.

        It follows Engen et al. (2009).
        """
        value, variance = self.reproductive_value, 0.0
        if self.multiplies_cohorts or not np.isfinite(value).all():
            return np.nan
        censuses = [self.state, *(step.following for step in self.steps[:-1])]
        for step, census in zip(self.back[::-1], censuses[::-1], strict=True):
            both = np.array([value, value**2])
            value, square = step.moments(both, both, jacobian=True)
            variance += np.vdot(census.counts(), square - value**2)
        return np.nan if variance < -1e-9 * self.total else float(variance / self.total)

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
