"""Values from separate implementations of four models. `set` is what differs from the built-in."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import twinpop
from comparisons.papers import bighorn, hake
from comparisons.runs.options import Options
from comparisons.runs.study import Study
from ipm_reference.operators.growth import growth_kernels

TESTS = Path(__file__).parents[2]
SURVEY = TESTS.parents[2] / "shared" / "data" / "hake_igfs_2018_sex_at_length.csv"


def cases(model):
    rows = json.loads((TESTS / "reference" / f"{model}.json").read_text())
    searches = [pytest.mark.slow if re.search("best|max", row["id"]) else () for row in rows]
    marked = [pytest.param(row, marks=marks) for row, marks in zip(rows, searches, strict=True)]
    return pytest.mark.parametrize("case", marked, ids=[row["id"] for row in rows])


def study(model, case):
    return Study(twinpop.load_scenario(model, set=case["set"]), Options())


def outputs(model, settings):
    return twinpop.ipm(model, set=settings).long_run_outputs


def best(model, case, name, over):
    return twinpop.optimise(
        model, set=case["set"], maximise=name, over=over, individuals=False
    ).best


@pytest.mark.slow
@cases("hake")
def test_hake(case):
    name, fish = case["id"], study("hake", case)
    if "survey" in name and not SURVEY.exists():
        pytest.skip("the survey file is not part of this project")
    if "osr" in name or "yield" in name:
        ours = outputs("hake", case["set"])["osr" if "osr" in name else "yield_per_recruit"]
    elif "fmax" in name:
        ours = best("hake", case, "yield_per_recruit", "f=0.3:0.6")["f"]
    elif "ratio" in name:
        ours = hake.female_ratio(fish, {})[case["length_cm"]]
    elif "females" in name:
        ours = 4 * outputs("hake", case["set"] | {"totals.n": "female", "outputs.n": "n"})["n"]
    elif "pmf" in name:
        place = int(case["length_cm"]) - 1
        kernels = growth_kernels(fish.solve({}).projection.rates, {})
        males = next(kernel for members, kernel in kernels if members[1].all())
        ours = males.to[place, place + case["classes"]]
    elif "ls" in name:
        ours = hake.score(fish, {}, hake.read_survey(SURVEY))
    else:
        found = hake.fit(fish, {}, ("male_Linf2",), hake.read_survey(SURVEY))
        ours = found.values["male_Linf2"]
        assert found.score == pytest.approx(case["score"], rel=1e-5)
    assert ours == pytest.approx(case["value"], rel=case["rel"])


def collapse_step(settings):
    collapsed = twinpop.ipm("harem_matrix", set=settings, years=3000).to_dict()["outputs_by_year"][
        "collapsed"
    ]
    return collapsed.index(1) if 1 in collapsed else None


@cases("harem_matrix")
def test_harem_matrix(case):
    quantity, settings, value = case["quantity"], case["set"], case["value"]
    if "first step" in quantity:
        assert collapse_step(settings) == value
    elif "largest qm" in quantity:
        assert collapse_step(settings | {"qm": value * (1 - case["rel"])}) is None
        assert collapse_step(settings | {"qm": value * (1 + case["rel"])}) is not None
    else:
        name = (
            "adult_male_share"
            if "male" in quantity
            else "share_of_unharvested"
            if "/ N0" in quantity
            else "population"
        )
        ours = outputs("harem_matrix", settings)[name]
        if "0.99" in quantity:
            ours = outputs("harem_matrix", settings | {"am": 0.99 * settings["am"]})[name] / ours
        assert ours == pytest.approx(value, rel=case["rel"])


@cases("harvest_slots")
def test_harvest_slots(case):
    mode, quantity = case["mode"], case["quantity"]
    if mode == "equilibrium":
        ours = outputs("harvest_slots", case["set"])[quantity]
    elif mode == "year_5":  # the fifth year starts at census 4
        table = twinpop.ipm("harvest_slots", set=case["set"]).outputs
        ours = table.set_index(["output", "year"])["value"][quantity, 4]
    else:
        over = ["lo=0.25:1.6", "hi=0.25:1.6"][: 1 + ("slot" in mode)]
        ours = best("harvest_slots", case, mode.rpartition("_")[2], over)[quantity]
    assert ours == pytest.approx(case["value"], rel=case.get("rel"), abs=case.get("abs"))


@cases("bighorn")
@pytest.mark.parametrize("bins", [160, 640])
@pytest.mark.slow
def test_bighorn(case, bins):
    solution = study("bighorn", case).solve({"bins": bins})
    run = solution.long_run
    ours = run.outputs | {
        "growth_rate": run.growth_rate,
        "top_quarter_mating_share": bighorn.top_quarter_share(solution, run.state.numbers),
    }
    assert ours[case["quantity"]] == pytest.approx(
        case["value" if bins == 160 else "value_640_bins"], rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", ["hake", "harem_matrix", "harvest_slots", "bighorn", "soay"])
def test_the_engines_agree_at_the_defaults(model):
    result = twinpop.compare(model)
    assert (result.verdict, result.step_check) == ("agree", "pass")


@pytest.mark.slow
def test_both_engines_get_the_same_years():
    result = twinpop.compare(
        "bighorn", set={"year_effects": 1, "bins": 80}, years=10, replicates=40
    )
    final = result.quantities.iloc[0]
    assert (result.step_check, final["verdict"]) == ("pass", "agree")
    assert final["se"] < result.individuals.total_sd[-1] / np.sqrt(40) / 3


def test_an_inherited_trait_is_the_parents_mean_with_half_the_variance_added():
    result = twinpop.simulate("bighorn_breeding_value", set={"sigma": 0.1}, years=5, track=True)
    by_fish = result.life_histories.groupby("id")["trait_g"]
    assert (by_fish.nunique() == 1).all()
    g, young = by_fish.first(), result.pedigree.dropna(subset="mother")
    own = (
        g[young["id"]].to_numpy()
        - (g[young["mother"]].to_numpy() + g[young["father"]].to_numpy()) / 2
    )
    for values, variance in [(g[:10_000], 0.01), (own, 0.005)]:
        assert abs(np.mean(values**2) / variance - 1) < 4 * np.sqrt(2 / len(values))
