"""Compiled formulas against libm and NumPy."""

from functools import cache

import numpy as np
import pytest
from numba import njit
from scipy import special

from abm import layout
from abm.compiler import interpreter, vector_math
from abm.compiler.lanes import WIDTH
from abm.compiler.loops import elementwise, list_equal
from abm.plan import Plan
from scenario_spec.file.loading import load_model
from scenario_spec.formulas.evaluation import evaluate
from tests.helpers import run


@cache
def as_loop(function):
    loop = elementwise(function)
    return njit(lambda n, out, x: loop(n, out, x))


def mapped(function, values):
    padded = np.pad(values, (0, WIDTH))
    as_loop(function)(len(values), padded, padded)
    return padded[: len(values)]


EVERY_MAGNITUDE = np.arange(1, 0x7F800000, 997, dtype=np.int32).view(np.float32)


@pytest.mark.parametrize(
    ("ours", "exact", "x", "relative"),
    [
        (vector_math.exp, np.exp, np.linspace(-87, 88, 10**6), 3e-7),
        (vector_math.log, np.log, EVERY_MAGNITUDE, 3e-7),
        (vector_math.log1p, np.log1p, EVERY_MAGNITUDE[EVERY_MAGNITUDE < 1e38], 5e-7),
        (vector_math.logistic, special.expit, np.linspace(-87, 100, 10**6), 4e-7),
        (vector_math.normal_cdf, special.ndtr, np.linspace(-3, 20, 10**6), 1e-6),
        (vector_math.normal_cdf, special.ndtr, np.linspace(-12, -3, 10**6), 1e-5),
    ],
)
def test_over_the_whole_range(ours, exact, x, relative):
    x = x.astype(np.float32)
    np.testing.assert_allclose(mapped(ours, x), exact(x.astype(float)), rtol=relative)


@pytest.mark.parametrize(("part", "exact"), [(0, np.cos), (1, np.sin)])
def test_points_on_the_circle(part, exact):
    turn = np.linspace(0, 1, 10**6, dtype=np.float32)
    ours = mapped(lambda x: vector_math.point_on_circle(x)[part], turn)
    np.testing.assert_allclose(ours, exact(2 * np.pi * (turn.astype(float) - 0.5)), atol=7e-7)


def test_special_values():
    x = np.array([np.nan, -np.inf, -1, 0, np.inf], np.float32)
    np.testing.assert_array_equal(
        mapped(vector_math.log, x), [np.nan, np.nan, np.nan, -np.inf, np.inf]
    )
    np.testing.assert_array_equal(mapped(vector_math.exp, x[[0, 1, 3]]), [np.nan, 0, 1])
    np.testing.assert_array_equal(mapped(vector_math.normal_cdf, x[[0, 1, 4]]), [np.nan, 0, 1])
    np.testing.assert_array_equal(mapped(vector_math.logistic, x[[0, 1, 4]]), [np.nan, 0, 1])


def test_loops_ignore_what_lies_past_the_last_animal():
    any_negative = elementwise(lambda x: x < 0)
    find = njit(lambda n, places, x: (any_negative(n, x), list_equal(n, places, x, -1)))
    places, rng = np.zeros(layout.BLOCK + WIDTH, np.uint32), np.random.default_rng(0)
    for share in (0.01, 0.5, 1):
        x = np.where(rng.random(len(places)) < share, -1, 1).astype(np.float32)
        for n in range(layout.BLOCK + 1):
            found, count = find(n, places, x)
            assert found == (x[:n] < 0).any()
            np.testing.assert_array_equal(places[:count], np.flatnonzero(x[:n] < 0))


@pytest.fixture(scope="module")
def _loaded_interpreter(toy):
    run(toy, n0=10, years=1, replicates=1)


@njit
def _interpret(rules, work, place, n):
    program = rules.programs[place]
    interpreter.prepare(rules, work, program)
    interpreter.evaluate(rules, work, program, n)
    return interpreter.result(work, program, 0)[:n].copy()


def interpret(rules, work, n):
    """The formula of the first total, for n females."""
    return _interpret(rules, work, list(rules["programs"]["kind"]).index(layout.SUM_TOTAL), n)


@pytest.mark.usefixtures("_loaded_interpreter")
@pytest.mark.parametrize("name", ["size", "year"])  # for each animal, and once for all
@pytest.mark.parametrize(
    "formula",
    [
        "-x^2 + x^3/7 - x^4/100",
        "x^2.5 + 2^-x + (x - 3)^5 + (x - 3)^0",
        "exp(-x) + log(x + 1) + sqrt(x) + abs(2 - x)",
        "logistic(x - 3) + normal_cdf(2 - x)",
        "(x < 3) + 2*(x <= 3) + 4*(x > 3) + 8*(x >= 3) + 16*(x == 3) + 32*(x != 3)",
        "min(x, 2, 5 - x) + max(x, 4) + max(1, x, 4 - x)",
        "where(x > 2, log(x - 2), -1) + pick(1 + (x > 1) + (x > 4), 5, x, 7)",
        "(2*x + 1)*(3 - x*x) + (x*0.5 - 1)*(1 + 4*x) + x*x*(x + 1) - x*(x - 2)",  # fused products
        "sqrt((x/3)*(x/7) - (x/7)*(x/3)) + (x + 1)*(x + 1) + exp(-(x + 1))*(x + 1)",  # shared
    ],
)
def test_compiled_and_numpy_evaluation_agree(toy, name, formula):
    model = load_model(toy, {"define.x": name, "totals.y": formula})
    plan = Plan(model, {}, tracked=False)
    work = plan.new_work()
    for x in np.arange(0, 6.5, 0.5):
        work["registers"][layout.SIZE, :40] = work["scalars"][layout.YEAR] = x
        compiled = interpret(plan.rules, work, 40)
        expected = evaluate(model.totals[1].each.by_sex[0], {name: x})
        np.testing.assert_allclose(compiled, expected, rtol=2e-6, atol=2e-6, equal_nan=False)
    assert work["fault_rate"] == -1
