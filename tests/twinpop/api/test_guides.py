"""What the guides say of their scenarios."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import twinpop

AGES = Path(__file__).parents[2] / "faults" / "ipmr_ages.toml"


def by_hand(first, oldest_stay):
    """λ of the age × size kernel, as ipmr builds it: ages from `first` to 4, and 40 midpoints."""
    z, ages = -2 + 0.2 * (np.arange(40) + 0.5), range(first, 5)
    growth = 0.2 * stats.norm.pdf(z[:, None], 1 + 0.7 * z, 0.6)
    seeds = 0.2 * special.expit(-3 + z) * np.exp(1 + 0.5 * z)
    kernel = np.zeros((len(ages), 40, len(ages), 40))
    for place, age in enumerate(ages):
        kernel[0, :, place] += np.outer(0.2 * stats.norm.pdf(z, 0.5, 0.4), seeds)
        if age < 4 or oldest_stay:
            survival = special.expit(-1 + 0.6 * z - 0.15 * age)
            kernel[min(place + 1, len(ages) - 1), :, place] += growth * survival
    return np.abs(np.linalg.eigvals(kernel.reshape(40 * len(ages), -1))).max()


@pytest.mark.parametrize(
    ("first", "at_max", "wanted"),
    [(1, "stay", 0.807015), (0, "stay", 0.840589), (0, "die", 0.719215)],
)
def test_ipmrs_ages(first, at_max, wanted):
    found = twinpop.ipm(AGES, set={"age.first": first, "age.at_max": at_max}).lambda_
    assert found == pytest.approx(wanted, abs=5e-7)
    assert found == pytest.approx(by_hand(first, at_max == "stay"), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("sd", "median", "mean"), [(0.5, 675, 695), (0, 600, 600)])
def test_good_years_lift_the_lake_above_its_600_adults(sd, median, mean):
    census = twinpop.simulate("pike_lake", set={"year_class_sd": sd}, years=40, replicates=1000)
    adults = census.census.query("year == 40").groupby("replicate")["mature"].sum()
    # The scenario's comment rounds to 5, and a median's standard error is 1.25 times the mean's.
    assert abs(adults.mean() - mean) < 2.5 + 4 * adults.sem()
    assert abs(adults.median() - median) < 2.5 + 4 * 1.25 * adults.sem()
