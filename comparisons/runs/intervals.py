"""Confidence intervals for shares of replicates."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from scenario_spec.records import Array


def share_interval(events: ArrayLike, trials: ArrayLike) -> tuple[Array, Array]:
    """The exact (Clopper–Pearson) 95% interval for a binomial share, as (low, high).

    It covers the true share at least 95% of the time, however few the events. The arguments
    broadcast. Both ends are NaN where there are no trials.
    """
    seen, tried = np.broadcast_arrays(np.asarray(events, float), np.asarray(trials, float))
    # The upper end for the events is 1 less the lower end for the rest.
    counts = np.stack([seen, tried - seen])
    lower = np.where(counts == 0, 0.0, betaincinv(counts, tried - counts + 1, 0.025))
    low, rest = np.where(tried > 0, lower, np.nan)
    return low, 1 - rest
