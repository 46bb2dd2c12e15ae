"""Each family's kernel, moments and mesh error, against scipy.stats."""

import numpy as np
import pytest
from scipy import stats

from ipm_reference.distributions.families import family_of
from ipm_reference.distributions.kernels import chances_below
from ipm_reference.mesh.grid import make_grid
from ipm_reference.operators.growth import growth_kernels
from ipm_reference.operators.increments import continuous_increments, converges_erratically
from ipm_reference.rates import Rates
from scenario_spec.file.loading import load_model


def student(df):
    table = {"distribution": "t", "mean": 9, "sd": 3, "df": df}
    return table, stats.t(df, 9, 3 * np.sqrt((df - 2) / df))


def johnson(skew, tail):
    table = {"distribution": "johnson_su", "mean": 9, "sd": 3, "skew": skew, "tail": tail}
    unscaled = stats.johnsonsu(-skew, tail)
    scale = 3 / unscaled.std()
    return table, stats.johnsonsu(-skew, tail, 9 - scale * unscaled.mean(), scale)


EDGES, WEIGHTS = [-2, 3.3, 7.1, 8.2, 23], [1, 4, 0, 2]
CASES = {
    **{f"t {df}": student(df) for df in (2.01, 3, 4, 7.5, 1e6)},
    "skewed": johnson(-1, 1.5),
    "spiked": johnson(2, 0.7),
    "nearly normal": johnson(3, 200),
    "uniform": ({"distribution": "uniform", "low": 4.2, "high": 22}, stats.uniform(4.2, 17.8)),
    "histogram": (
        {"distribution": "histogram", "edges": EDGES, "weights": WEIGHTS},
        stats.rv_histogram((WEIGHTS, EDGES), density=False),
    ),
}
STASIS = {"weight": "0.03*size", "distribution": "fixed", "mean": "size"}
MIXTURE = {
    "distribution": "mixture",
    "parts": [
        STASIS,
        {"weight": 0.1, "distribution": "fixed", "mean": 2.345},
        {"weight": 0.2, "distribution": "uniform", "of": "increment", "low": -1, "high": 4},
        {"weight": "0.7 - 0.03*size", **CASES["t 3"][0]},
    ],
}


def on_a_mesh(toy, growth, rule="cell", bins=40, **size):
    settings = {f"size.{key}": value for key, value in size.items()}
    model = load_model(toy, {"growth": growth, **settings})
    rates = Rates(model, make_grid(model, rule, bins))
    return rates, growth_kernels(rates, {})[0][1]


@pytest.mark.parametrize("name", CASES)
def test_kernels_under_each_rule(toy, name):
    growth, truth = CASES[name]
    for outside in ("die", "redraw", "clamp"):
        rates, kernel = on_a_mesh(toy, growth, outside=outside)
        chances = np.diff(truth.cdf(rates.grid.edges))
        if outside == "clamp":
            chances[[0, -1]] += truth.cdf(0), truth.sf(20)
        elif outside == "redraw":
            chances /= chances.sum()
        np.testing.assert_allclose(kernel.to[3], chances, atol=1e-10)
        assert kernel.evicted[3] == pytest.approx(truth.cdf(0) + truth.sf(20), abs=1e-10)
    for rule in ("midpoint", "points"):
        rates, kernel = on_a_mesh(toy, growth, rule, outside="die")
        centres = rates.grid.centres
        np.testing.assert_allclose(kernel.to[3], truth.pdf(centres) * np.diff(centres)[0], 1e-7)
    rates, kernel = on_a_mesh(toy, growth, class_width=0.5)
    density = truth.pdf(rates.grid.centres)
    np.testing.assert_allclose(kernel.to[3], density / density.sum(), 1e-7)


