"""The pike model as anyone would first write it in Numba: one loop over the fish."""

import math
import time

import numpy as np
from numba import njit

from benchmarks.rivals import (
    EGGS_IN_BATCH,
    RECRUIT_CENTRE,
    RECRUIT_SPREAD,
    RECRUITS_PER_EGG,
    Founders,
)


@njit(cache=True)
def _lognormal(rng: np.random.Generator, mean: float, variance: float) -> float:
    log_variance = math.log1p(variance / mean**2)
    return rng.lognormal(math.log(mean) - log_variance / 2, math.sqrt(log_variance))


@njit(cache=True)
def _run(
    rng: np.random.Generator,
    size: np.ndarray,
    male: np.ndarray,
    age: np.ndarray,
    n: int,
    years: int,
) -> np.ndarray:
    """Run the first n rows in place, unharvested, and return the count at each census."""
    counts = np.full(years + 1, n)
    for year in range(years):
        eggs = milt = 0.0
        kept = 0
        for i in range(n):
            x, is_male = size[i], male[i]
            if is_male and x >= 38:
                milt += math.exp(-10.702 + 4.275 * math.log(x))
            elif not is_male and x >= 42:
                eggs += math.exp(-8.08744 + 3.29469 * math.log(x))
            z = min(x, 55.74)
            if rng.random() < 1 / (1 + math.exp(11.4997 - 0.438074 * z + 0.0039296 * z * z)):
                mean = 22.8403 + 0.8377 * x - 7.255e-4 * x * x - is_male * (0.5041 + 0.0746 * x)
                grown = 126.0
                while grown > 125:
                    grown = x + _lognormal(rng, max(mean - x, 0.01), 14.27 * math.exp(-0.02 * x))
                size[kept], male[kept], age[kept] = grown, is_male, age[i] + 1
                kept += 1
        spawned = min(rng.poisson(eggs), rng.poisson(milt))
        n = kept + rng.binomial(EGGS_IN_BATCH * spawned, RECRUITS_PER_EGG)
        if n > len(size):
            raise MemoryError("the arrays are full")
        for i in range(kept, n):
            male[i], age[i] = rng.random() < 0.5, 1
            size[i] = rng.lognormal(RECRUIT_CENTRE[int(male[i])], RECRUIT_SPREAD[int(male[i])])
        counts[year + 1] = n
    return counts


def replicate(founders: Founders, years: int, seed: int) -> tuple[list[int], float]:
    n, rng = len(founders.size), np.random.default_rng(seed)
    rows = int(1.1 * n * 1.045**years + 300 * n**0.5)  # the stock grows by 4% a year
    columns = [np.pad(column, (0, rows - n)) for column in founders]
    started = time.process_time()
    counts = _run(rng, *columns, n, years)
    return list(counts), time.process_time() - started
