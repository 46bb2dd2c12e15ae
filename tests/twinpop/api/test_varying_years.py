"""Where years vary, the answers are about those years."""

from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr, ndtri

import twinpop
from ipm_reference.solve.refining import solve
from ipm_reference.solve.solution import Start
from ipm_reference.varying_years.extinction import Diffusion
from ipm_reference.varying_years.long_run import varying_growth
from scenario_spec.file.loading import load_model
from tests.helpers import printed
from twinpop.wording import amount

FAULTS = Path(__file__).parents[2] / "faults"
LISTED, RANDOM, SPREAD, YEAR_STEP, ALLEE = (
    FAULTS / f"{name}.toml"
    for name in (
        "listed_years",
        "random_years",
        "stochastic_elasticity",
        "year_step",
        "allee_strong",
    )
)
#: Yearlings and older females, whose matrix is [[0, brood], [young, old]].
TWO_AGES = {
    "age": {"first": 1, "max": 2},
    "survival.probability": "where(age == 1, logistic(e), 0.7)",
    "mating.brood": "(age == 2)*0.7*exp(0.5*e)",
}
SURVIVAL_FOR_1 = {
    "set": {"survival.probability": 0.5},
    "parameter": "survival.probability",
    "lambda_": 1,
}


def normal_mean(function):
    nodes, weights = hermegauss(80)
    return weights @ function(nodes) / weights.sum()


def growth(scenario, settings, seed=0, years=None):
    return varying_growth(solve(load_model(scenario, settings), Start()), seed, years)


@pytest.mark.parametrize(
    "name", ["closure", pytest.param("closure_as_list", marks=pytest.mark.slow)]
)
def test_a_fished_start_is_that_of_year_0(name):
    result = twinpop.ipm(FAULTS / f"{name}.toml", start="fished")
    assert result.total[:6] == pytest.approx(9849, abs=0.5)
    assert "year 0's rates" in printed(result)
    assert any("repeats" in note for note in result.notes) == (name == "closure_as_list")


def test_a_list_that_outlasts_the_run_gets_no_note():
    assert twinpop.ipm(LISTED, years=3).notes == []
    assert "repeats from its start in year 3" in twinpop.ipm(LISTED, years=4).notes[0]


def test_a_long_run_says_which_year_it_holds():
    for years, rate in ((20, 1.1), (50, 0.8)):
        result = twinpop.ipm(YEAR_STEP, years=years)
        assert result.lambda_ == pytest.approx(rate)
        assert f"year {years - 1}'s rates" in result.headline
        assert result.to_dict()["long_run_year"] == years - 1
    found = twinpop.calibrate(YEAR_STEP, **SURVIVAL_FOR_1, years=40)
    assert found.value == pytest.approx(0.7) and "year 39's rates" in found.headline


def test_listed_years_lead_the_headline():
    result = twinpop.ipm(LISTED)
    exact = np.prod(expit(2 + np.array([2, 2, -4])) + 0.15) ** (1 / 3)
    assert (result.stochastic_lambda, result.stochastic_lambda_se) == (pytest.approx(exact), 0)
    assert result.lambda_ == pytest.approx(1.03080, abs=5e-6)
    assert "shrinks" in result.headline and "0.70134" in result.headline
    assert "1.0308" not in result.headline


@pytest.mark.parametrize("old", [0.7, 0.0])  # Without old survivors the life cycle is periodic.
def test_a_cycle_of_years_is_the_product_of_its_matrices(old):
    years = [1.0, -2.0, 0.5]
    survival = f"where(age == 1, logistic(e), {old})"
    found = growth(LISTED, TWO_AGES | {"environment.e": years, "survival.probability": survival})
    product = np.eye(2)
    for e in years:
        product = np.array([[0, 0.7 * np.exp(0.5 * e)], [expit(e), old]]) @ product
    exact = np.abs(np.linalg.eigvals(product)).max() ** (1 / 3)
    assert (found.rate, found.se) == (pytest.approx(exact, rel=1e-9), 0)


def test_years_may_be_fine_where_their_mean_is_deadly():
    deadly = {"environment.e": [-1, 1], "survival.probability": 0, "mating.brood": "1.2*abs(e)"}
    result = twinpop.ipm(LISTED, set=deadly)
    assert (result.lambda_, result.stochastic_lambda) == (0, pytest.approx(1.2))
    assert "grows by 20%" in result.headline
    analysed = twinpop.analyse(LISTED, set=deadly)
    assert "grows by 20%" in analysed.headline and "of stochastic lambda" in str(analysed)
    assert analysed.to_dict()["stochastic_rate_elasticities"]["mating.brood"] == pytest.approx(1)


