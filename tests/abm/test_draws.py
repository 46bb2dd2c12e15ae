"""Each sampler against its exact distribution."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from abm import draws, layout

N = 200_000
ALPHA = 1e-4


def new_work():
    work = np.zeros(1, layout.WORK)[0]
    work["stream"] = 1
    return work


@njit
def sample(sampler, work, arguments):
    return np.array([sampler(work, *arguments) for _ in range(N)])


@njit
def blocks(fill, work, count, n):
    values = np.empty((count, n))
    for block in range(count):
        fill(work, n)
        values[block] = work.registers[layout.DRAW, :n]
    return values


def fit(values, distribution):
    """The p-value of a chi-square test over 100 quantiles and both far tails."""
    cuts = np.unique(distribution.ppf(np.r_[2e-4, np.linspace(0.01, 0.99, 99), 1 - 2e-4]))
    cuts = cuts[distribution.sf(cuts) > 1e-4]
    observed = np.bincount(np.searchsorted(cuts, values), minlength=len(cuts) + 1)
    return stats.chisquare(
        observed, len(values) * np.diff(np.r_[0, distribution.cdf(cuts), 1])
    ).pvalue


CASES = [
    *((draws.poisson, (m,), stats.poisson(m)) for m in (0.3, 39.0, 41.0, 900.0, 1e9)),
    *(
        (draws.binomial, (float(n), p), stats.binom(n, p))
        for n, p in [(1, 0.3), (7, 0.9), (100, 0.5), (5000, 0.995), (300_000_000_000, 2.3e-4)]
    ),
    *((draws.gamma, (shape,), stats.gamma(shape)) for shape in (0.2, 1.0, 7.5, 1e12)),
    *(
        (draws.hypergeometric, (float(a), float(b), float(k)), stats.hypergeom(a + b, a, k))
        for a, b, k in [(3, 5, 4), (200, 3000, 2900)]
    ),
    *(
        (draws.truncated_normal, bounds, stats.truncnorm(*bounds))
        for bounds in [(-1.0, 3.0), (-0.2, 0.9), (0.5, np.inf), (9.0, 9.1), (-40.0, -30.0)]
    ),
]


@pytest.mark.parametrize(("sampler", "arguments", "distribution"), CASES)
def test_sampler(sampler, arguments, distribution):
    assert fit(sample(sampler, new_work(), arguments), distribution) > ALPHA


def test_the_fit_rejects_a_slightly_wrong_mean():
    assert fit(sample(draws.poisson, new_work(), (41.0,)), stats.poisson(41.2)) < ALPHA


@pytest.mark.parametrize(
    ("fill", "exact"), [(draws.uniforms, stats.uniform()), (draws.normals, stats.norm())]
)
def test_blocks_of_draws(fill, exact):
    values = blocks(fill, new_work(), 20_000, 511)
    assert fit(values.ravel(), exact) > ALPHA
    # Draws i and i + 256 come from one hash.
    first, second = (
        np.abs(part - exact.mean()).ravel() for part in (values[:, :255], values[:, 256:])
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))


@njit
def count_rare(work, chance, count):
    low = high = 0
    for _ in range(count):
        draws.uniforms(work, layout.BLOCK)
        for value in work.registers[layout.DRAW, : layout.BLOCK]:
            low += value < chance
            high += value >= 1
    return low, high


def test_single_precision_does_not_bias_rare_events():
    """At 24 bits, a chance of 3e-8 would come up twice as often as it should, or never."""
    count = 6_000_000
    low, high = count_rare(new_work(), np.float32(3e-8), count)
    expected = 3e-8 * count * layout.BLOCK
    assert abs(low - expected) < 4 * np.sqrt(expected)
    assert high == 0
