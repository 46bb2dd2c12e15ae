"""Random numbers.

The generator is SplitMix64, whose i-th output is a hash of a counter, so a block of draws
vectorises. Each (seed, replicate, step, purpose, sex, block) hashes to its own starting point:
results do not depend on threads, and two scenarios share their random numbers. NumPy's
generators cannot be re-keyed inside a kernel, hence the samplers here. Counts are floats, as
eggs can outnumber any integer.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from abm import vector_math
from abm.jit import compiled, inlined
from abm.layout import DRAW, Rules, Work

_STRIDE = u64(0x9E3779B97F4A7C15)
#: Below this mean, counts are drawn by walking up their distribution.
_SMALL_MEAN = 40.0


@inlined
def _mix(z: u64) -> u64:
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@compiled
def open_stream(rules: Rules, work: Work, purpose: int, sex: int, first_row: int) -> None:
    key = _mix(rules.seed + _STRIDE)
    for part in (work.first_replicate + work.replicate, work.step, 2 * purpose + sex, first_row):
        key = _mix(key + u64(part + 1) * _STRIDE)
    work.stream = key


@inlined
def _open_unit(bits: u64) -> f32:
    """31 bits as a number strictly between 0 and 1. Small ones keep every bit."""
    unit = (f32(np.int32(bits & u64(0x7FFFFFFF))) + f32(0.5)) * f32(2.0**-31)
    return unit if unit < f32(1) else f32(1 - 2.0**-24)


@compiled
def uniforms(work: Work, n: int) -> None:
    """Fill the DRAW register with n uniform numbers, two from each hash."""
    half = (n + 1) // 2
    first, second = work.registers[DRAW], work.registers[DRAW][half:]
    counter = work.stream
    for i in range(half):
        counter += _STRIDE
        bits = _mix(counter)
        first[i] = _open_unit(bits >> u64(33))
        second[i] = _open_unit(bits)
    work.stream = counter


@compiled
def normals(work: Work, n: int) -> None:
    """Fill the DRAW register with n standard normal numbers, by Box–Muller."""
    uniforms(work, n)
    half = (n + 1) // 2
    first, second = work.registers[DRAW], work.registers[DRAW][half:]
    for i in range(half):
        radius = np.sqrt(f32(-2) * vector_math.log_of_normal_number(first[i]))
        x, y = vector_math.point_on_circle(second[i])
        first[i] = radius * x
        second[i] = radius * y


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
def binomial(work: Work, trials: float, chance: float) -> float:
    """Exact in O(log trials): place the middle one of the sorted uniforms, and keep one side."""
    if trials <= 1:
        return trials * (uniform(work) < chance)
    count = 0.0
    while trials * min(chance, 1 - chance) > _SMALL_MEAN:
        rank = np.floor(trials * chance) + 1
        left = gamma(work, rank)
        place = left / (left + gamma(work, trials + 1 - rank))
        if place >= chance:
            trials, chance = rank - 1, chance / place
        else:
            count += rank
            trials, chance = trials - rank, (chance - place) / (1 - place)
    rare = max(min(chance, 1 - chance), 0.0)
    u = uniform(work)
    events, term = 0.0, math.exp(trials * math.log1p(-rare))
    while u > term > 0 and events < trials:
        u -= term
        term *= (trials - events) / (events + 1) * rare / (1 - rare)
        events += 1
    return count + (events if chance <= 0.5 else trials - events)


@compiled
def poisson(work: Work, mean: float) -> float:
    """Exact in O(log mean): leap to the time of a late arrival, then count what is left."""
    count = 0.0
    while mean > _SMALL_MEAN:
        arrivals = np.floor(0.875 * mean)
        time = gamma(work, arrivals)
        if time >= mean:
            return count + binomial(work, arrivals - 1, mean / time)
        count += arrivals
        mean -= time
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
