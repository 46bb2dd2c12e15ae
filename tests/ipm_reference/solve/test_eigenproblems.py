"""Slow, periodic and reducible life cycles, against matrices and sums written out by hand."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import twinpop
from ipm_reference.analysis.backward import StepBack
from ipm_reference.mesh.grid import make_grid
from ipm_reference.solve.refining import MESH_TOLERANCE
from ipm_reference.solve.solution import Solution, Start
from scenario_spec.file.loading import load_model

FAULTS = Path(__file__).parents[2] / "faults"
TREE, OLD = FAULTS / "slow_tree.toml", FAULTS / "post_reproductive.toml"


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def by_age(survival, broods, **more):
    """Settings for rates by age, with a plus group, and the matrices P and F."""
    ages = len(survival)
    survive, breed = np.diag(survival[:-1], -1), np.zeros((ages, ages))
    survive[-1, -1], breed[0] = survival[-1], broods
    settings = {
        "age.max": ages,
        "survival.probability": f"pick(age, {', '.join(map(str, survival))})",
        "mating.brood": f"pick(age, {', '.join(map(str, broods))})",
    }
    return settings | more, survive, breed


def euler_lotka(daughters):
    """λ, from a recruit's daughters in each year of her life."""
    lags = np.arange(len(daughters)) + 1.0
    return optimize.brentq(lambda rate: daughters @ rate**-lags - 1, 0.95, 2, xtol=1e-14)


def long_run(scenario, settings, bins=0):
    model = load_model(scenario, settings)
    return Solution(model, make_grid(model, "cell", bins), Start()).long_run


@pytest.mark.slow
def test_a_slow_tree_against_its_sum_of_gamma_increments():
    ages, (nodes, weights) = np.arange(1, 4000), np.polynomial.hermite_e.hermegauss(20)
    mature = weights @ stats.gamma.sf(28 - 0.2 * nodes[:, None], 2.25 * ages, scale=1 / 15)
    daughters = np.r_[0, mature / weights.sum() * 0.985**ages]
    assert euler_lotka(daughters) == pytest.approx(1.005694, abs=5e-7)
    result = twinpop.analyse(TREE)
    found = result.to_dict()
    assert abs(result.lambda_ - euler_lotka(daughters)) <= min(found["mesh_error"], MESH_TOLERANCE)
    assert found["converged"] and result.r0 == pytest.approx(3.964, abs=5e-4)
    assert result.life_expectancy["female"] == pytest.approx(1 / 0.015)
    assert not found["life_table_complete"] and "cut short" in " ".join(result.notes)


def tree_matrices(survival, bins):
    """The slow tree on a range of 1 to 41, by the cell rule."""
    edges = np.linspace(1, 41, bins + 1)
    sizes = (edges[1:] + edges[:-1]) / 2
    grow = np.diff(stats.gamma.cdf(edges[:, None] - sizes, 2.25, scale=1 / 15), axis=0)
    born = np.diff(stats.norm.cdf(edges, 2, 0.2))
    return survival * grow / grow.sum(axis=0), np.outer(born / born.sum(), sizes >= 30)


@pytest.mark.parametrize("survival", [0.9, 0.985, 0.9995])
def test_a_slow_tree_has_its_matrix_s_eigenvalue(survival):
    run = long_run(TREE, {"size.max": 41, "survival.probability": survival}, 160)
    assert run.converged
    assert run.growth_rate == pytest.approx(radius(sum(tree_matrices(survival, 160))), abs=1e-10)


@pytest.mark.slow
def test_a_slow_tree_has_its_matrices_life_history():
    result = twinpop.analyse(TREE, set={"size.max": 41, "mesh.bins": 400})
    survive, breed = tree_matrices(0.985, 400)
    first, second = np.sort(np.abs(np.linalg.eigvals(survive + breed)))[:-3:-1]
    value = result.states["reproductive_value"].to_numpy()
    assert result.r0 == pytest.approx(radius(breed @ np.linalg.inv(np.eye(400) - survive)))
    assert result.damping_ratio == pytest.approx(first / second)
    assert value @ (survive + breed) == pytest.approx(first * value)


@pytest.mark.slow
def test_a_crowded_slow_tree_settles_where_r0_is_one():
    survive, breed = tree_matrices(0.985, 160)
    r0 = radius(breed @ np.linalg.inv(np.eye(160) - survive))
    run = long_run(TREE, {"size.max": 41, "offspring.survival": "1/(1 + total/1000)"}, 160)
    assert run.converged and run.at_equilibrium
    assert run.state.total == pytest.approx(1000 * (r0 - 1), rel=1e-8)


@pytest.mark.slow
def test_an_unstable_equilibrium_is_not_taken_for_the_long_run():
    settings = by_age([0.9] * 4 + [0], [0] * 4 + [30])[0]
    run = long_run(OLD, settings | {"offspring.survival": "1/(1 + (total/1000)^4)"})
    assert run.cycles and not run.converged


