"""Fits beyond the plain regressions recover the values that made their data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import twinpop
from scenario_spec.formulas.evaluation import evaluate

FAULTS = Path(__file__).parents[2] / "faults"
ROWS = 3000


def plants(seed=0, rows=ROWS):
    rng = np.random.default_rng(seed)
    size = rng.uniform(1, 9, rows)
    table = {"size": size, "survived": 1.0 * (rng.random(rows) < special.expit(0.5 * size))}
    return rng, pd.DataFrame(table | {"size_next": rng.normal(1 + 0.8 * size, 0.5)})


def distances(result, truth):
    """From each estimate to the truth, in standard errors as its 95% interval has them."""
    table = result.coefficients.set_index("parameter").loc[list(truth)]
    gap = np.array(list(truth.values())) - table["estimate"]
    return 1.96 * gap / (table["high"].where(gap > 0, table["low"]) - table["estimate"]).abs()


def assert_recovers(result, truth):
    limit = stats.norm.isf(0.005 / len(truth))
    assert distances(result, truth).abs().max() < limit
    wrong = {name: 1.5 * value + 0.5 for name, value in truth.items()}
    assert distances(result, wrong).abs().max() > limit


def johnson(rng, skew, tail):
    """Draws of mean 0 and sd 1. SciPy's `a` is −skew."""
    family = stats.johnsonsu(-skew, tail)
    return (family.rvs(np.shape(skew) or ROWS, random_state=rng) - family.mean()) / family.std()


LINE = {"growth_intercept": 1, "growth_size": 0.8}


def test_students_t(fit):
    rng, data = plants()
    data["size_next"] = 1 + 0.8 * data["size"] + 0.5 * rng.standard_t(5, ROWS) * 0.6**0.5
    result = fit(data, growth_distribution="t", bootstrap=100)
    assert_recovers(result, LINE | {"growth_sd": 0.5, "growth_df": 5})
    assert list(result.to_dict()["growth"]["shape"]) == ["df"]


def test_johnsons_su_with_a_shape_that_follows_size(fit):
    rng, data = plants()
    size = data["size"].to_numpy()
    data["size_next"] = 1 + 0.8 * size + np.exp(-0.1 * size) * johnson(rng, 1 - 0.3 * size, 1.5)
    options = {"size_variance": True, "size_shape": True, "bootstrap": 100}
    result = fit(data, growth_distribution="johnson_su", **options)
    truth = {"log_sd_size": -0.1, "skew_intercept": 1, "skew_size": -0.3, "log_tail_size": 0}
    assert_recovers(result, LINE | {f"growth_{name}": value for name, value in truth.items()})
    assert {"skew", "tail"} <= set(result.to_dict()["growth"]["shape"])
    best = fit(data).candidates.query("rate == 'growth'").iloc[0]
    assert best["options"] == "--growth-distribution johnson_su --size-variance --size-shape"


def test_negative_binomial_broods_are_those_of_statsmodels(fit):
    rng, data = plants()
    data["brood"] = rng.negative_binomial(1.5, 1.5 / (1.5 + np.exp(0.3 * data["size"])))
    result = fit(data, brood="brood", brood_distribution="negative_binomial", bootstrap=100)
    assert_recovers(result, {"brood_intercept": 0, "brood_size": 0.3, "brood_dispersion": 1.5})
    theirs, ours = smf.negativebinomial("brood ~ size", data).fit(disp=0), result.to_dict()["brood"]
    found = [*ours["coefficients"].values(), 1 / ours["dispersion"]]
    assert found == pytest.approx(list(theirs.params), abs=1e-3)
    assert ours["aic"] == pytest.approx(theirs.aic, abs=0.01)


def test_a_smooth_curve_follows_a_bend_that_a_line_misses(fit):
    rng, data = plants()

    def curve(size):
        return size + np.sin(0.8 * size)

    data["size_next"] = rng.normal(curve(data["size"]), 0.5)
    sizes = np.linspace(1.5, 8.5, 30)

    def error(**options):
        tree = fit(data, **options).scenario._model.growth.mean.by_sex[0]
        return np.sqrt(np.mean((evaluate(tree, {"size": sizes}) - curve(sizes)) ** 2))

    # A fit of six coefficients has an error of about sd·√(6/n).
    assert error(smooth="growth") < 3 * 0.5 * (6 / ROWS) ** 0.5 < error()


def test_covariates_and_random_years(fit):
    rng, data = plants()
    years = 30
    data["year"], data["shade"] = rng.integers(years, size=ROWS), rng.random(ROWS)
    data["soil"] = rng.choice(["clay", "sand"], ROWS)
    rain, luck = rng.normal(size=(2, years))
    data["rain"] = rain[data["year"]]
    data["size_next"] += 0.2 * data["rain"] + 0.3 * luck[data["year"]] - 0.4 * data["shade"]
    data["size_next"] += 0.25 * (data["soil"] == "sand")
    result = fit(data, year="year", covariate=["rain", "shade", "soil"], bootstrap=100)
    truth = {"rain": 0.2, "shade": -0.4, "soil_is_sand": 0.25, "year_sd": 0.3, "sd": 0.5}
    assert_recovers(result, LINE | {f"growth_{name}": value for name, value in truth.items()})
    alive = data[data["survived"] == 1]
    theirs = smf.mixedlm("size_next ~ size + rain + shade + soil", alive, groups="year").fit()
    ours = result.to_dict()["growth"]
    assert ours["year_sd"] == pytest.approx(theirs.cov_re.iloc[0, 0] ** 0.5, rel=1e-2)
    assert ours["coefficients"]["rain"] == pytest.approx(theirs.params["rain"], abs=1e-4)


