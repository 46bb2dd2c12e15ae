"""The verdict, the step check and the causes, on right and wrong models."""

import numpy as np
import pytest
from scipy import stats

import twinpop
from comparisons.runs.options import Options
from comparisons.verdict import causes
from comparisons.verdict.comparison import compare_engines
from scenario_spec.file.loading import load, load_model
from tests.helpers import BROOD, PAPER_MESH, THRESHOLD, VARIANTS, shown_table, slow_but
from twinpop import ComparisonResult

SURVIVAL = "logistic(-11.4997 + 0.438074*capped - 0.0039296*capped**2)"
FEMALE_GROWTH = "22.8403 + 0.8377*size - 7.255e-4*size**2"
#: Fish-years in one replicate at the threshold, from 10,000 founders.
FISH_YEARS = 1.15e5


def compare(scenario, settings=None, planted=None, **options):
    settings = settings or {}
    individuals = planted and load_model(scenario, settings | planted)
    return compare_engines(
        load_model(scenario, settings), Options(**options), individuals=individuals
    )


def cause(comparison, name):
    return next(part for part in comparison.causes if part.name == name)


@pytest.mark.slow
def test_unharvested_pike_agree():
    result = compare("pike")
    assert (result.verdict.verdict, result.step_check) == ("agree", "pass")
    assert result.run.replicates < 10_180  # the last stage
    assert "catch" not in [quantity.name for quantity in result.verdict.quantities]


@pytest.mark.slow
def test_at_the_threshold_they_differ_by_nonlinear_averaging():
    result = compare("pike", THRESHOLD)
    assert (result.verdict.verdict, result.step_check) == ("differ", "pass")
    assert result.main_cause == "nonlinear_averaging"
    nonlinear, noise = cause(result, "nonlinear_averaging"), cause(result, "noise")
    assert abs(nonlinear.fraction + 0.207) < 4 * np.hypot(nonlinear.fraction_se, 0.003)
    assert abs(noise.amount) < 4 * noise.se
    final = result.verdict.quantities[0]
    assert sum(part.amount for part in result.causes) == pytest.approx(final.abm - final.ipm)


def test_the_papers_mesh_is_a_cause_and_no_fault_of_the_steps():
    result = compare("pike", PAPER_MESH | {"mating.rule": "female"}, replicates=500)
    assert (result.main_cause, result.step_check) == ("mesh", "pass")
    assert cause(result, "mesh").fraction == pytest.approx(
        (1.039007 / 1.040006) ** 20 - 1, abs=1e-4
    )


@pytest.mark.parametrize(
    ("planted", "fish_years", "process"),
    [
        ({"growth.sd": "1.1*sqrt(14.27*exp(-0.02*size))"}, 1e5, "growth"),
        (
            {"define.next_size": f"{FEMALE_GROWTH} - female*(0.5041 + 0.0746*size)"},
            1e5,
            "growth",
        ),
        ({"harvest.when": "before_growth"}, 1e5, "harvest"),
        ({"mating.egg_batches": "1.02*exp(-8.08744 + 3.29469*log(size))"}, 1e5, "gametes"),
        ({"survival.probability": f"1.01*{SURVIVAL}"}, 1e7, "survival"),
        ({"individuals.growth_repeatability": 0.2}, 1e7, "growth"),
        ({"first_year_survival": 1.02 * 2.58368e-4}, 1e6, "recruits"),
        ({"offspring.female_share": 0.51}, 1e6, "recruits"),
        ({"mating.rule": "female"}, 1e6, "recruits"),
        ({"offspring.size.sd": 3.6}, 1e6, "recruit size"),
        ({"maturity.size.female": 43}, 1e5, "maturity"),
        ({"harvest.min_size": 39}, 1e5, "harvest"),
        ({"harvest.rate.male": 0.3}, 1e6, "harvest"),
    ],
)
@pytest.mark.slow
def test_a_planted_bug_is_caught_and_named(planted, fish_years, process):
    """A bug fails in each of two independent runs, as a false alarm does not."""
    replicates = round(fish_years / FISH_YEARS)
    first, second = (
        compare("pike", THRESHOLD, planted, replicates=replicates, seed=seed) for seed in range(2)
    )
    assert first.step_check == second.step_check == "fail"
    assert set(first.failed_processes) & set(second.failed_processes) == {process}


