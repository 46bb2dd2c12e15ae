"""One converted model through the IPM's analysis and through individuals."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from comparisons.runs.ipm_trajectory import paired_paths
from comparisons.runs.options import Options, silent
from comparisons.verdict.comparison import Comparison, compare_engines
from comparisons.verdict.equivalence import judge
from ipm_reference.analysis.life_history import LifeHistory
from ipm_reference.analysis.linear import LinearYear
from ipm_reference.solve.refining import Reference, reference, solve
from ipm_reference.solve.solution import Solution
from scenario_spec.errors import InputError
from scenario_spec.file.loading import load_draft
from scenario_spec.model.population import Model
from twinpop.padrino_models.as_written import growth_rate
from twinpop.padrino_models.conversion import Conversion
from twinpop.padrino_models.converting import Converted
from twinpop.padrino_models.equations import Equations
from twinpop.padrino_models.writing import scenario_text

#: Founders are chosen so that so many replicates make so many individual-years.
WORK, REPLICATES = 2e7, 40
#: A run ends before numbers rise or fall by this factor, within these years.
_GREATEST_CHANGE, _FEWEST_YEARS, _MOST_YEARS = 20, 2, 10
#: A greater gap from the formulas as R works them out is reported.
_AS_WRITTEN = 0.01


@dataclass(frozen=True)
class Check:
    """What the check found. λ is that of the mean environment.

    Attributes:
        mesh_lambda: On the paper's mesh.
        converged_error: The estimated error of `converged_lambda`.
        evicted: The share of drawn sizes that fall outside the range, before any correction.
        ipm_growth: The yearly growth over the run's second half, as `individuals_growth` is.
        gap: The individuals' mean final total over the IPM's, less 1.
        cause: Why the engines differ, if they do.
    """

    mesh_lambda: float = math.nan
    converged_lambda: float = math.nan
    converged_error: float = math.nan
    evicted: float = math.nan
    r0: float = math.nan
    generation_time: float = math.nan
    years: float = math.nan
    founders: float = math.nan
    replicates: float = math.nan
    ipm_growth: float = math.nan
    individuals_growth: float = math.nan
    individuals_growth_se: float = math.nan
    gap: float = math.nan
    verdict: str = ""
    step_check: str = ""
    cause: str = ""
    problem: str = ""


def effort(growth: float, seed: int) -> Options:
    """Years and founders with which a population of this λ neither dies out nor outgrows WORK."""
    with np.errstate(divide="ignore"):
        years = np.log(_GREATEST_CHANGE) / abs(np.log(growth))
    years = int(np.clip(years, _FEWEST_YEARS, _MOST_YEARS))
    founders = WORK / REPLICATES / sum(growth**year for year in range(years + 1))
    n0 = max(int(float(f"{founders:.2g}")), 1)
    return Options(n0=n0, years=years, seed=seed, workers=1)


def check(seed: int, converted: Converted) -> dict[str, Any]:
    """The fields of its `Check`, as plain values that a checkpoint can keep."""
    return asdict(_checked(seed, converted))


def _checked(seed: int, converted: Converted) -> Check:
    """A fault in one model is its `problem`, beside whatever had been found by then."""
    found = Check(problem=converted.problem)
    with suppress(InputError):
        if converted.levels is not None:
            equations = Equations(converted.entry, converted.levels)
            found = replace(found, mesh_lambda=growth_rate(equations))
    if converted.problem:
        return found
    model = load_draft(converted.text, converted.file)._model
    try:
        growth = found.mesh_lambda
        if math.isnan(growth):
            growth = solve(model, Options().start).long_run.growth_rate
        options = effort(growth, seed)
        solved = reference(model, options.start)
        found = _analysed(solved, growth)
        found = replace(found, evicted=_evicted(converted, solved.own))
        return _compared(found, model, options, solved)
    except InputError as problem:
        return replace(found, problem=str(problem).removeprefix(f"{converted.file}: "))


def _analysed(solved: Reference, as_written: float) -> Check:
    own, converged = solved.own.long_run, solved.refined.solution.long_run
    found = Check(own.growth_rate, converged.growth_rate, solved.refined.lambda_error)
    if abs(own.growth_rate - as_written) > _AS_WRITTEN:
        found = replace(
            found, problem=f"as written, and not as converted, lambda is {as_written:.5g}"
        )
    if not (converged.converged and (year := LinearYear(converged)).renews):
        return found
    history = LifeHistory(year)
    return replace(found, r0=history.r0, generation_time=history.generation_time)


def _evicted(converted: Converted, own: Solution) -> float:
    """A corrected model loses nobody, so it is solved again without its correction."""
    assert converted.levels is not None
    plain = Equations(converted.entry, converted.levels, corrected=False)
    if plain.kernels == Equations(converted.entry, converted.levels).kernels:
        return own.long_run.evicted
    model = load_draft(scenario_text(Conversion([plain]), ""), converted.file)._model
    return solve(model, own.start).long_run.evicted


def _cause(comparison: Comparison, options: Options) -> str:
    """Where totals are alike and sizes are not, it is the mesh if a converged one mends that."""
    if comparison.verdict.verdict != "differ":
        return ""
    if comparison.main_cause != "noise":
        return comparison.main_cause
    run = comparison.run
    paths = paired_paths(run.solution, run.years, options.seed, run.replicates, silent)
    again = judge(paths, run.outcome.records, run.outcome.below, comparison.cuts)
    return "assumption" if again.verdict == "differ" else "mesh"


def _compared(found: Check, model: Model, options: Options, solved: Reference) -> Check:
    comparison = compare_engines(model, options, solved=solved)
    quantities = {each.name: each for each in comparison.verdict.quantities}
    final, verdict = quantities["final_total"], comparison.verdict.verdict
    if growth := quantities.get("growth"):
        found = replace(
            found,
            ipm_growth=growth.ipm,
            individuals_growth=growth.abm,
            individuals_growth_se=growth.se,
        )
    return replace(
        found,
        years=comparison.run.years,
        founders=options.n0 or 0,
        replicates=comparison.run.replicates,
        gap=final.abm / final.ipm - 1 if final.ipm else math.nan,
        verdict=verdict,
        step_check=comparison.step_check,
        cause=_cause(comparison, options),
    )
