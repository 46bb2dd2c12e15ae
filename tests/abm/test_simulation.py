"""Replicates: reference values, seeds, threads, room and faults."""

from dataclasses import replace

import numpy as np
import pytest

import twinpop
from abm.simulation import Simulation
from scenario_spec import records
from scenario_spec.file.loading import load_model
from tests.helpers import STAGED, THRESHOLD, VARIANTS, limit, run, worst_z, z_between

# From a separate implementation: individuals/IPM, its standard error, and the share extinct.
PIKE = [
    ({}, 40, 200, 20_000, 0.743, 0.006, 0.249),
    ({}, 40, 1000, 2000, 0.995, 0.004, 0),
    (limit(female=0.2, male=0.2), 20, 10_000, 1000, 0.999, 0.005, 0),
    (THRESHOLD, 20, 1000, 10_000, 0.340, 0.003, 0.116),
    (THRESHOLD, 20, 10_000, 3000, 0.796, 0.003, 0),
    (THRESHOLD, 20, 100_000, 400, 0.950, 0.003, 0),
    (limit(female=0.05, male=0.35), 20, 10_000, 1000, 0.986, 0.007, 0),
]


def pike_z(settings, years, n0, replicates, ratio, error, planted=None):
    result = twinpop.simulate(
        "pike", set=settings | (planted or {}), n0=n0, years=years, replicates=replicates
    )
    ipm = twinpop.ipm("pike", set=settings, n0=n0, years=years).total[-1]
    ours = result.total_sd[-1] / np.sqrt(replicates) / ipm
    return (result.total_mean[-1] / ipm - ratio) / np.hypot(ours, error), result.extinct[-1]


@pytest.mark.parametrize(
    ("settings", "years", "n0", "replicates", "ratio", "error", "extinct"),
    [
        row if row in (PIKE[1], PIKE[4]) else pytest.param(*row, marks=pytest.mark.slow)
        for row in PIKE
    ],
)
def test_pike_reference_table(settings, years, n0, replicates, ratio, error, extinct):
    z, ours = pike_z(settings, years, n0, replicates, ratio, error)
    assert abs(z) < 4
    # The reference gives no error for this share; take its replicates to be as many as ours.
    assert abs(ours - extinct) < 4 * np.sqrt(2 * max(extinct, 5e-4) * (1 - extinct) / replicates)


def test_the_reference_table_rejects_a_model_in_which_males_never_limit():
    assert pike_z(*PIKE[4][:-1], planted={"mating.rule": "female"})[0] > 4


def test_numbers_depend_on_the_seed_and_not_on_threads():
    def census(**options):
        return run("pike", THRESHOLD, n0=50_000, **options).outcome.records.census

    one = census(seed=5, workers=1, replicates=30)
    np.testing.assert_array_equal(one, census(seed=5, workers=3, replicates=30))
    np.testing.assert_array_equal(one[:4], census(seed=5, replicates=4))
    assert not np.array_equal(one[:4], census(seed=6, replicates=4))
    assert len(np.unique(one[:, -1, 0, records.SIZE_SUM])) == 30


@pytest.mark.slow
@pytest.mark.parametrize("tracked", [False, True])
@pytest.mark.parametrize(
    "life_cycle", [VARIANTS["fathers"], STAGED["dormancy"], {"individuals.sex_change_rate": 0.1}]
)
def test_numbers_do_not_depend_on_how_much_room_there_was(toy, life_cycle, tracked):
    settings = life_cycle | {"individuals.growth_repeatability": 0.3}
    roomy = run(toy, settings, n0=3000, replicates=3, years=8, tracked=tracked)
    cramped = Simulation(replace(roomy.simulation.setup, expected=np.ones((9, 2)))).run(3)
    np.testing.assert_array_equal(roomy.outcome.records.census, cramped.records.census)


# Few founders each pick a kind, and many are counted out kind by kind.
@pytest.mark.parametrize(("n0", "replicates"), [(1000, 4000), (10**6, 30)])
def test_founders_follow_the_stable_structure(n0, replicates):
    result = run("pike", n0=n0, years=1, replicates=replicates)
    first = result.outcome.records.census[:, 0, :, : records.GAMETES]
    ipm = twinpop.ipm("pike", n0=n0, years=1)._paths.records.census[0, 0, :, : records.GAMETES]
    assert (first[..., records.COUNT].sum(axis=1) == n0).all()
    assert np.abs(z_between(first, np.array([ipm, ipm]))).max() < 4
    assert np.abs(z_between(first, np.array([ipm, ipm]) * 1.01)).max() > 4


def test_founders_counted_out_by_kind_vary_as_a_multinomial(toy):
    setup = run(toy, replicates=1, years=1).simulation.setup
    sizes, shares = np.array([3.0, 5, 6, 9, 12, 4]), np.array([0.3, 0.001, 0.199, 0.1, 0.2, 0.2])
    sex, ages = np.array([0, 0, 0, 0, 1, 1]), np.ones(6, int)
    founders = records.Founders(sex, ages, sizes > 8, sizes, sizes, shares, 2000, None)
    census = Simulation(replace(setup, founders=founders)).run(4000).records.census
    ours = census[:, 0, :, records.SIZE_SUM]
    exact = np.random.default_rng(0).multinomial(2000, shares, 4000) @ (np.eye(2)[sex].T * sizes).T
    assert worst_z(ours, exact) < 4 < worst_z(ours, 1.1 * exact - 0.1 * exact.mean(axis=0))


def test_adults_are_exact_and_bring_their_young():
    first = run("pike", adults=600, years=1, replicates=50).outcome.records.census[:, 0].sum(axis=1)
    assert (first[:, records.MATURE] == 600).all()
    assert first[:, records.COUNT] == pytest.approx(600 / (0.0404 + 0.0338), rel=2e-3)


def test_an_individual_can_find_a_bad_rate_between_the_ipms_points(toy):
    setup = run(toy, replicates=1, years=1).simulation.setup
    model = load_model(toy, {"survival.probability": "where(abs(size - 9) < 0.01, 1.5, 0.5)"})
    with pytest.raises(
        twinpop.InputError, match=r"toy.toml: survival.probability: is 1.5 at size (8.99|9.0)"
    ):
        Simulation(replace(setup, model=model)).run(3)
