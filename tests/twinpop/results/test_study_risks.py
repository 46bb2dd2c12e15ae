"""The studies give each risk an interval, and report the values that they could not find."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import twinpop
from comparisons.runs.intervals import Estimate, clustered_interval
from comparisons.uncertainty.parameter_draws import Spread
from tests.helpers import printed
from twinpop.results.uncertainty import Uncertainty

COUNTS = Path(__file__).parents[2] / "faults" / "year_step.toml"
COARSE = {"mesh.bins": 32}


def exact(share, trials):
    return pytest.approx(tuple(stats.binomtest(round(share * trials), trials).proportion_ci()))


def test_a_sweeps_extinction_has_the_exact_interval():
    options = {"engine": "both", "output": "extinct", "n0": 3, "replicates": 50}
    result = twinpop.sweep(COUNTS, vary="survival.probability=0.4,0.5", **options)
    rows = result.table.query("engine == 'individuals'").to_dict("records")
    assert [(row["extinct_low"], row["extinct_high"]) for row in rows] == [
        exact(rows[0]["extinct"], 50),
        exact(rows[1]["extinct"], 50),
    ]
    assert 0 < rows[0]["extinct"] < 1 and "95% interval" in result.headline
    assert f"to {rows[0]['extinct_high']:.2f}" in printed(result)


def test_the_interval_of_a_share_of_years_allows_for_runs_of_bad_ones():
    """Each of 40 replicates has its own chance, with a mean of 0.3, in each of 10 years."""
    rng, runs = np.random.default_rng(0), 2000
    events, trials = rng.binomial(10, rng.beta(0.3, 0.7, (runs, 40))), np.full((runs, 40), 10)
    least = 0.95 - 4 * (0.95 * 0.05 / runs) ** 0.5
    low, high = clustered_interval(events, trials, 40)
    assert least < ((low < 0.3) & (high > 0.3)).mean() < 0.99
    low, high = stats.binom.interval(0.95, 400, 0.3)  # as if the years were independent
    assert ((low <= events.sum(axis=1)) & (events.sum(axis=1) <= high)).mean() < least
    assert clustered_interval(0 * events[0], trials[0], 40) == exact(0, 40)


@pytest.mark.slow
def test_a_thresholds_risks_have_intervals(toy):
    settings = COARSE | {"mating.milt_batches": "0.35*size"}
    result = twinpop.threshold(toy, set=settings, n0=40, replicates=60, years=10)
    run = result.curves.query("source == 'individuals'")
    assert len(run) > 0
    for row in run.to_dict("records"):
        assert (row["quasi_extinct_low"], row["quasi_extinct_high"]) == exact(
            row["quasi_extinct"], 60
        )
        assert row["males_limit_low"] < row["males_limit"] < row["males_limit_high"]
    row = result.to_dict()["individuals"][0]
    low, risk, high = (row[f"extinct_at_half_of_years{end}"] for end in ("_low", "", "_high"))
    assert low <= risk < high


@pytest.mark.slow
def test_the_best_rules_risks_have_intervals():
    result = twinpop.optimise(
        COUNTS,
        over="survival.probability=0.3:0.6",
        minimise="lambda",
        require="extinct<=0.3",
        n0=5,
        replicates=30,
        individuals=False,
    )
    assert tuple(result.to_dict()["risk_intervals"]["extinct"]) == exact(
        result.risks["extinct"], 300
    )
    assert (result.searched["extinct_low"] < result.searched["extinct_high"]).all()


def test_a_sweep_counts_the_settings_without_a_value(toy):
    settings = {"size.class_width": 1, "harvest.rate": 0}
    result = twinpop.sweep(
        toy, set=settings, vary="harvest.rate=0,0.1,0.2", output="male_share_of_catch"
    )
    assert result.headline.endswith("It is undefined at 1 of the settings.")


def test_optimise_counts_the_rules_without_a_value(toy):
    result = twinpop.optimise(
        toy,
        set={"size.class_width": 1},
        over="harvest.rate=0:0.3",
        maximise="lambda",
        require="male_share_of_catch<=1",
        individuals=False,
    )
    assert "male share of the catch is undefined at 1 rule tried" in " ".join(result.notes)


@pytest.mark.slow
def test_a_threshold_is_not_ruled_out_where_nobody_spawns(toy):
    settings = {"size.class_width": 1, "parameters.b": 1, "mating.breeds": "b"}
    settings |= {"mating.milt_batches": "100*size"}
    result = twinpop.threshold(
        toy, set=settings, solve="b=0:1", n0=100, replicates=20, years=4, start="fished"
    )
    assert "may have been missed" in result.headline and "long run at 0." in result.headline


def test_resamples_without_a_value_are_counted():
    values = np.r_[0.5, np.linspace(0, 1, 90), np.full(10, np.nan)]
    assert Estimate.of(values).missing == pytest.approx(0.1)
    assert Estimate.of(values).too_narrow and not Estimate.of(values[:91]).too_narrow


def test_draws_without_a_value_are_counted_and_left_out_of_shares():
    results = {
        "lambda": np.ones(4),
        "gamete_ratio": np.array([0.5, 2, np.nan, np.nan]),
        "yield": np.full(4, np.nan),
    }
    row = {"parameter": "s", "share_of_variance": np.nan, "elasticity": 1}
    found = Uncertainty(Spread({"s": np.arange(4.0)}, results, [row]))
    text = " ".join(found._lines(twinpop.load_scenario("pike")._model))
    assert "In 2 of the draws there is no ratio of milt to eggs" in text
    assert "In 4 of the draws there is no yield" in text
    share = found._numbers()["shares"]["males_limit"]
    assert share["share"] == 0.5 and (share["low"], share["high"]) == exact(0.5, 2)
