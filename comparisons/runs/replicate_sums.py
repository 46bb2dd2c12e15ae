"""Growth and risks from a few sums for each replicate, where whole censuses would not fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from comparisons.runs.by_class import has_separate_pools, places, scarcest_pool
from comparisons.runs.intervals import clustered_interval, share_interval
from comparisons.runs.study import Point, Study
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array, Records

COLUMNS = ("replicates", "halfway", "final", "limited", "with_eggs", "extinct", "quasi_extinct")
#: The most groups of replicates that are kept for the bootstrap.
GROUPS = 200
#: The summaries that are shares: of spawnings for the first, and of replicates for the others.
RISKS = ("males_limit", "quasi_extinct", "extinct")


def replicate_sums(study: Study, point: Point, replicates: int, **options: Any) -> Array:
    """Simulate, and return sums [replicate, COLUMNS]. `options` replace the study's."""
    solution = study.founding(point, **options)
    reduce = summing(solution.model, study.options.quasi_extinction)
    return study.reduce(solution, replicates, reduce, options.get("seed", study.options.seed))


def summing(model: Model, least_adults: int) -> Callable[[Records], Array]:
    """The function from a model's records to COLUMNS."""
    pools = places(model, "batches") if has_separate_pools(model) else None
    return partial(_of_censuses, model.steps_per_year, model.scale, least_adults, pools)


def with_balance(model: Model, least_adults: int) -> Callable[[Records], Array]:
    """As `summing`, with one more column: the log of milt over eggs in the run's second half."""
    pools = places(model, "batches") if has_separate_pools(model) else None
    return partial(_with_balance, model.steps_per_year, model.scale, least_adults, pools)


def _with_balance(
    steps_per_year: int, scale: float, least_adults: int, pools: Array | None, run: Records
) -> Array:
    batches = 1 + scale * _late_gametes(steps_per_year, pools, run).sum(axis=1)
    balance = np.log(batches[:, -1] / batches[:, FEMALE])
    return np.column_stack([_of_censuses(steps_per_year, scale, least_adults, pools, run), balance])


def _halfway(steps_per_year: int, run: Records) -> int:
    return (run.census.shape[1] - 1) // steps_per_year // 2 * steps_per_year


def _late_gametes(steps_per_year: int, pools: Array | None, run: Records) -> Array:
    """Batches [replicate, step, sex] over the second half, in the pool that is shortest of milt."""
    late = slice(_halfway(steps_per_year, run), -1)
    if pools is None:
        return run.census[:, late, :, records.GAMETES]
    return scarcest_pool(run.totals[:, late, pools])


def _of_censuses(
    steps_per_year: int, scale: float, least_adults: int, pools: Array | None, run: Records
) -> Array:
    """COLUMNS for each replicate. Spawnings are counted over the second half of the run.

    Males limit a spawning if any of the `pools`, given by their places among the totals, is short.
    """
    census, half = run.census, _halfway(steps_per_year, run)
    totals = census[..., records.COUNT].sum(axis=2)
    gametes = _late_gametes(steps_per_year, pools, run)
    with_eggs = gametes[..., FEMALE] > 0
    limited = with_eggs & (gametes[..., MALE % census.shape[2]] < gametes[..., FEMALE])
    adults = census[:, ::steps_per_year, :, records.MATURE].sum(axis=2) * scale
    few = (adults.round() < least_adults).any(axis=1)
    counts = [limited.sum(axis=1), with_eggs.sum(axis=1), totals[:, -1] == 0, few]
    return np.column_stack([np.ones(len(totals)), totals[:, half], totals[:, -1], *counts])


def summarise(sums: Array, years: int) -> dict[str, Array]:
    """λ over the run's second half, the mean final total, and RISKS, from sums [..., COLUMNS]."""
    replicates, halfway, final, limited, with_eggs, extinct, few = np.moveaxis(sums, -1, 0)
    with np.errstate(all="ignore"):
        return {
            "growth": (final / halfway) ** (1 / (years - years // 2)),
            "final_total": final / replicates,
            "males_limit": limited / with_eggs,
            "extinct": extinct / replicates,
            "quasi_extinct": few / replicates,
        }


def risk_intervals(sums: Array) -> dict[str, Array]:
    """The 95% intervals of RISKS, as NAME_low and NAME_high, from sums [..., group, COLUMNS]."""
    column = dict(zip(COLUMNS, np.moveaxis(sums, -1, 0), strict=True))
    replicates, ends = column["replicates"].sum(axis=-1), {}
    for name in RISKS:
        ends[f"{name}_low"], ends[f"{name}_high"] = (
            clustered_interval(column["limited"], column["with_eggs"], replicates)
            if name == "males_limit"
            else share_interval(column[name].sum(axis=-1), replicates)
        )
    return ends


def grouped(sums: Array) -> Array:
    """Sums [replicate, column] added up within at most GROUPS groups."""
    return np.array([part.sum(axis=0) for part in np.array_split(sums, min(len(sums), GROUPS))])


def peak_of(x: Array, heights: Array, degree: int) -> Array:
    """For each row of heights, where a fitted polynomial is highest within the points' range."""
    unit = (x - x.min()) / np.ptp(x) * 2 - 1
    fine = np.linspace(-1, 1, 2001)
    fitted = heights @ np.linalg.pinv(np.vander(unit, degree + 1)).T @ np.vander(fine, degree + 1).T
    peaks = x.min() + (fine[np.nan_to_num(fitted).argmax(axis=1)] + 1) / 2 * np.ptp(x)
    return np.where(np.isfinite(heights).all(axis=1), peaks, np.nan)