@pytest.mark.slow
def test_intervals_of_shape_cover_the_truth(fit):
    truth, studies, covered = {"growth_skew": -1, "growth_tail": 1.5, "growth_sd": 0.5}, 100, 0
    for seed in range(studies):
        rng, data = plants(seed, 600)
        data["size_next"] = 1 + 0.8 * data["size"] + 0.5 * johnson(rng, np.full(600, -1), 1.5)
        result = fit(data, growth_distribution="johnson_su", bootstrap=100, seed=seed)
        covered += distances(result, truth).abs() < 1.96
    assert covered.min() >= stats.binom.ppf(0.001, studies, 0.95)


def test_dormancy_comes_back_from_a_simulated_population(fit, toy):
    stage = {"survival": 0.8, "enter": "logistic(-2 + 0.1*size)", "emerge": 0.6}
    stage["size"] = {"distribution": "normal", "mean": 9, "sd": 1.5}
    settings = {"stages.asleep": stage, "harvest": None}
    lives = twinpop.simulate(toy, set=settings, n0=2000, years=4, track=True).life_histories
    lives["asleep"] = lives["stage"] == "asleep"
    options = {"id": "id", "year": "year", "year_effects": "none"}
    lives["next"] = lives.groupby("id")["asleep"].shift(-1)
    result = fit(lives, **options, dormant="asleep", dormant_next="next", bootstrap=100)
    truth = {
        "dormancy_intercept": -2,
        "dormancy_size": 0.1,
        "dormant_survival_intercept": special.logit(0.8),
        "emergence_intercept": special.logit(0.6),
        "emergent_size_intercept": 9,
        "emergent_size_sd": 1.5,
    }
    assert_recovers(result, truth)


def test_censuses_three_years_apart_give_yearly_rates(fit):
    rng, data = plants(rows=20_000)
    data["size_next"], data["survived"] = data["size"], 1.0 * (rng.random(len(data)) < 0.9**3)
    for _ in range(3):
        data["size_next"] = rng.normal(1 + 0.8 * data["size_next"], 0.5)
    result = fit(data, interval=3)
    model = result.scenario._model
    rates = model.survival, model.growth.mean, model.growth.spread
    found = [float(evaluate(rate.by_sex[0], {"size": 5.0})) for rate in rates]
    assert found == pytest.approx([0.9, 5, 0.5], abs=4 * 0.5 / 14_000**0.5)
    assert fit(data, interval="1/4").scenario._model.steps_per_year == 4


def notes(result):
    return " ".join(result.notes)


@pytest.mark.parametrize(
    ("name", "options", "count", "mean", "warns"),
    [
        ("recruits_new_plot", {}, 90, 2.96, True),
        ("recruits_new_plot", {"recruit": "new_plant"}, 60, 1.54, False),
        ("recruits_marked_alive", {}, 60, 1.54, False),
    ],
)
def test_recruits(fit, name, options, count, mean, warns):
    result = fit(FAULTS / f"{name}.csv", brood="brood", **options)
    found = result.to_dict()["offspring_size"]
    assert (found["n"], round(found["coefficients"]["intercept"], 2)) == (count, mean)
    assert ("look like adults" in notes(result)) == warns


def test_the_brood_from_beyond_the_data(fit):
    result = fit(FAULTS / "beyond_data.csv", brood="brood")
    assert result.brood_beyond_data > 0.5 and "--cap brood=10" in notes(result)
    solved = twinpop.ipm(result.scenario, set={"first_year_survival": 0.015})
    assert "--cap brood=10`), lambda goes from 1.103 to 1.061" in notes(solved)


def test_the_dead_who_come_back(fit):
    result = fit(FAULTS / "back_from_dead.csv", id="id", year="year")
    assert "143 of the 335 recorded as dead" in notes(result)
    assert "survival is about 0.89" in notes(result)
    assert "come back" not in notes(
        fit(FAULTS / "back_from_dead.csv", id="id", year="year", revive=True)
    )


def test_broods_of_survivors_alone(fit):
    result = fit(FAULTS / "brood_of_survivors.csv", brood="brood")
    assert 'parent = "must_survive"\n' in result.scenario.to_toml()
    assert "write 0" not in notes(result)


def test_a_fit_calibrated_in_its_mean_year_shrinks_in_its_own(fit):
    scenario = fit(FAULTS / "crash_years.csv", brood="brood", year="year").scenario
    found = twinpop.calibrate(scenario, parameter="first_year_survival", lambda_=1.02)
    assert "shrinks by 32% a year (stochastic lambda = 0.682" in found.headline
