"""The gap between the engines: in each quantity, and split by its causes."""

from typing import TYPE_CHECKING

import numpy as np

from comparisons.charts import BLUE, GREY, SKY, VERMILION, Chart, Panel, Series
from twinpop.labels import count_unit, measure_name
from twinpop.reports.content import Section, Table
from twinpop.results.verdict.answer import has_gap
from twinpop.wording import within

if TYPE_CHECKING:
    from comparisons.verdict.causes import Cause
    from comparisons.verdict.comparison import Comparison

_RESULTS = {
    "agree": ("agree", BLUE),
    "inconclusive": ("cannot tell", GREY),
    "differ": ("differ", VERMILION),
}
_CAUSES = {
    "mesh": "The mesh",
    "nonlinear_averaging": "Nonlinear averaging",
    "assumption": "What the IPM leaves out",
    "noise": "Chance",
}


def quantities_table(comparison: "Comparison") -> Table:
    model = comparison.run.solution.model
    rows = []
    for q in comparison.verdict.quantities:
        name = measure_name(model, q.name).heading
        name = f"Catch in the whole run ({count_unit(model)})" if q.name == "catch" else name
        rows.append(
            [name, q.ipm, within(q.abm, q.low, q.high), q.tolerance, _RESULTS[q.verdict][0]]
        )
    headings = ["Quantity", "IPM", "Individuals (95% interval)", "Tolerance", "Result"]
    title = "What was compared. Shares and sizes are those of the last year"
    return Table(title, headings, rows, f"no {model.noun} were left to measure")


def quantities_chart(comparison: "Comparison") -> Chart:
    model, quantities = comparison.run.solution.model, comparison.verdict.quantities
    values = np.array([[q.abm, q.low, q.high, q.ipm, q.tolerance or np.nan] for q in quantities]).T
    gaps, *ends = (values[:3] - values[3]) / values[4]
    series = [Series("", [-1, 1], [], "span", GREY)]
    for verdict, (label, colour) in _RESULTS.items():
        rows = np.flatnonzero([q.verdict == verdict for q in quantities])
        shown = np.array(ends)[:, rows]
        series.append(Series(label.capitalize(), rows, gaps[rows], "estimates", colour, ends=shown))
    names = [measure_name(model, q.name).title for q in quantities]
    return Chart(
        "Each quantity's gap, with 95% intervals that hold for all at once. The two models agree "
        "if the whole interval is inside the band, and differ if it is all outside.",
        [Panel("", "Gap (in tolerances)", "", series, rows=names)],
    )


def _causes(comparison: "Comparison") -> "list[Cause]":
    """Those that can act here: a model without sizes has no mesh, and a linear one no averaging."""
    has_mesh = comparison.reference.own.grid.is_mesh
    return [c for c in comparison.causes if (c.amount or c.se) and (has_mesh or c.name != "mesh")]


def causes_chart(comparison: "Comparison") -> Chart:
    final = comparison.verdict.quantities[0]
    unit = 100 / final.ipm if final.ipm > 0 else 1
    main = comparison.main_cause if has_gap(comparison) else ""
    bars = [
        (_CAUSES[cause.name], cause.amount, cause.se, VERMILION if cause.name == main else SKY)
        for cause in _causes(comparison)
    ]
    bars.append(("The whole gap", final.abm - final.ipm, final.se, GREY))
    series = [
        Series("", [row], [unit * gap], "totals", colour, [unit * se])
        for row, (_, gap, se, colour) in enumerate(bars)
    ]
    series.append(Series("Tolerance", np.r_[-unit, unit] * final.tolerance, [], "span", GREY))
    of = "% of the IPM's" if final.ipm > 0 else count_unit(comparison.run.solution.model)
    label, names = f"Individuals less IPM, at the end ({of})", [name for name, *_ in bars]
    caption = "The gap in the final population, split by cause, with 95% intervals."
    return Chart(caption, [Panel("", label, "", series, rows=names)])


def causes_sections(comparison: "Comparison") -> list[Section]:
    if not has_gap(comparison):
        return []

    def interval(value: float, se: float) -> str:
        return within(value, value - 1.96 * se, value + 1.96 * se, "+")

    rows = [
        [_CAUSES[c.name], interval(c.amount, c.se), interval(100 * c.fraction, 100 * c.fraction_se)]
        for c in _causes(comparison)
    ]
    unit = count_unit(comparison.run.solution.model)
    headings = ["Cause", f"Individuals less IPM ({unit})", "The same (% of the IPM's)"]
    table = Table("The parts of the gap, with 95% intervals", headings, rows)
    return [Section("Where the gap comes from", tables=[table], folded=True)]
