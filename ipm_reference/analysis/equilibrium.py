"""How an equilibrium's totals move when the model changes, from the adjoint (Caswell 2008).

At x = G(x), a total q = w·x moves by u·dG, where u = w + Jᵀu and J is the year's whole Jacobian:
that with density held, plus for each total its effect on G times its weights.
"""

from functools import cached_property

import numpy as np

from ipm_reference.analysis.lifetime_sums import solved
from ipm_reference.analysis.linear import LinearYear
from ipm_reference.projection import Projection
from ipm_reference.solve.long_run import LongRun
from ipm_reference.solve.year import Year
from scenario_spec.errors import InputError
from scenario_spec.records import Array

_STEP = 1e-6
#: Slopes to the left and right that differ by more than this share have a kink between them.
_SMOOTH = 1e-3


class Equilibrium:
    """A long run at equilibrium, and its first-order response to a change of model."""

    def __init__(self, run: LongRun) -> None:
        self.run, self.projection, self.model = run, run.projection, run.projection.model
        self._now = run.steps[0].now
        self._sums = {total.name: total for total in self.model.totals if total.over == "census"}
        self._values: dict[str, Array] = {}

    def totals(self, projection: Projection, names: tuple[str, ...]) -> dict[str, float] | None:
        """Those totals under a slightly changed model; None where it must be solved again."""
        if projection.grid.shape != self.projection.grid.shape or self._feedback is None:
            return None
        if not all(name in self._sums and np.isfinite(self._value(name)).all() for name in names):
            return None
        (step,) = Year(projection, self._now["year"])(self.run.state)
        change = step.following.counts() - self.run.state.counts()
        return {name: step.now[name] + float(np.vdot(self._value(name), change)) for name in names}

    def _weights(self, name: str) -> Array:
        total, state = self._sums[name], self.run.state
        weights = np.zeros(state.counts().shape)
        cells = state.numbers.shape[-1]
        weights[..., :cells] = self.projection.rates.everywhere(total.each, self._now)
        weights[..., [cells + stage for stage in total.stages]] = 1
        return weights

    @cached_property
    def _year(self) -> LinearYear:
        return LinearYear(self.run)

    @cached_property
    def _feedback(self) -> list[tuple[Array, Array]] | None:
        """Each acting total's weights, and dG by it; None if G is not smooth in these alone."""
        model, run = self.model, self.run
        is_plain = model.steps_per_year == 1 and run.state.cohort_sizes is None
        is_plain &= not (model.recalled or run.cycles or run.only_survivors)
        is_plain &= not (model.harvest and model.harvest.method == "quota")
        is_plain &= not any(total.each.reads & {*self._sums} for total in self._sums.values())
        if not is_plain or (model.has_gamete_pool and abs(run.gamete_ratio - 1) < _SMOOTH):
            return None
        feedback, usual = [], self.projection.step(run.state, self._now).following.counts()
        for name in (name for name in self._sums if name in model.vital_reads):
            if not (by := _STEP * abs(self._now[name])):
                return None
            try:
                less, more = (
                    self.projection.step(run.state, {**self._now, name: self._now[name] + x})
                    for x in (-by, by)
                )
            except InputError:
                return None
            left, right = usual - less.following.counts(), more.following.counts() - usual
            if np.abs(right - left).sum() > _SMOOTH * np.abs(right).sum() + 1e-13 * usual.sum():
                return None
            feedback.append((self._weights(name), (left + right) / (2 * by)))
        return feedback

    def _value(self, name: str) -> Array:
        """What one more individual in each state, added every year, adds to a total: u."""

        def less_its_past(u: Array) -> Array:
            by_density = sum(weights * np.vdot(slope, u) for weights, slope in self._feedback or ())
            return u - self._year.earlier(u) - by_density

        if name not in self._values:
            self._values[name] = solved(less_its_past, self._weights(name))
        return self._values[name]
