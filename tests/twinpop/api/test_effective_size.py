"""Effective population size against the textbook's formulas."""

import numpy as np
import pytest
from scipy import stats

import twinpop

#: 200 recruits a year, whose parents are drawn at random.
IDEAL = """
format = 1
name = "Ideal"
parameters = { recruits = 200, daughters = 0.5 }
survival = { probability = 0 }
mating = { rule = "female", brood = "recruits/max(mothers, 1)" }
offspring = { female_share = "daughters" }
totals = { mothers = "female" }
"""


@pytest.fixture(scope="module")
def ideal(tmp_path_factory):
    path = tmp_path_factory.mktemp("ideal") / "ideal.toml"
    path.write_text(IDEAL)
    return path


def by_wright(females, males):
    """4·Nf·Nm/(Nf + Nm). Numbers here are Poisson, so each is their harmonic mean."""
    counts = np.arange(1, 500)
    return 4 / sum(stats.poisson.pmf(counts, mean) @ (1 / counts) for mean in (females, males))


def measured(path, settings, years=20):
    return twinpop.simulate(path, set=settings, track=True, years=years, replicates=20).to_dict()


@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        ({}, by_wright(100, 100)),
        ({"daughters": 0.9}, by_wright(180, 20)),
        ({"sexes": 1, "daughters": 1}, 200),
        # Half of the males sire nothing, which is as if they were not there.
        ({"mating.sire_weight": "g > 0", "individuals.traits.g.sd": 1}, by_wright(100, 50)),
    ],
    ids=["ideal", "uneven", "one sex", "skewed"],
)
def test_separate_generations(ideal, settings, wanted):
    found = measured(ideal, settings)
    limit = 4 * found["effective_size_se"]
    assert abs(found["effective_size"] - wanted) < limit < 0.1 * wanted


def test_overlapping_generations(ideal):
    """With constant survival s and fecundity, Ne = N/(1 + s) (Felsenstein 1971; Nunney 1991)."""
    found = measured(ideal, {"survival.probability": 0.5, "recruits": 100}, years=40)
    assert abs(found["effective_size"] - 200 / 1.5) < 4 * found["effective_size_se"] < 13


def test_rare_males_have_many_young_and_poisson_variance(ideal):
    run = twinpop.simulate(ideal, set={"daughters": 0.8}, track=True, years=2, replicates=100)
    by_sex = run.lifetime_offspring.groupby("sex", observed=True)[["mean", "variance"]]
    for sex, young in ("female", 200 / 160), ("male", 200 / 39):  # the mean of 1/n is about 1/39
        assert (abs(by_sex.mean().loc[sex] - young) < 4 * by_sex.sem().loc[sex]).all()


@pytest.mark.parametrize(
    ("name", "why"), [("pike", "so the run must be longer"), ("clonal_herb", "come of [mating]")]
)
def test_it_says_why_there_is_none(name, why):
    run = twinpop.simulate(name, set={"mesh.bins": 64}, track=True, years=3, n0=2000)
    assert run.to_dict()["effective_size"] is None and why in " ".join(str(run).split())
