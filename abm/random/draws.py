"""Random numbers.

Single numbers come from SplitMix64, whose i-th output is a hash of a counter. A block of numbers
comes from eight xoshiro256+ generators side by side, which it seeds. Each (seed, replicate, step,
purpose, sex, block) hashes to its own starting point: results do not depend on threads, and two
scenarios share their random numbers. NumPy's generators cannot be re-keyed inside a kernel, hence
the samplers here. Counts are floats, as eggs can outnumber any integer.
"""

import math

import numpy as np
from numpy import uint64 as u64

from abm.compiler.jit import compiled, inlined
from abm.layout import DRAW, Rules, Work
from abm.random import block_draws

_STRIDE = u64(block_draws.STRIDE)
_FIRST_FACTOR, _SECOND_FACTOR = map(u64, block_draws.FACTORS)
#: Below this mean, counts are drawn by walking up their distribution.
_SMALL_MEAN = 12.0
#: Past this count, logarithms of factorials are too coarse for a test of rejection.
_LARGE_COUNT = 1e7


@inlined
def _mix(z: u64) -> u64:
    z = (z ^ (z >> u64(30))) * _FIRST_FACTOR
    z = (z ^ (z >> u64(27))) * _SECOND_FACTOR
    return z ^ (z >> u64(31))


@compiled
def open_stream(rules: Rules, work: Work, stream: int, first_row: int) -> None:
    """Start the numbers of one block. `stream` is 2·purpose + sex."""
    key = _mix(rules.seed + _STRIDE)
    for part in (work.first_replicate + work.replicate, work.step, stream, first_row):
        key = _mix(key + u64(part + 1) * _STRIDE)
    work.stream = key


@compiled
def uniforms(work: Work, n: int) -> None:
    """Fill the DRAW register with n numbers strictly between 0 and 1."""
    work.stream = block_draws.fill_uniform(n, work.registers[DRAW], work.stream)


@compiled
def normals(work: Work, n: int) -> None:
    """Fill the DRAW register with n standard normal numbers."""
    uniforms(work, (n + block_draws.PAIRED - 1) & -block_draws.PAIRED)
    block_draws.make_normal(n, work.registers[DRAW])


@inlined
def uniform(work: Work) -> float:
    """One number strictly between 0 and 1, in double precision."""
    work.stream += _STRIDE
    return (np.int64(_mix(work.stream) >> u64(12)) + 0.5) * 2.0**-52


@compiled
def normal(work: Work) -> float:
    return math.sqrt(-2 * math.log(uniform(work))) * math.cos(2 * math.pi * uniform(work))


@compiled
def truncated_normal(work: Work, low: float, high: float) -> float:
    """A standard normal number from low to high, however far out (Robert 1995)."""
    sign = -1.0 if high < 0 else 1.0
    if high < 0:
        low, high = -high, -low
    nearest = max(low, 0.0)
    while True:
        if (high - low) * max(nearest, 1.0) < 2:
            z = low + (high - low) * uniform(work)
            chance = math.exp((nearest - z) * (nearest + z) / 2)
        elif low > 0:
            rate = low / 2 + math.hypot(low / 2, 1.0)
            z = low - math.log(uniform(work)) / rate
            chance = math.exp(-((z - rate) ** 2) / 2)
        else:
            z, chance = normal(work), 1.0
        if low <= z <= high and uniform(work) < chance:
            return sign * z


@compiled
def gamma(work: Work, shape: float) -> float:
    """A gamma number of scale 1 (Marsaglia and Tsang 2000)."""
    boost = 1.0
    if shape < 1:
        boost = uniform(work) ** (1 / shape)
        shape += 1
    d = shape - 1 / 3
    while True:
        z = normal(work)
        step = z / math.sqrt(9 * d)
        if step > -1:
            rise = step * (3 + step * (3 + step))  # (1 + step)³ − 1, which is tiny for huge shapes
            if math.log(uniform(work)) < z * z / 2 + d * (3 * math.log1p(step) - rise):
                return boost * d * (1 + rise)


