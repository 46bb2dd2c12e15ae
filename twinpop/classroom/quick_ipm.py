"""An IPM that answers quickly: on a fixed mesh, and with a limit on the search for its long run."""

from typing import Any

import numpy as np

from comparisons.runs.by_class import has_separate_pools, lowest_ratio
from ipm_reference.mesh.grid import make_grid
from ipm_reference.solve.long_run import find_long_run
from ipm_reference.solve.solution import Solution, Start
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.records import Array
from twinpop.classroom import series
from twinpop.results.notes.replacements import varying_environment
from twinpop.wording import listed

#: The cells used where a scenario asks for no mesh, or for more than the most.
QUICK_BINS, MOST_BINS = 256, 512
#: The years allowed for settling, and how many of the last then stand in for the long run.
_PATIENCE, _AVERAGED = 120, 40
#: Convergence: over so many years, growth and the gamete ratio each vary by less than these.
_STEADY_YEARS, _STEADY = 10, (1e-5, 2e-4)


def quick_solution(model: Model, start: Start) -> Solution:
    """The IPM on the scenario's own mesh, or on a fixed one: refining takes too long."""
    if model.mesh_bins and model.mesh_bins <= MOST_BINS:
        return Solution(model, make_grid(model, model.mesh_rule, model.mesh_bins), start)
    return Solution(model, make_grid(model, "cell", QUICK_BINS), start)


def mesh_notes(model: Model) -> list[str]:
    """A sentence if `quick_solution` replaces a mesh that the scenario asks for."""
    if not model.size or (model.mesh_bins and model.mesh_bins <= MOST_BINS):
        return []
    own = [f'mesh.rule = "{model.mesh_rule}"'] * (model.mesh_rule != "cell")
    own += [f"mesh.bins = {model.mesh_bins}"] * bool(model.mesh_bins)
    return [
        f"For speed, the charts replace the scenario's {listed(own)} with {QUICK_BINS} cells by "
        "the `cell` rule."
    ] * bool(own)


class _EnoughError(Exception):
    """Ends the search for the long run early."""


def long_run(solution: Solution) -> dict[str, Any]:
    """The asymptotic λ and lowest gamete ratio; or if unsettled, recent geometric means."""
    model, settled, equilibrium = solution.model, False, False
    years: list[tuple[float, float]] = []

    def watch(growth: float, census: Array) -> None:
        nonlocal settled
        if settled or len(years) >= _PATIENCE:
            raise _EnoughError
        gametes = census[..., records.GAMETES].sum(axis=0)
        with np.errstate(all="ignore"):
            ratio = gametes[-1] / gametes[0] if model.has_gamete_pool else 1
            years.append((growth, min(ratio, series.RATIO_RANGE)))
            # With density dependence, a steady rise may only be the way to an equilibrium.
            if model.scale_free and len(years) >= _STEADY_YEARS:
                settled = (np.ptp(years[-_STEADY_YEARS:], axis=0) < _STEADY).all()

    try:
        last_year = solution.start.years - 1
        # A year's census has the pools only together, so separate ones need the whole search.
        hurry = None if has_separate_pools(model) else watch
        run = find_long_run(solution.projection, solution.first_census, last_year, hurry)
        ratio = min(lowest_ratio(model, run.totals, run.gamete_ratio), series.RATIO_RANGE)
        growth = run.growth_rate
        settled, equilibrium = run.converged, run.at_equilibrium
    except _EnoughError:
        with np.errstate(all="ignore"):
            growth, ratio = np.exp(np.log(years[-1 if settled else -_AVERAGED :]).mean(0))
    return {
        "lambda": series.plain(growth, 7),
        "years_vary": bool(varying_environment(model)),
        "settled": bool(settled),
        "equilibrium": bool(equilibrium),
        "long_run_ratio": series.plain(ratio) if model.has_gamete_pool else None,
    }
