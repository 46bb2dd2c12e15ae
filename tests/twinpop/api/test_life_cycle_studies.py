"""Classes, moves, births and matrices in the tables, the threshold and the other studies."""

import numpy as np
import pandas as pd
import pytest

import twinpop
from comparisons.runs.options import Options
from comparisons.runs.replicate_sums import COLUMNS, replicate_sums
from comparisons.runs.study import Study
from comparisons.sweeps.harvest_rules import HarvestRules
from comparisons.thresholds.in_the_ipm import Dial, find_crossing
from comparisons.thresholds.normal_approximation import approximate
from scenario_spec.file.loading import load, load_model

COARSE = {"mesh.bins": 200}


def crossing(name, low, high, settings=None, **options):
    study = Study(load(name, settings), Options())
    return find_crossing(study, Dial("take", low, high), with_end=True, **options)


def test_the_groupers_threshold_is_another_implementations():
    found = crossing("grouper", 0, 0.5)
    assert found.value == pytest.approx(0.1931, rel=1e-3)
    assert found.males_limit_above and found.pool is found.until is found.worst is None


@pytest.mark.slow
def test_one_pool_runs_short_and_recovers_though_the_two_together_never_do():
    found = crossing("grouper_reserve", 0, 0.6, COARSE)
    assert found.pool == "open" and found.value < found.worst < found.until
    # Where milt equals eggs in the stable state of the quadrature in benchmarks/dense.py.
    assert (found.value, found.until) == pytest.approx((0.19501, 0.48913), rel=1e-3)
    assert crossing("grouper_reserve", 0, 0.6, COARSE | {"mating.pool": "all"}).value is None


@pytest.mark.slow
def test_a_shortage_between_the_points_tried_is_found():
    def lowest(take):
        ratios = twinpop.ipm("grouper_reserve", set=COARSE | {"take": take}).gamete_ratio_by_class
        return min(ratios.values())

    assert min(map(lowest, (0.18, 0.95))) > 1 and lowest(0.5) > 1  # about the grid's points
    study = Study(load("grouper_reserve", COARSE | {"milt_factor": 1.1}), Options())
    dial = Dial("take", 0, 0.75)
    fine, coarse = (find_crossing(study, dial, steps=steps, with_end=True) for steps in (8, 1))
    assert coarse.value == pytest.approx(fine.value, abs=1e-4)


def test_classes_add_up_to_the_census_and_any_short_pool_counts():
    run = twinpop.simulate("grouper_reserve", n0=3000, years=12, replicates=5, workers=1)
    keys = ["replicate", "year", "sex"]
    added = run.by_class.groupby(keys, observed=True)[["count", "gametes"]].sum(min_count=1)
    pd.testing.assert_frame_equal(added, run.census.set_index(keys)[["count", "gametes"]])
    pools = run.by_class.pivot(index=[*keys[:2], "class"], columns="sex", values="gametes")
    short = (pools["male"] < pools["female"]).groupby(keys[:2]).any()
    together = pools.groupby(keys[:2]).sum()
    assert short.sum() > (together["male"] < together["female"]).sum()
    assert list(run.census["limiting_sex"][::2] == "male") == list(short)
    study = Study(load("grouper_reserve"), Options(n0=3000, years=12, workers=1))
    limited = replicate_sums(study, {}, 5)[:, COLUMNS.index("limited")]
    assert list(limited) == list(short.unstack().loc[:, 6:].sum(axis=1))
    assert "by_class" in run.tables and "classes" in run.figures
    assert not run.to_dict()["outputs_by_year"]


def test_the_ipm_reports_each_class_and_each_pool():
    result = twinpop.ipm("grouper_reserve", set=COARSE, n0=1000)
    ratios = result.gamete_ratio_by_class
    assert ratios["open"] < 1 < result.gamete_ratio < ratios["reserve"]
    assert "runs short in `open`" in " ".join(str(result).split())
    assert sum(result.total_by_class.values()) == pytest.approx(result.total)
    shares = result.stable_structure.groupby("class", observed=True)["share"].sum()
    assert shares.to_dict() == pytest.approx({"open": 0.8, "reserve": 0.2})
    assert "by_class" not in twinpop.ipm("stage_matrix").tables


def test_a_matrixs_states_are_named():
    table = load("stage_matrix")._tables["matrix"]
    values, vectors = np.linalg.eig(np.add(table["P"], table["F"]))
    stable = vectors[:, values.real.argmax()].real
    shares = twinpop.ipm("stage_matrix").stable_structure.groupby("state", observed=True)["share"]
    assert list(shares.groups) == table["states"]
    assert shares.sum().to_numpy() == pytest.approx(stable / stable.sum())
    lives = twinpop.simulate("stage_matrix", n0=300, years=3, track=True).life_histories
    following = lives.groupby("id")["state"].shift(-1).dropna()
    assert set(following[lives["state"] == "large"]) == {"medium", "large"}


@pytest.mark.parametrize("run", [twinpop.simulate, twinpop.compare, twinpop.MesaModel])
def test_a_matrix_with_no_individual_reading_is_refused_but_projected(run):
    scenario = load("stage_matrix", {"matrix": {"P": [[1.2]], "F": [[0.1]]}})
    result = twinpop.ipm(scenario)
    assert result.lambda_ == pytest.approx(1.3) and "sums to 1.2" in " ".join(result.notes)
    with pytest.raises(twinpop.InputError, match=r"as individuals.*sums to 1\.2"):
        run(scenario)