@compiled
def truncated_gamma(work: Work, shape: float, low: float, high: float) -> float:
    """A gamma number of scale 1 from low to high, however far out.

    The density of its logarithm is log-concave, so in a tail or a narrow range the draw is by
    rejection under the tangent at the point nearest the mode (Devroye 1986, chapter 7).
    """
    drawn = gamma(work, shape)
    if low <= drawn <= high:
        return drawn
    nearest = min(max(shape, low), high)
    slope, below, above = shape - nearest, math.log(low / nearest), math.log(high / nearest)
    near_mode = shape * math.log(shape / nearest) - slope < 1
    if near_mode and (above - below) * math.sqrt(shape) > 1:
        while not low <= drawn <= high:
            drawn = gamma(work, shape)
        return drawn
    while True:
        if slope == 0:
            step = below + (above - below) * uniform(work)
        else:
            far_end = below if slope > 0 else above
            step = math.log1p(uniform(work) * math.expm1(slope * far_end)) / slope
        if math.log(uniform(work)) <= nearest * (step - math.expm1(step)):
            return nearest * math.exp(step)


@compiled
def binomial(work: Work, trials: float, chance: float) -> float:
    """An exact binomial draw. Very many trials are first split at a beta order statistic."""
    if trials <= 1:
        return trials * (uniform(work) < chance)
    count = 0.0
    while trials * min(chance, 1 - chance) > _SMALL_MEAN and trials > _LARGE_COUNT:
        rank = np.floor(trials * chance) + 1
        left = gamma(work, rank)
        place = left / (left + gamma(work, trials + 1 - rank))
        if place >= chance:
            trials, chance = rank - 1, chance / place
        else:
            count += rank
            trials, chance = trials - rank, (chance - place) / (1 - place)
    rare = max(min(chance, 1 - chance), 0.0)
    if trials * rare > _SMALL_MEAN:
        events = _binomial_by_rejection(work, trials, rare)
    else:
        u = uniform(work)
        events, term = 0.0, math.exp(trials * math.log1p(-rare))
        while u > term > 0 and events < trials:
            u -= term
            term *= (trials - events) / (events + 1) * rare / (1 - rare)
            events += 1
    return count + (events if chance <= 0.5 else trials - events)


@compiled
def _binomial_by_rejection(work: Work, trials: float, chance: float) -> float:
    """Hörmann's (1993) transformed rejection, BTRS, for a chance of at most ½."""
    sd = math.sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    while True:
        u, v = uniform(work) - 0.5, uniform(work)
        edge = 0.5 - abs(u)
        events = np.floor((2 * a / edge + b) * u + trials * chance + 0.5)
        if not 0 <= events <= trials:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return events
        mode = np.floor((trials + 1) * chance)
        height = math.lgamma(mode + 1) - math.lgamma(events + 1)
        height += math.lgamma(trials - mode + 1) - math.lgamma(trials - events + 1)
        height += (events - mode) * math.log(chance / (1 - chance))
        if math.log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)) <= height:
            return events


@compiled
def _poisson_by_rejection(work: Work, mean: float) -> float:
    """Hörmann's (1993) transformed rejection, PTRS."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(work) - 0.5, uniform(work)
        edge = 0.5 - abs(u)
        events = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if events < 0:
            continue
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return events
        height = events * math.log(mean) - mean - math.lgamma(events + 1)
        if math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)) <= height:
            return events


@compiled
def poisson(work: Work, mean: float) -> float:
    """An exact Poisson draw. A very large mean is first reduced by a gamma waiting time."""
    count = 0.0
    while mean > _LARGE_COUNT:
        arrivals = np.floor(0.875 * mean)
        time = gamma(work, arrivals)
        if time >= mean:
            return count + binomial(work, arrivals - 1, mean / time)
        count += arrivals
        mean -= time
    if mean > _SMALL_MEAN:
        return count + _poisson_by_rejection(work, mean)
    u = uniform(work)
    events, term = 0.0, math.exp(-mean)
    while u > term > 0:
        u -= term
        events += 1
        term *= mean / events
    return count + events


@compiled
def hypergeometric(work: Work, marked: float, others: float, drawn: float) -> float:
    """How many of `drawn`, taken without replacement, are marked.

    Give every item a uniform key. The drawn are those with the least keys, so a cut of the keys
    either takes all below it or rules out all above.
    """
    count = 0.0
    while 0 < drawn < marked + others and marked > 0 and others > 0:
        cut = drawn / (marked + others)
        marked_below, others_below = binomial(work, marked, cut), binomial(work, others, cut)
        if marked_below + others_below <= drawn:
            count += marked_below
            drawn -= marked_below + others_below
            marked, others = marked - marked_below, others - others_below
        else:
            marked, others = marked_below, others_below
    return count + min(marked, drawn)


@inlined
def rounded_at_random(work: Work, amount: float) -> float:
    return np.floor(amount + uniform(work))