def test_a_list_that_only_outputs_read_is_no_varying_year():
    result = twinpop.ipm(LISTED, set={"survival.probability": 0.9, "outputs.worth": "e*total"})
    assert result.headline.startswith("In the long run") and result.stochastic_lambda == 1.05


@pytest.mark.parametrize("seed", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_random_years_tell_growth_from_decline(seed):
    result = twinpop.ipm(RANDOM, seed=seed)
    assert abs(result.stochastic_lambda - 1.01) < 4 * result.stochastic_lambda_se < 0.002
    assert "grows" in result.headline


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "exact"),
    [
        ({"spread": 1}, np.exp(normal_mean(lambda z: np.log(0.5 + 0.5 * np.exp(z))))),
        (
            {"spread": 1, "mating.brood": "where(e < -2, 0, 0.6)"},
            0.5 ** ndtr(-2) * 1.1 ** ndtr(2),
        ),
    ],
)
def test_the_interval_covers_the_exact_growth(settings, exact):
    """A true 95% interval misses 5 or more times in 24 with a chance of 0.6%."""
    found = [growth(SPREAD, settings, seed, 1000) for seed in range(24)]

    def misses(value):
        return sum(not each.interval[0] <= value <= each.interval[1] for each in found)

    assert misses(exact) < 5
    assert misses(twinpop.ipm(SPREAD, set=settings).lambda_) == 24  # the wrong answer


@pytest.mark.slow
def test_structured_growth_against_products_of_random_matrices():
    rng, numbers, logs = np.random.default_rng(0), np.full((2, 4000), 0.5), []
    for e in rng.standard_normal((1050, 4000)):
        young, old = numbers
        numbers = np.array([0.7 * np.exp(0.5 * e) * old, expit(e) * young + 0.7 * old])
        logs.append(np.log(numbers.sum(axis=0)))
        numbers /= numbers.sum(axis=0)
    runs = np.mean(logs[50:], axis=0)
    found = growth(RANDOM, TWO_AGES | {"environment.e.sd": 1})
    allowed = 4 * np.hypot(runs.std() / np.sqrt(4000), found.se / found.rate)
    assert abs(np.log(found.rate) - runs.mean()) < allowed
    wrong = growth(RANDOM, TWO_AGES | {"environment.e.sd": 0.5})
    assert abs(np.log(wrong.rate) - runs.mean()) > allowed


@pytest.mark.slow
def test_too_close_to_call_is_said():
    brood = "where(e < 0, 0.5, 2)"  # Halving and doubling balance exactly.
    result = twinpop.ipm(RANDOM, set={"mating.brood": brood})
    assert "cannot tell" in result.headline
    assert result.to_dict()["stochastic_trend"] == "unknown"


@pytest.mark.slow
def test_a_rare_impossible_year_is_left_out_with_a_note():
    def run(sd):
        return twinpop.ipm(RANDOM, set={"mating.brood": "1 + e", "environment.e.sd": sd})

    assert any("out of bounds" in note for note in run(0.32).notes)  # one year in 1,100
    with pytest.raises(twinpop.InputError, match=r"mating\.brood"):
        run(0.6)


@pytest.mark.slow
def test_density_and_varying_years():
    def run(mean):
        ricker = {"mating.brood": "exp(e - total/1000)", "environment.e": mean}
        return twinpop.ipm(RANDOM, set=ricker, n0=500)

    # In a Ricker model that persists, the mean total is 1000 times the mean of e.
    for years in ([1.2, -0.2], {"mean": 0.5, "sd": 0.3}):
        result = run(years)
        level = result.to_dict()["fluctuation"]
        assert abs(level["mean"] - 500) < 4 * level["se"] + 1e-6 < 50
        assert "fluctuates" in result.headline and result.stochastic_lambda == 1
    slow_loss = run({"mean": -0.004, "sd": 0.3})
    assert slow_loss.stochastic_lambda == pytest.approx(np.exp(-0.004))
    assert "dies out" in slow_loss.headline


@pytest.mark.slow
def test_an_equilibrium_of_the_mean_year_may_not_survive_the_real_ones():
    result = twinpop.ipm(LISTED, set={"mating.brood": "0.15/(1 + total/1000)"})
    assert result.lambda_ == pytest.approx(1)
    assert "dies out" in result.headline and "0.70134" in result.headline


def test_calibrating_in_listed_years():
    asked = {"parameter": "mating.brood", "lambda_": 1}
    plain = twinpop.calibrate(LISTED, **asked)
    assert plain.value == pytest.approx(1 - expit(2))
    assert "mean environment" in plain.headline and "shrinks" in plain.headline
    assert "--stochastic" in plain.notes[0]
    found = twinpop.calibrate(LISTED, **asked, stochastic=True)
    assert np.prod(expit([4, 4, -2]) + found.value) == pytest.approx(1)
    assert found.value == pytest.approx(0.4025, abs=5e-5)
    assert found.lambda_ == pytest.approx(expit(2) + found.value)
    assert twinpop.calibrate(found.scenario, **found.options).value == pytest.approx(found.value)


