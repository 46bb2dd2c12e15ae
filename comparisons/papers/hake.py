"""Cerviño 2014: the sex ratio at length of European hake."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from comparisons.charts import Panel, Series
from comparisons.fisheries.likelihood import Free, least_squares
from comparisons.fisheries.observations import sexed_counts
from comparisons.papers.claims import Reproduction, late, twins
from comparisons.runs.study import Point, Study
from comparisons.sweeps.optimum import Surface, find_best, objective
from ipm_reference.mesh.grid import State, make_grid
from ipm_reference.projection import Projection
from scenario_spec.data.tables import Sheet
from scenario_spec.errors import InputError
from scenario_spec.records import Array


def _life(sex: str, *values: float) -> dict[str, float]:
    return {f"{sex}_{name}": x for name, x in zip(("Lm", "M2", "Linf2", "k2"), values, strict=True)}


#: Length at maturity Lm, then mortality M and von Bertalanffy L∞ and k. Scenario 5 is the file's.
SCENARIOS: dict[int, Point] = {
    1: _life("female", 45, 0.4, 130, 0.165) | _life("male", 32, 0.4, 66.5, 0.165),
    2: _life("female", 45, 0.4, 130, 0.165) | _life("male", 33.2, 0.44, 66.5, 0.165),
    3: _life("female", 45, 0.4, 112, 0.165) | _life("male", 32, 0.4, 80, 0.165),
    4: _life("female", 45, 0.4, 112, 0.165) | _life("male", 32, 0.4, 80, 0.11),
    5: {},
}
#: The parameters that the paper fitted in each scenario.
FITTED = {
    1: ("female_Linf2", "female_k2", "male_Linf2", "male_k2"),
    2: ("male_Lm", "male_M2"),
    3: (),
    4: ("female_k2", "male_k2"),
    5: ("male_Lm", "male_M2"),
}
#: The paper sets one end of each; the other is ours.
_BOUNDS = {"Linf2": (40, 130), "k2": (0.01, 0.165), "M2": (0.4, 2.0)}
_MATURITY_LENGTHS = range(20, 61)
_SHORTEST_SCORED = 20


def female_ratio(study: Study, point: Point) -> pd.Series:
    """The equilibrium's female share by length class, over a year's censuses; NaN without fish.

    The stock is built up from nothing, so that a class which no fish reaches stays empty.
    """
    model = study.model(point)
    projection = Projection(model, make_grid(model), {})
    state, summed = State(np.zeros(projection.grid.shape)), np.zeros(1)
    for _ in range(1000):
        steps = projection.year(state, 0, np.empty(0))
        state, before = steps[-1].following, summed
        summed = np.sum([step.following.numbers for step in steps], axis=(0, 2, 3))
        if np.abs(summed - before).sum() < 1e-12 * summed.sum():
            break
    return pd.Series(summed[0], projection.grid.centres) / summed.sum(axis=0)


def read_survey(path: Path) -> pd.DataFrame:
    """Sexed fish by class midpoint, from 20 cm. Any length within a 1 cm class stands for it."""
    length = ("length_cm", "length", "length (cm)", "size")
    sheet = Sheet(path, *length)
    lengths = np.floor(sheet.numbers(*length, least=0)) + 0.5
    females, males = sexed_counts(sheet)
    counts = pd.DataFrame({"length_cm": lengths, "females": females, "males": males})
    counts = counts.groupby("length_cm").sum()
    counts = counts.query(f"length_cm >= {_SHORTEST_SCORED} and females + males > 0")
    if counts.empty or counts.index.max() > 130:
        raise InputError(
            f"{path}: needs sexed fish of 20 to 130 cm and none longer; are lengths in cm?"
        )
    return counts.assign(ratio=counts["females"] / (counts["females"] + counts["males"]))


def _residuals(study: Study, point: Point, survey: pd.DataFrame) -> Array:
    """A class that the model leaves empty counts as the worst possible miss."""
    return (survey["ratio"] - female_ratio(study, point).reindex(survey.index)).fillna(1).to_numpy()


def score(study: Study, point: Point, survey: pd.DataFrame) -> float:
    """The unweighted sum of squares."""
    return float((_residuals(study, point, survey) ** 2).sum())


@dataclass(frozen=True)
class Fit:
    """Fitted parameters and their score."""

    values: dict[str, float]
    score: float


def fit(study: Study, point: Point, free: tuple[str, ...], survey: pd.DataFrame) -> Fit:
    """The fit of `calibrate --observed`, with the paper's unweighted residuals.

    A length at maturity acts in steps, so each class is tried.
    """
    stepped = next((name for name in free if name.endswith("Lm")), None)
    smooth = [Free(name, 1, _BOUNDS[name.partition("_")[2]]) for name in free if name != stepped]

    def fit_at(fixed: dict, share: float) -> Fit:
        start = {each.name: each.value(share) for each in smooth}
        values, squares = least_squares(
            lambda tried: _residuals(study, tried, survey), smooth, {**point, **fixed}, start
        )
        return Fit(fixed | values, squares)

    tries = [({stepped: x}, 0.02) for x in _MATURITY_LENGTHS] if stepped else [({}, 0.5), ({}, 0.9)]
    return min((fit_at(*each) for each in tries), key=lambda found: found.score)


def _at_bound(name: str, value: float) -> bool:
    ends = _BOUNDS.get(name.partition("_")[2], (_MATURITY_LENGTHS[0], _MATURITY_LENGTHS[-1]))
    return bool(np.isclose(value, ends).any())


def reproduce(study: Study, survey: pd.DataFrame | None = None) -> Reproduction:
    result = Reproduction()
    surface = Surface(study, {"f": (0.05, 1.5)})
    best = find_best(surface, objective(surface, "yield_per_recruit"), surface.grid(8), climbs=1)
    f_max = best.point["f"]
    rates = {"No fishing": 0.0, "Fmax": f_max, "2 Fmax": 2 * f_max}
    _sex_ratios(result, study, rates)
    _judge(result, study, f_max)
    if survey is not None:
        _fit_survey(result, study, survey)
    return result


def _sex_ratios(result: Reproduction, study: Study, rates: dict[str, float]) -> None:
    panels, tables, operational = [], [], []
    for number, life in SCENARIOS.items():
        study.progress(f"hake: scenario {number}")
        series = []
        for group, (label, f) in enumerate(rates.items()):
            point = {**life, "f": f}
            ratio = female_ratio(study, point)
            run = study.simulate(point, 20, years=40)
            final = run.outcome.final_sizes * run.replicates * run.solution.model.scale
            counts = pd.DataFrame(final.T, ratio.index)
            seen = (counts[0] / counts.sum(axis=1)).where(counts.sum(axis=1) >= 200)
            shown = seen.iloc[group::3].dropna()
            curve, points = (ratio.index, ratio), (shown.index, shown)
            series += twins(label, group, curve, points, group % 2, named=True)
            row = {"scenario": number, "f": f}
            columns = {"length_cm": ratio.index, "ipm": ratio, "individuals": seen}
            tables.append(pd.DataFrame({**row, **columns}))
            ipm, (mean, se) = study.solve(point).long_run.outputs["osr"], late(run, "osr").values()
            operational.append({**row, "ipm": ipm, "individuals": mean, "se": se})
        panels.append(Panel(f"Scenario {number}", "Length (cm)", "Female share", series))
    result.tables["sex_ratio_at_length"] = pd.concat(tables, ignore_index=True)
    how = "Points are every third class that has 200 fish in the last census."
    result.chart("sex_ratio_at_length", f"Sex ratio at length. {how}", *panels)
    headings = (
        "The paper's scenario|Fishing mortality (per year)|IPM|Individuals|Their standard error"
    )
    table = result.finding("operational_sex_ratio", "Operational sex ratio", operational, headings)
    series = []
    for group, (number, rows) in enumerate(table.groupby("scenario")):
        means = rows["f"], rows["individuals"], rows["se"]
        series += twins(f"Scenario {number}", group, (rows["f"], rows["ipm"]), means)
    panel = Panel("", "Fishing mortality f (per year)", "Female share of mature fish", series)
    result.chart("operational_sex_ratio", "Operational sex ratio; points are individuals.", panel)


def _judge(result: Reproduction, study: Study, f_max: float) -> None:
    weight = f"Fmax = {f_max:.4f} rests on a borrowed length-weight exponent"
    for label, f, published, tolerance, note in [
        ("no fishing", 0, 0.44, 0.015, "Misses the paper's rounding"),
        ("Fmax", f_max, 0.35, 0.005, weight),
        ("2 Fmax", 2 * f_max, 0.28, 0.005, weight),
    ]:
        ours = study.solve({"f": f}).long_run.outputs["osr"]
        result.close(f"Operational sex ratio, {label}", published, ours, tolerance, note)
    fishing = {"f": 2 * f_max}
    unfished, fished = female_ratio(study, {"f": 0}), female_ratio(study, fishing)
    result.close("Lowest female share, no fishing", 0.3, unfished.min(), 0.01)
    result.close("Its length (cm)", 37, unfished.idxmin(), 1)
    result.close("Lowest female share, 2 Fmax", 0.36, fished.min(), 0.005)
    for label, ratio, published in [("no fishing", unfished, 80), ("2 Fmax", fished, 70)]:
        first = ratio.index[ratio >= 0.99].min()
        result.close(f"All female from (cm), {label}", published, first, 2, "Read as 99%")

    def alike(*after_maturity: float) -> pd.Series:
        lives = _life("female", 45, *after_maturity) | _life("male", 32, *after_maturity)
        return female_ratio(study, fishing | lives).dropna()

    case = alike(0.4, 50, 0.165)
    result.close("Case X: lowest female share", 0.3, case.min(), 0.01, "Both asymptotes 50 cm")
    peaks = 0.9 < case[50.5] <= case.max() < 1
    result.holds("Case X: female share near 50 cm", "a peak below 1", case[50.5], peaks)
    longest = case.index.max()
    result.holds("Case X: level out to", "130 cm", f"no fish above {longest:g} cm", longest > 129)
    lowest = alike(0.6, 130, 0.165).min()
    claim = "Only mortality rises at maturity: lowest share"
    result.holds(claim, "0.5 or more", lowest, lowest >= 0.5 - 1e-9)
    flat = alike(0.4, 130, 0.165)
    furthest = flat[(flat - 0.5).abs().idxmax()]
    result.close("Nothing changes at maturity: female share", 0.5, furthest, 1e-9)
    why = "The paper's observations are not available"
    result.unchecked("The five fits' scores", "0.150, 0.129, 0.500, 0.189, 0.161", why)


def _fit_survey(result: Reproduction, study: Study, survey: pd.DataFrame) -> None:
    flat = float(((survey["ratio"] - 0.5) ** 2).sum())
    rows = [{"scenario": "a flat 0.5", "score": flat, "fitted_score": flat, "fitted": ""}]
    series = [Series("Observed", survey.index, survey["ratio"], "published", None)]
    for group, (number, life) in enumerate(SCENARIOS.items()):
        study.progress(f"hake: fitting scenario {number}")
        found = fit(study, life, FITTED[number], survey)
        fitted = ", ".join(
            f"{name} = {value:.4g}{' (a bound)' * _at_bound(name, value)}"
            for name, value in found.values.items()
        )
        row = {"scenario": str(number), "score": score(study, life, survey)}
        rows.append(row | {"fitted_score": found.score, "fitted": fitted})
        ratio = female_ratio(study, {**life, **found.values})[_SHORTEST_SCORED : survey.index.max()]
        kind = "dashed" if group % 2 else "line"
        series.append(Series(f"Scenario {number}", ratio.index, ratio, kind, group))
    headings = (
        "The paper's scenario|Sum of squares, as published|Sum of squares, refitted|Fitted values"
    )
    result.finding("fits", f"Least squares over {len(survey)} classes of the data", rows, headings)
    panel = Panel("", "Length (cm)", "Female share", series)
    result.chart("fits", "Each scenario refitted to the data.", panel)
