import numpy as np
import pytest

import twinpop
from tests.helpers import THRESHOLD, VARIANTS, run, worst_z


@pytest.fixture(scope="module")
def pike():
    return twinpop.simulate("pike", set=THRESHOLD, n0=20_000, years=12, replicates=2, track=True)


@pytest.mark.slow
def test_tracked_and_untracked_runs_have_the_same_distribution():
    def last_year(settings, seed, tracked):
        setup = run("pike", settings, n0=1000, years=8, replicates=1, seed=seed, tracked=tracked)
        return setup.simulation.run(6000, workers=2).records.census[:, -2]

    untracked = last_year(THRESHOLD, 1, False)
    assert worst_z(last_year(THRESHOLD, 2, True), untracked) < 4
    assert worst_z(last_year(THRESHOLD | {"mating.fertilisation": 0.94}, 2, True), untracked) > 4


def test_snapshots_are_the_census(pike):
    keys = ["replicate", "year", "sex"]
    counted = pike.snapshots.groupby(keys).agg(
        count=("id", "size"), mature=("mature", "sum"), mean_size=("size", "mean")
    )
    np.testing.assert_allclose(counted, pike.census.set_index(keys)[counted.columns])
    assert len(pike.snapshot(3, replicate=1)) == counted.loc[1, 3]["count"].sum()


def test_histories_add_up_to_the_census(pike):
    keys = ["replicate", "year", "sex"]
    lives = pike.life_histories.query("year < 12").assign(caught=lambda t: t["fate"] == "caught")
    sums = lives.groupby(keys)[["batches", "caught", "offspring"]].sum()
    census = pike.census.query("year < 12").set_index(keys)
    np.testing.assert_array_equal(
        sums[["batches", "caught"]].astype(float), census[["gametes", "catch"]]
    )
    recruits = census["recruits"].groupby(keys[:2]).transform("sum")
    np.testing.assert_array_equal(sums["offspring"].astype(float), recruits)


def test_each_fish_ages_and_never_shrinks(pike):
    lives = pike.life_histories
    following = lives.groupby(["replicate", "id"])[["age", "size"]].shift(-1)
    survived = lives["survived"].fillna(False)
    assert (following["age"].notna() == survived).all()
    assert (following["age"] == lives["age"] + 1)[survived].all()
    assert (following["size"] == lives["size_next"])[survived].all()
    assert (lives["size_next"] >= lives["size"])[survived].all()
    assert lives["size"].nunique() > 0.9 * len(lives)
    assert (lives["mature"] == (lives["size"] >= np.where(lives["sex"] == "male", 38, 42))).all()
    assert pike.pedigree.query("fate == 'caught'")["death_size"].min() >= 40


@pytest.mark.parametrize(("parent", "sex"), [("mother", "female"), ("father", "male")])
def test_parents_were_spawning_and_have_young_in_proportion_to_their_batches(pike, parent, sex):
    young = pike.pedigree.dropna(subset="birth_year")
    parents = young.merge(
        pike.life_histories,
        left_on=["replicate", parent, "birth_year"],
        right_on=["replicate", "id", "year"],
        suffixes=("_young", ""),
    )
    assert len(parents) == len(young) > 0
    assert ((parents["sex"] == sex) & parents["mature"] & (parents["batches"] > 0)).all()

    spawners = pike.life_histories.query("sex == @sex and mature and year < 12")
    large = spawners["size"] > spawners["size"].median()
    by_year = spawners.assign(one=1).groupby(["replicate", "year"])

    def z(weight):
        share = spawners.assign(one=1)[weight] / by_year[weight].transform("sum")
        expected = (share * by_year["offspring"].transform("sum"))[large].sum()
        return (spawners["offspring"][large].sum() - expected) / np.sqrt(expected)

    assert abs(z("batches")) < 4 < abs(z("one"))


def test_founders_have_the_stable_ages(pike):
    founders = pike.snapshot(0)
    shares = twinpop.ipm("pike").stable_structure.groupby("age")["share"].sum()
    assert shares[1] == pytest.approx(pike.snapshot(1).eval("age == 1").mean(), abs=0.03)
    for age in (1, 2, 5):
        expected = shares[age] * len(founders)
        assert abs((founders["age"] == age).sum() - expected) < 4 * np.sqrt(expected)


def test_a_ewe_has_one_lamb_at_most_and_only_if_she_survives():
    result = twinpop.simulate("soay", n0=2000, years=5, track=True)
    lives = result.life_histories
    assert lives["offspring"].max() == 1
    assert lives.query("fate == 'died'")["offspring"].sum() == 0
    assert result.pedigree["father"].isna().all()


@pytest.mark.parametrize(
    ("variant", "fate"),
    [
        ("ages", "too old"),
        ("die", "outside size range"),
        ("breeders die", "died breeding"),
        ("releases", "discarded"),
        ("seasons", "caught"),
    ],
)
def test_the_books_balance(toy, variant, fate):
    result = twinpop.simulate(toy, set=VARIANTS[variant], n0=2000, years=4, track=True)
    fates = result.pedigree["fate"].value_counts()
    assert fates[fate] > 0
    assert fates.sum() == 2000 + result.census["recruits"].sum()
    assert fates["alive"] == result.total_mean[-1]
    assert fates["caught"] == result.census["catch"].sum()


def test_untracked_runs_say_how_to_get_histories():
    with pytest.raises(twinpop.InputError, match="track=True"):
        twinpop.simulate("pike", n0=10, replicates=1).pedigree  # noqa: B018
