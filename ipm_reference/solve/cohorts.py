"""Cohorts with fixed growth: their long-run sizes, and how many age classes they need."""

from dataclasses import replace

import numpy as np

from ipm_reference.mesh.grid import State
from ipm_reference.projection import Projection
from ipm_reference.rates import Conditions
from scenario_spec.records import Array

#: The share of recruits who may outlive the last cohort, or of the size range that they may grow.
_NEGLIGIBLE = 1e-6


def with_settled_sizes(projection: Projection, state: State, now: Conditions) -> State:
    """The state with its stationary size at each age, given its numbers."""
    model, sizes = projection.model, state.cohort_sizes
    assert model.size and sizes is not None

    def following(sizes: Array) -> Array:
        step = projection.step(replace(state, cohort_sizes=sizes), now)
        assert step.following.cohort_sizes is not None
        return step.following.cohort_sizes

    for _ in range(sizes.shape[1] + 1):
        before, sizes = sizes, following(sizes)
        if (sizes == before)[:, : None if model.dies_at_max_age else -1].all():
            break

    def change(size: float, sex: int) -> float:
        """A year's change in the mean size of the plus group, were it of this size."""
        sizes[sex, -1] = size
        return float(following(sizes)[sex, -1, 0, 0] - size)

    for sex in () if model.dies_at_max_age else range(model.sexes):
        size = sizes[sex, -1, 0, 0]
        if abs(moves := change(size, sex)) > 1e-15 * abs(size):
            from scipy.optimize import brentq

            end = model.size.max if moves > 0 else model.size.min
            crosses = change(end, sex) * moves < 0
            sizes[sex, -1] = brentq(change, size, end, (sex,), 1e-300) if crosses else end
    return replace(state, cohort_sizes=sizes)


def too_few(projection: Projection, state: State, now: Conditions, growth_rate: float) -> bool:
    """Whether the plus group begins too young: many reach it, and are still growing.

    In a population that shrinks by `growth_rate`, the old count for that much more each year.
    """
    size, ones = projection.model.size, np.ones(projection.grid.shape)
    assert size

    def long_lived(state: State) -> bool:
        survival = projection.step(state.with_counts(ones), now).survivors.numbers.mean(axis=(2, 3))
        with np.errstate(divide="ignore"):
            weight = np.log(survival[:, 1:-1] / (growth_rate if 0 < growth_rate < 1 else 1)).sum(
                axis=1
            )
        return bool(weight.max() > np.log(_NEGLIGIBLE))

    if projection.model.dies_at_max_age or not long_lived(state):
        return False
    state = with_settled_sizes(projection, state, now)
    assert state.cohort_sizes is not None
    lately = np.ptp(state.cohort_sizes[:, -len(projection.grid.ages) // 10 : -1], axis=1)
    return long_lived(state) and bool(lately.max() > _NEGLIGIBLE * (size.max - size.min))
