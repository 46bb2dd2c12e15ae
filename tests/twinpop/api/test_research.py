"""The threshold, the audit, uncertain parameters, real stocks and requirements."""

import re

import numpy as np
import pytest
from matplotlib import pyplot

import twinpop
from comparisons.assumptions.audit import STRENGTHS, Audit
from comparisons.runs.options import Options
from comparisons.runs.study import Study
from comparisons.thresholds import normal_approximation
from ipm_reference.solve.solution import Start
from scenario_spec.file.loading import load_model
from tests.helpers import THRESHOLD, limit, printed

# From a separate implementation: (value, standard error) by founders.
TABLE = {
    1000: {"peak": (0.2913, 0.0009), "half_of_years": (0.2668, 0.0002), "safe_rate": None},
    10_000: {
        "peak": (0.2822, 0.0004),
        "half_of_years": (0.2797, 0.0002),
        "safe_rate": (0.2369, 0.0004),
    },
    100_000: {
        "peak": (0.2814, 0.0002),
        "half_of_years": (0.2810, 0.0001),
        "safe_rate": (0.2697, 0.0002),
    },
}


def misses(row):
    def missed(name, reference):
        if reference is None or row[name] is None:
            return row[name] is not reference
        limit = 4 * np.hypot(row[f"{name}_se"], reference[1])
        return abs(row[name] - reference[0]) > (
            0.002 if name == "peak" and row["replicates"] > 300 else limit
        )

    return [name for name, reference in TABLE[row["n0"]].items() if missed(name, reference)]


@pytest.mark.slow
def test_the_threshold_table():
    result = twinpop.threshold("pike").to_dict()
    assert {row["n0"]: misses(row) for row in result["individuals"]} == {n0: [] for n0 in TABLE}


@pytest.mark.slow
def test_a_quick_threshold_and_one_of_a_wrong_model(tmp_path):
    result = twinpop.threshold("pike", n0=10_000, replicates=300)
    found = result.to_dict()
    assert misses(found["individuals"][0]) == []
    assert found["ipm"]["male_rate"] == pytest.approx(0.2816, abs=1e-4)
    assert found["ipm"]["lambda"] == pytest.approx(0.93896, abs=5e-5)
    assert found["ipm"]["male_share_of_rates"] == pytest.approx(0.2816 / 0.4, abs=3e-4)
    assert re.match("Over 20 years.* suffices up to .* shrinks to 1\\d% of its", result.headline)
    assert pyplot.imread(result.save(tmp_path).with_name("map.png")).std() > 0.05
    wrong = twinpop.threshold("pike", set={"ejaculate_ml": 0.055}, n0=10_000, replicates=300)
    assert {"half_of_years", "safe_rate"} <= set(misses(wrong.to_dict()["individuals"][0]))


@pytest.mark.slow
def test_a_threshold_in_any_key_from_either_side():
    options = {"n0": 10_000, "replicates": 40, "years": 6}
    rising = twinpop.threshold("pike", solve="ejaculate_ml=0.03:0.2", **options)
    assert rising.ipm["value"] == pytest.approx(0.05 * 1.9756, rel=1e-4)
    row = rising.individuals.iloc[0]
    assert row["safe_rate"] < row["half_of_years"] == pytest.approx(rising.ipm["value"], rel=0.05)
    falling = twinpop.threshold(
        "pike", set=limit(female=0.1, male=0.3), solve="harvest.min_size=30:70", **options
    )
    assert "males limit below" in falling.headline
    assert falling.individuals.iloc[0]["safe_rate"] > falling.individuals.iloc[0]["half_of_years"]


@pytest.mark.slow
def test_no_threshold_is_a_result():
    result = twinpop.threshold("pike", set=limit(20, 40), n0=10_000, replicates=20).to_dict()
    assert result["ipm"] is None
    assert [result["individuals"][0][name] for name in TABLE[1000]] == [None, None, 0.4]


def test_the_analytic_curve_and_where_it_is_valid():
    model = load_model("pike", THRESHOLD)
    assert (
        normal_approximation.approximate(model, Start(1000)) is None
    )  # the IPM keeps under 20 of a sex
    ratios = [
        normal_approximation.approximate(model, Start(n0))["ratio"] for n0 in (10_000, 100_000)
    ]
    assert ratios == pytest.approx([0.792, 0.951], abs=0.002)


@pytest.mark.slow
def test_the_audit_of_pike(tmp_path):
    result = twinpop.audit("pike")
    rows = result.assumptions.set_index("name")
    assert set(rows.index) == set(STRENGTHS) - {"sex_change_rate"}
    assert len(result.effects) == 3 * 11 * 6
    for name, change in [
        ("spawning_group_size", 1.0281 - 1.039),
        ("growth_repeatability", 0.0008),
        ("frailty_sd", 0),
        ("assortative_mating", 0),
    ]:
        assert rows.loc[name, "low"] - 2e-4 < change < rows.loc[name, "high"] + 2e-4
    assert rows.loc["spawning_group_size", "high"] < 0 < rows.loc["recruitment_sd", "cv_low"]
    assert result.milt["gamete_ratio"][0] == pytest.approx(0.99, abs=0.005)
    assert not result.adequacy.query("n0 < 500")["adequate"].any()
    assert 500 <= result.smallest_adequate <= 2000
    assert pyplot.imread(result.save(tmp_path).with_name("tornado.png")).std() > 0.05


