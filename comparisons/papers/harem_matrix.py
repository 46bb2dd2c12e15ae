"""Lindström 1998: quotas on a harem breeder."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from comparisons.charts import Panel, Series
from comparisons.papers.claims import Reproduction, late, twins
from comparisons.runs.individuals import Run
from comparisons.runs.ipm_trajectory import expected_path
from comparisons.runs.study import Point, Study
from scenario_spec import records
from scenario_spec.records import Array

#: Density costs males more: as juveniles (R), as adults (S), and in the sex ratio at birth (P).
_R, _S, _P = {"am": 5e-5}, {"bm": 1.5e-5}, {"p0": 0.55, "c": 6e-6}
FIGURES: dict[str, Point] = {
    "1": {},
    **{
        f"2{letter}": {"h": 5, "k": k, **differences}
        for letters, differences in [("AB", {}), ("CD", _R), ("EF", _R | _S), ("GH", _R | _S | _P)]
        for letter, k in zip(letters, (0.7, 1.5), strict=True)
    },
    **{
        f"3{letter}": {"h": 4, "k": 1.2, **differences}
        for letter, differences in zip("ABCDE", [{}, _R, _S, _P, _R | _S | _P], strict=True)
    },
    "4": {"h": 10, "k": 0.8, **_R, **_S},
}
_AS_PRINTED = {"jm0": 0.95, "jf0": 0.95}
_HORIZON = 200


def _outputs(study: Study, point: Point) -> dict[str, float]:
    return study.solve(point).long_run.outputs


def _quotas(bag: float, male_share: float) -> Point:
    """The male and female quotas. Their sum, the bag, is a share of the unharvested total N0."""
    return {"qm": bag * male_share, "qf": bag * (1 - male_share)}


def _level(study: Study, point: Point) -> float:
    """The harvested equilibrium over the unharvested one, N/N0; 0 after a collapse."""
    outputs = _outputs(study, point)
    return 0.0 if outputs["collapsed"] else outputs["share_of_unharvested"]


def largest_bag(study: Study, point: Point, male_share: float) -> float:
    """The largest sustainable qm + qf, to 1e-4."""
    sustained, collapsed = 0.0, 0.2
    while collapsed - sustained > 1e-4:
        bag = (sustained + collapsed) / 2
        if _level(study, {**point, **_quotas(bag, male_share)}):
            sustained = bag
        else:
            collapsed = bag
    return sustained


def _bag_at_level(study: Study, point: Point, male_share: float, level: float) -> float:
    """The bag that holds the population at `level`; or at the brink, if it collapses first."""
    return optimize.brentq(
        lambda bag: _level(study, {**point, **_quotas(bag, male_share)}) - level, 0, 0.2, xtol=1e-8
    )


def _best_share(
    bag_of: Callable[[float], float], low: float, high: float, precision: float
) -> tuple[float, float]:
    found = optimize.minimize_scalar(
        lambda share: -bag_of(share), bounds=(low, high), options={"xatol": precision}
    )
    return float(found.x), float(-found.fun)


def _collapses(census: Array) -> Array:
    """[replicate, step]: whether either sex has run out of adults by then."""
    return np.logical_or.accumulate((census[..., records.MATURE] == 0).any(axis=2), axis=1)


def _collapsed_share(run: Run) -> tuple[float, float]:
    share = _collapses(run.outcome.records.census)[:, -1].mean()
    return share, np.sqrt(share * (1 - share) / run.replicates)


def reproduce(study: Study) -> Reproduction:
    result = Reproduction()
    experiments = _equilibria, _figure_2f, _quota_regions, _best_sex_ratios, _sensitivities, _brink
    for experiment in experiments:
        study.progress(f"harem_matrix: {experiment.__name__.strip('_').replace('_', ' ')}")
        experiment(result, study)
    return result


def _equilibria(result: Reproduction, study: Study) -> None:
    rows: list[dict[str, Any]] = []
    for figure, point in (FIGURES | {"1, as printed": _AS_PRINTED}).items():
        outputs = _outputs(study, point)
        mean, error = late(study.simulate(point, 20, years=100), "population").values()
        row = {"figure": figure, "total": outputs["population"], "individuals": mean, "se": error}
        rows.append(row | {"adult_male_share": outputs["adult_male_share"]})
    headings = (
        "The paper's figure|Population, IPM|Population, individuals|Their standard error|"
        "Male share of adults"
    )
    result.finding("equilibria", "Unharvested equilibria", rows, headings)
    note = "The juvenile intercept was solved for this: 1.0, where 0.95 is printed"
    result.close("Figure 1: total", 6250, rows[0]["total"], 0.00625, note, calibrated=True)
    result.close("The same, as printed", 6250, rows[-1]["total"], 0.00625)
    result.close("Figure 1: adult male share", 0.5, rows[0]["adult_male_share"], 5e-7)


def _figure_2f(result: Reproduction, study: Study) -> None:
    series = []
    for group, (female, published) in enumerate([(0.04, "sustainable"), (0.03, "collapses")]):
        point = {**FIGURES["2F"], "qm": 0.07, "qf": female}
        for label, variant in [("", {}), (", as printed", _AS_PRINTED)]:
            census = expected_path(study.solve({**point, **variant}), 3000).records.census
            collapsed = _collapses(census)[0]
            ours = f"collapses at step {collapsed.argmax()}" if collapsed[-1] else "sustainable"
            claim = f"Figure 2F: qm 0.07, qf {female}{label}"
            result.holds(claim, published, ours, ours.startswith(published))
            if not variant:
                curve = np.arange(81), census[0, :81, :, records.COUNT].sum(axis=1)
        totals = study.simulate(point, 50, years=80).outcome.records.counts[:, ::4]
        points = np.arange(0, 81, 4), totals.mean(axis=0), totals.std(axis=0) / 50**0.5
        series += twins(f"Female quota {female:.0%}", group, curve, points, named=True)
    level = _level(study, {**FIGURES["2F"], "qm": 0.07, "qf": 0.04})
    result.close("Figure 2F: share left at qm 0.07, qf 0.04", 0.6, level, 0.02)
    caption = "Figure 2F with a male quota of 7%. Taking fewer females tips it into collapse."
    result.chart("collapse", caption, Panel("", "Time (steps)", "Population (individuals)", series))


def _quota_regions(result: Reproduction, study: Study) -> None:
    shares = np.array([0, 0.15, 0.3, 0.45, 0.55, 0.65, 0.75, 0.87, 1])
    panels, edges, best_bags = [], [], []
    for figure, point in FIGURES.items():
        if not figure.startswith("2"):
            continue
        study.progress(f"harem_matrix: quota region {figure}")
        bags = np.array([largest_bag(study, point, share) for share in shares])
        top = int(np.clip(bags.argmax(), 1, len(shares) - 2))
        bag_of = partial(largest_bag, study, point)
        share, bag = _best_share(bag_of, shares[top - 1], shares[top + 1], 0.01)
        left = _level(study, {**point, **_quotas(bag, share)})
        best_bags.append({"figure": figure, "bag": bag, "male_share": share, "share_left": left})
        published = "above 0.6" if point["k"] < 1 else "0.5 to 0.6"
        met = share > 0.6 if point["k"] < 1 else 0.5 <= share <= 0.6
        result.holds(f"Figure {figure}: male share of the best bag", published, share, met)
        if figure == "2F":
            result.close("Figure 2F: share left at the best bag", 0.6, left, 0.1)
        along = sorted([*zip(shares, bags, strict=True), (share, bag)])
        edge = pd.DataFrame([_quotas(total, males) for males, total in along])
        edges.append(edge.assign(figure=figure))
        tried = [_quotas(by * bags[i], shares[i]) for i in (1, 3, 5, 7) for by in (0.9, 1.1)]
        runs = (study.simulate({**point, **quotas}, 5, years=_HORIZON) for quotas in tried)
        collapsed = np.array([_collapsed_share(run)[0] > 0.5 for run in runs])
        kept, lost = (pd.DataFrame(tried)[which] for which in (~collapsed, collapsed))
        series = [
            Series("Edge of the sustainable region", edge["qm"], edge["qf"]),
            Series("Best bag", [bag * share], [bag * (1 - share)], "published", None),
            Series("Individuals persist", kept["qm"], kept["qf"], "individuals", 0),
            Series("Individuals collapse", lost["qm"], lost["qf"], "individuals", 1),
        ]
        axes = "Male quota (share of the unharvested total)", "Female quota (the same share)"
        panels.append(Panel(f"Figure {figure}: k = {point['k']}", *axes, series))
    result.tables["quota_regions"] = pd.concat(edges, ignore_index=True)
    title = "Largest sustainable bags, as shares of the unharvested total"
    headings = (
        "The paper's figure|Largest yearly bag|Male share of that bag|Share of the population left"
    )
    result.finding("best_bags", title, best_bags, headings)
    caption = (
        f"Sustainable quotas. Points are what most of 5 replicates did "
        f"within {_HORIZON} steps, 10% either side of the edge."
    )
    result.chart("quota_regions", caption, *panels)


def _best_sex_ratios(result: Reproduction, study: Study) -> None:
    panels = []
    for figure in ("1", "3A", "3B", "3C", "3D", "3E"):
        point = FIGURES[figure]

        def held(share: float, point: Point = point) -> Point:
            return {**point, **_quotas(_bag_at_level(study, point, share, 0.8), share)}

        share, _ = _best_share(partial(_bag_at_level, study, point, level=0.8), 0.1, 0.95, 3e-4)
        best = _outputs(study, held(share))["adult_male_share"]
        ideal = 1 / (1 + point.get("h", 1) ** 0.5)
        tolerance = 0.02 if "bm" in point else 0.001  # the formula needs equal adult survival
        claim = f"Figure {figure}: best adult male share, at 80% of N0"
        result.close(claim, ideal, best, tolerance)
        if figure == "1":
            result.close("Figure 1: male share of that bag", 0.5, share, 0.001)
        rules = [held(x) for x in np.clip(share + np.linspace(-0.3, 0.15, 7), 0, 1)]
        ratios = [_outputs(study, rule)["adult_male_share"] for rule in rules]
        bags = [rule["qm"] + rule["qf"] for rule in rules]
        runs = (study.simulate(rule, 5, years=100) for rule in rules[::2])
        seen = [late(run, "adult_male_share")["adult_male_share"] for run in runs]
        series = [
            Series("Deterministic", ratios, bags),
            Series("Individuals", seen, bags[::2], "individuals"),
            Series("1/(1 + √h)", [ideal] * 2, [min(bags), max(bags)], "dashed", None),
        ]
        panels.append(
            Panel(
                f"Figure {figure}",
                "Adult male share",
                "Bag (share of the unharvested total)",
                series,
            )
        )
    caption = (
        "The bag that holds the population at 80% of unharvested, by the sex ratio that it leaves."
    )
    result.chart("best_sex_ratio", caption, *panels)


def _sensitivities(result: Reproduction, study: Study) -> None:
    point = {"am": 4e-5, "bm": 1e-5, **FIGURES["4"]}
    before = _outputs(study, point)
    rows: list[dict[str, Any]] = []
    for name, factor in [("h", 1.01), ("k", 1.01), ("am", 0.99), ("bm", 0.99)]:
        after = _outputs(study, {**point, name: point[name] * factor})
        ratios = {key: after[key] / before[key] for key in ("population", "adult_male_share")}
        rows.append({"parameter": name, "factor": factor, **ratios})
    headings = "Parameter|Multiplied by|Population|Male share of adults"
    result.finding(
        "sensitivities", "Figure 4: outcomes after a 1% change, over those before", rows, headings
    )
    for key, label in [("population", "total"), ("adult_male_share", "sex ratio")]:
        largest = rows[np.argmax([abs(row[key] - 1) for row in rows])]
        result.close(f"Figure 4: ratio furthest from 1, for the {label}", 1, largest[key], 0.015)
        result.same(f"Figure 4: what matters most to the {label}", "am", largest["parameter"])


def _brink(result: Reproduction, study: Study) -> None:
    point, rows = {**FIGURES["2F"], "qf": 0.04}, []
    for quota in (0.068, 0.069, 0.07, 0.0705, 0.071, 0.0715, 0.072, 0.073):
        rule = {**point, "qm": quota}
        share, error = _collapsed_share(study.simulate(rule, 200, years=_HORIZON))
        lost = _collapses(expected_path(study.solve(rule), _HORIZON).records.census)[0, -1]
        rows.append({"qm": quota, "deterministic": float(lost), "individuals": share, "se": error})
    title = f"Figure 2F at qf = 0.04: the chance of collapse in {_HORIZON} steps"
    headings = "Male quota (share of the unharvested total)|IPM|Individuals|Their standard error"
    table = result.finding("brink", title, rows, headings)
    series = [
        Series("Deterministic", table["qm"], table["deterministic"], "published", None),
        Series("Individuals", table["qm"], table["individuals"], "individuals", 0, table["se"]),
    ]
    axes = "Male quota (share of the unharvested total)", f"Chance of collapse in {_HORIZON} steps"
    panel = Panel("", *axes, series, y_ticks="share")
    caption = "Near the brink, chance decides. Figure 2F with a female quota of 4%."
    result.chart("brink", caption, panel)
