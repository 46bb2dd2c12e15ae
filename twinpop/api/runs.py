"""The public functions that load, run and draw one scenario.

Numba, pandas and matplotlib are imported where they are needed, which keeps `ipm` quick to start.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar, overload

from comparisons.analysis.cross_check import Expected
from comparisons.runs.chances import events_of
from comparisons.runs.ipm_trajectory import expected_path
from comparisons.runs.options import Options
from comparisons.runs.study import Study
from ipm_reference.solve.refining import reference, refine
from ipm_reference.varying_years.long_run import growth_or_fault, varying_growth
from scenario_spec.errors import InputError, suggestion
from scenario_spec.file import loading
from scenario_spec.file.loading import Scenario, Source
from scenario_spec.file.settings import Settings
from twinpop.api.preparing import Folder, Origin, checked_draws, prepare, running
from twinpop.jobs.long_jobs import long_job, salvaging, without_draws
from twinpop.lazy import pd
from twinpop.results.base import Result
from twinpop.results.compare import ComparisonResult
from twinpop.results.ipm import IpmResult
from twinpop.results.simulate import SimulationResult
from twinpop.results.uncertainty import Uncertainty
from twinpop.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

R = TypeVar("R", bound=Result)
_SIMULATED_REPLICATES = 100


def load_scenario(scenario: Source, *, set: Settings | None = None) -> Scenario:
    """Load and check a scenario, without running it.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        set: Changes, as {"harvest.rate.male": 0.3} or ["harvest.rate.male=0.3"]. A key without a
            dot may be a parameter's name. A value of None removes the key.

    Raises:
        InputError: The scenario cannot be run. The message names the file and the key.
    """
    return loading.load(scenario, set)


@long_job
def ipm(
    scenario: Source,
    *,
    set: Settings | None = None,
    n0: int | None = None,
    adults: int | None = None,
    start: Origin = None,
    years: int = 20,
    draws: int | None = None,
    seed: int = 0,
    expect_lambda: float | str | None = None,
    expect_kernel: str | os.PathLike[str] | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> IpmResult:
    """Project a scenario deterministically, and find its long run.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        set: Changes to it; see `load_scenario`.
        n0: Founders of all ages. By default 10,000, or the unharvested equilibrium if there is one.
        adults: In place of `n0`: mature founders, who bring the young that go with them.
        start: "fished" for the stock that year 0's harvest leads to, or a CSV of measured animals.
        years: Years to run.
        draws: How many times to draw the parameters under [uncertainty].
        seed: Fixes those draws, and the random years behind `stochastic_lambda`.
        expect_lambda: The growth rate that another program gives; see `IpmResult.matches`.
        expect_kernel: A table of the kernel that it gives, [to, from].
        cluster: A Dask client, or its scheduler's address, to do the work on.
        out: A folder to checkpoint into, and then to save the result in.
        resume: Whether to go on from the checkpoint there.
        overwrite: Whether that folder may lose another run.
        progress: Whether to show progress on standard error.
    """
    loaded, options = prepare(locals())
    model, draws = loaded._model, checked_draws(draws, loaded)
    expected = Expected(expect_lambda, expect_kernel)
    with running(progress) as show:
        show("Solving the IPM")
        solved = reference(model, options.start)
        growth = varying_growth(solved.own, options.seed) if model.environment else None
        path = expected_path(solved.own, options.years)
        result = IpmResult(
            loaded,
            options,
            solved,
            path,
            growth,
            expected.check(solved.own.long_run),
            start=start,
            draws=draws,
            **expected.arguments,
        )
        if draws:
            from comparisons.uncertainty import outcomes

            with without_draws(result):
                result.uncertainty = Uncertainty(
                    outcomes.of_ipm(Study(loaded, options, show), draws)
                )
    return result


@long_job
def simulate(
    scenario: Source,
    *,
    set: Settings | None = None,
    n0: int | None = None,
    adults: int | None = None,
    start: Origin = None,
    years: int | None = None,
    replicates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    track: bool = False,
    quasi_extinction: int = 10,
    risk: str | Sequence[str] | None = None,
    max_memory_gb: float | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> SimulationResult:
    """Run a scenario as individuals, from the unharvested stable structure.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        set: Changes to it; see `load_scenario`.
        n0: Founders of all ages. By default 10,000, or the unharvested equilibrium if there is one.
        adults: In place of `n0`: mature founders, who bring the young that go with them.
        start: "fished" for the stock that year 0's harvest leads to, or a CSV of measured animals.
        years: Years to run. By default 20, or fewer if so many would outgrow memory.
        replicates: Independent runs. By default 100, fewer of very large ones, and 1 with `track`.
        seed: Fixes the random numbers.
        workers: Threads; by default one for each core. The numbers do not depend on it.
        track: Whether to keep life histories, a pedigree and snapshots.
        quasi_extinction: A replicate is quasi-extinct once it has had fewer adults than this.
        risk: An event whose chance is wanted, as "yield_kg<500", or "spawning_kg<20%" for a share
            of the unfished value.
        max_memory_gb: The most memory to use; by default four fifths of what is free.
        cluster: A Dask client, or its scheduler's address, to do the work on.
        out: A folder to checkpoint into, and then to save the result in.
        resume: Whether to go on from the checkpoint there.
        overwrite: Whether that folder may lose another run.
        progress: Whether to show progress on standard error.
    """
    from comparisons.runs import individuals

    loaded, asked = prepare(locals() | {"years": Options.years if years is None else years})

    def run(options: Options) -> SimulationResult:
        with running(progress) as show, _keeping_replicates(loaded, options, start, risk) as keep:
            show("Finding the stable structure")
            solution = refine(loaded._model, options.start).solution
            events_of(risk, solution)
            affordable = max(individuals.affordable_replicates(solution, options.years), 1)
            count = options.replicates or (1 if track else min(affordable, _SIMULATED_REPLICATES))
            extras = individuals.Extras(tracked=track, keep=keep)
            found = individuals.as_far_as_memory_allows(
                loaded._model,
                options,
                lambda fitting: individuals.run_individuals(solution, fitting, count, extras, show),
            )
        return SimulationResult(loaded, options, found, start=start, risk=risk)

    return _for_years(years, asked, run)


def _for_years(years: int | None, options: Options, run: Callable[[Options], R]) -> R:
    """Run for the `years` that were asked for; or without those, for as many as fit in memory."""
    from comparisons.runs.individuals import in_years_that_fit

    if years is not None:
        return run(options)
    result = in_years_that_fit(options, run)
    result._asked["years"] = None
    if (taken := result._options.years) < options.years:
        result._remarks = [
            *result._remarks,
            f"The run is of {counted(taken, 'year')}, as in the usual {options.years} the "
            "population would outgrow memory. For more, give --years, with a smaller --n0.",
        ]
    return result


@long_job
def compare(
    scenario: Source,
    *,
    set: Settings | None = None,
    n0: int | None = None,
    adults: int | None = None,
    start: Origin = None,
    years: int | None = None,
    replicates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    track: bool = False,
    quasi_extinction: int = 10,
    risk: str | Sequence[str] | None = None,
    max_memory_gb: float | None = None,
    draws: int | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> ComparisonResult:
    """Run a scenario through both engines, and say whether they agree and why not.

    The arguments are those of `simulate` and `ipm`, but without `replicates` it goes on in
    stages until the verdict is decided, or its work reaches a cap.
    """
    from comparisons.uncertainty import outcomes
    from comparisons.verdict.comparison import compare_engines

    loaded, asked = prepare(locals() | {"years": Options.years if years is None else years})
    draws = checked_draws(draws, loaded)

    def run(options: Options) -> ComparisonResult:
        if risk:  # a mistake in it should not cost a run
            events_of(risk, refine(loaded._model, options.start).solution)
        with _keeping_replicates(loaded, options, start, risk) as keep:
            comparison = compare_engines(loaded._model, options, show, tracked=track, keep=keep)
        show("Finding the long run")
        growth = growth_or_fault(comparison.reference.own, options.seed)
        return ComparisonResult(
            loaded, options, comparison, growth, start=start, draws=draws, risk=risk
        )

    with running(progress) as show:
        result = _for_years(years, asked, run)
        if draws:
            with without_draws(result):
                spread = outcomes.of_both_engines(Study(loaded, result._options, show), draws)
            result.uncertainty = Uncertainty(spread, **outcomes.sources_of_variance(spread))
    return result


@contextmanager
def _keeping_replicates(
    scenario: Scenario, options: Options, start: Origin, risk: str | Sequence[str] | None
) -> Iterator[Callable]:
    runs: list = []

    def finished() -> tuple[Result, str] | None:
        if not runs:
            return None
        extent = f"only the {counted(runs[-1].replicates, 'replicate')} that had finished"
        return SimulationResult(scenario, options, runs[-1], start=start, risk=risk), extent

    with salvaging(finished):
        yield runs.append


@overload
def scenarios(name: None = None) -> "pd.DataFrame": ...
@overload
def scenarios(name: str) -> str: ...
def scenarios(name: str | None = None) -> "pd.DataFrame | str":
    """List the built-in scenarios, or with a name give that one's file to copy."""
    known = loading.built_ins()
    if name is None:
        models = {key: loading.load_model(key) for key in known}
        rows = [(key, model.name, model.source) for key, model in models.items()]
        return pd.DataFrame(rows, columns=["name", "title", "source"])
    if name not in known:
        hint = suggestion(name, known) or f"; the built-ins are {', '.join(known)}"
        raise InputError(f"{name}: no such built-in scenario{hint}")
    return known[name].read_text(encoding="utf-8")


def plot(result: Result, figure: str | None = None) -> "Figure":
    """Draw a result with pyplot: all of its figures as panels, or one of `result.figures`."""
    from matplotlib import pyplot

    from twinpop.reports.figures import draw

    if figure is not None and figure not in result.figures:
        raise InputError(f"no figure `{figure}`; this result has {', '.join(result.figures)}")
    if not result.figures:
        raise InputError("this result has no figures")
    return draw(
        [result._chart(name) for name in ([figure] if figure else result.figures)], pyplot.figure
    )