@pytest.mark.slow
def test_an_audit_leaves_out_what_does_not_apply():
    found = twinpop.audit("harem_matrix", replicates=20, years=4).to_dict()
    assert {row["name"] for row in found["assumptions"]} == {
        "frailty_sd",
        "skipped_spawning",
        "sweepstakes_cv",
        "recruitment_sd",
    }
    assert len(found["not_applicable"]) == 8


def test_draws_reveal_what_an_elasticity_hides():
    result = twinpop.ipm("pike", set={"mesh.bins": 248}, draws=30)
    row = result.uncertainty.parameters.set_index("parameter").loc["ejaculate_ml"]
    assert row["elasticity"] == 0
    assert row["gamete_ratio_at_high"] < 1 < row["gamete_ratio_at_low"]
    assert re.search(r"ejaculate[^.]*nothing, yet at 0.1 males limit", printed(result))


@pytest.fixture
def counts(tmp_path):
    path = tmp_path / "counts.toml"
    path.write_text(
        """format = 1
        name = "Counts"
        sexes = 1
        parameters = { s = 0.5, b = 1.0 }
        survival.probability = "s"
        mating = { rule = "female", brood = "b" }
        uncertainty = { s = [0.4, 0.6], b = { mean = 1, sd = 0.04 } }
        """
    )
    return path


@pytest.mark.slow
def test_shares_of_variance_where_they_are_known(counts):
    """λ = s + b/2, so the variances are 0.2²/12 and 0.02²."""
    found = twinpop.ipm(counts, draws=400).uncertainty
    assert found.draws["lambda"].std() == pytest.approx(
        np.hypot(0.2 / 12**0.5, 0.02), rel=4 / 800**0.5
    )
    assert list(found.parameters["parameter"]) == ["s", "b"]
    assert found.parameters["share_of_variance"][0] == pytest.approx(0.893, abs=0.04)
    assert list(found.parameters["elasticity"]) == pytest.approx([0.5, 0.5])


@pytest.mark.slow
def test_parameters_are_reported_apart_from_chance(counts, tmp_path):
    result = twinpop.compare(counts, n0=100, years=1, replicates=40, draws=200)
    found = result.to_dict()["uncertainty"]
    assert found["sd_from_parameters"] == pytest.approx(100 * 0.0611, rel=0.1)
    assert found["sd_from_chance"] == pytest.approx(
        (100 * (0.25 - 0.2**2 / 12 + 0.5)) ** 0.5, rel=4 / 7600**0.5
    )
    result.save(tmp_path / "out")


def test_joint_draws_keep_their_rows(counts, tmp_path):
    (tmp_path / "draws.csv").write_text("s,b\n0.4,1.2\n0.5,1.0\n0.6,0.8\n")
    (tmp_path / "joint.toml").write_text('extends = "counts.toml"\nuncertainty.file = "draws.csv"')
    draws = twinpop.ipm(tmp_path / "joint.toml", draws=9).uncertainty.draws
    assert draws["s"].nunique() == 3
    assert list(draws["lambda"]) == pytest.approx([1] * 9)


def test_correlated_draws_are_ranked_as_a_group(counts, tmp_path):
    """λ = s + c + b/2. s and c nearly cancel, yet together have 80% of the variance."""
    wide, narrow, other = np.random.default_rng(0).standard_normal((3, 120))
    draws = {
        "s": 0.5 + 0.08 * wide + 0.01 * narrow,
        "c": 0.01 * narrow - 0.08 * wide,
        "b": 1 + 0.02 * other,
    }
    settings = {"parameters.c": 0.0, "survival.probability": "s + c"}
    settings["uncertainty"] = {name: {"draws": list(x)} for name, x in draws.items()}
    result = twinpop.ipm(counts, set=settings, draws=120)
    table = result.uncertainty.parameters.set_index("parameter")
    assert table["share_of_variance"].idxmax() == "b"
    assert table["group"].to_dict() == {"s": 1, "c": 1, "b": 2}
    # The se of R² is 2R(1 − R²)/√n.
    assert table["group_share"]["s"] == pytest.approx(0.8, abs=4 * 2 * 0.8**0.5 * 0.2 / 120**0.5)
    assert result.to_dict()["uncertainty"]["most_important"] in ("s", "c")
    assert "matter most, sharing" in " ".join(str(result).split())


