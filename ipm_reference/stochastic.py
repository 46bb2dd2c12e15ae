"""The long run in a varying environment."""

from collections.abc import Iterator

import numpy as np

from ipm_reference.grid import State, make_grid
from ipm_reference.projection import Step
from ipm_reference.solution import Solution, entries_at
from scenario_spec.environment import draw_years

_SETTLING_YEARS = 100
_YEARS = 1000
_BLOCKS = 20
_FEWEST_BINS, _MOST_ENTRIES = 64, 6e5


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


def for_many_years(solution: Solution) -> Solution:
    """A coarser solution, where twinpop chose the mesh and its kernels change with every year."""
    model, grid, names = solution.model, solution.grid, {v.name for v in solution.model.environment}
    bins = grid.bins
    if grid.is_mesh and model.mesh_bins is None and model.growth and model.growth.reads & names:
        while bins > _FEWEST_BINS and entries_at(solution, bins) > _MOST_ENTRIES:
            bins //= 2
    if bins == grid.bins:
        return solution
    return Solution(model, make_grid(model, grid.rule, bins), solution.start)


def stochastic_lambda(solution: Solution, seed: int) -> tuple[float, float]:
    """The geometric mean of those years' growth, and its standard error."""
    coarse = for_many_years(solution)
    growth = [
        steps[-1].following.total / state.total for state, steps in varying_years(coarse, seed)
    ]
    return geometric_growth(growth, coarse, solution)


def geometric_growth(
    growth: list[float], coarse: Solution, solution: Solution
) -> tuple[float, float]:
    """Of years on the `coarse` mesh, corrected by what that mesh does in the mean environment."""
    if growth[-1] == 0:
        return 0.0, 0.0
    rate = float(np.exp(np.log(growth).mean()))
    if coarse.long_run.growth_rate > 0:
        rate *= solution.long_run.growth_rate / coarse.long_run.growth_rate
    blocks = [block.mean() for block in np.array_split(np.log(growth), _BLOCKS)]
    error = rate * np.std(blocks, ddof=1) / np.sqrt(_BLOCKS)
    return rate, float(error) if solution.model.random_environment else 0.0
