"""Six more built-ins, each as a fluent user would first write it in Numba: one loop over animals.

Each runs the first `n` rows of its columns in place, and returns the count at each step. It adds up
the totals that its scenario has, since twinpop does. `given` holds the scenario's scale and its
baselines, and `young` is a factor on recruitment, by which the benchmark makes a wrong model.
"""

import math

import numpy as np
from numba import njit


@njit(cache=True)
def _logistic(x):
    return 1 / (1 + math.exp(-x))


@njit(cache=True)
def _phi(x):
    return math.erfc(-x / math.sqrt(2)) / 2


@njit(cache=True)
def _normal_within(rng, mean, sd, low, high):
    x = rng.normal(mean, sd)
    while not low <= x <= high:
        x = rng.normal(mean, sd)
    return x


@njit(cache=True)
def soay(rng, size, male, age, n, steps, given, young):
    counts, lambs = np.full(steps + 1, n), np.empty(len(size))
    for step in range(steps):
        kept = born = 0
        for i in range(n):
            x = size[i]
            if rng.random() >= _logistic(-9.65 + 3.77 * x):
                continue
            if rng.random() < _logistic(-7.23 + 2.6 * x) * 0.5 * _logistic(1.93) * young:
                lambs[born] = rng.normal(0.362 + 0.709 * x, 0.159)
                born += 1.6 <= lambs[born] <= 3.7
            size[kept], age[kept] = rng.normal(1.41 + 0.557 * x, 0.0799), age[i] + 1
            kept += 1.6 <= size[kept] <= 3.7
        n = counts[step + 1] = kept + born
        size[kept:n], age[kept:n] = lambs[:born], 1
    return counts, np.zeros(1)


# By sex and stage: survival's intercept and slope, growth's, and the three terms of its variance.
_BIGHORN = np.array(
    [
        [
            [-0.863, 0.046, 25.87, 0.716, 26.921, -1.296, 0.025],
            [-3.948, 0.127, 25.865, 0.692, 14.359, -0.356, 0.006],
            [2.779, -0.003, 34.563, 0.515, 79.056, -1.727, 0.011],
            [-6.293, 0.108, 16.542, 0.772, 52.926, -1.469, 0.011],
        ],
        [
            [-3.470, 0.124, 24.498, 0.909, 30.597, -1.351, 0.028],
            [-0.823, 0.048, 21.196, 0.929, 76.71, -1.987, 0.015],
            [4.324 + 0.161, -0.031, 38.876, 0.673, 13.153, -0.12, 0],
            [-4.852 + 0.129, 0.049, 38.876, 0.673, 13.153, -0.12, 0],
        ],
    ]
)
_EWES_BREEDING = np.array([[0, 0], [-14.622, 0.252], [-5.367, 0.092], [-6.266, 0.094]])


@njit(cache=True)
def bighorn(rng, size, male, age, n, steps, given, young):
    counts, totals = np.full(steps + 1, n), np.zeros((steps, 9))
    dams, sires, weights = np.empty(len(size)), np.empty(len(size)), np.empty(len(size))
    for step in range(steps):
        kept = born = rams = 0
        running, sums = 0.0, totals[step]
        for i in range(n):
            x, a, sex = size[i], min(age[i], 12), int(male[i])
            stage = (a >= 2) + (a >= 3) + (a >= 8)
            if a == 1:
                sums[0] += 1
                sums[1] += x
            if not sex:
                sums[2] += 1
                c, d = _EWES_BREEDING[stage]
                if a >= 2 and rng.random() < _logistic(c + d * x) * young:
                    dams[born] = x
                    born += 1
            elif a >= 3:
                weight = (a - 1) * (1 + x)
                running += weight
                sires[rams], weights[rams] = x, running
                rams += 1
                sums[3] += 1
                sums[4] += x
                sums[5] += weight
                sums[6] += weight * x
                sums[7] += weight * (stage == 2)
                sums[8] += weight * (a == 12)
            p = _BIGHORN[sex, stage]
            if rng.random() < _logistic(p[0] + p[1] * x):
                variance = max(p[4] + p[5] * x + p[6] * x * x, 0.045 if sex and a >= 8 else 0.001)
                grown = rng.normal(p[2] + p[3] * x, math.sqrt(variance))
                size[kept], male[kept], age[kept] = min(max(grown, 0), 160), sex, age[i] + 1
                kept += 1
        n = counts[step + 1] = kept + (born if rams else 0)
        for i in range(kept, n):
            dam, sire = (
                dams[i - kept],
                sires[np.searchsorted(weights[:rams], rng.random() * running)],
            )
            sd = math.sqrt(max(9.25 - 0.124 * dam + 0.06 * sire, 0.001))
            size[i] = min(max(rng.normal(8.113 + 0.227 * dam + 0.0195 * sire, sd), 0), 160)
            male[i], age[i] = rng.random() < 0.5, 1
    return counts, totals.sum(axis=0)


