"""The pike model in whole-array NumPy."""

import time

import numpy as np

from benchmarks.rivals import (
    EGGS_IN_BATCH,
    RECRUIT_CENTRE,
    RECRUIT_SPREAD,
    RECRUITS_PER_EGG,
    Founders,
)


def _grown(rng: np.random.Generator, size: np.ndarray, male: np.ndarray) -> np.ndarray:
    target = 22.8403 + 0.8377 * size - 7.255e-4 * size**2 - male * (0.5041 + 0.0746 * size)
    mean = np.maximum(target - size, 0.01)
    variance = np.log1p(14.27 * np.exp(-0.02 * size) / mean**2)
    grown = size + rng.lognormal(np.log(mean) - variance / 2, np.sqrt(variance))
    too_large = np.flatnonzero(grown > 125)
    if len(too_large):
        grown[too_large] = _grown(rng, size[too_large], male[too_large])
    return grown


def replicate(founders: Founders, years: int, seed: int) -> tuple[list[int], float]:
    rng, (size, male, age) = np.random.default_rng(seed), founders
    started, counts = time.process_time(), [len(size)]
    for _ in range(years):
        eggs = np.exp(-8.08744 + 3.29469 * np.log(size[~male & (size >= 42)])).sum()
        milt = np.exp(-10.702 + 4.275 * np.log(size[male & (size >= 38)])).sum()
        spawned = min(rng.poisson(eggs), rng.poisson(milt))
        born = rng.binomial(EGGS_IN_BATCH * spawned, RECRUITS_PER_EGG)
        sons = rng.binomial(born, 0.5)
        by_sex = [born - sons, sons]

        capped = np.minimum(size, 55.74)
        survival = 1 / (1 + np.exp(11.4997 - capped * (0.438074 - 0.0039296 * capped)))
        living = np.flatnonzero(rng.random(len(size)) < survival)
        size, male, age = size[living], male[living], age[living]

        recruits = map(rng.lognormal, RECRUIT_CENTRE, RECRUIT_SPREAD, by_sex)
        size = np.concatenate([_grown(rng, size, male), *recruits])
        male = np.concatenate([male, np.repeat([False, True], by_sex)])
        age = np.concatenate([age + 1, np.ones(born, age.dtype)])
        counts.append(len(size))
    return counts, time.process_time() - started
