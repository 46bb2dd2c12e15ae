"""Censuses and risks by year, as arrays, so that printing a summary does not need pandas."""

import numpy as np

from comparisons.runs.intervals import clustered_interval, share_interval
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

_FLOWS = [records.GAMETES, records.CATCH, records.RECRUITS]


def by_year(model: Model, census: Array) -> Array:
    """[replicate, year, sex, field]: each year's first census, and what happened until the next."""
    yearly = census[:, :: model.steps_per_year].copy()
    seasons = census[:, :-1].reshape(len(census), -1, model.steps_per_year, *census.shape[2:])
    yearly[:, :-1, :, _FLOWS] = seasons.sum(axis=2)[..., _FLOWS]
    yearly[:, -1, :, _FLOWS] = np.nan
    return yearly


def limiting_sex(model: Model, yearly: Array) -> Array:
    """[replicate, year]: the sex with fewer gamete batches; −1 with no eggs or no gamete pool."""
    if not model.has_gamete_pool:
        return np.full(yearly.shape[:2], -1)
    eggs, milt = np.moveaxis(yearly[..., records.GAMETES], -1, 0)
    return np.where(eggs > 0, np.where(milt < eggs, MALE, FEMALE), -1)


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
