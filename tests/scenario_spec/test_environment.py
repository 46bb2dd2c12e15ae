"""Autocorrelated, held and resampled years, against closed forms."""

import numpy as np
import pytest

import twinpop
from scenario_spec.environment import draw_years
from scenario_spec.file.loading import load_model

ANNUAL = """
format = 1
name = "An annual"
sexes = 1
parameters = { memory = 0.6 }
survival = { probability = 0 }
mating = { rule = "female", brood = "exp(weather)" }
offspring = { female_share = 1 }
environment.weather = { mean = 0.02, sd = 0.2, autocorrelation = "memory" }
"""
LISTED = [-0.4, 0.1, 0.2, 0.3]


@pytest.fixture(scope="module")
def annual(tmp_path_factory):
    path = tmp_path_factory.mktemp("years") / "annual.toml"
    path.write_text(ANNUAL)
    return path


def listed(order, values=LISTED):
    return {"values": values, "order": order}


def test_an_autocorrelated_series_is_stationary_from_year_0(annual):
    count = 20_000
    years = draw_years(load_model(annual), 6, 0, range(count))[..., 0]
    assert years.std(axis=0) == pytest.approx(0.2, abs=4.5 * 0.2 / (2 * count) ** 0.5)
    found, reach = np.corrcoef(years.T)[0], 4.5 / count**0.5
    assert found == pytest.approx(0.6 ** np.arange(7), abs=reach)
    assert found != pytest.approx(0.55 ** np.arange(7), abs=reach)


def test_resampled_lists_of_one_length_share_their_year(annual):
    lists = {"weather": LISTED, "twin": [0, 1, 2, 3], "other": [0, 1, 2]}
    settings = {f"environment.{name}": listed("resample", x) for name, x in lists.items()}
    weather, twin, other = draw_years(load_model(annual, settings), 9999, 0, range(1))[0].T
    assert (weather == np.take(LISTED, twin.astype(int))).all()
    pairs = np.bincount((3 * twin + other).astype(int))
    assert pairs == pytest.approx([10_000 / 12] * 12, abs=4.5 * (10_000 / 12) ** 0.5)


def test_a_held_list_stays_at_its_last_value(annual):
    settings = {"environment.weather": listed("hold")}
    result = twinpop.ipm(annual, set=settings, n0=100, years=7)
    assert np.diff(np.log(result.total)) == pytest.approx([*LISTED, 0.3, 0.3, 0.3])
    analysed = twinpop.analyse(annual, set=settings)
    assert (result.lambda_, analysed.stochastic_lambda) == pytest.approx([np.exp(0.3)] * 2)
    assert "repeat" not in " ".join(result.notes + analysed.notes)


def test_resampled_years_give_the_geometric_and_the_arithmetic_mean(annual):
    result = twinpop.analyse(annual, set={"environment.weather": listed("resample")})
    assert result.stochastic_lambda == pytest.approx(np.exp(np.mean(LISTED)), abs=1e-6)
    assert result.lambda_of_mean == pytest.approx(np.exp(LISTED).mean(), abs=1e-6)
    assert result.to_dict()["environmental_variance"] == pytest.approx(np.var(LISTED), rel=1e-4)


@pytest.mark.parametrize("memory", [0, 0.6, -0.5])
@pytest.mark.slow
def test_the_mean_of_lognormal_years(annual, memory):
    result = twinpop.analyse(annual, set={"memory": memory})
    assert result.stochastic_lambda == pytest.approx(np.exp(0.02), abs=1e-6)
    of_mean = np.exp(0.02 + 0.2**2 / 2 * (1 + memory) / (1 - memory))
    assert result.lambda_of_mean == pytest.approx(of_mean, abs=1e-4)


@pytest.mark.slow
def test_the_mean_grows_as_the_mean_matrix_does(annual):
    juveniles, adults = np.array([0.2, 0.7, 0.5]), np.array([0.9, 0.5, 0.8])
    settings = {
        "age.max": 2,
        "environment.weather": listed("resample", [0.2, -0.6, 0.5]),
        "environment.young": listed("resample", juveniles.tolist()),
        "environment.old": listed("resample", adults.tolist()),
        "survival.probability": "pick(age, young, old)",
        "mating.brood": "(age == 2)*exp(weather)",
    }
    mean = [[0, np.exp([0.2, -0.6, 0.5]).mean()], [juveniles.mean(), adults.mean()]]
    found = twinpop.analyse(annual, set=settings).to_dict()
    reach = 4 * found["lambda_of_mean_se"]
    assert found["lambda_of_mean"] == pytest.approx(np.linalg.eigvals(mean).max(), abs=reach)
    assert abs(found["lambda_of_mean"] - found["stochastic_lambda"]) > reach


@pytest.mark.slow
def test_runs_of_bad_years_raise_the_risk_as_they_do_for_individuals(annual):
    def risk(memory):
        table = twinpop.analyse(annual, set={"memory": memory}, n0=100).extinction
        return table.set_index("founders")["chance"][100]

    count = 2000
    run = twinpop.simulate(annual, set={"memory": 0.6}, n0=100, years=50, replicates=count)
    seen = (run.census.query("year == 50")["count"] == 0).mean()
    reach = 4 * (seen * (1 - seen) / count) ** 0.5
    assert abs(risk(0.6) - seen) < reach < abs(risk(0) - seen)
