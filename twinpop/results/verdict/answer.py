"""A comparison's answer in plain words: is the IPM adequate, and if not, why not?"""

from typing import TYPE_CHECKING

from comparisons.verdict.equivalence import LEAST_EFFECTIVE_REPLICATES
from twinpop.labels import count_unit, measure_name
from twinpop.wording import amount, listed, percent

if TYPE_CHECKING:
    from comparisons.verdict.comparison import Comparison

_CAUSES = {
    "mesh": "the IPM's mesh, which is too coarse to follow continuous sizes",
    "assumption": "an assumption, as individuals do something that the IPM leaves out",
    "nonlinear_averaging": "nonlinear averaging, as the mean of many populations does not follow "
    "the path of one average population",
}
_SCARCE_SEX = (
    "nonlinear averaging, as chance leaves one sex short in some years and the other years do not "
    "make up for it"
)


def has_gap(comparison: "Comparison") -> bool:
    """Whether the final totals are apart by more than chance, and by enough to have a cause."""
    judged = comparison.verdict
    apart = judged.verdict == "differ" and judged.quantities[0].verdict != "agree"
    return apart and comparison.main_cause != "noise"


def answer(comparison: "Comparison", stopped_early: bool, one_by_one: bool = False) -> str:
    """The finding, its reason and the step check. `one_by_one` counts individuals, not units."""
    reason = "The run stopped early for want of memory" if stopped_early else _reason(comparison)
    if stopped_early and comparison.verdict.verdict != "inconclusive":
        reason = f"{_reason(comparison)}. {reason}"
    return f"{_finding(comparison, one_by_one)}. {reason}. {_steps(comparison)}."


def _finding(comparison: "Comparison", one_by_one: bool) -> str:
    model, judged = comparison.run.solution.model, comparison.verdict
    final, scale = judged.quantities[0], model.scale if one_by_one else 1
    unit, ipm = model.noun if one_by_one else count_unit(model), amount(scale * final.ipm)
    who = "replicates" if "individuals" in unit else "individuals"
    mean = f"in year {comparison.run.years} the {who} average {amount(scale * final.abm)} {unit}"
    if judged.verdict == "differ" and final.verdict == "differ":
        error, side = ("over", "below") if final.abm < final.ipm else ("under", "above")
        gap = f"{percent(abs(final.abm / final.ipm - 1))} {side}" if final.ipm > 0 else side
        return (
            f"The IPM {error}states this population, so it is not adequate here: {mean}, {gap} "
            f"the IPM's {ipm}"
        )
    opening = {
        "agree": "The IPM is adequate here",
        "differ": f"The IPM is not adequate here for {_named(comparison, 'differ')}",
        "inconclusive": "This run cannot tell whether the IPM is adequate here",
    }[judged.verdict]
    return f"{opening}: {mean}, against the IPM's {ipm}"


def _named(comparison: "Comparison", verdict: str) -> str:
    model, quantities = comparison.run.solution.model, comparison.verdict.quantities
    names = dict.fromkeys(
        "the spread of sizes"
        if q.name.startswith("share_below")
        else "the mean size"
        if q.name.startswith("mean_size")
        else f"the {measure_name(model, q.name)}"
        for q in quantities
        if q.verdict == verdict
    )
    return listed(list(names) if len(names) <= 3 else [*list(names)[:2], "other quantities"])


def _reason(comparison: "Comparison") -> str:
    judged, model = comparison.verdict, comparison.run.solution.model
    if judged.verdict == "agree":
        return f"The two agree, within tolerance, on all {len(judged.quantities)} things compared"
    if judged.verdict == "inconclusive":
        if judged.effective_replicates == 0:
            return "Every replicate died out, which leaves too little to estimate a mean from"
        more = f"; about {judged.replicates_to_settle:,} replicates might settle it"
        if judged.effective_replicates < LEAST_EFFECTIVE_REPLICATES:
            return (
                f"The mean rests in effect on {judged.effective_replicates:.3g} replicates, "
                f"and a verdict needs {LEAST_EFFECTIVE_REPLICATES}{more}"
            )
        return f"It is too close to call for {_named(comparison, 'inconclusive')}{more}"
    if not has_gap(comparison):
        return "There the two differ by more than the tolerance"
    main = next(cause for cause in comparison.causes if cause.name == comparison.main_cause)
    short = model.has_gamete_pool and main.amount < 0 and not model.density_dependent
    return "The main cause is " + (
        _SCARCE_SEX if short and main.name == "nonlinear_averaging" else _CAUSES[main.name]
    )


def _steps(comparison: "Comparison") -> str:
    if comparison.step_check == "inconclusive":
        resolved = comparison.reference.refined.resolved
        why = "There were too few individuals" if resolved else "The mesh is too coarse"
        return f"{why} to check that both follow the same rates"
    if comparison.step_check == "pass":
        if comparison.verdict.verdict == "differ":
            return (
                "The gap is no error in the simulation, which follows the model's rates step by "
                "step"
            )
        return "Step by step, both follow the same rates"
    failed = [test for test in comparison.tests if test.result == "fail"]
    names = []
    for process in comparison.failed_processes:
        statistics = [test.statistic for test in failed if test.process == process]
        in_shape = all(name.startswith("shape") for name in statistics)
        names.append(f"the shape of the distribution of {process}" if in_shape else process)
    return f"Step by step, the individuals do not follow the IPM in {listed(names)}"