def test_calibrating_in_years_that_are_all_alike():
    plain, found = (
        twinpop.calibrate(YEAR_STEP, **SURVIVAL_FOR_1, stochastic=x) for x in (False, True)
    )
    assert (found.value, found.headline) == (plain.value, plain.headline)


@pytest.mark.slow
def test_calibrating_in_random_years_and_again_from_its_folder(tmp_path):
    found = twinpop.calibrate(SPREAD, set={"spread": 1}, parameter="b", lambda_=1, stochastic=True)
    exact = np.exp(normal_mean(lambda z: np.log(0.5 + found.value * np.exp(z))))
    assert abs(exact - 1) < 4 * found.stochastic_lambda_se < 1e-3
    found.save(tmp_path)
    assert twinpop.load(tmp_path).options["stochastic"] is True


@pytest.mark.parametrize(
    ("scenario", "options"),
    [("hake", {"years": 100}), (FAULTS / "seasons.toml", {"start": "fished"})],
)
def test_a_sentence_keeps_to_one_census(scenario, options):
    result = twinpop.ipm(scenario, **options)
    level = amount(result.total[-1])
    assert f"settles at {level} " in result.headline and f" to {level} " in result.headline


def test_founders_below_an_allee_threshold_are_said_to_die_out():
    few, enough = (twinpop.ipm(ALLEE, n0=n0) for n0 in (1000, 60_000))
    assert "dies out" in few.headline and "dies out from 1,000 founders" in few.notes[0]
    assert "males" not in str(few)
    assert "dies out" not in str(enough) and "215,898" in enough.notes[0]


@pytest.mark.slow
def test_simulate_and_compare_say_so_too():
    for command in (twinpop.simulate, twinpop.compare):
        notes = " ".join(command(ALLEE, n0=1000, replicates=5).notes)
        assert "dies out from 1,000 founders" in notes and "males" not in notes
    compared = twinpop.compare(LISTED, replicates=5)
    assert "0.70134" in str(compared)
    assert compared.to_dict()["ipm"]["stochastic_lambda"] == pytest.approx(0.70134, abs=5e-6)
    assert "year 19's rates" in printed(twinpop.compare(YEAR_STEP, replicates=5))


def branching_extinction(survival, brood, founders):
    """The exact chance within 50 years, and its error, for Poisson broods in normal years e."""
    rng, none_left = np.random.default_rng(0), np.zeros(40_000)
    for year in reversed(range(50)):
        mean = brood(year, rng.standard_normal(len(none_left)))
        none_left = (1 - survival + survival * none_left) * np.exp(mean * (none_left - 1))
    return (none_left**founders).mean(), (none_left**founders).std() / 200


def chance_from(result, founders):
    return result.extinction.set_index("founders").loc[founders]


def test_extinction_is_over_the_runs_own_years():
    result = twinpop.analyse(YEAR_STEP)
    assert result.lambda_ == pytest.approx(0.8) and "year 49's rates" in result.headline
    assert chance_from(result, 10_000).chance < 1e-9
    # Bad years first, and good ones last, lose most populations although lambda is 1.1.
    reverse = twinpop.analyse(YEAR_STEP, set={"mating.brood": "where(year < 30, 0.25, 0.6)"})
    exact, _ = branching_extinction(0.5, lambda year, e: 0.25 if year < 30 else 0.6, 1000)
    assert reverse.lambda_ == pytest.approx(1.1) and exact > 0.5
    assert chance_from(reverse, 1000).chance == pytest.approx(exact, abs=0.05)


def test_rates_that_read_the_year_but_never_change_give_the_same_extinction():
    same, reading = (
        twinpop.analyse(YEAR_STEP, set={"mating.brood": brood}).extinction["chance"]
        for brood in (0.48, "where(year < 900, 0.48, 0)")
    )
    assert list(reading) == pytest.approx(list(same)) and same[0] > 0.1


@pytest.mark.slow
def test_extinction_in_random_years_is_the_same_at_any_seed():
    rows = [chance_from(twinpop.analyse(RANDOM, seed=seed), 100) for seed in (0, 3)]
    assert abs(rows[0].chance - rows[1].chance) < 4 * np.hypot(rows[0].se, rows[1].se) < 0.01
    exact, error = branching_extinction(0, lambda year, e: 1.01 * np.exp(0.4 * e), 100)
    assert exact == pytest.approx(0.21, abs=0.005 + 4 * error)
    # The diffusion is good to about 1/years. The wrong one has a growth rate of 0.988.
    assert abs(rows[0].chance - exact) < 4 * np.hypot(error, rows[0].se) + 1 / 50
    wrong = Diffusion(0.988, 0, 0.16, 1.07).extinct(np.array(100), 50, 0)
    assert abs(wrong - exact) > 4 * np.hypot(error, rows[0].se) + 1 / 50


