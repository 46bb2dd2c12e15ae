"""Censuses and risks by year, as arrays, so that printing a summary does not need pandas."""

import numpy as np

from comparisons.runs.by_class import has_separate_pools, places, scarcest_pool
from comparisons.runs.intervals import clustered_interval, share_interval
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array, Records

_FLOWS = [records.GAMETES, records.CATCH, records.RECRUITS]
#: The field that `by_year` adds: the gametes of the pool with least milt to an egg.
IN_SCARCEST_POOL = records.CENSUS_FIELDS


def _over_each_year(model: Model, by_step: Array) -> Array:
    """Values [replicate, step, ...] summed by year, and NaN for the last census."""
    replicates, steps, *rest = by_step.shape
    years = (steps - 1) // model.steps_per_year
    seasons = by_step[:, :-1].reshape(replicates, years, model.steps_per_year, *rest)
    return np.concatenate([seasons.sum(axis=2), np.full((replicates, 1, *rest), np.nan)], axis=1)


def by_year(model: Model, run: Records) -> Array:
    """[replicate, year, sex, field]: each year's first census, and what happened until the next."""
    yearly = run.census[:, :: model.steps_per_year][..., [*range(IN_SCARCEST_POOL), 0]]
    yearly[..., _FLOWS] = _over_each_year(model, run.census[..., _FLOWS])
    yearly[..., IN_SCARCEST_POOL] = (
        scarcest_pool(batches_by_class(model, run))
        if has_separate_pools(model)
        else yearly[..., records.GAMETES]
    )
    return yearly


def members_by_class(model: Model, run: Records) -> Array:
    """[replicate, year, class, sex] at each year's first census, but for those in stages."""
    return run.totals[:, :: model.steps_per_year, places(model, "census")]


def batches_by_class(model: Model, run: Records) -> Array:
    """[replicate, year, class, sex]: the gametes in each separate pool."""
    return _over_each_year(model, run.totals[:, :, places(model, "batches")])


def scarcer_sex(model: Model, gametes: Array) -> Array:
    """From batches [..., sex], the sex with fewer; −1 with no eggs or no gamete pool."""
    if not model.has_gamete_pool:
        return np.full(gametes.shape[:-1], -1)
    eggs, milt = np.moveaxis(gametes, -1, 0)
    return np.where(eggs > 0, np.where(milt < eggs, MALE, FEMALE), -1)


def limiting_sex(model: Model, yearly: Array) -> Array:
    """[replicate, year]: the `scarcer_sex`, which is male if any pool is short of milt."""
    return scarcer_sex(model, yearly[..., IN_SCARCEST_POOL])


def risks(model: Model, yearly: Array, least_adults: int) -> dict[str, Array]:
    """Shares of replicates by year; then each one's 95% interval, as NAME_low and NAME_high."""
    counts = yearly[..., records.COUNT]
    adults = (yearly[..., records.MATURE].sum(axis=2) * model.scale).round()
    limiting, everyone = limiting_sex(model, yearly), np.full(counts.shape[:2], True)
    # Each risk is the replicates in which it happened, among those in which it could.
    events = {
        "extinct": (counts.sum(axis=2) == 0, everyone),
        "quasi_extinct": (np.logical_or.accumulate(adults < least_adults, axis=1), everyone),
        "no_females": (counts[..., FEMALE] == 0, everyone),
        "no_males": (counts[..., -1] == 0, everyone & (model.sexes == 2)),
        "males_limit": (limiting == MALE, limiting >= 0),
    }
    shares, intervals = {}, {}
    for name, (happened, could) in events.items():
        seen, trials = (happened & could).sum(axis=0), could.sum(axis=0)
        with np.errstate(all="ignore"):
            shares[name] = seen / trials
        intervals[f"{name}_low"], intervals[f"{name}_high"] = share_interval(seen, trials)
    return shares | intervals


def years_males_limit(model: Model, yearly: Array) -> tuple[float, float, float]:
    """The share of all years with eggs in which males limit, and its 95% interval."""
    limiting = limiting_sex(model, yearly)
    seen, years = (limiting == MALE).sum(axis=1), (limiting >= 0).sum(axis=1)
    if not years.any():
        return np.nan, np.nan, np.nan
    low, high = clustered_interval(seen, years, np.count_nonzero(years))
    return float(seen.sum() / years.sum()), float(low), float(high)
