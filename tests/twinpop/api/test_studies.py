import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import twinpop
from comparisons.papers import hake
from comparisons.sweeps.ranges import grid_values
from tests.comparisons.papers.test_reference_values import SURVEY

DOCS = Path(__file__).parents[3] / "docs" / "models"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("2:1:-0.5", [2, 1.5, 1]),
        ("1,2.5,inf", [1, 2.5, np.inf]),
        ("ricker,beverton_holt", ["ricker", "beverton_holt"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        (".1,.2", [0.1, 0.2]),
    ],
)
def test_values_to_vary(text, values):
    assert grid_values([f"x={text}"]) == {"x": values}


@pytest.mark.slow
@pytest.mark.parametrize("plot", ["line", "heatmap", "contour"])
def test_a_sweep_is_the_ipm_at_each_point(plot, tmp_path):
    vary = ["lo=0.3:0.5:0.1", "hi=0.6,1.6", "recruitment=ricker,beverton_holt"]
    result = twinpop.sweep("harvest_slots", vary=vary, output="Y", plot=plot)
    table = result.table.set_index(["lo", "hi", "recruitment"])
    assert len(table) == 12
    alone = twinpop.ipm("harvest_slots", set={"lo": 0.4, "hi": 0.6, "recruitment": "ricker"})
    assert table.loc[(0.4, 0.6, "ricker"), "Y"] == pytest.approx(alone.long_run_outputs["Y"])
    result.save(tmp_path)
    assert pyplot.imread(tmp_path / "sweep.png").std() > 0.05


def test_a_sweep_of_both_engines_compares_like_with_like():
    table = twinpop.sweep("hake", vary={"f": [0.3, 2]}, engine="both", years=4).table
    long_run, ipm, individuals = (table.iloc[start::3].reset_index() for start in range(3))
    assert set(individuals["engine"]) == {"individuals"}
    for name in ("osr", "yield_per_recruit", "catch", "total"):
        assert ((individuals[name] - ipm[name]).abs() < 4 * individuals[f"{name}_se"]).all()
    assert ((individuals["osr"] - long_run["osr"]).abs() > 4 * individuals["osr_se"]).all()


def test_a_sweeps_errors_are_those_of_its_replicates():
    row = twinpop.sweep(
        "soay", vary="survival.probability=0.8", engine="individuals", n0=500
    ).table.iloc[0]
    census = twinpop.simulate("soay", set="survival.probability=0.8", n0=500, replicates=40).census
    means = census.query("10 <= year < 20").groupby("replicate")["count"].mean()
    assert (row["total"], row["total_se"]) == pytest.approx((means.mean(), means.sem()))