def test_measured_founders_start_in_their_classes(tmp_path):
    path = tmp_path / "reef.csv"
    path.write_text("sex,size,class,count\nF,60,open,7\nM,100,reserve,3\nF,70,reserve,5\n")
    for run in twinpop.ipm, twinpop.simulate:
        table = run("grouper_reserve", set=COARSE, start=path, years=1).by_class.query("year == 0")
        counts = table.groupby(["class", "sex"], observed=True)["count"].mean()
        assert list(counts) == pytest.approx([7, 0, 5, 3])


def test_tracking_follows_changes_of_sex_and_class():
    run = twinpop.simulate("grouper_reserve", n0=1500, years=6, track=True)
    lives = run.life_histories
    counted = lives.groupby(["year", "class", "sex"], observed=False).size()
    assert list(counted) == list(run.by_class["count"])
    by_animal = lives.groupby("id")
    assert (by_animal["class"].nunique() > 1).any()
    turned = lives[(lives["sex"] == "male") & (by_animal["sex"].shift() == "female")]
    assert len(turned) and (turned["age"] == by_animal["age"].shift()[turned.index] + 1).all()
    young = run.pedigree.dropna(subset="mother")
    at_census = lives.set_index(["id", "year"])
    mothers, fathers = (
        at_census.loc[list(zip(young[parent], young["birth_year"], strict=True))]
        for parent in ("mother", "father")
    )
    assert set(mothers["sex"]) == {"female"} and set(fathers["sex"]) == {"male"}
    assert list(mothers["class"]) == list(fathers["class"])


def test_tracking_names_each_birth_and_its_parent():
    run = twinpop.simulate("clonal_herb", n0=1500, years=4, track=True)
    young = run.pedigree.dropna(subset="birth_year")
    assert set(young["pathway"]) == {"mating", "buried_seeds", "clones"}
    assert run.pedigree["pathway"].count() == len(young) == run.life_histories["offspring"].sum()
    lives, clones = run.life_histories.set_index(["id", "year"]), young.query("pathway == 'clones'")
    parents = lives.loc[list(zip(clones["mother"], clones["birth_year"], strict=True))]
    assert parents["survived"].all() and (parents["size"] > 0).all()


GROWTH = {"mean": "12 + 0.7*size", "sd": 2}
STASIS = {"weight": 0.2, "distribution": "fixed", "mean": "size"}


@pytest.mark.parametrize(
    ("name", "settings", "batched"),
    [
        ("starter", {"growth": {"distribution": "t", "df": 5, **GROWTH}}, True),
        (
            "starter",
            {"growth": {"distribution": "johnson_su", "skew": 1, "tail": 2, **GROWTH}},
            True,
        ),
        (
            "starter",
            {
                "growth": {
                    "distribution": "mixture",
                    "parts": [STASIS, {"weight": 0.8, "distribution": "normal", **GROWTH}],
                }
            },
            False,
        ),
        ("starter", {"classes": ["only"]}, False),
        ("grouper", {}, False),
        ("stage_matrix", {}, False),
    ],
)
def test_a_sweep_batches_only_what_it_knows(name, settings, batched):
    scenario, rates = load(name, settings), [0.05, 0.1, 0.2]
    points = [{"harvest.rate": rate} for rate in rates]
    assert bool(HarvestRules(Study(scenario, Options()), points).places) == batched
    if batched:
        table = twinpop.sweep(scenario, vary={"harvest.rate": rates}).table
        alone = twinpop.ipm(scenario, set=points[-1]).lambda_
        assert table["lambda"].iloc[-1] == pytest.approx(alone, abs=1e-8)


@pytest.mark.slow
def test_an_optimum_can_be_held_to_milt_in_every_pool():
    result = twinpop.optimise(
        "grouper_reserve",
        set=COARSE,
        maximise="catch",
        over={"take": (0, 0.4)},
        require=["lowest_gamete_ratio>=1"],
    )
    assert result.best["take"] <= 0.197


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("grouper_reserve", {}),
        (
            "grouper",
            {"mating.brood_distribution": "negative_binomial", "mating.brood_dispersion": 1},
        ),
        ("grouper", {"births": [{"name": "stocked", "number": 50}]}),
    ],
)
def test_the_normal_approximation_declines_what_it_does_not_know(name, settings):
    assert approximate(load_model(name, settings), Options(n0=10_000).start) is None


@pytest.mark.slow
def test_the_normal_approximation_holds_for_a_sex_changer():
    options, point = Options(n0=20_000, years=12, workers=1), {"take": 0.2}
    sums = replicate_sums(Study(load("grouper"), options), point, 400)
    shares = sums[:, COLUMNS.index("limited")] / sums[:, COLUMNS.index("with_eggs")]
    right, wrong = (
        approximate(load_model("grouper", {"take": take}), options.start)["males_limit"]
        for take in (0.2, 0.22)
    )
    reach = 4 * shares.std() / len(shares) ** 0.5
    assert abs(shares.mean() - right) < reach < abs(shares.mean() - wrong)