@pytest.mark.slow
def test_the_error_of_an_extinction_chance_is_its_spread_over_seeds():
    diffusion = Diffusion(1.01, 0, 0.16, 1)
    chances, errors = np.transpose(
        [diffusion.extinct_and_error(np.array(100), 20, seed) for seed in range(40)]
    )
    assert chances.std(ddof=1) / errors.mean() == pytest.approx(1, abs=4 / np.sqrt(2 * 39))


def test_analyse_leads_with_the_listed_years():
    result = twinpop.analyse(LISTED, set={"parameters.b": 0.15, "mating.brood": "b"})
    assert "0.70134" in result.headline and "1.0308" not in result.headline
    exact = np.mean(0.15 / (expit([4, 4, -2]) + 0.15))
    assert result.stochastic_elasticities == {"b": pytest.approx(exact, rel=1e-6)}
    assert result.to_dict()["stochastic_elasticities"] == result.stochastic_elasticities
    assert result.elasticities["b"] == pytest.approx(0.15 / result.lambda_)


def test_where_years_are_alike_stochastic_elasticities_are_the_plain_ones():
    result = twinpop.analyse(SPREAD, set={"spread": 0})
    assert result.stochastic_elasticities == result.elasticities != {}


@pytest.mark.slow
def test_the_elasticity_to_an_environments_spread():
    result = twinpop.analyse(SPREAD, set={"spread": 1})
    errors = result.to_dict()["stochastic_elasticities_se"]
    assert abs(result.stochastic_lambda - 1.119533) < 4 * result.stochastic_lambda_se < 1e-3
    for name, exact in (("spread", normal_mean(lambda z: z * expit(z))), ("b", 0.5)):
        assert abs(result.stochastic_elasticities[name] - exact) < 4 * errors[name] < 1e-3
    assert result.stochastic_elasticities["spread"] == pytest.approx(0.2066, abs=1e-4)
    assert result.elasticities["spread"] == 0
    assert "of stochastic lambda" in str(result)


@pytest.mark.slow
def test_an_elasticity_counts_the_years_that_cross_a_jump():
    crash = {"spread": 1, "mating.brood": "where(e < -1.5, 0, b)"}
    result = twinpop.analyse(SPREAD, set=crash)
    exact = np.log(0.5) * 1.5 * np.exp(-(1.5**2) / 2) / np.sqrt(2 * np.pi)
    error = result.to_dict()["stochastic_elasticities_se"]["spread"]
    assert abs(result.stochastic_elasticities["spread"] - exact) < 4 * error < abs(exact)


def test_a_kink_in_one_listed_year_has_no_elasticity():
    kinked = {"parameters.cap": 2, "survival.probability": "logistic(2 + min(e, cap))"}
    result = twinpop.analyse(LISTED, set=kinked)
    assert np.isnan(result.stochastic_elasticities["cap"])
    assert any("no derivative for cap" in note for note in result.notes)


@pytest.mark.slow
def test_analyse_keeps_to_the_first_census():
    assert "settles at 10,604 " in twinpop.analyse(FAULTS / "seasons.toml").headline


@pytest.mark.slow
def test_calibrating_a_value_that_moves_years_across_a_jump():
    crash = {"mating.brood": "where(e < -0.5, 0, b)"}
    found = twinpop.calibrate(SPREAD, set=crash, parameter="spread", lambda_=0.95, stochastic=True)
    exact = -0.5 / ndtri(np.log(0.95) / np.log(0.5))
    assert abs(found.value - exact) < 4 * found.value_se < 0.1 * exact


@pytest.mark.slow
@pytest.mark.parametrize("rarity", [3.6, 4.2])
def test_a_catastrophe_too_rare_for_the_sample_is_in_the_error(rarity):
    settings = {
        "environment.e.sd": 1,
        "survival.probability": f"where(e < -{rarity}, 0.005, 0.8)",
        "mating.brood": f"where(e < -{rarity}, 0.001, 0.2005)",
    }
    result = twinpop.ipm(FAULTS / "random_years.toml", set=settings)
    crash = ndtr(-rarity)
    exact = 0.006**crash * 1.0005 ** (1 - crash)
    assert abs(result.stochastic_lambda - exact) < 3 * result.stochastic_lambda_se


def test_an_analysis_below_an_allee_threshold_says_that_it_dies_out():
    headline = twinpop.analyse(FAULTS / "allee_strong.toml", n0=1000).headline
    assert headline.startswith("The population dies out") and headline.endswith("R0 falls to 0.")
