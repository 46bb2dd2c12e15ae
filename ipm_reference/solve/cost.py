"""What a step of the projection costs, for sizing runs."""

import numpy as np

from ipm_reference.mesh.jumps import SIZES
from ipm_reference.operators.growth import growth_kernels
from ipm_reference.solve.solution import Solution
from scenario_spec.model.rates import TRAITS


def step_cost(solution: Solution) -> float:
    """Roughly the seconds in one step of the IPM.

    It is reckoned from the sizes of the arrays, not timed, so that default run sizes are the
    same on every machine.
    """
    model, grid = solution.model, solution.grid
    cost = 2e-4 + 1e-8 * np.prod(grid.shape)
    if model.growth and model.offspring.size and grid.rule != "cohorts":
        cells = len(grid.centres)
        kernels = len(growth_kernels(solution.projection.rates, solution.long_run.steps[0].now))
        drawn = [(model.growth, kernels * cells)]
        for young in filter(None, [model.offspring.size, *(each.size for each in model.births)]):
            drawn.append((young, (1, cells, 200)[len(young.reads & SIZES)]))
        for distribution, rows in drawn:
            rebuilt = (
                distribution.reads - TRAITS - {"season"} or "father_size" in distribution.reads
            )
            cost += rows * cells * (1.5e-8 if rebuilt else 3e-10)
    return float(cost)
