"""Counts and sizes that are drawn in lanes, against their exact distributions."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

import twinpop
from abm import layout
from abm.compiler.addresses import as_named
from abm.random import counts
from tests.abm.random.test_draws import ALPHA, fit, new_work

pytestmark = pytest.mark.slow
#: Not a whole number of vectors, and with garbage beyond it.
N, BLOCKS = 501, 2000
OUT, FIRST, SECOND = range(layout.SCRATCH, layout.SCRATCH + 3)


@njit
def drawn(which, work, first, second):
    work, values = as_named(work), np.empty((BLOCKS, N))
    out, x, y = work.registers[OUT], work.registers[FIRST], work.registers[SECOND]
    x[:], y[:] = np.nan, 1e30
    x[:N], y[:N] = first, second
    for block in range(BLOCKS):
        if which == 0:
            counts.poisson(work, out, x, N)
        elif which == 1:
            counts.negative_binomial(work, out, x, second, N)
        elif which == 2:
            counts.binomial(work, out, x, y, N)
        else:
            counts.rounded_at_random(work, out, x, N)
        values[block] = out[:N]
    return values.ravel()


@pytest.mark.parametrize(
    ("which", "first", "second", "exact"),
    [
        *((0, m, 0, stats.poisson(m)) for m in (0.01, 0.8, 9, 22.9, 23.2, 400)),
        *(
            (1, m, k, stats.nbinom(k, k / (k + m)))
            for m, k in [(0.5, 0.1), (3, 2), (17, 2), (19, 2), (40, 1e4), (5, 1e7)]
        ),
        *(
            (2, n, p, stats.binom(n, p))
            for n, p in [(1, 0.3), (2, 0.5), (7, 0.9), (300, 0.5), (3e6, 2e-6), (5000, 0.999)]
        ),
        (3, 2.25, 0, stats.bernoulli(0.25, loc=2)),
    ],
)
def test_counts(which, first, second, exact):
    values = drawn(which, new_work(), float(first), float(second))
    assert fit(values, exact) > ALPHA
    assert exact.ppf(1e-10) <= values.min() and values.max() <= exact.isf(1e-10)


@pytest.mark.parametrize(
    ("which", "first", "second", "value"), [(0, 0, 0, 0), (2, 9, 1, 9), (3, 1, 0, 1)]
)
def test_certain_counts(which, first, second, value):
    assert set(drawn(which, new_work(), float(first), float(second))) == {value}


def test_a_slightly_wrong_mean_is_noticed():
    assert fit(drawn(0, new_work(), 9.0, 0.0), stats.poisson(9.03)) < ALPHA


def johnson(skew, tail):
    plain = stats.johnsonsu(-skew, tail)
    return stats.johnsonsu(-skew, tail, 5 - plain.mean() / plain.std(), 1 / plain.std())


@pytest.mark.parametrize(
    ("size", "exact"),
    [
        *(
            ({"distribution": "gamma", "sd": sd}, stats.gamma((5 / sd) ** 2, scale=sd**2 / 5))
            for sd in (0.01, 0.06, 1, 8)
        ),
        *(
            ({"distribution": "t", "sd": 1, "df": df}, stats.t(df, 5, (1 - 2 / df) ** 0.5))
            for df in (2.5, 40, 1e5)
        ),
        *(
            (
                {"distribution": "johnson_su", "sd": 1, "skew": skew, "tail": tail},
                johnson(skew, tail),
            )
            for skew, tail in [(-1, 1.5), (0.5, 0.7), (3, 60), (0, 500)]
        ),
    ],
)
def test_sizes(toy, size, exact):
    settings = {"offspring.size": {"mean": 5, **size}, "size.min": -500, "size.max": 500}
    settings |= {"size.outside": "clamp", "offspring.survival": 1, "mating.batch_size": 40}
    settings |= {
        "growth": {"distribution": "normal", "mean": 10, "sd": 20},
        "mating.breeds": "size > 0",
    }
    settings |= {"mating.egg_batches": 1, "mating.milt_batches": 9, "survival.probability": 0.5}
    run = twinpop.simulate(toy, set=settings, adults=20_000, years=1, track=True)
    sizes = run.life_histories.query("year == 1 and age == 1")["size"].to_numpy()
    assert len(sizes) > 100_000 and fit(sizes, exact) > ALPHA > fit(5 + 1.03 * (sizes - 5), exact)
