"""Traill, Schindler & Coulson 2014: trophy hunting of bighorn sheep."""

import numpy as np
import pandas as pd

from comparisons.charts import Panel, Series
from comparisons.papers.claims import Reproduction, by_engine, late, twins
from comparisons.runs.intervals import standard_error
from comparisons.runs.ipm_trajectory import expected_path
from comparisons.runs.outputs import in_long_run
from comparisons.runs.study import Point, Study
from ipm_reference.solve.solution import Solution
from ipm_reference.varying_years.long_run import varying_years
from scenario_spec.file.loading import load
from scenario_spec.outputs import yearly_outputs, yearly_totals
from scenario_spec.records import Array

_HARVESTS = (0.0, 0.25, 0.55, 0.85)
#: Ten times the sire's slope, with the intercept that restores unharvested lambs.
STRONG_SIRE = {"sire_slope": 0.195, "lamb_intercept": -10.247}
#: Each case's settings, replicates and founders.
_SIMULATED: list[tuple[str, dict[str, float], int, int]] = [
    ("Mean environment", {}, 8, 10_000),
    ("Tenfold sire slope", STRONG_SIRE, 8, 10_000),
    ("Year effects", {"year_effects": 1}, 100, 1000),
]
_CLASS_5 = {
    "totals.class5": "male*(age == 5)",
    "totals.class5_kg": "male*(age == 5)*size",
    "outputs.class5_mass": "class5_kg/class5",
}
_SHOWN = {
    "ram_mass": "Mean ram (kg)",
    "lamb_mass": "Mean lamb (kg)",
    "female_fraction": "Female share",
    "lambda": "Growth rate λ (per year)",
}


def top_quarter_share(solution: Solution, numbers: Array) -> float:
    """The share of matings that go to the heaviest quarter of rams."""
    mating, rates = solution.model.mating, solution.projection.rates
    assert mating and mating.sire_weight
    weights = rates.for_adults(mating.sire_weight, 1, solution.long_run.steps[0].now)
    rams, matings = ((numbers[1] * each).sum(axis=(0, 1))[::-1] for each in (weights > 0, weights))
    running = [np.r_[0, np.cumsum(values)] / values.sum() for values in (rams, matings)]
    return float(np.interp(0.25, *running))


def _mean_environment(study: Study, point: Point) -> dict[str, float]:
    solution = study.solve({**_CLASS_5, **point})
    share = top_quarter_share(solution, solution.long_run.state.numbers)
    return in_long_run(solution) | {"top_quarter_mating_share": share}


def _with_year_effects(study: Study, point: Point, run: int = 0) -> dict[str, float]:
    """As the paper: the structure averaged over 1,000 years, and their geometric mean growth.

    Cells of 2 kg give the same shares as those of 1 kg, in a third of the time.
    """
    solution = study.solve({**_CLASS_5, **point, "year_effects": 1, "bins": 80})
    model = solution.model
    structure, totals, log_growth = np.zeros(solution.grid.shape), [], []
    for state, steps in varying_years(solution, study.options.seed + run):
        structure += state.numbers / state.total
        totals.append(steps[0].totals / state.total)
        log_growth.append(np.log(steps[-1].following.total / state.total))
    outputs = yearly_outputs(model, np.mean(totals, axis=0), {})
    return {name: float(value) for name, value in outputs.items()} | {
        "lambda": float(np.exp(np.mean(log_growth))),
        "top_quarter_mating_share": top_quarter_share(solution, structure),
    }


def reproduce(study: Study) -> Reproduction:
    result, rows = Reproduction(), []
    for harvest in _HARVESTS:
        study.progress(f"bighorn: harvest {harvest:.0%}")
        point = {"harvest": harvest}
        by_ipm = {
            "Year effects": _with_year_effects(study, point),
            "Mean environment": _mean_environment(study, point),
            "Tenfold sire slope": _mean_environment(study, point | STRONG_SIRE),
        }
        rows += [{"case": case, "engine": "ipm", **point, **row} for case, row in by_ipm.items()]
        for case, change, replicates, n0 in _SIMULATED:
            run = study.simulate(point | change, replicates, n0=n0, years=60)
            row = late(run, *_SHOWN)
            if case == "Year effects":  # stochastic λ, as for the IPM, and not the mean's growth
                totals = run.outcome.records.totals[:, [30, 60], 0]
                logs = np.log(totals[:, 1] / totals[:, 0]) / 30
                row |= {"lambda": np.exp(logs.mean()), "lambda_se": standard_error(logs)}
            rows.append({"case": case, "engine": "individuals", **point, **row})
    unused = ["total", "catch", "gamete_ratio", "male_share_of_catch"]
    table = result.tables["harvest"] = pd.DataFrame(rows).drop(columns=unused)
    _judge(result, study, table[table["engine"] == "ipm"].set_index(["case", "harvest"]))
    _draw(result, table)
    study.progress("bighorn: breeding values")
    _breeding_values(result, study)
    return result