def drawn(family, mean, sd, **more):
    return {"distribution": family, "mean": mean, "sd": sd, **more}


WIDE = {"size": {"min": -20, "max": 200}, "harvest": None}
BANK = {"survival": 0.8, "young": 0.6, "emerge": 0.5}


@pytest.mark.parametrize(
    ("settings", "key", "family", "process"),
    [
        ({"growth": drawn("gamma", 2, 1.2, of="increment")}, "growth", "normal", "growth"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (
                    {"growth": drawn("gamma", 2, 1.2, of="increment")},
                    "growth",
                    "lognormal",
                    "growth",
                ),
                ({"growth.mean": "4 + 0.7*abs(size)"}, "growth", "lognormal", "growth"),
                (
                    {"offspring.size": drawn("gamma", 4, 2)},
                    "offspring.size",
                    "normal",
                    "recruit size",
                ),
                (
                    {"stages.bank": BANK | {"size": drawn("normal", 4, 2)}},
                    "stages.bank.size",
                    "gamma",
                    "stage bank size",
                ),
            ]
        ),
    ],
)
def test_another_shape_with_the_same_mean_and_sd_is_caught_and_named(
    toy, settings, key, family, process
):
    settings, options = WIDE | settings, {"n0": 20_000, "years": 3, "replicates": 4}
    assert compare(toy, settings, **options).step_check == "pass"
    swapped = compare(toy, settings, {f"{key}.distribution": family}, **options)
    assert swapped.failed_processes == [process]
    assert any(t.statistic.startswith("shape") for t in swapped.tests if t.result == "fail")


def test_a_statistic_and_its_limit_are_on_one_scale(toy):
    planted = {"survival.probability": 0.5}
    comparison = compare(toy, {}, planted, n0=20_000, years=2, replicates=2)
    judged = [test for test in comparison.tests if test.result != "skipped" and np.isfinite(test.z)]
    assert {test.result for test in judged} == {"pass", "fail"}
    for test in judged:
        failed = test.result == "fail"
        assert (abs(test.z) > test.z_limit, abs(test.difference) > test.limit) == (failed, failed)
    result = ComparisonResult(load(toy), Options(), comparison)
    shown = shown_table(result, "The tests that failed")
    assert (shown["Difference"].abs() > shown["Largest that passes"]).all()


def test_a_catch_where_there_is_no_harvest_fails():
    assert compare("pike", {}, {"harvest.rate": 0.001}, replicates=1).failed_processes == [
        "harvest"
    ]


@pytest.mark.slow
def test_too_much_survival_is_an_assumption_beside_the_averaging():
    result = compare("pike", THRESHOLD, {"survival.probability": f"1.01*{SURVIVAL}"})
    for name, reference in [("nonlinear_averaging", -0.224), ("assumption", 0.158)]:
        part = cause(result, name)
        assert abs(part.fraction - reference) < 4 * np.sqrt(2) * part.fraction_se


@pytest.mark.parametrize(
    "name", slow_but(VARIANTS, "plain", "harmonic", "releases", "ages", "mothers")
)
def test_both_engines_run_each_part_alike(toy, name):
    result = compare(toy, VARIANTS[name], n0=20_000, years=6, replicates=40)
    assert result.step_check == "pass", [test for test in result.tests if test.result == "fail"]
    assert result.verdict.verdict != "differ"
    assert result.causes[-1].name == "noise"


