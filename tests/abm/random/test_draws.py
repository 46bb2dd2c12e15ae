"""Each sampler against its exact distribution."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from abm import layout
from abm.compiler.addresses import as_named
from abm.random import draws

N = 200_000
ALPHA = 1e-4


def new_work():
    work = np.zeros(1, layout.WORK)[0]
    work["stream"] = 1
    return work


@njit
def sample(sampler, work, arguments):
    return np.array([sampler(as_named(work), *arguments) for _ in range(N)])


@njit
def blocks(fill, work, count, n):
    values = np.empty((count, n))
    for block in range(count):
        fill(as_named(work), n)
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


class TruncatedGamma:
    def __init__(self, shape, low, high):
        self.whole = stats.gamma(shape)
        self.below, self.inside = self.whole.cdf(low), np.diff(self.whole.cdf([low, high]))[0]

    def cdf(self, x):
        return (self.whole.cdf(x) - self.below) / self.inside

    def sf(self, x):
        return 1 - self.cdf(x)

    def ppf(self, share):
        return self.whole.ppf(self.below + share * self.inside)


CASES = [
    *((draws.poisson, (m,), stats.poisson(m)) for m in (0.3, 11.9, 12.1, 900.0, 9e6, 1e9)),
    *(
        (draws.binomial, (float(n), p), stats.binom(n, p))
        for n, p in [
            *((1, 0.3), (7, 0.9), (25, 0.5), (100, 0.5), (5000, 0.995)),
            *((9_000_000, 2e-6), (9_000_000, 0.4), (300_000_000_000, 2.3e-4)),
        ]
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
    *(
        (draws.truncated_gamma, (k, low, high), TruncatedGamma(k, low, high))
        for k, low, high in [
            *((13.0, 0.0, 0.01), (13.0, 0.0, 11.0), (13.0, 12.9, 13.2), (13.0, 40.0, np.inf)),
            *((0.3, 0.0, 1e-6), (0.3, 0.1, 5.0), (2.0, 2.1, np.inf)),
        ]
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
    # Neighbours come from one word; those 16 apart from one generator, and from one circle.
    sizes = np.abs(values - exact.mean())
    for first, second in [
        *((sizes[:, :-k], sizes[:, k:]) for k in (1, 2, 16)),
        (sizes[1:], sizes[:-1]),
    ]:
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 4 / np.sqrt(first.size)


def test_a_block_comes_from_xoshiro_generators_seeded_by_splitmix():
    """Against both algorithms in plain integers, as their authors give them."""
    mask = 2**64 - 1

    def splitmix(i):
        z = (1 + i * 0x9E3779B97F4A7C15) & mask
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & mask
        z = (z ^ z >> 27) * 0x94D049BB133111EB & mask
        return z ^ z >> 31

    def rotated(x, bits):
        return (x << bits | x >> 64 - bits) & mask

    words = np.empty((32, 8), np.uint64)
    for lane in range(8):
        s = [splitmix(4 * lane + word) for word in (1, 2, 3, 4)]
        for step in range(32):
            words[step, lane] = (s[0] + s[3]) & mask
            shifted = s[1] << 17 & mask
            for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
                s[target] ^= s[source]
            s[2], s[3] = s[2] ^ shifted, rotated(s[3], 45)
    expected = ((words.view(np.uint32).ravel() >> 1) + 0.5) / 2**31
    np.testing.assert_allclose(blocks(draws.uniforms, new_work(), 1, 512)[0], expected, rtol=2e-7)


@njit
def count_rare(work, chance, count):
    low = high = 0
    for _ in range(count):
        draws.uniforms(as_named(work), layout.BLOCK)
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
