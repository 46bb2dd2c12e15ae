"""Stubberud et al. 2019: size- and sex-selective harvest of Windermere pike."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from comparisons.charts import Chart, Panel, Series
from comparisons.papers.claims import Reproduction, by_engine, late, twins
from comparisons.runs.ipm_trajectory import expected_path
from comparisons.runs.study import Point, Study
from comparisons.sweeps.harvest_rules import HarvestRules
from ipm_reference.solve.long_run import male_share
from scenario_spec import records
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.model.rates import SEXES

LIMITS = {
    "L30": (30, np.inf),
    "L40": (40, np.inf),
    "L50": (50, np.inf),
    "S30": (20, 40),
    "S40": (30, 50),
    "S50": (40, 60),
}
PAPER_MESH = {"mesh.rule": "points", "mesh.bins": 300}
#: Read from the vector coordinates of the paper's Figure A1.
FIGURE_A1 = Path(__file__).with_name("pike_figure_a1.csv")
_TOTAL_RATE, _YEARS = 0.4, 40
_RATES = np.arange(41) / 100
_PUBLISHED_PEAKS = {"L30": 0.69, "L40": 0.70, "L50": 0.80, "S50": 0.88}
_EXPERIMENTS = ("size-selective", "sex-selective", "sex-selective, female-based")


def _rule(limit: str, experiment: str, male: float) -> Point:
    female = male if experiment == "size-selective" else _TOTAL_RATE - male
    low, high = LIMITS[limit]
    rule: dict = {"harvest.min_size": low, "harvest.max_size": high}
    rule["harvest.rate"] = {"female": female, "male": male}
    return rule | ({"mating.rule": "female"} if experiment.endswith("female-based") else {})


def _title(limit: str) -> str:
    low, high = LIMITS[limit]
    lengths = f"{low} to {high}" if high < np.inf else f"over {low}"
    return f"{limit}: {lengths} cm taken"


def _as_in_paper(study: Study, rules: list[Point]) -> list[dict[str, float]]:
    """For each rule, growth N(40)/N(39) and that year's catch, on the paper's mesh."""
    points = [{**PAPER_MESH, **rule} for rule in rules]
    together = dict(HarvestRules(study, points).solve("pike: harvest rules", _YEARS, False))
    rows = []
    for place, point in enumerate(points):
        if place in together:
            totals, catch = together[place].totals, together[place].last_catch
        else:
            census = expected_path(study.solve(point), _YEARS).records.census[0]
            totals, catch = census[:, :, records.COUNT].sum(axis=1), census[-2, :, records.CATCH]
        rows.append({"lambda": totals[-1] / totals[-2], "male_share_of_catch": male_share(catch)})
    return rows


def reproduce(study: Study) -> Reproduction:
    runs, rows = list(product(_EXPERIMENTS, LIMITS, _RATES)), []
    rules = [_rule(limit, experiment, male) for experiment, limit, male in runs]
    projected = _as_in_paper(study, rules)
    for (experiment, limit, male), rule, by_ipm in zip(runs, rules, projected, strict=True):
        row = {"experiment": experiment, "limit": limit, "male_rate": male}
        rows.append({**row, "engine": "ipm", **by_ipm})
        if male in _RATES[::10] and experiment != _EXPERIMENTS[2]:
            study.progress(f"pike: {experiment}, {limit}")
            measured = late(study.simulate(rule, 8, n0=300_000), *by_ipm)
            rows.append({**row, "engine": "individuals", **measured})
    result = Reproduction()
    table = result.tables["harvest"] = pd.DataFrame(rows)
    published = pd.read_csv(FIGURE_A1)
    curves = table.query("engine == 'ipm' and experiment == 'sex-selective'")
    _judge(result, study, curves, published)
    _draw_harvests(result, table, published)
    result.charts["vital_rates"] = _vital_rates(study)
    return result


def _judge(
    result: Reproduction, study: Study, curves: pd.DataFrame, published: pd.DataFrame
) -> None:
    unharvested, as_printed = (
        row["lambda"] for row in _as_in_paper(study, [{}, {"first_year_survival": 6.23e-4}])
    )
    note = "First-year survival is the printed value times the mesh step"
    result.close("Unharvested lambda", 1.04, unharvested, 0.005, note, calibrated=True)
    result.close("The same, with first-year survival as printed", 1.04, as_printed, 0.005)
    both = published.merge(curves, on=["limit", "male_rate"], suffixes=("", "_ours"))
    gaps = (both["lambda"] - both["lambda_ours"]).abs()
    for limit, of_limit in gaps.groupby(both["limit"]):
        note = f"{(of_limit <= 3e-4).sum()} of {len(of_limit)} are within 0.0003"
        result.close(f"Figure A1, {limit}: largest gap in lambda", 0, of_limit.max(), 0.002, note)
    for limit, curve in curves.groupby("limit"):
        peak = curve.loc[curve["lambda"].idxmax()]
        if limit not in _PUBLISHED_PEAKS:
            rising = peak["male_rate"] == _TOTAL_RATE
            result.same(f"{limit}: peak of lambda", "none", "none" if rising else peak["male_rate"])
            continue
        one_step = 0.01 / _TOTAL_RATE
        claim, share = f"{limit}: male harvest proportion at the peak", _PUBLISHED_PEAKS[limit]
        result.close(f"{claim}, read as rates", share, peak["male_rate"] / _TOTAL_RATE, one_step)
        result.close(f"{claim}, read as catch", share, peak["male_share_of_catch"], one_step)
    result.unchecked("Figure A5", "curves", "It disagrees with Figure A1 where they meet")


def _draw_harvests(result: Reproduction, table: pd.DataFrame, published: pd.DataFrame) -> None:
    def series(experiment: str, limit: str, name: str, label: str, group: int) -> list[Series]:
        rows = table[(table["experiment"] == experiment) & (table["limit"] == limit)]
        dashed = experiment == _EXPERIMENTS[2]  # which individuals do not run
        both = twins(label, group, *by_engine(rows, "male_rate", name), dashed, named=True)
        return both[:1] if dashed else both

    growth, by_males = "Growth rate λ (per year)", "Male harvest rate (0.4 less the female)"
    size_panels, sex_panels, catch_panels = [], [], []
    for limit in LIMITS:
        title, paper = _title(limit), published[published["limit"] == limit]
        even = series(_EXPERIMENTS[0], limit, "lambda", "Two-sex", 0)
        size_panels.append(Panel(title, "Harvest rate of both sexes", growth, even))
        curves = [
            *series(_EXPERIMENTS[2], limit, "lambda", "Female-based", 1),
            *series(_EXPERIMENTS[1], limit, "lambda", "Two-sex", 0),
            Series("Figure A1", paper["male_rate"], paper["lambda"], "published", None),
        ]
        sex_panels.append(Panel(title, by_males, growth, curves))
        shares = [
            *series(_EXPERIMENTS[0], limit, "male_share_of_catch", "Equal rates", 0),
            *series(_EXPERIMENTS[1], limit, "male_share_of_catch", "Rates summing to 0.4", 1),
        ]
        catch_panels.append(Panel(title, "Male harvest rate", "Male share of the catch", shares))
    how = (
        "Curves are year 40 on the paper's mesh, which lifts λ by about 0.001; points are years "
        "10 to 20 from 300,000 founders."
    )
    result.chart("size_selective", f"Harvest that is selective by size alone. {how}", *size_panels)
    result.chart("sex_selective", f"Harvest that is selective by sex too. {how}", *sex_panels)
    result.chart("catch", f"The sex ratio of the catch. {how}", *catch_panels)


def _vital_rates(study: Study) -> Chart:
    run = study.simulate({}, 1, tracked=True, n0=100_000, years=5)
    model = run.solution.model
    assert run.lives and model.growth and model.mating
    lives = run.lives.histories.dropna(subset="survived")
    lives = lives.assign(increment=lives["size_next"] - lives["size"], bin=lives["size"] // 4)
    sizes = np.linspace(10, 105, 381)
    panels = []
    for column, label, rates in [
        ("survived", "Survival (per year)", [model.survival] * 2),
        ("increment", "Growth (cm per year)", [model.growth.mean] * 2),
        ("batches", "Egg or milt batches", list(model.mating.batches)),
    ]:
        series = []
        for sex, name in enumerate(SEXES):
            own = lives[lives["sex"] == name].astype({column: float}).dropna(subset=column)
            bins = own.groupby("bin").agg(
                x=("size", "mean"), y=(column, "mean"), se=(column, "sem"), n=(column, "size")
            )
            bins, x = bins[bins["n"] >= 100], sizes[sizes <= own["size"].quantile(0.9999)]
            curve = evaluate(rates[sex].by_sex[sex], {"size": x}) * np.ones_like(x)
            if column == "batches" and model.maturity_size:
                curve = curve * (x >= model.maturity_size[sex])
            points = bins["x"], bins["y"], bins["se"]
            series += twins(f"{name.capitalize()}s", 1 - sex, (x, curve), points, sex, named=True)
        panels.append(Panel("", "Length (cm)", label, series))
    return Chart("Vital rates, with the means of tracked fish in 4 cm classes.", panels)