def test_measured_fish_start_both_engines(tmp_path):
    path = tmp_path / "fish.csv"
    path.write_text(
        "Sex;Length (cm);count\nF;61,5;30\n♂;55;20\nmale;22;1\nfemale;25;400\n", encoding="utf-8"
    )
    first = twinpop.simulate("pike", start=path, track=True, years=1).snapshot(0)
    assert first.groupby(["sex", "size", "mature"]).size().to_dict() == {
        ("female", 25, False): 400,
        ("female", 61.5, True): 30,
        ("male", 22, False): 1,
        ("male", 55, True): 20,
    }
    result = twinpop.compare("pike", start=path, n0=20_000, years=5, replicates=100)
    final = result.quantities.iloc[0]
    assert abs(final["abm"] - final["ipm"]) < 4 * final["se"]
    assert abs(final["abm"] - twinpop.ipm("pike", n0=20_000, years=5).total[-1]) > 4 * final["se"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,size\n1,40", "`sex` is `1`"),
        ("sex,size\nF,450", "must be from 1 to 125"),
        ("size\n40", "no column `sex`"),
    ],
)
def test_doubtful_measurements_are_refused(tmp_path, text, message):
    (tmp_path / "fish.csv").write_text(text)
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.ipm("pike", start=tmp_path / "fish.csv")


def test_a_fished_start_has_no_transient():
    result = twinpop.ipm("pike", set=limit(female=0.2, male=0.2), start="fished", years=3)
    assert result.total == pytest.approx(10_000 * result.lambda_ ** np.arange(4))


@pytest.mark.parametrize("adults", [60, 60_000])
def test_the_lake_has_the_adults_asked_for(adults):
    outputs = twinpop.ipm(
        "pike_lake", set={"adults": adults, "year_class_sd": 0, "mesh.bins": 248}
    ).long_run_outputs
    assert outputs["adult_fish"] == pytest.approx(adults, rel=0.002)
    assert (outputs["spr"], outputs["yield_kg"]) == pytest.approx((1, 0))


def test_spr_and_yield_by_hand(toy):
    """With fixed weight and eggs and no size limit, they are geometric series."""
    settings = {
        "size.weight_kg": 2,
        "maturity": None,
        "survival.probability": 0.6,
        "mating.egg_batches": 1,
        "harvest": {"rate": 0.25},
    }
    outputs = twinpop.ipm(toy, set=settings, n0=1000).long_run_outputs
    assert outputs["spr"] == pytest.approx((1 - 0.6) / (1 - 0.6 * 0.75))
    assert outputs["yield_kg"] == pytest.approx(1000 * 0.6 * 0.25 * 2)


def test_a_protected_slot_is_spelled_out():
    settings = {
        "harvest": {
            "rate": 0.2,
            "min_size": 40,
            "protect": [60, 80],
            "release_mortality": 0.1,
            "illegal": 0.05,
        }
    }
    text = " ".join(str(twinpop.ipm("pike", set=settings)).split())
    assert (
        "those from 60 to 80 cm are released; 10% of those released die; 5% of the captures" in text
    )


@pytest.mark.slow
def test_requirements_bind_the_best_rule():
    options = {
        "set": {"adults": 300, "mesh.bins": 124},
        "over": "harvest.rate=0:0.6",
        "individuals": False,
    }
    free = twinpop.optimise("pike_lake", maximise="yield_kg", **options)
    bound = twinpop.optimise(
        "pike_lake", maximise="yield_kg", require="spr>=0.6", draws=3, **options
    )
    assert free.outputs["spr"] < 0.6 == pytest.approx(bound.outputs["spr"], abs=1e-3)
    assert bound.searched.iloc[0]["yield_kg"] == bound.value < free.value
    assert bound.uncertainty.draws["best_harvest.rate"].notna().all()
    with pytest.raises(twinpop.InputError, match="meets every --require"):
        twinpop.optimise("pike_lake", maximise="yield_kg", require="spr>=2", **options)


@pytest.mark.slow
def test_a_risk_can_be_required():
    result = twinpop.optimise(
        "pike",
        set={"mesh.bins": 124},
        maximise="catch",
        over="harvest.rate.male=0:0.5",
        require="males_limit<=0.2",
        n0=3000,
        replicates=100,
        individuals=False,
    )
    assert 0.02 < result.best["harvest.rate.male"] < 0.3
    assert abs(result.risks["males_limit"] - 0.2) < 4 * np.sqrt(0.2 * 0.8 / 100)


@pytest.mark.slow
def test_a_falling_stock_has_a_safe_rate_where_the_ipm_has_no_threshold():
    options = {"set": {"mesh.bins": 124}, "n0": 1000, "replicates": 200}
    result = twinpop.threshold("pike", solve="harvest.rate=0:0.4", **options)
    row = result.individuals.iloc[0]
    assert result.ipm is None
    assert 0.05 < row["safe_rate"] < row["half_of_years"] < 0.35
    assert "milt suffices up to" in result.headline


@pytest.mark.slow
def test_adequacy_counts_the_scenarios_own_departures():
    scenario = twinpop.load_scenario("soay", set={"individuals.growth_heritability": 0.2})
    first = next(Audit(Study(scenario, Options(replicates=20)), None, None).adequacy())
    assert first["low"] > 1.03
