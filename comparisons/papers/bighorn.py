"""Traill, Schindler & Coulson 2014: trophy hunting of bighorn sheep."""

import numpy as np
import pandas as pd

from comparisons.charts import Chart, Panel, Series
from comparisons.papers.claims import Reproduction, late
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
        rows.append(
            {"case": "Year effects", "engine": "ipm", **point, **_with_year_effects(study, point)}
        )
        for case, change in [("Mean environment", {}), ("Tenfold sire slope", STRONG_SIRE)]:
            rows.append(
                {"case": case, "engine": "ipm", **point, **_mean_environment(study, point | change)}
            )
        for case, change, replicates, n0 in _SIMULATED:
            run = study.simulate(point | change, replicates, n0=n0, years=60)
            row = {"case": case, "engine": "individuals", **point}
            for name in _SHOWN:
                row[name], row[f"{name}_se"] = late(run, name)
            if case == "Year effects":  # the typical growth, as for the IPM, not that of the mean
                totals = run.outcome.records.totals[:, [30, 60], 0]
                logs = np.log(totals[:, 1] / totals[:, 0]) / 30
                row["lambda"], row["lambda_se"] = (
                    np.exp(logs.mean()),
                    logs.std(ddof=1) / len(logs) ** 0.5,
                )
            rows.append(row)
    table = result.tables["harvest"] = pd.DataFrame(rows).drop(
        columns=["total", "catch", "gamete_ratio", "male_share_of_catch"]
    )
    _judge(result, study, table[table["engine"] == "ipm"].set_index(["case", "harvest"]))
    _draw(result, table)
    study.progress("bighorn: breeding values")
    _breeding_values(result, study)
    return result


def _judge(result: Reproduction, study: Study, ipm: pd.DataFrame) -> None:
    chosen = "Three readings were chosen from 18 to fit these shares"
    runs = [_with_year_effects(study, {}, run) for run in range(8)]
    literal = _mean_environment(study, {"plus_group": False, "age_offset": 0, "cause": 0})
    for label, values, wider in [
        ("mean environment", ipm.loc["Mean environment", 0.0], 0),
        ("year effects (mean of 8 runs)", pd.DataFrame(runs).mean(), 2),
        ("literal reading", literal, 0),
    ]:
        adults = 100 * values["adult_mating_share"]
        for who, published, ours, tolerance in [
            ("adults", 51, adults, 2),
            ("senescents", 49, 100 - adults, 2),
            ("age class 12", 15, 100 * values["age12_mating_share"], 1),
            ("the heaviest quarter", 50, 100 * values["top_quarter_mating_share"], 1),
        ]:
            fitted = values is not literal
            claim = f"% of matings to {who}, {label}"
            result.close(
                claim,
                published,
                ours,
                tolerance + wider,
                chosen if fitted else "",
                calibrated=fitted,
            )
    hunted, control = (ipm.loc["Mean environment", harvest] for harvest in (0.85, 0.0))
    rams, same_age = (hunted[name] - control[name] for name in ("ram_mass", "class5_mass"))
    ours = f"rams {rams:+.2f} kg; those of class 5 {same_age:+.2f} kg"
    result.holds(
        "Harvest lowers ram mass, mostly by demography",
        "a direction",
        ours,
        rams < 2 * same_age and rams < 0,
    )
    ours = f"female share {control['female_fraction']:.3f} to {hunted['female_fraction']:.3f}"
    result.unchecked(
        "Harvest shifts the sex ratio", "a figure", "The main text's curves were not seen", ours
    )
    rows = []
    for label, change in [
        ("published", {}),
        ("tenfold, lambs restored", STRONG_SIRE),
        ("tenfold alone", {"sire_slope": 0.195}),
    ]:
        before, after = (_mean_environment(study, {**change, "harvest": h}) for h in (0, 0.85))
        rows.append(
            {
                "sire_slope": label,
                "lambda": before["lambda"],
                "lamb_kg": before["lamb_mass"],
                "change_at_85_percent": after["lamb_mass"] - before["lamb_mass"],
            }
        )
    result.finding("sire_slope", "The stronger sire slope", rows)


def _draw(result: Reproduction, table: pd.DataFrame) -> None:
    panels = []
    for name, label in _SHOWN.items():
        series = []
        for group, (case, rows) in enumerate(table.groupby("case")):
            ipm, points = (rows[rows["engine"] == engine] for engine in ("ipm", "individuals"))
            series.append(
                Series(str(case), ipm["harvest"], ipm[name], ("line", "dashed")[group % 2], group)
            )
            series.append(
                Series(
                    "", points["harvest"], points[name], "individuals", group, points[f"{name}_se"]
                )
            )
        panels.append(Panel("", "Share of rams over 100 kg shot each year", label, series))
    result.charts["trophy_harvest"] = Chart(
        "Trophy harvest in the long run; points are individuals over years 30 to 60.", panels
    )


def _breeding_values(result: Reproduction, study: Study) -> None:
    """Harvest 85% for 50 years and then stop, against a herd that is never harvested."""
    given = study.scenario._tables["parameters"]
    extension = Study(load("bighorn_breeding_value", given), study.options, study.progress)
    rows, gaps, means = [], [], []
    years = np.arange(0, 81, 5)
    for group, sigma in enumerate((0.0, 0.026)):
        yearly = []
        for harvest in (0.85, 0.0):
            run = extension.simulate({"sigma": sigma, "harvest": harvest}, 16, n0=20_000, years=80)
            model = run.solution.model
            yearly.append(
                yearly_outputs(
                    model, yearly_totals(model, run.outcome.records.totals)[:, years], {}
                )
            )
        hunted, control = yearly
        gap = hunted["class5_mass"] - control["class5_mass"]
        mean, error = gap.mean(axis=0), gap.std(axis=0, ddof=1) / len(gap) ** 0.5
        gaps.append(Series(f"Individuals, σ = {sigma:g}", years, mean, "individuals", group, error))
        for at in np.searchsorted(years, [50, 80]):
            late_g = {
                "mean_g": hunted["mean_g"][:, at].mean(),
                "control_g": control["mean_g"][:, at].mean(),
            }
            rows.append(
                {
                    "sigma": sigma,
                    "year": years[at],
                    "class5_kg_less_control": mean[at],
                    "se": error[at],
                    **late_g,
                }
            )
    for group, (label, values) in enumerate([("Harvested", hunted), ("Control", control)], start=2):
        g = values["mean_g"]
        means.append(
            Series(
                label,
                years,
                g.mean(axis=0),
                "individuals",
                group,
                g.std(axis=0, ddof=1) / len(g) ** 0.5,
            )
        )
    paths = [
        expected_path(extension.solve({"harvest": h}), 80).records.totals[0] for h in (0.85, 0.0)
    ]
    ipm = [yearly_outputs(model, path, {})["class5_mass"] for path in paths]
    gaps.append(Series("IPM, which has no g", np.arange(81), ipm[0] - ipm[1], "line", None))
    result.finding(
        "breeding_values", "A breeding value: 85% harvest until year 50, against a control", rows
    )
    panels = [
        Panel("", "Time (years)", "Class-5 males less the control's (kg)", gaps),
        Panel("", "Time (years)", "Mean breeding value g, at σ = 0.026", means),
    ]
    result.charts["breeding_values"] = Chart(
        "Harvest stops in year 50. The demographic loss of mass heals; the inherited loss stays.",
        panels,
    )
