"""The public functions that run a scenario at many settings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from comparisons.runs.chances import event_in
from comparisons.runs.options import Options
from comparisons.runs.outputs import measure_names, settling_years
from comparisons.sweeps.ranges import Ranges, grid_values, intervals
from scenario_spec.errors import InputError, suggestion
from scenario_spec.file import loading
from scenario_spec.file.loading import Source
from scenario_spec.file.settings import Settings
from twinpop.api.preparing import Folder, Origin, checked_draws, prepare, running
from twinpop.jobs.long_jobs import long_job, salvaging, without_draws
from twinpop.results.compare import ComparisonResult
from twinpop.results.notes.varying_years import Years
from twinpop.results.optimise import OptimiseResult
from twinpop.results.regulations import RegulationsResult
from twinpop.results.sweep import PLOTS, RUN_COLUMNS, SweepResult, shown_outputs
from twinpop.results.uncertainty import Uncertainty


def _known(flag: str, name: str, known: list[str]) -> None:
    if name not in known:
        hint = suggestion(name, known) or f"; there are {', '.join(known)}"
        raise InputError(f"{flag}: no output `{name}`{hint}")


@long_job
def sweep(
    scenario: Source,
    *,
    vary: Ranges,
    engine: str = "ipm",
    output: str | Sequence[str] | None = None,
    plot: str | None = None,
    set: Settings | None = None,
    n0: int | None = None,
    adults: int | None = None,
    start: Origin = None,
    years: int = 20,
    replicates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    max_memory_gb: float | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> SweepResult:
    """Run every combination of some settings. Other arguments are those of `simulate`.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        vary: Each key's values, as {"f": [0, 0.5]}, ["f=0:1:0.1"] or ["f=0,0.5"].
        engine: What to run: "ipm", "individuals" or "both".
        output: The columns to show and draw. The table has them all.
        plot: "line", "heatmap" or "contour"; by default, what suits the grid.
        replicates: Runs at each point; 40 by default. All points share their random numbers.
    """
    from comparisons.runs.study import Study
    from comparisons.sweeps.grid import sweep_grid

    loaded, options = prepare(locals())
    axes = grid_values(vary)
    for name in [output] if isinstance(output, str) else output or []:
        _known("--output", name, [*measure_names(loaded._model), *RUN_COLUMNS])
    if plot not in (None, *PLOTS):
        raise InputError(f"--plot: is {plot!r}, but must be one of {', '.join(PLOTS)}")
    if plot in PLOTS[1:] and len(axes) < 2:
        raise InputError(f"--plot {plot}: needs two keys to vary")
    arguments = {"vary": vary, "engine": engine, "output": output, "plot": plot, "start": start}
    done: list = []

    def result() -> SweepResult:
        rows = [(point, row) for _, point, of_point in sorted(done) for row in of_point]
        return SweepResult(loaded, options, axes, rows, **arguments)

    def finished() -> tuple[SweepResult, str] | None:
        extent = f"only {len(done):,} of the {math.prod(map(len, axes.values())):,} points"
        return (result(), extent) if done else None

    with running(progress) as show, salvaging(finished):
        stochastic = "lambda" in shown_outputs(loaded._model, output)
        done.extend(sweep_grid(Study(loaded, options, show), axes, engine, stochastic))
    return result()


@long_job
def optimise(
    scenario: Source,
    *,
    over: Ranges,
    maximise: str | None = None,
    minimise: str | None = None,
    require: str | Sequence[str] | None = None,
    individuals: bool = True,
    draws: int | None = None,
    quasi_extinction: int = 10,
    set: Settings | None = None,
    n0: int | None = None,
    adults: int | None = None,
    start: Origin = None,
    years: int | None = None,
    replicates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    max_memory_gb: float | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> OptimiseResult:
    """Find the settings at which the IPM's long-run output is best. Other arguments as `compare`.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        over: Up to four keys with their bounds, as {"lo": (0.25, 1)} or ["lo=0.25:1"].
        maximise: One of the scenario's outputs, or "lambda", "total", "catch", "gamete_ratio" or
            "male_share_of_catch".
        minimise: In place of `maximise`.
        require: Conditions such as "spr>=0.4". "males_limit", "quasi_extinct" and "extinct" are
            risks, for which individuals are run at every rule. So is the chance of any event in
            some year, as in "chance(spawning_kg<20%)<=0.1".
        individuals: Whether to check the best rule with `compare`.
        years: Years of the check with individuals; by default, enough for the output to settle.
    """
    from comparisons.runs.replicate_sums import RISKS
    from comparisons.runs.study import Study
    from comparisons.sweeps import optimum
    from comparisons.uncertainty import outcomes
    from comparisons.verdict.comparison import compare_engines
    from ipm_reference.varying_years.long_run import growth_or_fault

    loaded, options = prepare(locals() | {"years": Options.years if years is None else years})
    bounds = intervals(over)
    if (maximise is None) == (minimise is None):
        raise InputError("give one of --maximise and --minimise")
    name, sign = (maximise, 1) if maximise is not None else (str(minimise), -1)
    _known("--maximise" if sign > 0 else "--minimise", name, measure_names(loaded._model))
    requirements = tuple(
        map(optimum.Requirement.parse, [require] if isinstance(require, str) else require or [])
    )
    for requirement in requirements:
        if not event_in(requirement.name):
            _known("--require", requirement.name, [*measure_names(loaded._model), *RISKS])
    goal, draws = optimum.Goal(name, sign, requirements), checked_draws(draws, loaded)
    risky = tuple(requirement.name for requirement in requirements if requirement.is_risk)
    arguments = {"over": over, "maximise": maximise, "minimise": minimise, "require": require}
    others = {"individuals": individuals, "years": years, "start": start, "draws": draws}
    with running(progress) as show:
        study = Study(loaded, options, show)
        surface = optimum.Surface(study, bounds, risks=risky)
        value = goal.on(surface)
        # A risk is itself an estimate, so its edge is not worth locating finely.
        best = optimum.find_best(surface, value, surface.grid(), precision=2e-3 if risky else 1e-4)
        region = optimum.nearly_best(surface, value, best)
        solution, check, risks = study.solve(best.point), None, {}
        if risky:  # the search favours a rule whose replicates were lucky, so take new ones
            fresh = 10 * (options.replicates or optimum.RISK_REPLICATES)
            risks = optimum.risks_at(
                study, best.point, risky, replicates=fresh, seed=options.seed ^ 1
            )
        if individuals:
            long_enough = replace(options, years=years or settling_years(solution, name))
            compared = compare_engines(solution.model, long_enough, show)
            check = ComparisonResult(
                loading.load(loaded, best.point), long_enough, compared, start=start
            )
        # The search is in the mean environment, where a rule can seem to last and yet not do so.
        varying = growth_or_fault(solution, options.seed) if solution.model.scale_free else None
        result = OptimiseResult(
            loaded,
            options,
            surface,
            best,
            region,
            solution,
            check,
            goal,
            risks,
            Years(solution.model, options.years, varying),
            {**arguments, **others},
        )
        if draws:
            with without_draws(result):
                spread = outcomes.of_optimum(study, draws, surface, goal, best)
            result.uncertainty = Uncertainty(spread)
    return result


@long_job
def regulations(
    scenario: Source,
    *,
    rule: Mapping[str, Settings | None] | Iterable[str],
    risk: str | Sequence[str] | None = None,
    set: Settings | None = None,
    n0: int | None = None,
    adults: int | None = None,
    start: Origin = "fished",
    years: int = 20,
    replicates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    quasi_extinction: int = 10,
    max_memory_gb: float | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> RegulationsResult:
    """Run several rules on one stock, with shared random numbers. Other arguments as `simulate`.

    Args:
        scenario: A built-in name, a path, or a Scenario, with today's harvest.
        rule: Each rule's settings by name, as {"today": {}, "45 cm": {"harvest.min_size": 45}}, or
            ["today", "45 cm: harvest.min_size=45"]. Catches are set against the first.
        risk: An event whose chance is wanted, as "yield_kg<500". By default, the spawning stock's
            falling below 20% of unfished, "spawning_kg<20%".
        start: The stock that every rule starts from: "fished" for that which the scenario's own
            harvest leads to, "unharvested", or a CSV of measured animals.
        replicates: Runs of each rule; 200 by default.
    """
    from comparisons.fisheries.regulations import Trial, read_rules
    from comparisons.runs.study import Study

    loaded, options = prepare(locals())
    rules = read_rules(rule)
    if options.years < 2 or options.replicates == 1:
        raise InputError("--years and --replicates: must each be 2 or more")
    tried: list = []

    def result() -> RegulationsResult:
        return RegulationsResult(loaded, options, trial, tried, rule=rules, risk=risk, start=start)

    def finished() -> tuple[RegulationsResult, str] | None:
        return (result(), f"only {len(tried)} of the {len(rules)} rules") if tried else None

    with running(progress) as show, salvaging(finished):
        show("Finding the stock to start from")
        trial = Trial(Study(loaded, options, show), risk)
        for name, settings in rules.items():
            trial.check(name, settings)
        for name, settings in rules.items():
            show("Trying the rules", len(tried) / len(rules))
            tried.append(trial.run(name, settings))
    return result()
