"""An IPM that answers quickly: on a fixed mesh, and with a limit on the search for its long run."""

from typing import Any

import numpy as np

from ipm_reference.grid import State, make_grid
from ipm_reference.long_run import find_long_run
from ipm_reference.projection import Projection, Step
from ipm_reference.solution import Solution, Start
from scenario_spec import records
from scenario_spec.model import Model
from scenario_spec.records import Array
from twinpop.classroom import series

#: The cells used where a scenario asks for no mesh, or for more than the most.
QUICK_BINS, MOST_BINS = 256, 512
#: The years allowed for settling, and how many of the last then stand in for the long run.
_PATIENCE, _AVERAGED = 150, 50


def quick_solution(model: Model, start: Start) -> Solution:
    """The IPM on the scenario's own mesh, or on a fixed one: refining takes too long."""
    if model.mesh_bins and model.mesh_bins <= MOST_BINS:
        return Solution(model, make_grid(model, model.mesh_rule, model.mesh_bins), start)
    return Solution(model, make_grid(model, "cell", QUICK_BINS), start)


class _UnsettledError(Exception):
    pass


class _Impatient(Projection):
    """The same projection, which keeps each year's growth and gametes, and gives up in time."""

    def __init__(self, projection: Projection) -> None:
        vars(self).update(vars(projection))
        self.growth: list[float] = []
        self.gametes: list[Array] = []

    def year(self, state: State, year: int, environment: Array) -> list[Step]:
        if len(self.growth) >= _PATIENCE:
            raise _UnsettledError
        steps = super().year(state, year, environment)
        self.growth.append(steps[-1].following.total / state.total if state.total else 0)
        self.gametes.append(np.sum([step.census[:, records.GAMETES] for step in steps], axis=0))
        return steps


def long_run(solution: Solution) -> dict[str, Any]:
    """λ and the gamete ratio. A run in which one sex dwindles away would never quite settle."""
    projection = _Impatient(solution.projection)
    try:
        run = find_long_run(projection, solution.first_census, solution.start.years - 1)
        growth, ratio = run.growth_rate, run.gamete_ratio
        settled, equilibrium = run.converged, run.at_equilibrium
    except _UnsettledError:
        gametes = np.sum(projection.gametes[-_AVERAGED:], axis=0)
        with np.errstate(all="ignore"):
            growth = np.exp(np.log(projection.growth[-_AVERAGED:]).mean())
            ratio = gametes[-1] / gametes[0]
        settled = equilibrium = False
    return {
        "lambda": series.plain(growth, 7),
        "settled": bool(settled),
        "equilibrium": bool(equilibrium),
        "long_run_ratio": series.plain(min(ratio, series.RATIO_RANGE))
        if series.has_pool(solution.model)
        else None,
    }