def _judge(result: Reproduction, study: Study, ipm: pd.DataFrame) -> None:
    chosen = "Three readings were chosen from 18 to fit these shares"
    runs = [_with_year_effects(study, {}, run) for run in range(8)]
    literal = _mean_environment(study, {"plus_group": False, "age_offset": 0, "cause": 0})
    for label, values, wider, note in [
        ("mean environment", ipm.loc["Mean environment", 0.0], 0, chosen),
        ("year effects (mean of 8 runs)", pd.DataFrame(runs).mean(), 2, chosen),
        ("literal reading", literal, 0, ""),
    ]:
        adults = 100 * values["adult_mating_share"]
        for who, published, ours, tolerance in [
            ("adults", 51, adults, 2),
            ("senescents", 49, 100 - adults, 2),
            ("age class 12", 15, 100 * values["age12_mating_share"], 1),
            ("the heaviest quarter", 50, 100 * values["top_quarter_mating_share"], 1),
        ]:
            claim = f"% of matings to {who}, {label}"
            result.close(claim, published, ours, tolerance + wider, note, calibrated=bool(note))
    hunted, control = (ipm.loc["Mean environment", harvest] for harvest in (0.85, 0.0))
    rams, same_age = (hunted[name] - control[name] for name in ("ram_mass", "class5_mass"))
    ours = f"rams {rams:+.2f} kg; those of class 5 {same_age:+.2f} kg"
    met = rams < 2 * same_age and rams < 0
    result.holds("Harvest lowers ram mass, mostly by demography", "a direction", ours, met)
    ours = f"female share {control['female_fraction']:.3f} to {hunted['female_fraction']:.3f}"
    why = "The main text's curves were not seen"
    result.unchecked("Harvest shifts the sex ratio", "a figure", why, ours)
    rows = []
    for label, change in [
        ("published", {}),
        ("tenfold, lambs restored", STRONG_SIRE),
        ("tenfold alone", {"sire_slope": 0.195}),
    ]:
        before, after = (_mean_environment(study, {**change, "harvest": h}) for h in (0, 0.85))
        row = {"sire_slope": label, "lambda": before["lambda"], "lamb_kg": before["lamb_mass"]}
        rows.append(row | {"change_at_85_percent": after["lamb_mass"] - before["lamb_mass"]})
    headings = (
        "Effect of the father's mass|Yearly growth rate λ|Lamb mass (kg)|"
        "Its change under 85% harvest (kg)"
    )
    result.finding("sire_slope", "The stronger sire slope", rows, headings)


def _draw(result: Reproduction, table: pd.DataFrame) -> None:
    panels = []
    for name, label in _SHOWN.items():
        series = []
        for group, (case, rows) in enumerate(table.groupby("case")):
            series += twins(str(case), group, *by_engine(rows, "harvest", name), group % 2)
        panels.append(Panel("", "Share of rams over 100 kg shot each year", label, series))
    caption = "Trophy harvest in the long run; points are individuals over years 30 to 60."
    result.chart("trophy_harvest", caption, *panels)


def _breeding_values(result: Reproduction, study: Study) -> None:
    """Harvest 85% for 50 years and then stop, against a herd that is never harvested."""
    given = study.scenario._tables["parameters"]
    extension = Study(load("bighorn_breeding_value", given), study.options, study.progress)
    model, years = extension.model({}), np.arange(0, 81, 5)

    def simulated(sigma: float, harvest: float) -> dict[str, Array]:
        run = extension.simulate({"sigma": sigma, "harvest": harvest}, 16, n0=20_000, years=80)
        return yearly_outputs(model, yearly_totals(model, run.outcome.records.totals)[:, years], {})

    def projected(harvest: float) -> Array:
        path = expected_path(extension.solve({"harvest": harvest}), 80)
        return yearly_outputs(model, path.records.totals[0], {})["class5_mass"]

    def points(label: str, values: Array, group: int) -> Series:
        errors = [standard_error(each) for each in values.T]
        return Series(label, years, values.mean(axis=0), "individuals", group, errors)

    rows, gaps = [], []
    for group, sigma in enumerate((0.0, 0.026)):
        hunted, control = simulated(sigma, 0.85), simulated(sigma, 0.0)
        gap = hunted["class5_mass"] - control["class5_mass"]
        gaps.append(points(f"Individuals, σ = {sigma:g}", gap, group))
        for at in np.searchsorted(years, [50, 80]):
            row = {"sigma": sigma, "year": years[at], "class5_kg_less_control": gap[:, at].mean()}
            row |= {"se": standard_error(gap[:, at]), "mean_g": hunted["mean_g"][:, at].mean()}
            rows.append(row | {"control_g": control["mean_g"][:, at].mean()})
    by_ipm = projected(0.85) - projected(0.0)
    gaps.append(Series("IPM, which has no g", np.arange(81), by_ipm, "line", None))
    means = [points("Harvested", hunted["mean_g"], 2), points("Control", control["mean_g"], 3)]
    title = "A breeding value: 85% harvest until year 50, against a control"
    headings = (
        "Standard deviation of the breeding value|Year|"
        "Mass of males aged 5, less the control's (kg)|Its standard error|Mean breeding value|"
        "The control's"
    )
    result.finding("breeding_values", title, rows, headings)
    result.chart(
        "breeding_values",
        "Harvest stops in year 50. The demographic loss of mass heals; the inherited loss stays.",
        Panel("", "Time (years)", "Class-5 males less the control's (kg)", gaps),
        Panel("", "Time (years)", "Mean breeding value g, at σ = 0.026", means),
    )
