"""The long run in a varying environment."""

from collections.abc import Iterator

import numpy as np

from ipm_reference.grid import State
from ipm_reference.projection import Step
from ipm_reference.solution import Solution
from scenario_spec.environment import draw_years
from scenario_spec.model import Model

_SETTLING_YEARS = 100
_YEARS = 1000
_BLOCKS = 20


def varying_years(solution: Solution, seed: int) -> Iterator[tuple[State, list[Step]]]:
    """The census and steps of each of about 1,000 years after the first 100, or until none live."""
    model, state = solution.model, solution.first_census
    # A whole number of each list's cycles, or a mean would lean to the first part of it.
    cycle = min(int(np.lcm.reduce([len(value.series) for value in model.environment])), _YEARS)
    years = _SETTLING_YEARS + _YEARS // cycle * cycle
    for year, environment in enumerate(draw_years(model, years - 1, seed, range(1))[0]):
        steps = solution.projection.year(state, solution.start.years - 1, environment)
        following = steps[-1].following
        if year >= _SETTLING_YEARS or following.total == 0:
            yield state, steps
        if following.total == 0:
            return
        rescale = model.scale_free or not 1e-100 < following.total < 1e100
        state = following.times(state.total / following.total) if rescale else following


def stochastic_lambda(solution: Solution, seed: int) -> tuple[float, float]:
    """The geometric mean of those years' growth, and its standard error."""
    growth = [
        steps[-1].following.total / state.total for state, steps in varying_years(solution, seed)
    ]
    return geometric_growth(growth, solution.model)


def geometric_growth(growth: list[float], model: Model) -> tuple[float, float]:
    if growth[-1] == 0:
        return 0.0, 0.0
    rate = float(np.exp(np.log(growth).mean()))
    blocks = [block.mean() for block in np.array_split(np.log(growth), _BLOCKS)]
    error = rate * np.std(blocks, ddof=1) / np.sqrt(_BLOCKS)
    return rate, float(error) if model.random_environment else 0.0