@njit(cache=True)
def harvest_slots(rng, size, male, age, n, steps, given, young):
    scale, _, eggs0, _, _, crowding0 = given
    counts, totals, rho = np.full(steps + 1, n), np.zeros((steps, 11)), math.exp(-0.19)
    for step in range(steps):
        sums, kept = totals[step], 0
        for i in range(n):
            x = size[i]
            eggs = _phi((x - 0.378) / (0.13 * x)) * x**3
            sums[0] += eggs
            sums[1] += age[i] * eggs
            sums[2] += eggs * 6.1 / eggs0
            sums[3] += _phi((x - 0.6) / (0.13 * x))
            sums[4] += x * x
            sums[5] += age[i] == 1
        growth = 1.11 / (1 + 0.11 * sums[4] / scale / crowding0) * (1 - rho)
        for i in range(n):
            x = size[i]
            rate = 0.51 * (_phi((x - 0.25) / (0.13 * x)) - _phi((x - 1.6) / (0.13 * x)))
            death, capture = rng.exponential(x / 0.268), rng.exponential(1 / max(rate, 1e-30))
            if capture < min(death, 1):  # every size that can be caught is legal
                sums[6] += x**3
                sums[7] += 1
                sums[8] += 1
                sums[9] += _phi((x - 1) / (0.13 * x))
            elif death > 1 and age[i] < 20:
                size[kept], age[kept] = growth + rho * x, age[i] + 1
                kept += 1
        recruits = sums[2] / (1 + 5.1 * sums[0] / scale / eggs0)
        n = counts[step + 1] = kept + rng.poisson(recruits * young)
        size[kept:n], age[kept:n] = growth, 1
    return counts, totals.sum(axis=0)


@njit(cache=True)
def hake(rng, size, male, age, n, steps, given, young):
    counts, totals = np.full(steps + 1, n), np.zeros((steps, 3))
    midpoints = np.arange(1.5, 20)
    shares = np.cumsum(np.exp(-(((midpoints - 130 * (1 - math.exp(-0.165 / 4))) / 2) ** 2) / 2))
    for step in range(steps):
        sums, kept = totals[step], 0
        for i in range(n):
            x, is_male = size[i], male[i]
            mature = x >= (33.1 if is_male else 45)
            sums[0] += mature and not is_male
            sums[1] += mature
            if rng.random() > math.exp(-0.25 * 0.915863 * _logistic(0.2 * (x - 27))):
                sums[2] += 3.77e-6 * x**3.16826
            elif rng.random() < math.exp(-0.25 * (0.45 if mature and is_male else 0.4)):
                top, k = ((80, 0.11) if is_male else (112, 0.165)) if mature else (130, 0.165)
                mean = (top - x) * (1 - math.exp(-0.25 * k))
                if mean > 0:
                    x = min(x + rng.binomial(15, rng.beta(4 * mean / (15 - mean), 4)), 129.5)
                size[kept], male[kept], age[kept] = x, is_male, age[i] + (step % 4 == 3)
                kept += 1
        n = counts[step + 1] = kept + rng.poisson(0.5 * given[0] * young * (step % 4 < 2))
        for i in range(kept, n):
            size[i] = midpoints[np.searchsorted(shares, rng.random() * shares[-1])]
            male[i], age[i] = rng.random() < 0.5, 1
    return counts, totals.sum(axis=0)


@njit(cache=True)
def grouper(rng, size, male, age, n, steps, given, young):
    counts = np.full(steps + 1, n)
    for step in range(steps):
        eggs = milt = 0.0
        kept = 0
        for i in range(n):
            x, is_male = size[i], male[i]
            if x >= 58 and is_male:
                milt += 1e-4 * x**3
            elif x >= 58:
                eggs += 1e-4 * x**3
            if rng.random() < 0.85:
                x = _normal_within(rng, 18.2 + 0.847 * x, 3, 10, 150)
                if x >= 58 and not is_male:
                    is_male = rng.random() < 0.5 * _logistic((x - 85) / 8)
                size[kept], male[kept], age[kept] = x, is_male, age[i] + 1
                kept += 1
        spawned = min(rng.poisson(eggs), rng.poisson(milt))
        n = counts[step + 1] = kept + rng.binomial(1000 * spawned, 2e-5 * young)
        for i in range(kept, n):
            size[i], male[i], age[i] = _normal_within(rng, 28, 2.5, 10, 150), False, 1
    return counts, np.zeros(1)


@njit(cache=True)
def clonal_herb(rng, size, male, age, n, steps, given, young):
    """A seed in the bank is a row whose size is NaN."""
    counts, clones = np.full(steps + 1, n), np.empty(len(size))
    spread = math.expm1(1 / 1.5**2)
    scale = 0.5 / math.sqrt(spread * ((spread + 1) * math.cosh(2 / 1.5) + 1) / 2)
    shift = scale * math.sqrt(spread + 1) * math.sinh(1 / 1.5)
    for step in range(steps):
        seeds = buried = 0.0
        kept = cloned = 0
        for i in range(n):
            x = size[i]
            if math.isnan(x):
                if rng.random() >= 0.6:
                    continue
                if rng.random() < 0.1:
                    x = _normal_within(rng, 0.5, 0.4, -2, 8)
            else:
                flowers, crop = _logistic(-4 + x), math.exp(1 + 0.4 * x)
                seeds += crop * (rng.random() < flowers)
                buried += 0.2 * flowers * crop
                if rng.random() >= _logistic(-0.5 + 0.5 * x):
                    continue
                for _ in range(rng.poisson(0.1 * max(x, 0))):
                    clones[cloned] = _normal_within(rng, 0.5 + 0.5 * x, 0.4, -2, 8)
                    cloned += 1
                if rng.random() >= 0.2:
                    mean, x = 1 + 0.75 * x, np.inf
                    while not -2 <= x <= 8:
                        x = mean + shift + scale * math.sinh((rng.standard_normal() - 1) / 1.5)
            size[kept], age[kept] = x, age[i] + 1
            kept += 1
        sprouted = kept + rng.poisson(0.05 * seeds * young)
        for i in range(kept, sprouted):
            size[i] = _normal_within(rng, 0.5, 0.4, -2, 8)
        size[sprouted : sprouted + cloned] = clones[:cloned]
        n = counts[step + 1] = sprouted + cloned + rng.poisson(buried * young)
        size[sprouted + cloned : n], age[kept:n] = np.nan, 1
    return counts, np.zeros(1)


LOOPS = {f.__name__: f for f in (soay, bighorn, harvest_slots, hake, grouper, clonal_herb)}