@pytest.mark.slow
def test_the_best_rule_its_region_and_its_check(tmp_path):
    # Logistic growth: survivors are harvested, and the yield h·s·N peaks where it can be derived.
    path = tmp_path / "stock.toml"
    path.write_text(
        """format = 1
        name = "Stock"
        sexes = 1
        parameters.h = 0
        survival.probability = 0.5
        mating = { rule = "female", brood = "2*max(1 - total/20000, 0)" }
        harvest.rate = "h"
        """
    )
    result = twinpop.optimise(path, maximise="catch", over="h=0:0.9", replicates=100)
    # At equilibrium N = 10000(1 − h), so the catch is 5000 h(1 − h).
    assert result.best["h"] == pytest.approx(0.5, abs=1e-3)
    assert result.value == pytest.approx(1250)
    assert result.region["h"] == pytest.approx(0.5 + np.array([-1, 1]) * 0.5 * 0.05**0.5, abs=2e-3)
    checked = result.to_dict()["individuals"]
    catch = checked["outputs"][0]
    assert checked["verdict"] == "agree"
    assert abs(catch["individuals"] - catch["ipm"]) < 4 * catch["se"]
    assert twinpop.optimise(path, minimise="total", over="h=0:0.9", individuals=False).best == {
        "h": 0.9
    }
    assert "Within 5%" in [line.get_label() for line in twinpop.plot(result).axes[0].lines]
    result.save(tmp_path / "out")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: twinpop.sweep("hake", vary="f=1:0:0.1"), "stepping from a towards b"),
        (lambda: twinpop.sweep("hake", vary="f=0:1"), "a:b:step"),
        (lambda: twinpop.sweep("hake", vary="f=0:1:1e-12"), "limit of 100,000"),
        (lambda: twinpop.sweep("hake", vary="ff=1,2"), "did you mean `f`"),
        (lambda: twinpop.sweep("pike", vary="harvest.rate=0.5,2"), "at harvest.rate = 2"),
        (lambda: twinpop.sweep("hake", vary="f=1", output="ors"), "did you mean `osr`"),
        (lambda: twinpop.sweep("hake", vary="f=1", engine="abc"), "--engine"),
        (lambda: twinpop.optimise("hake", over="f=0:1"), "one of --maximise"),
        (lambda: twinpop.optimise("hake", maximise="osr", over="f=1:0"), "low below high"),
        (lambda: twinpop.optimise("hake", maximise="osr", over="ff=0:1"), "did you mean `f`"),
        (lambda: twinpop.reproduce("hak"), "did you mean `hake`"),
        (lambda: twinpop.reproduce("pike", data="x.csv"), "only hake"),
        (lambda: twinpop.reproduce("hake", data="x.csv"), "x.csv: cannot be read"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(twinpop.InputError, match=message):
        call()


def test_a_survey_is_read_by_class(tmp_path):
    path = tmp_path / "survey.csv"
    path.write_text("Length;Males;Females\n19;1;1\n30;1;2\n30,5;0;1\n31;0;0\n")
    assert hake.read_survey(path)["ratio"].to_dict() == {30.5: 0.75}
    path.write_text("length,males,females\n300,1,2\n")
    with pytest.raises(twinpop.InputError, match="are lengths in cm"):
        hake.read_survey(path)


@pytest.fixture(scope="module")
def papers():
    return twinpop.reproduce("all", data=SURVEY if SURVEY.exists() else None)


@pytest.mark.slow
@pytest.mark.before_release
def test_the_manual_has_each_papers_table(papers, tmp_path):
    for paper, claims in papers.claims.groupby("paper"):
        page = (DOCS / f"{paper}.md").read_text(encoding="utf-8").partition("| Claim |")[2]
        rows = [
            [cell.strip() for cell in line.split("|")[1:-1]]
            for line in page.partition("\n\n")[0].splitlines()[2:]
        ]
        assert [(row[0], row[4].strip("*")) for row in rows] == list(
            zip(claims["claim"], claims["met"], strict=True)
        )
        for row, ours in zip(rows, claims["ours"], strict=True):
            if isinstance(ours, float):
                assert float(row[2].replace(",", "")) == pytest.approx(ours, rel=1e-3, abs=1e-3)
    page = papers.save(tmp_path).read_text(encoding="utf-8")
    assert len(re.findall("<img", page)) == len(papers.figures) > 12


@pytest.mark.slow
@pytest.mark.before_release
def test_the_extensions_match_separate_implementations(papers):
    lasting = papers.tables["harvest_slots_lasting_lengths"]
    reference = {"Y": [0, -3, 24, 2], "H": [-3, -4, 3, 1], "T": [-27, 43, 104, 253]}
    for name, values in reference.items():  # given to the nearest percent
        assert ((lasting[name] - values).abs() < 0.5 + 4 * lasting[f"{name}_se"]).all()
    inherited = papers.tables["bighorn_breeding_values"]  # given ± 0.15 kg
    assert list(inherited["class5_kg_less_control"]) == pytest.approx(
        [-0.1, 0, -1.1, -1.0], abs=0.15
    )
    assert list(inherited.loc[2, ["mean_g", "control_g"]]) == pytest.approx(
        [0.008, 0.017], abs=0.001
    )


@pytest.mark.slow
@pytest.mark.skipif(not SURVEY.exists(), reason="the survey file is not part of this project")
@pytest.mark.before_release
def test_hake_is_fitted_to_the_survey(papers):
    fits = papers.tables["hake_fits"].set_index("scenario")
    assert (fits["score"][1:] > fits["score"].iloc[0]).all()  # as published, all lose to a flat 0.5
    assert (fits["fitted_score"] < fits["score"])[["1", "2", "4", "5"]].all()
