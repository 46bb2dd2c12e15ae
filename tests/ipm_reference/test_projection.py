"""The projection against matrices built by hand, and its diagnostics."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import twinpop
from ipm_reference.distributions.quadrature import gauss_rule
from ipm_reference.mesh.grid import make_grid
from ipm_reference.operators.growth import growth_kernels
from ipm_reference.operators.increments import continuous_increments
from ipm_reference.rates import Rates
from scenario_spec.file.loading import load_model


def counts(tmp_path, text, **options):
    path = tmp_path / "counts.toml"
    path.write_text(f'format = 1\nname = "Counts"\nsexes = 1\n{text}')
    return twinpop.ipm(path, **options)


def test_soay_is_the_matrix_of_the_book():
    x = 1.6 + 0.021 * (np.arange(100) + 0.5)
    survival, to = expit(-9.65 + 3.77 * x), x[:, None]
    lambs = (
        expit(-7.23 + 2.6 * x) * 0.5 * expit(1.93) * stats.norm.pdf(to, 0.362 + 0.709 * x, 0.159)
    )
    kernel = 0.021 * survival * (stats.norm.pdf(to, 1.41 + 0.557 * x, 0.0799) + lambs)
    by_hand = np.linalg.eigvals(kernel).real.max()
    assert twinpop.ipm("soay").lambda_ == pytest.approx(by_hand, abs=1e-9)
    assert by_hand == pytest.approx(1.02026080606, abs=1e-9)


def test_a_leslie_matrix_and_its_stable_ages(tmp_path):
    result = counts(
        tmp_path,
        """age = { max = 3, at_max = "die" }
        survival = { probability = "pick(age, 0.5, 0.8, 0.9)" }
        mating = { rule = "female", brood = "pick(age, 0, 2, 4)" }""",
    )
    values, vectors = np.linalg.eig([[0, 1, 2], [0.5, 0, 0], [0, 0.8, 0]])
    stable = vectors[:, values.real.argmax()].real
    assert result.lambda_ == pytest.approx(values.real.max())
    assert list(result.stable_structure["share"]) == pytest.approx(stable / stable.sum())


def test_ages_are_found_without_an_age_axis(tmp_path):
    result = counts(
        tmp_path, 'survival.probability = 0.6\nmating = { rule = "female", brood = 1.2 }'
    )
    assert list(result.stable_structure["share"][:4]) == pytest.approx(
        [1 / 2, 1 / 4, 1 / 8, 1 / 16]
    )


def test_a_strictly_periodic_life_cycle_has_its_eigenvalue(tmp_path):
    result = counts(
        tmp_path,
        """age = { max = 2, at_max = "die" }
        survival.probability = 0.5
        mating = { rule = "female", brood = "9*(age == 2)" }""",
    )
    assert result.converged
    assert result.lambda_ == pytest.approx(1.5)


RICKER = (
    'survival.probability = 0\nmating = {{ rule = "female", brood = "2*exp({}*(1 - total/{}))" }}'
)


@pytest.mark.parametrize("capacity", [500, 1e12])
def test_density_dependence_starts_at_its_equilibrium(tmp_path, capacity):
    result = counts(tmp_path, RICKER.format(0.5, capacity))
    assert result.converged
    assert result.total == pytest.approx(capacity, rel=1e-6)


@pytest.mark.slow
def test_chaos_is_reported_as_unconverged(tmp_path):
    result = counts(tmp_path, RICKER.format(3, 500) + '\noutputs.n = "total"')
    assert not result.converged
    assert result.long_run_outputs["n"] == pytest.approx(500, rel=0.01)  # Ricker's mean is K
    assert "did not settle" in str(result)


def test_an_allee_effect_does_not_hide_the_equilibrium(tmp_path):
    brood = "where(total < 20, 0.8, 1.5 - min(total/2000, 1))"
    text = f'survival.probability = 0.5\nmating = {{ rule = "female", brood = "{brood}" }}'
    assert counts(tmp_path, text).total[0] == pytest.approx(1000)


def test_environments(tmp_path):
    text = 'survival.probability = 0\nmating = { rule = "female", brood = "2*exp(e)" }\n'
    listed = counts(tmp_path, text + "environment.e = [0.5, -0.1]", n0=1, years=3)
    assert listed.total == pytest.approx(np.exp([0, 0.5, 0.4, 0.9]))
    assert listed.lambda_ == pytest.approx(np.exp(0.2))
    assert listed.stochastic_lambda == pytest.approx(np.exp(0.2))
    random = counts(tmp_path, text + "environment.e = { mean = 0.1, sd = 0.2 }")
    assert abs(random.stochastic_lambda - np.exp(0.1)) < 4 * random.stochastic_lambda_se
    assert random.stochastic_lambda_se < 1e-6  # log growth is linear in e, which is controlled for


def test_cells_have_an_edge_on_every_limit(toy):
    settings = {"harvest.protect": [11.11, 12.7], "survival.probability": "0.5 + 0.1*(size > 3.21)"}
    edges = make_grid(load_model(toy, settings), "cell", 16).edges
    assert {7, 8, 10, 11.11, 12.7, 3.21} <= set(edges)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["cell", "midpoint", "points"])
@pytest.mark.parametrize("outside", ["redraw", "clamp", "die"])
def test_mesh_rules_converge_and_know_their_error(toy, rule, outside):
    settings = {"size.max": 14, "size.outside": outside}
    exact = twinpop.ipm(toy, set=settings | {"mesh.bins": 2800}).lambda_
    coarse, fine = (
        twinpop.ipm(toy, set=settings | {"mesh": {"rule": rule, "bins": n}}) for n in (20, 900)
    )
    assert abs(fine.lambda_ - exact) < min(abs(coarse.lambda_ - exact), 1e-3)
    assert coarse.mesh_error == pytest.approx(abs(coarse.lambda_ - exact), abs=5e-5)


@pytest.mark.slow
def test_animals_clamped_to_the_range_need_few_cells(toy):
    settings = {"size.min": 4, "size.max": 11, "size.outside": "clamp"}
    result = twinpop.ipm(toy, set=settings)
    assert result.converged and result.to_dict()["cells"] < 300
    # Equal cells close in on the same lambda, with errors that only halve.
    coarse, fine = (twinpop.ipm(toy, set=settings | {"mesh.bins": n}).lambda_ for n in (350, 700))
    assert abs(result.lambda_ - (2 * fine - coarse)) < 2e-5 < abs(result.lambda_ - coarse)


def test_the_share_evicted(toy):
    wide = {"distribution": "normal", "mean": 10, "sd": 5}
    result = twinpop.ipm(toy, set={"growth": wide, "offspring.size": wide})
    assert result.evicted == pytest.approx(2 * stats.norm.cdf(-2))
    assert "fall outside the size range" in str(result)


def test_gauss_rule_keeps_moments():
    sizes = np.linspace(1, 3, 200)
    shares = stats.gamma.pdf(sizes, 3)
    nodes, weights = gauss_rule(sizes, shares, 5)
    assert len(nodes) == 5
    for power in range(10):
        assert weights @ nodes**power == pytest.approx(shares @ sizes**power)


@pytest.mark.slow
def test_growth_smaller_than_a_cell_is_not_taken_for_convergence(tmp_path):
    text = """size = { min = 0, max = 100 }
    survival.probability = 0.9
    maturity.size = 6
    growth = { distribution = "normal", of = "increment", mean = 0.15, sd = 0.04 }
    mating = { rule = "female", brood = 0.8 }
    offspring.size = { distribution = "normal", mean = 5, sd = 0.5 }"""
    narrow = counts(tmp_path, text, set={"size.max": 10, "size.outside": "clamp"})
    assert narrow.lambda_ > 1.005
    assert counts(tmp_path, text).lambda_ == pytest.approx(narrow.lambda_, abs=1e-4)


@pytest.mark.parametrize(
    "rule",
    [
        'harvest.rate = "where(total > 20000, 0.3, 0)"',
        'harvest.rate = "max(0, total - 12000)/50000"',
    ],
)
def test_a_harvest_that_starts_at_a_threshold_holds_the_population(tmp_path, rule):
    text = 'survival.probability = 0.5\nmating = { rule = "female", brood = 1.2 }\n'
    assert counts(tmp_path, text + rule).lambda_ == pytest.approx(1, abs=1e-3)


def test_a_slowly_approached_equilibrium_is_reached(tmp_path):
    text = (
        'survival.probability = 0.99\nmating = { rule = "female", brood = "0.022/(1 + total/1e5)" }'
    )
    result = counts(tmp_path, text)
    assert result.converged
    assert result.total[0] == pytest.approx(10_000, rel=1e-5)


@pytest.mark.parametrize("family", ["normal", "lognormal", "gamma"])
@pytest.mark.parametrize("outside", ["redraw", "clamp", "die"])
def test_continuous_moments_are_those_of_a_fine_mesh(toy, family, outside):
    settings = {
        "growth.distribution": family,
        "growth.min": 3.5,
        "size.max": 13,
        "size.outside": outside,
    }
    model = load_model(toy, settings)
    rates = Rates(model, make_grid(model, "cell", 1300))
    ((_, kernel),) = growth_kernels(rates, {})
    chances = kernel.to / kernel.to.sum(axis=1, keepdims=True)
    mean = chances @ rates.grid.centres
    central = [(chances * (rates.grid.centres - mean[:, None]) ** k).sum(axis=1) for k in (2, 4)]
    exact = continuous_increments(rates, {})[:, 0, 0, 0]
    np.testing.assert_allclose(
        exact, [mean - rates.grid.centres, *central], atol=0.005, rtol=0.01, equal_nan=False
    )


def test_growth_that_is_all_clamped_has_no_negative_variance(toy):
    growth = {"distribution": "lognormal", "of": "increment", "mean": 2.06, "sd": 0.5}
    model = load_model(toy, {"growth": growth, "size.outside": "clamp"})
    _, variance, fourth = continuous_increments(Rates(model, make_grid(model, "cell", 1000)), {})
    assert variance.min() == fourth.min() == 0


def test_spr_compares_a_year_with_the_same_year_unfished():
    settings = {"size.weight_kg": "1e-5*size^3", "survival.probability": "0.7 - 0.01*year"}
    assert twinpop.ipm("starter", set=settings).long_run_outputs["spr"] == pytest.approx(1)
