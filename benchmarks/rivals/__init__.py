"""Unharvested pike, written as a fluent user of each other tool would write it.

Like twinpop, each draws a year's recruits as one binomial and makes no object of an egg. Each
module has `replicate(founders, years, seed)`, which returns the count at each census and the
processor's seconds. Setting up the founders is not timed.
"""

from typing import NamedTuple

import numpy as np

# Recruits' lengths are lognormal: female, then male.
_MEANS = np.array([23.34, 22.711])
RECRUIT_SPREAD = np.sqrt(np.log1p((3.523 / _MEANS) ** 2))
RECRUIT_CENTRE = np.log(_MEANS) - RECRUIT_SPREAD**2 / 2
EGGS_IN_BATCH = 300
RECRUITS_PER_EGG = 0.9 * 2.58368e-4


class Founders(NamedTuple):
    """A row for each fish."""

    size: np.ndarray
    male: np.ndarray
    age: np.ndarray
