"""Standard errors and confidence intervals over replicates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri, stdtrit

from scenario_spec.records import Array

#: Sums over a group of replicates, by name.
Sums = dict[str, Array]
_RESAMPLES = 500


def standard_error(values: Array) -> float:
    """The standard error of a mean; NaN for a single value."""
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def bonferroni_t(replicates: int, intervals: int, misses: float = 0.05) -> float:
    """Student's t for intervals of which any `misses` so often; NaN for a single replicate."""
    return stdtrit(replicates - 1, 1 - misses / 2 / intervals) if replicates > 1 else np.nan


def jackknife(
    groups: list[Sums], estimate: Callable[[Sums], dict[str, Any]]
) -> dict[str, tuple[Any, Any]]:
    """Each estimate from the sums over all groups, and its delete-a-group jackknife error.

    With g groups, se² is (g − 1) times the variance of the g estimates that leave one out.
    """
    whole = {key: np.sum([group[key] for group in groups], axis=0) for key in groups[0]}
    freedom = len(groups) - 1 or np.nan
    with np.errstate(all="ignore"):
        without = [estimate({key: whole[key] - group[key] for key in whole}) for group in groups]
        return {
            name: (value, np.sqrt(freedom * np.var([each[name] for each in without], axis=0)))
            for name, value in estimate(whole).items()
        }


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


def clustered_interval(events: Array, trials: Array, replicates: Any) -> tuple[Array, Array]:
    """The 95% interval of a share pooled over independent groups [..., group].

    A replicate's years are not independent, so this is the binomial interval at the effective
    number of trials, p(1 − p)/se² (Korn and Graubard 1998). It is at least the number of
    `replicates`, and just that where the groups do not differ.
    """
    groups, total = np.count_nonzero(trials, axis=-1), trials.sum(axis=-1)
    with np.errstate(all="ignore"):
        share = events.sum(axis=-1) / total
        squares = ((events - share[..., None] * trials) ** 2).sum(axis=-1)
        variance = squares * groups / (groups - 1) / total**2
        # The spread is itself estimated, hence Student's t for the normal quantile.
        variance = variance * (stdtrit(groups - 1, 0.975) / ndtri(0.975)) ** 2
        effective = np.where(variance > 0, share * (1 - share) / variance, 0)
    effective = np.minimum(np.maximum(effective, replicates), total)
    return share_interval(share * effective, effective)


def resampling(groups: int, seed: int) -> Array:
    """Weights [resample, group] of a bootstrap. The first row is the sample itself."""
    rng = np.random.default_rng(seed)
    weights = rng.multinomial(groups, np.full(groups, 1 / groups), _RESAMPLES)
    return np.vstack([np.ones(groups), weights])


@dataclass(frozen=True)
class Estimate:
    """A value with its bootstrap error and 95% interval; all NaN if there is none.

    Attributes:
        missing: The share of resamples that gave no value, which the interval leaves out.
    """

    value: float
    se: float
    low: float
    high: float
    missing: float = 0.0

    @property
    def too_narrow(self) -> bool:
        """Whether more resamples gave no value than one tail of the interval holds."""
        return bool(np.isfinite(self.value) and self.missing > 0.025)

    @classmethod
    def of(cls, resampled: Array) -> "Estimate":
        """From the sample's own value and then its bootstrap resamples, by their percentiles."""
        others = resampled[1:][np.isfinite(resampled[1:])]
        value, missing = float(resampled[0]), 1 - len(others) / (len(resampled) - 1)
        if not np.isfinite(value) or len(others) < 2:
            return cls(value, np.nan, np.nan, np.nan, missing)
        low, high = np.quantile(others, [0.025, 0.975])
        return cls(value, float(others.std(ddof=1)), float(low), float(high), missing)
