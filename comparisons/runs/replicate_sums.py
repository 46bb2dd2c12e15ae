"""The few sums kept of each replicate where there are very many, and estimates from them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from comparisons.runs.intervals import share_interval
from comparisons.runs.study import Point, Study
from scenario_spec import records
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

COLUMNS = ("replicates", "halfway", "final", "limited", "with_eggs", "extinct", "quasi_extinct")
GROUPS, _RESAMPLES = 200, 500
#: The summaries that are shares: of spawnings for the first, and of replicates for the others.
RISKS = ("males_limit", "quasi_extinct", "extinct")


def replicate_sums(study: Study, point: Point, replicates: int, **options: Any) -> Array:
    """Run individuals for [replicate, COLUMNS]. `options` replace the study's."""
    solution = study.founding(point, **options)
    model, least_adults = solution.model, study.options.quasi_extinction
    reduce = partial(_of_censuses, model.steps_per_year, model.scale, least_adults)
    return study.reduce(solution, replicates, reduce, options.get("seed", study.options.seed))


def _of_censuses(steps_per_year: int, scale: float, least_adults: int, census: Array) -> Array:
    """Years are counted over the second half of the run."""
    half = (census.shape[1] - 1) // steps_per_year // 2 * steps_per_year
    totals = census[..., records.COUNT].sum(axis=2)
    gametes = census[:, half:-1, :, records.GAMETES]
    with_eggs = gametes[..., FEMALE] > 0
    limited = with_eggs & (gametes[..., MALE % census.shape[2]] < gametes[..., FEMALE])
    adults = census[:, ::steps_per_year, :, records.MATURE].sum(axis=2) * scale
    few = (adults.round() < least_adults).any(axis=1)
    counts = [limited.sum(axis=1), with_eggs.sum(axis=1), totals[:, -1] == 0, few]
    return np.column_stack([np.ones(len(totals)), totals[:, half], totals[:, -1], *counts])


def summarise(sums: Array, years: int) -> dict[str, Array]:
    """Growth, the mean final total, and shares, from sums [..., COLUMNS]."""
    replicates, halfway, final, limited, with_eggs, extinct, few = np.moveaxis(sums, -1, 0)
    with np.errstate(all="ignore"):
        return {
            "growth": (final / halfway) ** (1 / (years - years // 2)),
            "final_total": final / replicates,
            "males_limit": limited / with_eggs,
            "extinct": extinct / replicates,
            "quasi_extinct": few / replicates,
        }


def risk_intervals(sums: Array) -> dict[str, tuple[Array, Array]]:
    """The 95% interval of each of RISKS, from sums [..., group of replicates, COLUMNS]."""
    column = dict(zip(COLUMNS, np.moveaxis(sums, -1, 0), strict=True))
    replicates = column["replicates"].sum(axis=-1)
    return {
        "males_limit": clustered_interval(column["limited"], column["with_eggs"], replicates),
        **{name: share_interval(column[name].sum(axis=-1), replicates) for name in RISKS[1:]},
    }


def clustered_interval(events: Array, trials: Array, replicates: Any) -> tuple[Array, Array]:
    """The 95% interval of a share pooled over independent groups [..., group].

    A replicate's years are not independent, so this is the binomial interval at the effective
    number of trials, p(1 − p)/se². Where the groups do not differ, that is the `replicates`.
    """
    groups, total = events.shape[-1], trials.sum(axis=-1)
    with np.errstate(all="ignore"):
        share = events.sum(axis=-1) / total
        squares = ((events - share[..., None] * trials) ** 2).sum(axis=-1)
        variance = squares * groups / (groups - 1) / total**2
        effective = np.where(variance > 0, share * (1 - share) / variance, replicates)
    effective = np.minimum(effective, total)
    return share_interval(share * effective, effective)


def grouped(sums: Array) -> Array:
    return np.array([part.sum(axis=0) for part in np.array_split(sums, min(len(sums), GROUPS))])


def resampling(groups: int, seed: int) -> Array:
    """Weights [resample, group] of a bootstrap. The first row is the sample itself."""
    weights = np.random.default_rng(seed).multinomial(
        groups, np.full(groups, 1 / groups), _RESAMPLES
    )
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
        """From values whose first is the sample's own."""
        others = resampled[1:][np.isfinite(resampled[1:])]
        value, missing = float(resampled[0]), 1 - len(others) / (len(resampled) - 1)
        if not np.isfinite(value) or len(others) < 2:
            return cls(value, np.nan, np.nan, np.nan, missing)
        low, high = np.quantile(others, [0.025, 0.975])
        return cls(value, float(others.std(ddof=1)), float(low), float(high), missing)


def peak_of(x: Array, heights: Array, degree: int = 3) -> Array:
    """For each row of heights, where a fitted polynomial is highest within the points' range."""
    unit = (x - x.min()) / np.ptp(x) * 2 - 1
    fine = np.linspace(-1, 1, 2001)
    fitted = heights @ np.linalg.pinv(np.vander(unit, degree + 1)).T @ np.vander(fine, degree + 1).T
    peaks = x.min() + (fine[np.nan_to_num(fitted).argmax(axis=1)] + 1) / 2 * np.ptp(x)
    return np.where(np.isfinite(heights).all(axis=1), peaks, np.nan)
