"""Linear equations in values, and sums of rewards over a life (Caswell 2001, chapter 5)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipm_reference.analysis.backward import StepBack
from ipm_reference.solve.survival_kernel import SurvivalKernel
from scenario_spec.records import Array

Map = Callable[[Array], Array]
#: GMRES alone gets this many iterations. It needs about as many as a life has years.
_QUICK = 80


def solved(apply: Map, target: Array, iterations: int = _QUICK) -> Array:
    """The x with apply(x) = target, by GMRES; NaN if it is not found in so many iterations."""
    from scipy.sparse import linalg

    operator = linalg.LinearOperator(
        (target.size, target.size), lambda x: apply(x.reshape(target.shape)).ravel(), dtype=float
    )
    x, size = np.zeros(target.size), np.linalg.norm(target)
    left = target.ravel()
    # Where entries span many orders of magnitude, as with a million seeds, one pass falls short.
    for tolerance, enough in ((1e-12, 1e-4), (1e-11, 1e-8)):
        with np.errstate(all="ignore"):
            x += linalg.gmres(
                operator, left, rtol=0, atol=tolerance * size, restart=iterations, maxiter=1
            )[0]
            left = target.ravel() - operator @ x
        if not np.linalg.norm(left) <= enough * size:
            return np.full(target.shape, np.nan)
    return x.reshape(target.shape)


class Lives:
    """Survival from step to step, as a Markov chain in which death is absorbing.

    Args:
        back: The year's steps.
        staying: By [step, ...], the chance of not being absorbed in another way, such as by
            maturing. By default only death absorbs.
        rate: Rewards are discounted by this factor a year.
    """

    def __init__(self, back: list[StepBack], staying: Array | None = None, rate: float = 1) -> None:
        self.back, self.staying, self.rate = back, staying, rate
        self.discount = rate ** (-1 / len(back))
        self._ones = np.ones(back[0].step.following.counts().shape)
        self._slow = False

    def step(self, season: int, values: Array) -> Array:
        """Pᵀ·values [..., state] for one season, discounted."""
        earlier = self.discount * self.back[season].survive(values)
        return earlier if self.staying is None else earlier * self.staying[season]

    def _through_year(self, later: Array, rewards: Array | None = None) -> Array:
        """Values at each step [season, ...], from those at the start of the next year."""
        values = np.empty((len(self.back), *later.shape))
        for season in reversed(range(len(self.back))):
            later = self.step(season, later)
            later = values[season] = later if rewards is None else later + rewards[season]
        return values

    @cached_property
    def _kernel(self) -> SurvivalKernel:
        return SurvivalKernel(
            self.back[0].projection, [each.step for each in self.back], self.staying
        )

    @cached_property
    def _immortal(self) -> Array:
        """The chain's recurrent states, from which death is never reached; none if discounted."""
        if self.rate != 1 or self._through_year(self._ones)[0].max() < 1 - 1e-12:
            return self._ones < 0
        return self._kernel.immortal()

    def resolvent(self, among: Array) -> Map:
        """(I − Pᵀ/rate)⁻¹ among some states, by a direct solve."""
        solve = self._kernel.resolvent(self.rate, among, back=True)
        return lambda x: self.rate * solve(x)

    @cached_property
    def _among_mortals(self) -> Map:
        return self.resolvent(~self._immortal)

    def summed(self, rewards: Array) -> Array:
        """Expected lifetime sums of rewards [season, ...], (I − Pᵀ)⁻¹r. They may be infinite."""
        first_year = self._through_year(0 * self._ones, rewards)[0]
        if not np.isfinite(first_year).all():
            return np.full(rewards.shape, np.nan)
        if not (self._slow or self._immortal.any()):
            later = solved(lambda x: x - self._through_year(x)[0], first_year)
            self._slow = bool(np.isnan(later).any())
        if self._slow or self._immortal.any():
            later = self._among_mortals(first_year)
        values = self._through_year(later, rewards)
        if (paid_for_ever := self._immortal & (first_year > 0)).any():
            endless = self._kernel.leading_to(paid_for_ever[None])
            values[self._through_year(1.0 * endless) > 0] = np.inf
        return values
