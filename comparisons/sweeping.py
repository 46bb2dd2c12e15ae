"""A grid of settings through either engine, or both."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from comparisons.measures import in_long_run, in_second_half
from comparisons.paths import expected_path, paired_paths
from comparisons.study import Point, Study
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.records import Records

ENGINES = ("ipm", "individuals", "both")
DEFAULT_REPLICATES = 40
Row = dict[str, Any]


def sweep_grid(study: Study, axes: dict[str, list[Any]], engine: str) -> list[tuple[Point, Row]]:
    """Each point's rows: the IPM's long run, and each engine over the second half of the run."""
    if engine not in ENGINES:
        raise InputError(f"--engine: is {engine!r}, but must be one of {', '.join(ENGINES)}")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    rows: list[tuple[Point, Row]] = []
    point: Point = {}
    try:
        for point in points:  # find a bad one before spending time on the others
            study.model(point)
        for done, point in enumerate(points):
            study.progress("Sweeping", done / len(points))
            rows += [(point, row) for row in _rows(study, point, engine)]
    except InputError as problem:
        at = ", ".join(f"{key} = {value}" for key, value in point.items())
        raise InputError(f"--vary at {at}: {problem}") from None
    return rows


def _ending(run: Records, steps_per_year: int) -> Row:
    totals = run.census[:, ::steps_per_year, :, records.COUNT].sum(axis=2).mean(axis=0)
    return {
        "final_total": totals[-1],
        "lambda_final": totals[-1] / totals[-2] if totals[-2] else None,
    }


def _rows(study: Study, point: Point, engine: str) -> Iterator[Row]:
    options = study.options
    if engine != "individuals":
        solved = study.reference(point)
        solution = solved.own
        model, long_run = solution.model, solution.long_run
        ending = _ending(expected_path(solution, options.years).records, model.steps_per_year)
        checks = {
            "mesh_error": solved.mesh_error,
            "evicted": long_run.evicted,
            "converged": solved.converged,
        }
        yield {"engine": "ipm", "period": "long run", **ending, **checks, **in_long_run(solution)}
    if engine == "ipm":
        return
    run = study.simulate(point, options.replicates or DEFAULT_REPLICATES)
    model, individuals = run.solution.model, run.outcome.records
    period = f"years {run.years // 2} to {run.years}"
    if engine == "both":
        paths = paired_paths(
            solution, run.years, options.seed, run.replicates, study.only_compiling
        )
        values, _ = in_second_half(model, paths.records, solution.projection.baselines)
        yield {
            "engine": "ipm",
            "period": period,
            **_ending(paths.records, model.steps_per_year),
            **values,
        }
    values, errors = in_second_half(model, individuals, run.solution.projection.baselines)
    yield {
        "engine": "individuals",
        "period": period,
        **_ending(individuals, model.steps_per_year),
        "extinct": (individuals.census[:, -1, :, records.COUNT].sum(axis=1) == 0).mean(),
        **values,
        **{f"{name}_se": error for name, error in errors.items()},
    }
