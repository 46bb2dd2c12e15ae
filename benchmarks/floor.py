"""The floor: the random draws and the memory traffic of a year, and no model.

Each fish takes one uniform number, for its fate, and one normal number, for the size of itself or
of the recruit that replaces it. Its seven bytes are read and written once.
"""

import time

import numpy as np
from numba import njit

from abm.layout import BLOCK, DRAW, WORK, Work
from abm.random import draws


@njit
def _run(work: Work, size: np.ndarray, age: np.ndarray, mature: np.ndarray, years: int) -> None:
    for _ in range(years):
        for first in range(0, len(size), BLOCK):
            n = min(BLOCK, len(size) - first)
            draws.uniforms(work, n)
            draws.normals(work, n)
            drawn, sizes, ages, flags = (
                work.registers[DRAW],
                size[first:],
                age[first:],
                mature[first:],
            )
            for i in range(n):
                sizes[i] += drawn[i]
            for i in range(n):
                ages[i] += 1
            for i in range(n):
                flags[i] ^= 1


def seconds_per_fish_year(fish: int, years: int) -> float:
    columns = [np.ones(fish, kind) for kind in (np.float32, np.uint16, np.uint8)]
    work = np.zeros(1, WORK)[0]
    _run(work, *columns, 0)  # compile
    started = time.process_time()
    _run(work, *columns, years)
    return (time.process_time() - started) / (fish * years)