@pytest.mark.slow
def test_fixed_growth_that_matures_after_four_centuries():
    settings = {
        "survival.probability": 0.99,
        "growth": {"of": "increment", "distribution": "fixed", "mean": 0.07},
        "offspring.size": {"distribution": "fixed", "mean": 2},
        "maturity.size": 30.03,
        "mating.brood": 3,
    }
    ages, result = np.arange(5000), twinpop.ipm(TREE, set=settings)
    assert result.converged
    assert result.lambda_ == pytest.approx(euler_lotka(3 * 0.99**ages * (ages > 400)), abs=1e-10)


@pytest.mark.slow
def test_old_cohorts_count_in_r0_however_fast_the_population_grows():
    settings = {
        "survival.probability": 0.9,
        "growth": {"of": "increment", "distribution": "fixed", "mean": 0.5},
        "offspring.size": {"distribution": "fixed", "mean": 2},
        "maturity.size": 1,
        "mating.brood": "size",
    }
    assert twinpop.analyse(TREE, set=settings).r0 == pytest.approx(2 / 0.1 + 0.5 * 0.9 / 0.1**2)


@pytest.mark.parametrize(("period", "sexes"), [(3, 1), (13, 2), (17, 1)])
def test_a_periodic_life_cycle(period, sexes):
    settings = by_age([0.8] * (period - 1) + [0], [0] * (period - 1) + [60 * sexes])[0]
    result = twinpop.analyse(
        OLD, set=settings | {"sexes": sexes, "offspring.female_share": 1 / sexes}
    )
    r0 = 60 * 0.8 ** (period - 1)
    assert [result.lambda_, result.r0] == pytest.approx([r0 ** (1 / period), r0], rel=1e-10)
    assert [result.generation_time, result.damping_ratio] == pytest.approx([period, 1])
    assert "periodic" in " ".join(result.notes)


def test_the_breeders_beside_those_past_breeding():
    result, path = twinpop.analyse(OLD), twinpop.ipm(OLD)
    _, survive, breed = by_age([0.5, 0.7, 0.7, 0.97], [0, 1, 1, 0])
    breeders = (survive + breed)[:3, :3]
    assert [result.lambda_, path.lambda_, result.r0] == pytest.approx([0.97, 0.97, 0.85])
    for each in (result, path):
        assert each.to_dict()["breeders_lambda"] == pytest.approx(0.935047, abs=5e-7)
        assert "0.935047" in each.headline and "males" not in str(each)
    assert result.breeders_lambda == pytest.approx(radius(breeders), abs=1e-12)
    assert result.generation_time == pytest.approx(np.log(0.85) / np.log(radius(breeders)))
    assert result.life_expectancy["female"] == pytest.approx(1.85 + 0.245 / 0.03)
    assert list(result.life_table["survivorship"][:4]) == pytest.approx([1, 0.5, 0.35, 0.245])
    nudged = np.log(radius((survive + 1.000001 * breed)[:3, :3]) / radius(breeders)) / 1e-6
    assert result.to_dict()["rate_elasticities"]["mating.brood"] == pytest.approx(nudged, 1e-5)
    assert result.extinction.empty


@pytest.mark.parametrize(
    ("mating", "served"),
    [
        ({"rule": "female", "brood": 0.4}, 1),
        ({"rule": "harmonic", "brood": 0.4}, 1),
        ({"rule": "gamete_pool", "egg_batches": 0.4, "milt_batches": 0.01}, 1),
        # The old of both sexes outlast the breeders, and half of all adults are males.
        ({"rule": "harmonic", "brood": "0.4*(age == 1)"}, 0.5),
        # Old males sire the young, but only yearlings make milt.
        (
            {
                "rule": "gamete_pool",
                "egg_batches": "0.4*(age == 1)",
                "milt_batches": "0.1*(age == 1)",
                "sire_weight": "age",
            },
            0.25,
        ),
    ],
)
def test_mates_that_outlast_the_mothers(mating, served):
    survival = "0.5 + 0.4*male" if served == 1 else 0.9
    settings = {"sexes": 2, "offspring.female_share": 0.5, "survival.probability": survival}
    run = long_run(OLD, settings | {"mating": mating})
    assert run.converged and run.only_survivors and run.growth_rate == pytest.approx(0.9)
    assert run.breeders_growth_rate == pytest.approx(0.5 * (served == 1) + 0.2 * served)


def test_harvesting_the_old_uncovers_the_breeders():
    result = twinpop.ipm(OLD, set={"harvest.rate": "0.5*(age == 4)"})
    assert result.lambda_ == pytest.approx(0.935047, abs=5e-7)


@pytest.mark.slow
def test_without_broods_there_is_a_life_table():
    result = twinpop.analyse(FAULTS / "no_brood.toml")
    sizes = np.linspace(0, 60, 601)[1::2]
    survive = 0.2 * stats.norm.pdf(sizes[:, None], 12 + 0.7 * sizes, 2)
    survive *= stats.logistic.cdf(-1 + 0.07 * sizes)
    years = np.linalg.solve(np.eye(300) - survive, 0.2 * stats.norm.pdf(sizes, 10, 2)).sum()
    assert result.r0 == 0 and np.isnan([result.breeders_lambda, result.generation_time]).all()
    assert result.lambda_ == pytest.approx(radius(survive), abs=2e-5)
    assert result.life_expectancy["female"] == pytest.approx(years, rel=1e-4)
    assert "males" not in str(result) and "No young are born" in " ".join(result.notes)


