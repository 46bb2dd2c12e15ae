from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import twinpop


def _records(rows=400, seed=0):
    rng = np.random.default_rng(seed)
    size, male = rng.uniform(10, 50, rows), rng.integers(2, size=rows)
    survived, breeds = rng.random(rows) < expit([-1 + 0.06 * size, -4 + 0.13 * size])
    return pd.DataFrame(
        {
            "size": size,
            "size_next": np.where(survived, rng.normal(12 + 0.75 * size - 2 * male, 2), np.nan),
            "survived": survived * 1.0,
            "breeds": breeds * 1.0,
            "brood": np.where(breeds, rng.poisson(np.exp(0.04 * size)), np.nan),
            "sex": np.where(male, "M", "F"),
            "year": 2001 + rng.integers(4, size=rows),
            "age": 1 + (size // 15 + rng.integers(2, size=rows)),
            "id": np.arange(rows),
        }
    )


@pytest.fixture
def records():
    return _records


@pytest.fixture
def fit():
    return partial(
        twinpop.fit, size="size", size_next="size_next", survived="survived", bootstrap=0
    )
