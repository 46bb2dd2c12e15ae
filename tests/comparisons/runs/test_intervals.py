import numpy as np
import pytest
from scipy import stats

from comparisons.runs.intervals import jackknife, share_interval, standard_error


@pytest.mark.parametrize(("events", "trials"), [(0, 100), (1, 1), (21, 100), (400, 400)])
def test_a_share_has_the_exact_binomial_interval(events, trials):
    exact = stats.binomtest(events, trials).proportion_ci()
    assert share_interval(events, trials) == pytest.approx(tuple(exact), abs=1e-9)


def test_it_covers_every_share_at_least_95_times_in_100():
    events, shares = np.arange(31), np.linspace(0.001, 0.999, 300)[:, None]

    def least_coverage(low, high):
        covered = (low <= shares) & (shares <= high)
        return (stats.binom.pmf(events, 30, shares) * covered).sum(axis=1).min()

    assert least_coverage(*share_interval(events, 30)) >= 0.95
    seen = events / 30  # The wrong one is the normal approximation.
    reach = 1.96 * np.sqrt(seen * (1 - seen) / 30)
    assert least_coverage(seen - reach, seen + reach) < 0.5


def test_no_trials_give_no_interval():
    low, high = share_interval([0, 3], [0, 10])
    assert np.isnan([low[0], high[0]]).all() and low[1] < 0.3 < high[1]


def _mean(sums):
    return {"mean": sums["sum"] / sums["count"]}


def test_the_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(0).normal(size=(25, 2))
    mean, se = jackknife([{"sum": x, "count": 1} for x in values], _mean)["mean"]
    assert mean == pytest.approx(values.mean(axis=0), rel=1e-12)
    assert se == pytest.approx([standard_error(column) for column in values.T], rel=1e-12)


def test_one_group_has_an_estimate_but_no_jackknife_error():
    found = jackknife([{"sum": 6.0, "count": 2}], lambda sums: _mean(sums) | {"constant": 1.0})
    assert found["mean"][0] == 3
    assert np.isnan([se for _, se in found.values()]).all()
