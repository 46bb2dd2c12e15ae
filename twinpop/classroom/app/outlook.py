"""The app's two jobs: a quick run for the charts, and the full comparison for the verdict."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from comparisons.runs.individuals import Extras, Run, as_far_as_memory_allows, run_individuals
from comparisons.runs.options import Options, Progress, silent
from comparisons.verdict.comparison import compare_engines
from ipm_reference.mesh.grid import State
from ipm_reference.solve.solution import Solution, Start
from scenario_spec.environment import draw_years, expected_years
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load
from scenario_spec.records import Array, Records
from twinpop.classroom import quick_ipm, series
from twinpop.classroom.controls import MOST_FOUNDERS
from twinpop.results.compare import ComparisonResult
from twinpop.results.verdict.answer import answer

DEFAULT_FOUNDERS = 2000
#: A run ends once the IPM's censuses add up to this, as each animal's every year is kept.
MOST_ANIMAL_YEARS = 1_500_000
_MEMORY_GB = 1
_HISTORY = ["id", "year", "sex", "age", "size", "mature", "offspring", "class", "state"]
#: Individual-steps to spend on the replicates of the fan chart, and the limits on their number.
_FAN_BUDGET, _FEWEST, _MOST = 1.8e6, 8, 100
#: Shared between runs, as it caches the unharvested state, which most sliders leave as it was.
_START = Start()


@dataclass(frozen=True)
class Request:
    """What to run. Without `n0`, the scenario's equilibrium or DEFAULT_FOUNDERS."""

    scenario: Scenario
    n0: int | None
    years: int
    seed: int


@dataclass(frozen=True)
class Outlook:
    """One set of settings, run as an IPM, as replicates, and as one tracked population.

    Attributes:
        request: As it was run, which may be for fewer years than were asked.
        censuses: Individuals [replicate, year, sex, field], for "ipm", "replicates" and "followed".
        edges: Of the pyramid's bars; None without sizes.
        pyramids: The IPM's [year, sex, bar], through the years that the followed population had.
        histories: The followed population's life histories, as `simulate` tracks them.
    """

    request: Request
    summary: dict[str, Any]
    censuses: dict[str, Array]
    edges: Array | None
    pyramids: Array
    histories: pd.DataFrame
    pedigree: pd.DataFrame


@dataclass(frozen=True)
class Judgement:
    """The verdict. Its run then stands in the charts, so that the page has one set of totals.

    Attributes:
        tile: What the page says of it.
        summary: Replaces those parts of the outlook's.
        censuses: Individuals [1, year, sex, field], for "ipm" and "mean".
    """

    tile: dict[str, Any]
    summary: dict[str, Any] = field(default_factory=dict)
    censuses: dict[str, Array] = field(default_factory=dict)


def look_ahead(request: Request, progress: Progress = silent) -> Outlook:
    """Run everything that the charts show, or raise InputError."""
    model = request.scenario._model
    solution = quick_ipm.quick_solution(model, replace(_START, n0=request.n0, years=request.years))
    n0 = request.n0
    if n0 is None and not (
        solution.unharvested.at_equilibrium and 1 <= solution.founders <= MOST_FOUNDERS
    ):
        n0 = DEFAULT_FOUNDERS
        solution = Solution(model, solution.grid, replace(solution.start, n0=n0))
    path, states = _project(solution, expected_years(model, request.years))
    options = Options(n0, years=len(states) - 1, seed=request.seed, max_memory_gb=_MEMORY_GB)
    steps = series.totals(path.census).sum() * model.scale
    count = int(np.clip(_FAN_BUDGET / max(steps, 1), _FEWEST, _MOST))

    def run_both(fitting: Options) -> tuple[Run, Run]:
        expected = series.expected(model, path)[: fitting.years * model.steps_per_year + 1]
        tracked = Extras(tracked=True, expected=expected)
        return (
            run_individuals(solution, fitting, count, Extras(expected=expected), progress),
            run_individuals(solution, fitting, 1, tracked, progress),
        )

    fan, followed = as_far_as_memory_allows(model, replace(options, workers=1), run_both)
    years = fan.years
    if years < options.years:
        path, states = _project(solution, expected_years(model, years))
    alike = path
    if model.random_environment:
        weather = draw_years(model, years, request.seed, range(1))[0]
        alike, states = _project(solution, weather, np.inf)
    runs = {"ipm": path, "replicates": fan.outcome.records, "followed": followed.outcome.records}
    censuses = {name: series.yearly(model, run) for name, run in runs.items()}
    edges = series.bar_edges(solution.grid, states) if model.size else None
    pyramids = (
        series.by_maturity(series.yearly(model, alike)[0])
        if edges is None
        else np.array([series.by_size(solution.grid, s, edges) for s in states]) * model.scale
    )
    summary = series.summarise(model, censuses["ipm"][0], censuses["replicates"])
    summary |= quick_ipm.long_run(solution)
    assert followed.lives
    return Outlook(
        replace(request, n0=n0, years=years),
        summary | {"founders": round(solution.founders)},
        censuses,
        edges,
        pyramids,
        followed.lives.histories.filter(_HISTORY),
        followed.lives.pedigree.drop(columns=["replicate", "id", "sex"]),
    )


def _project(
    solution: Solution, environment: Array, most: float = MOST_ANIMAL_YEARS
) -> tuple[Records, list[State]]:
    """The IPM's path and its yearly states, for as long as the animals are few enough to follow."""
    model, projection = solution.model, solution.projection
    states, steps = [solution.first_census], []
    for year, values in enumerate(environment[:-1]):
        ahead = projection.year(states[-1], year, values)
        if not sum(state.total for state in (*states, ahead[-1].following)) * model.scale <= most:
            break
        steps += ahead
        states.append(ahead[-1].following)
    if not steps:
        raise InputError(
            f"Within a year there would be too many {model.noun} to follow (the limit is "
            f"{most:,}). Lower the founders, or whatever makes them multiply so fast."
        )
    year = len(states) - 1
    last = projection.count(states[-1], projection.conditions(year, 1, environment[year]))
    census, totals = zip(*((step.census, step.totals) for step in steps), last[:2], strict=True)
    return Records(np.array([census]), np.array([totals]), environment[None, : year + 1]), states


def judge(request: Request, progress: Progress = silent) -> Judgement:
    """What `twinpop compare` says of the same scenario, founders, years and seed."""
    options = Options(
        request.n0, years=request.years, seed=request.seed, workers=1, max_memory_gb=_MEMORY_GB
    )
    model = request.scenario._model
    comparison = compare_engines(model, options, progress)
    result = ComparisonResult(request.scenario, options, comparison)
    stopped_early = result.individuals.stopped_early
    tile = {
        "verdict": result.verdict,
        "headline": answer(comparison, stopped_early, one_by_one=True),
        "replicates": result.individuals.replicates,
        "notes": result.notes,
    }
    if stopped_early:
        return Judgement(tile)
    ipm = series.yearly(model, comparison.paths.records).mean(axis=0, keepdims=True)
    replicates = series.yearly(model, comparison.run.outcome.records)
    summary = series.summarise(model, ipm[0], replicates)
    if comparison.reference.own.long_run.converged:
        summary |= {"lambda": series.plain(result.ipm.lambda_, 7), "settled": True}
    return Judgement(tile, summary, {"ipm": ipm, "mean": replicates.mean(axis=0, keepdims=True)})


def warm_up(_: None, progress: Progress = silent) -> None:
    """Load the engine, compiling it if need be, so that no later job is charged for that."""
    look_ahead(Request(load("soay"), 10, 1, 0), progress)
