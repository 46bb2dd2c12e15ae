"""A grid of settings through either engine, or both."""

import math
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import product
from typing import Any

from comparisons.runs.intervals import share_interval
from comparisons.runs.ipm_trajectory import expected_path, paired_paths
from comparisons.runs.options import silent
from comparisons.runs.outputs import in_long_run, in_second_half
from comparisons.runs.study import Point, Study, blamed_on
from comparisons.sweeps.harvest_rules import HarvestRules, measures_of
from ipm_reference.harvest_rules.solving import Solved
from ipm_reference.solve.solution import Solution
from ipm_reference.varying_years.long_run import FEWEST_YEARS, varying_growth
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.records import Array, Records

ENGINES = ("ipm", "individuals", "both")
DEFAULT_REPLICATES = 40
Row = dict[str, Any]
_LONG_RUN = {"engine": "ipm", "period": "long run"}


def sweep_grid(
    study: Study, axes: dict[str, list[Any]], engine: str, stochastic: bool = False
) -> Iterator[tuple[int, Point, list[Row]]]:
    """Yield each point as it is done, with its place in the grid and its rows.

    The rows are the IPM's long run, and each engine over the second half of the run. With
    `stochastic`, a long run with an environment also gets its growth in those varying years.
    """
    if engine not in ENGINES:
        raise InputError(f"--engine: is {engine!r}, but must be one of {', '.join(ENGINES)}")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    together = HarvestRules(study, points if engine == "ipm" else [])
    waiting = dict(enumerate(points))
    for place, point in waiting.items():  # find a bad one before spending time on the others
        if place not in together.places:
            study.progress("Checking the settings", place / len(points))
            with blamed_on("--vary", point):
                study.model(point)
    for place, solved in together.solve("Sweeping harvest rules", study.options.years, True):
        yield place, waiting.pop(place), [_long_run_row(solved)]
    if engine != "ipm":
        with blamed_on("--vary", points[0]):
            study.settle_mesh(points[0])
    one = partial(_point, engine, stochastic)
    rows = study.map("Sweeping", one, list(waiting.values()), engine != "ipm")
    with closing(rows):
        yield from zip(waiting, waiting.values(), rows, strict=True)


def _point(engine: str, stochastic: bool, study: Study, point: Point) -> list[Row]:
    with blamed_on("--vary", point):
        return list(_rows(study, point, engine, stochastic))


def _long_run_row(solved: Solved) -> Row:
    checks = {name: getattr(solved, name) for name in ("mesh_error", "evicted", "converged")}
    return {**_LONG_RUN, **_last_year(solved.totals), **checks, **measures_of(solved)}


def _last_year(totals: Array) -> Row:
    growth = totals[-1] / totals[-2] if totals[-2] else None
    return {"final_total": totals[-1], "lambda_final": growth}


def _ending(run: Records, model: Model) -> Row:
    return _last_year(run.counts[:, :: model.steps_per_year].mean(axis=0))


def _extinct(gone: Array) -> Row:
    share, (low, high) = gone.mean(), share_interval(gone.sum(), len(gone))
    return {
        "extinct": share,
        "extinct_se": (share * (1 - share) / len(gone)) ** 0.5,
        "extinct_low": float(low),
        "extinct_high": float(high),
    }


def _in_varying_years(solution: Solution, seed: int) -> Row:
    """Stochastic λ, in the same years at every point. It is left out under density dependence."""
    if not (solution.model.environment and solution.model.scale_free):
        return {}
    try:
        growth = varying_growth(solution, seed, FEWEST_YEARS)
    except InputError:  # a rate is out of bounds in some year; the headline counts such points
        return {"stochastic_lambda": math.nan, "stochastic_lambda_se": math.nan}
    return {"stochastic_lambda": growth.rate, "stochastic_lambda_se": growth.se}


def _rows(study: Study, point: Point, engine: str, stochastic: bool) -> Iterator[Row]:
    options = study.options
    if engine != "individuals":
        solved = study.reference(point)
        solution = solved.own
        model, long_run = solution.model, solution.long_run
        ending = _ending(expected_path(solution, options.years).records, model)
        checks = {
            "mesh_error": solved.mesh_error,
            "evicted": long_run.evicted,
            "converged": solved.converged,
        }
        varying = _in_varying_years(solution, options.seed) if stochastic else {}
        yield {**_LONG_RUN, **ending, **checks, **in_long_run(solution), **varying}
    if engine == "ipm":
        return
    run = study.simulate(point, options.replicates or DEFAULT_REPLICATES)
    model, individuals = run.solution.model, run.outcome.records
    period = f"years {run.years // 2} to {run.years}"
    if engine == "both":
        paths = paired_paths(solution, run.years, options.seed, run.replicates, silent).records
        values, _ = in_second_half(model, paths, solution.projection.baselines)
        yield {"engine": "ipm", "period": period, **_ending(paths, model), **values}
    values, errors = in_second_half(model, individuals, run.solution.projection.baselines)
    yield {
        "engine": "individuals",
        "period": period,
        **_ending(individuals, model),
        **_extinct(individuals.finals == 0),
        **values,
        **{f"{name}_se": error for name, error in errors.items()},
    }