@pytest.mark.slow
def test_animals_heaped_at_the_top_of_the_range_pass(toy):
    """They cannot shrink, so they creep up inside the last cell, on any mesh."""
    growth = {"distribution": "lognormal", "of": "increment", "mean": 1, "sd": 0.75}
    heaped = {"growth": growth, "harvest": {"rate": 0}, "mating": BROOD | {"brood": 0.01}}
    result = compare(toy, heaped, n0=20_000, years=2, replicates=2)
    assert result.step_check == "pass", result.failed_processes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "planted", "process"),
    [
        ("harmonic", {"mating.harem_size": 2.3}, "recruits"),
        ("crowding", {"offspring.survival": "0.6/(1 + mass/1.1e6)"}, "recruits"),
        ("environment", {"offspring.survival": "logistic(-0.8)", "totals.x": "warmth"}, "recruits"),
        ("quota", {"harvest.quota": "0.032*total"}, "harvest"),
        ("maturing", {"maturity.probability": "logistic(size - 8.1)"}, "maturity"),
        (
            "fathers",
            {"offspring.size.mean": "0.3*mother_size + (father_size > 12)"},
            "recruit size",
        ),
        ("before growth", {"harvest.when": "after_growth"}, "harvest"),
        ("cohorts", {"growth.mean": "4.01 + 0.7*size"}, "growth"),
    ],
)
def test_bugs_are_named_where_rates_vary(toy, name, planted, process):
    result = compare(toy, VARIANTS[name], planted, n0=20_000, years=6, replicates=10)
    assert result.failed_processes == [process]


@pytest.mark.slow
def test_the_general_split_equals_the_pools_own(monkeypatch):
    options = {"n0": 2000, "replicates": 8}
    special = cause(compare("pike", THRESHOLD, **options), "nonlinear_averaging")
    monkeypatch.setattr(causes, "curvature", lambda model: "general")
    general = cause(compare("pike", THRESHOLD, **options), "nonlinear_averaging")
    assert special.fraction < -0.1
    assert general.amount == pytest.approx(special.amount, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{"replicates": 1}, {"replicates": 29}, {"n0": 30, "years": 40, "replicates": 100}]
)
def test_a_mean_that_rests_on_few_replicates_is_inconclusive(options):
    result = compare("pike", **options)
    assert result.verdict.effective_replicates < 30
    assert result.verdict.verdict == "inconclusive"
    assert result.verdict.replicates_to_settle > options["replicates"]


def test_too_few_fish_do_not_pass_the_step_check():
    assert compare("pike", n0=5, years=1, replicates=1).step_check == "inconclusive"


def test_intervals_are_those_of_a_ratio_of_sums():
    result = compare("pike", n0=500, replicates=60)
    final = result.run.outcome.records.census[:, -1, :, 0]
    females, total = final[:, 0], final.sum(axis=1)
    share = females.sum() / total.sum()
    error = np.std(females - share * total, ddof=1) / total.mean() / np.sqrt(60)
    quantities = {quantity.name: quantity for quantity in result.verdict.quantities}
    half_width = stats.t.ppf(1 - 0.025 / len(quantities), 59) * error
    found = quantities["female_share"]
    assert (found.low, found.high) == pytest.approx((share - half_width, share + half_width))


def test_an_output_undefined_at_the_end_does_not_show_an_earlier_year(toy):
    settings = {
        "totals.caught": {"sum": 1, "over": "harvest"},
        "outputs": {"fading": "log(2.5 - year)", "catch": "caught"},
    }
    result = twinpop.compare(toy, set=settings, n0=500, years=3, replicates=2)
    shown = shown_table(result, "Outputs in both models").set_index("Output")
    assert shown["Year"].to_dict() == {"Fading": 3, "catch": 2}
    assert shown["Individuals"].isna().to_dict() == {"Fading": True, "catch": False}


@pytest.mark.slow
def test_a_population_that_cycles_is_not_blamed_on_the_mesh():
    ricker = {"mating.brood": "20*size*exp(-total/2000)", "survival.probability": 0.5}
    result = twinpop.compare("starter", set=ricker, years=4, replicates=10)
    assert result.ipm._solution.long_run.cycles
    assert result.step_check == "pass" and "mesh" not in result.ipm.headline
