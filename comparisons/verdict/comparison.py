"""One scenario through both engines."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from comparisons.runs.individuals import (
    Extras,
    Run,
    TooLargeError,
    as_far_as_memory_allows,
    run_individuals,
)
from comparisons.runs.ipm_trajectory import Paths, expected_path, paired_paths
from comparisons.runs.options import Options, Progress, silent
from comparisons.step_check import judging
from comparisons.step_check.expectations import steady_processes
from comparisons.step_check.ledger import batches_made
from comparisons.step_check.shapes import ledger_axes
from comparisons.verdict import causes
from comparisons.verdict.equivalence import Verdict, judge, size_cuts
from comparisons.verdict.stages import EARLY_MISSES, FEWEST, Stages, default_stages
from ipm_reference.solve.cost import step_cost
from ipm_reference.solve.refining import Reference, reference
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.records import Array

#: The seconds, by `step_cost`, allowed for replaying step by step.
_REPLAY_SECONDS = 3
_FEWEST_REPLAYED = 8


@dataclass(frozen=True)
class Comparison:
    """Both engines' runs, and the judgement of them."""

    reference: Reference
    paths: Paths
    run: Run
    cuts: dict[int, float]
    verdict: Verdict
    tests: list[judging.StepTest]
    causes: list[causes.Cause]

    @property
    def step_check(self) -> str:
        return judging.overall(self.tests, self.reference.refined.resolved)

    @property
    def failed_processes(self) -> list[str]:
        return list(dict.fromkeys(test.process for test in self.tests if test.result == "fail"))

    @property
    def main_cause(self) -> str:
        return max(reversed(self.causes), key=lambda cause: abs(cause.amount)).name


def compare_engines(
    model: Model,
    options: Options,
    progress: Progress = silent,
    *,
    tracked: bool = False,
    individuals: Model | None = None,
    keep: Callable[[Run], None] = Extras.keep,
    solved: Reference | None = None,
) -> Comparison:
    """Run both engines and judge them. `individuals` is a deliberately wrong model, for tests.

    `solved` is the model's `reference` from this start, if the caller has it already.
    """
    if model.no_individuals:
        raise InputError(f"{model.origin}: cannot be run as individuals. {model.no_individuals}")
    progress("Solving the IPM")
    solved = solved or reference(model, options.start)
    count = options.replicates or (FEWEST if tracked else 0)
    stages = Stages(count, count) if count else default_stages(solved.own, options.years)
    extras = Extras(tracked=tracked, model=individuals, keep=keep)
    comparison = as_far_as_memory_allows(
        model, options, lambda fitting: _compare(solved, fitting, stages, extras, progress)
    )
    if comparison.run.years < options.years and comparison.verdict.verdict == "agree":
        return replace(comparison, verdict=replace(comparison.verdict, verdict="inconclusive"))
    return comparison


def _in_stages(
    solved: Reference, options: Options, stages: Stages, extras: Extras, progress: Progress
) -> tuple[Paths, dict[int, float], Run]:
    """The last stage that is needed. Each starts afresh, so is just what `--replicates` gives."""

    def stage(replicates: int) -> tuple[Paths, dict[int, float], Run]:
        paths = paired_paths(solved.own, options.years, options.seed, replicates, progress)
        cuts = size_cuts(paths)
        own = replace(extras, cuts=np.array([*cuts.values()]))
        return (
            paths,
            cuts,
            run_individuals(solved.refined.solution, options, replicates, own, progress),
        )

    paths, cuts, run = stage(stages.first)
    while run.replicates < stages.last:
        early = judge(paths, run.outcome.records, run.outcome.below, cuts, EARLY_MISSES)
        if early.verdict != "inconclusive":
            break
        try:
            paths, cuts, run = stage(stages.after(run.replicates))
        except TooLargeError:
            break
    return paths, cuts, run


def _compare(
    solved: Reference, options: Options, stages: Stages, extras: Extras, progress: Progress
) -> Comparison:
    converged, model = solved.refined.solution, solved.own.model
    steady = steady_processes(model)
    extras = replace(extras, ledger=bool(steady))
    paths, cuts, run = _in_stages(solved, options, stages, extras, progress)
    individuals = run.outcome.records

    progress("Checking each step")
    check, curvature = judging.StepCheck(solved.refined), causes.curvature(model)
    replayed = _replayed_replicates(run)
    nonlinear = np.zeros(1)
    if steady:
        entered = individuals.census[: run.simulation.in_ledger(run.replicates)]
        steps = np.concatenate(entered[:, :-1] * model.scale).round()
        now = converged.long_run.steps[0].now
        check.add(run.outcome.ledger, steps, now, steady)
    if curvature == "general" or len(steady) < len(model.schedule):
        nonlinear = _replay(run, replayed, check, progress)
    if curvature == "gamete_pool":
        path = expected_path(converged, run.years).records
        nonlinear = causes.pool_shortfall(converged, path, individuals)

    ipm_finals, mesh = paths.records.finals, np.zeros(1)
    if converged is not solved.own:
        on_converged = paired_paths(converged, run.years, options.seed, replayed, progress)
        mesh = on_converged.records.finals - ipm_finals[:replayed]
    return Comparison(
        solved,
        paths,
        run,
        cuts,
        judge(paths, individuals, run.outcome.below, cuts),
        list(check.tests()),
        causes.split_gap(individuals.finals, ipm_finals, mesh, nonlinear, solved.refined.resolved),
    )


def _replayed_replicates(run: Run) -> int:
    """How many replicates to go through step by step, which takes several IPM steps each."""
    simulation = run.simulation
    seconds = simulation.steps * (1e-3 + 4 * step_cost(run.solution))
    seconds += 3e-8 * simulation.setup.expected.sum()
    return min(run.replicates, max(round(_REPLAY_SECONDS / seconds), _FEWEST_REPLAYED))


def _replay(run: Run, replicates: int, check: judging.StepCheck, progress: Progress) -> Array:
    """Repeat the first replicates with a ledger for each step, to check the rates that vary.

    Returns:
        Each one's nonlinear averaging, if the model's `curvature` is "general".
    """
    solution, model = run.solution, run.solution.model
    varying = set(range(len(model.schedule))) - steady_processes(model)
    curved = causes.curvature(model) == "general"
    simulation = run.simulation.with_ledger(ledger_axes(solution))
    nonlinear = np.zeros(replicates)
    for replicate in range(replicates):
        progress("Checking each step", replicate / replicates)
        curvature = causes.Curvature(solution)
        for pause in simulation.step_by_step(replicate):
            if pause.step == 0:
                continue
            step, books = pause.step - 1, pause.books
            year, season = divmod(step, model.steps_per_year)
            given = solution.projection.conditions(year, season + 1, books.environment[0, year])
            totals = zip(simulation.model.totals, books.totals[0, step], strict=True)
            now = {**given, **{total.name: value for total, value in totals}}
            if varying:
                check.add(pause.ledger, books.census[:, step], now, varying)
            if curved:
                drawn = batches_made(model, books.census[:, step], now)[..., 0]
                curvature.step(pause.ledger, drawn, given)
        nonlinear[replicate] = curvature.amount
    return nonlinear if curved else np.zeros(1)