@pytest.mark.parametrize("name", CASES)
def test_moments_and_quantiles(toy, name):
    growth, truth = CASES[name]
    rates, _ = on_a_mesh(toy, growth, outside="redraw")
    edges = np.linspace(0, 20, 20_001)
    chances, sizes = np.diff(truth.cdf(edges)), (edges[1:] + edges[:-1]) / 2
    mean = np.average(sizes, weights=chances)
    central = [np.average((sizes - mean) ** k, weights=chances) for k in (2, 4)]
    found = continuous_increments(rates, {})[:, 0, 0, 0, 3]
    np.testing.assert_allclose(found, [mean - rates.grid.centres[3], *central], 1e-5)
    parameters = [rate.by_sex[0].value for rate in rates.model.growth.parameters]
    shares = np.array([0.05, 0.5, 0.95])
    scores = family_of(rates.model.growth).standard_quantiles(shares, *parameters)
    np.testing.assert_allclose(truth.cdf(parameters[0] + parameters[1] * scores), shares, 1e-6)


def test_both_ends_of_a_uniform_are_in_it(toy):
    growth = {"distribution": "uniform", "of": "increment", "low": 0, "high": 0.3}
    _, kernel = on_a_mesh(toy, growth, class_width=0.1)
    for cell in range(190):
        np.testing.assert_allclose(kernel.to[cell, cell : cell + 4], 0.25)


@pytest.mark.parametrize("outside", ["redraw", "clamp"])
def test_a_uniform_between_two_midpoints_keeps_its_mean(toy, outside):
    growth = {"distribution": "uniform", "low": 5.3, "high": 5.5}
    rates, kernel = on_a_mesh(toy, growth, "midpoint", outside=outside)
    np.testing.assert_allclose(kernel.to @ rates.grid.centres, 5.4)


@pytest.mark.parametrize("outside", ["die", "redraw", "clamp"])
def test_each_part_of_a_mixture_meets_the_range_by_itself(toy, outside):
    rates, kernel = on_a_mesh(toy, MIXTURE, bins=400, outside=outside)
    grid, model = rates.grid, rates.model
    assert 2.345 in grid.centres[[*grid.exact]]
    cell = np.searchsorted(grid.centres, 18)
    size, expected, below = grid.centres[cell], np.zeros(len(grid.centres)), 0.1
    expected[[cell, grid.cells_of(2.345)]] = 0.03 * size, 0.1
    for weight, part in ((0.2, stats.uniform(size - 1, 5)), (0.7 - 0.03 * size, student(3)[1])):
        chances = np.diff(part.cdf(grid.edges))
        weight /= chances.sum() if outside == "redraw" else 1
        if outside == "clamp":
            chances[[0, -1]] += part.cdf(0), part.sf(20)
        expected += weight * chances
        below += weight * (part.cdf(17.5) - part.cdf(0))
    np.testing.assert_allclose(kernel.to[cell], expected, atol=1e-12)

    drawn = [size, *(rates.everywhere(rate, {})[0, 0, 0, cell] for rate in model.growth.parameters)]
    found = chances_below(model.size, model.growth, 0, np.c_[drawn], np.array([[17.5]]))
    assert found.item() == pytest.approx(below)

    mean = np.average(grid.centres, weights=expected)
    central = [np.average((grid.centres - mean) ** k, weights=expected) for k in (2, 4)]
    moments = continuous_increments(rates, {})[:, 0, 0, 0, cell]
    np.testing.assert_allclose(moments, [mean - size, *central], 1e-3)


@pytest.mark.parametrize(
    ("rule", "size"), [("cell", {}), ("midpoint", {}), ("points", {}), ("cell", {"class_width": 1})]
)
def test_stasis_stays_in_its_cell(toy, rule, size):
    parts = [STASIS, {"weight": "1 - 0.03*size", "distribution": "normal", "mean": 9, "sd": 1}]
    rates, mixed = on_a_mesh(toy, {"distribution": "mixture", "parts": parts}, rule, **size)
    _, alone = on_a_mesh(toy, {"distribution": "normal", "mean": 9, "sd": 1}, rule, **size)
    stays = 0.03 * rates.grid.centres
    expected = np.diag(stays) + (1 - stays)[:, None] * alone.to
    np.testing.assert_allclose(mixed.to, expected, atol=1e-12)
    assert not converges_erratically(rates.model)


def test_a_matrix_gives_each_state_its_own_chances():
    model = load_model("stage_matrix")
    ((_, kernel),) = growth_kernels(Rates(model, make_grid(model)), {})
    np.testing.assert_allclose(kernel.to[2], np.array([0, 0.1, 0.5, 0.3]) / 0.9)
