"""Every simulated risk has an interval."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import twinpop
from scenario_spec.file.loading import load_model
from twinpop.results.census.yearly import IN_SCARCEST_POOL, years_males_limit

RANDOM = Path(__file__).parents[2] / "faults" / "random_years.toml"


def test_each_risk_has_its_exact_interval():
    result = twinpop.simulate(RANDOM, n0=10, replicates=60)
    numbers, last = result.to_dict(), result.risk.iloc[-1]
    for name in ("extinct", "quasi_extinct", "no_females"):
        assert 0 < last[name] < 1
        exact = stats.binomtest(round(60 * last[name]), 60).proportion_ci()
        assert (last[f"{name}_low"], last[f"{name}_high"]) == pytest.approx(tuple(exact))
        assert numbers[f"{name}_high"][-1] == last[f"{name}_high"]
    assert numbers["no_males_low"][-1] is None and numbers["males_limit_high"][0] is None
    assert "95% interval" in result.headline


def test_the_share_of_years_that_males_limit_allows_for_lasting_shortage():
    model, rng = load_model("pike"), np.random.default_rng(0)
    misses = np.zeros(2)
    for _ in range(200):
        # Each replicate has its own chance, with a mean of 0.3.
        short = rng.random((30, 20)) < rng.beta(0.6, 1.4, (30, 1))
        yearly = np.ones((30, 20, 2, IN_SCARCEST_POOL + 1))
        yearly[:, :, 1, IN_SCARCEST_POOL] = np.where(short, 0.5, 2)
        _, low, high = years_males_limit(model, yearly)
        wrong = stats.binomtest(short.sum(), short.size).proportion_ci()  # as if independent
        misses += [not low <= 0.3 <= high, not wrong.low <= 0.3 <= wrong.high]
    assert misses[0] <= stats.binom.ppf(0.999, 200, 0.05) < misses[1]