def test_slow_breeding_is_not_mere_survival():
    result = twinpop.analyse(FAULTS / "surv_high.toml")
    assert not result.to_dict()["only_survivors"]
    found = [result.breeders_lambda, result.r0, result.life_expectancy["female"]]
    assert found == pytest.approx([1, 1, 1e7])


def test_a_collapse_for_want_of_numbers_is_not_mere_survival():
    result = twinpop.ipm(FAULTS / "allee_strong.toml", n0=1000)
    assert result.lambda_ == pytest.approx(0.5) and "leave no young" not in str(result)


@pytest.mark.parametrize("brood", [3, 1])
def test_some_never_die(brood):
    settings = {"mating.brood": f"pick(age, 0, {brood}, 0)"}
    result = twinpop.analyse(FAULTS / "never_dies.toml", set=settings)
    found = result.to_dict()
    assert result.life_expectancy["female"] == np.inf
    assert found["life_expectancy"]["female"] is None
    assert found["life_expectancy_infinite"]["female"] and not found["life_table_complete"]
    assert [result.r0, result.breeders_lambda] == pytest.approx([brood / 2, (brood / 2) ** 0.5])
    assert result.generation_time == pytest.approx(2)
    assert "Life expectancy is infinite" in " ".join(result.notes)


def test_some_breed_for_ever():
    settings, survive, breed = by_age([0.5, 0.7, 1], [0, 0, 0.2])
    result = twinpop.analyse(OLD, set=settings)
    assert result.lambda_ == pytest.approx(radius(survive + breed))
    assert result.r0 == np.inf and result.to_dict()["r0_infinite"]
    assert result.to_dict()["mean_age_of_mothers"] == pytest.approx(3 + 1 / (result.lambda_ - 1))


def test_a_life_table_of_recruits_who_join_in_every_season():
    survival, broods = np.array([0.9, 0.7, 0.95, 0.8]), np.array([0.2, 0.1, 0.4, 0.3])
    settings = {
        "steps_per_year": 4,
        "survival.probability": "pick(season, 0.9, 0.7, 0.95, 0.8)",
        "mating.brood": "pick(season, 0.2, 0.1, 0.4, 0.3)",
        "offspring.female_share": 1,
    }
    table = twinpop.analyse(FAULTS / "daily.toml", set=settings).life_table
    born = broods * np.cumprod(np.r_[1, (survival + broods)[:-1]])
    daughters = [
        np.roll(broods, -first) @ np.cumprod(np.r_[1, np.roll(survival, -first)[:-1]])
        for first in (1, 2, 3, 4)
    ]
    assert list(table["survivorship"]) == pytest.approx(survival.prod() ** table.index.to_numpy())
    assert list(table["daughters"]) == pytest.approx([born @ daughters / born.sum()] * len(table))


def test_work_is_linear_in_the_steps_of_a_year(monkeypatch):
    calls, survive = [], StepBack.survive
    monkeypatch.setattr(StepBack, "survive", lambda *given: calls.append(1) or survive(*given))

    def work(steps):
        calls.clear()
        settings = {"steps_per_year": steps, "n": steps, "mating.brood": "0.5/n"}
        result = twinpop.analyse(FAULTS / "daily.toml", set=settings)
        result.to_dict()
        assert result.r0 == pytest.approx(0.25 / steps / (1 - 0.9 ** (1 / steps)))
        return len(calls)

    few, more, most = map(work, (10, 20, 30))
    assert most - more == more - few


def test_spawning_per_recruit_covers_a_long_life():
    settings = {
        "size": {"min": 0, "max": 10, "class_width": 5, "weight_kg": "size"},
        "survival.probability": 0.999,
        "growth": {"distribution": "normal", "mean": 5, "sd": 1},
        "maturity.size": 0,
        "harvest": {"rate": 0.001},
    }
    spr = twinpop.ipm(TREE, set=settings).long_run_outputs["spr"]
    assert spr == pytest.approx(0.001 / (1 - 0.999**2))


@pytest.mark.slow
def test_growth_that_only_slows_is_no_equilibrium():
    settings = {"survival.probability": 1, "mating.brood": "1/(1 + total/1000)"}
    assert not long_run(OLD, settings).converged


@pytest.mark.slow
def test_survivors_that_grow_out_of_the_range_have_a_life_table_but_no_lambda():
    settings = {"mating.brood": 0, "size.outside": "die", "mesh.bins": 200, "growth.mean": 2}
    result = twinpop.analyse(TREE, set=settings | {"growth.sd": 1})
    assert np.isnan(result.lambda_) and result.r0 == 0 and not result.to_dict()["converged"]
    assert list(result.life_table["survivorship"][:30]) == pytest.approx(0.985 ** np.arange(30))
