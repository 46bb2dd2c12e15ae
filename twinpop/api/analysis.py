"""The public function that analyses a scenario's long run."""

import os

from comparisons.analysis import ltre
from comparisons.analysis.cross_check import Expected
from comparisons.analysis.long_run import Analysis
from scenario_spec.file import loading
from scenario_spec.file.loading import Source
from scenario_spec.file.settings import Settings
from twinpop.api.preparing import prepare, running
from twinpop.results.analyse.result import AnalysisResult


def analyse(
    scenario: Source,
    *,
    set: Settings | None = None,
    individuals: bool = False,
    against: Source | None = None,
    against_set: Settings | None = None,
    expect_lambda: float | str | None = None,
    expect_kernel: str | os.PathLike[str] | None = None,
    n0: int | None = None,
    adults: int | None = None,
    years: int = 50,
    replicates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> AnalysisResult:
    """Find λ, R0, life histories, sensitivities and the like, and check the mesh.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        set: Changes to it; see `load_scenario`.
        individuals: Whether to measure the same quantities on individuals.
        against: A second scenario, for a life table response experiment.
        against_set: Changes to that one, or without it to a copy of the first.
        expect_lambda: The growth rate that another program gives.
        expect_kernel: A table of the kernel that it gives, [to, from].
        n0: Founders of all ages, for extinction and for individuals.
        adults: In place of `n0`: mature founders, who bring the young that go with them.
        years: The horizon of extinction. The long run holds `year` at its last.
        replicates: Populations in which cohorts are followed; by default 20.
        seed: Fixes the random numbers.
        workers: Threads; by default one for each core. The numbers do not depend on it.
        progress: Whether to show progress on standard error.
    """
    loaded, options = prepare(locals())
    expected, other = Expected(expect_lambda, expect_kernel), None
    if against is not None or against_set:
        other = loading.load(loaded if against is None else against, against_set)
    with running(progress) as show:
        analysis, measured = Analysis(loaded, options, show), None
        if individuals:
            from comparisons.analysis.among_individuals import Measuring

            measured = Measuring(analysis, options, show)
        return AnalysisResult(
            loaded,
            options,
            analysis,
            measured,
            ltre.respond(loaded, other, options, show) if other else None,
            expected.check(analysis.run),
            individuals=bool(individuals),
            against=None,
            # A second scenario is kept as changes to the first, so a saved run needs no other file.
            against_set=ltre.changes(loaded, other) if against and other else against_set,
            **expected.arguments,
        )
