"""Discrete stages: the ways in, and what becomes of their members."""

import numpy as np

from ipm_reference.distributions.kernels import Kernel, make_kernel
from ipm_reference.rates import Conditions, Rates, checked
from scenario_spec.model import Routes, Stage
from scenario_spec.records import Array


def route_chances(rates: Rates, routes: Routes, now: Conditions) -> Array:
    """The chance of each way, [way, sex, age, mature, cell]."""
    rates.everywhere(routes.together, now)  # which checks the sum
    return np.array([rates.everywhere(chance, now) for chance in routes.chances])


def young_shares(rates: Rates, now: Conditions) -> Array:
    """The share [sex, stage] of the young who begin in each stage."""
    assert rates.model.discrete
    return route_chances(rates, rates.model.discrete.young, now)[:, :, 0, 0, 0].T


def enter(rates: Rates, numbers: Array, now: Conditions) -> tuple[Array, Array]:
    """Those who stay on the size axis, and those who enter each stage."""
    assert rates.model.discrete
    entering = numbers * route_chances(rates, rates.model.discrete.enter, now)
    return np.maximum(numbers - entering.sum(axis=0), 0), np.moveaxis(entering.sum(axis=4), 0, 3)


def emerging_kernel(rates: Rates, stage: Stage, sex: int, now: Conditions) -> Kernel:
    """The cells in which a stage's members emerge, as a single row."""
    size, size_range = stage.size, rates.model.size
    if size is None or size_range is None:
        return Kernel(np.eye(1, len(rates.grid.centres)), np.zeros(1))

    def make() -> Kernel:
        mean, spread = (np.ravel(checked(rate, sex, now)) for rate in (size.mean, size.spread))
        return make_kernel(rates.grid, size_range, size, sex, mean, spread)

    return rates.remembered((size, "emerging", sex), size.reads, now, make)


def move_on(rates: Rates, staged: Array, now: Conditions) -> tuple[Array, Array, Array]:
    """What a step makes of the stages' members, ageing aside.

    Returns:
        Those who emerged; those still staged; and how many drew a size, and one out of range.
    """
    assert rates.model.discrete
    emerged, following = np.zeros(rates.grid.shape), np.zeros_like(staged)
    drew = np.zeros(2)
    for place, stage in enumerate(rates.model.discrete.stages):
        alive = staged[..., place] * rates.everywhere(stage.survival, now)[..., 0]
        leaving = alive * route_chances(rates, stage.leaving, now)[..., 0]
        following += np.moveaxis(leaving[:-1], 0, 3)
        following[..., place] += np.maximum(alive - leaving.sum(axis=0), 0)
        for sex, emerging in enumerate(leaving[-1]):
            kernel = emerging_kernel(rates, stage, sex, now)
            emerged[sex] += emerging[..., None] * kernel.to[0]
            drew += emerging.sum() * np.r_[1, kernel.evicted]
    return emerged, following, drew
