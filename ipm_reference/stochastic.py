"""The long-run growth rate in a varying environment."""

import numpy as np

from ipm_reference.solution import Solution
from scenario_spec.environment import draw_years

_SETTLING_YEARS = 100
_YEARS = 1000
_BLOCKS = 20


def stochastic_lambda(solution: Solution, seed: int) -> tuple[float, float]:
    """The geometric mean of 1,000 years' growth after 100, and its standard error."""
    model, state = solution.model, solution.first_census
    # A whole number of each list's cycles, or the mean would lean to the first part of it.
    cycle = min(int(np.lcm.reduce([len(value.series) for value in model.environment])), _YEARS)
    years = _YEARS // cycle * cycle
    log_growth = []
    for environment in draw_years(model, _SETTLING_YEARS + years - 1, seed, range(1))[0]:
        following = solution.projection.year(state, solution.start.years - 1, environment)[
            -1
        ].following
        if following.total == 0:
            return 0.0, 0.0
        growth = following.total / state.total
        log_growth.append(np.log(growth))
        rescale = model.scale_free or not 1e-100 < following.total < 1e100
        state = following.times(1 / growth) if rescale else following
    counted = np.array(log_growth[_SETTLING_YEARS:])
    rate = float(np.exp(counted.mean()))
    blocks = [block.mean() for block in np.array_split(counted, _BLOCKS)]
    error = rate * np.std(blocks, ddof=1) / np.sqrt(_BLOCKS) if model.random_environment else 0
    return rate, float(error)
