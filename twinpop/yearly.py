"""Censuses by year, as arrays. A summary needs no more, so it does not wait for pandas to load."""

import numpy as np

from scenario_spec import records
from scenario_spec.model import FEMALE, MALE, Model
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
    """[replicate, year]: the sex whose batches set the spawning; −1 with no eggs or no pool."""
    if model.mating is None or model.mating.rule != "gamete_pool":
        return np.full(yearly.shape[:2], -1)
    eggs, milt = np.moveaxis(yearly[..., records.GAMETES], -1, 0)
    return np.where(eggs > 0, np.where(milt < eggs, MALE, FEMALE), -1)


def risks(model: Model, yearly: Array, least_adults: int) -> dict[str, Array]:
    """Shares of replicates by year."""
    counts = yearly[..., records.COUNT]
    adults = (yearly[..., records.MATURE].sum(axis=2) * model.scale).round()
    limiting, no_males = limiting_sex(model, yearly), (counts[..., -1] == 0).mean(axis=0)
    with np.errstate(all="ignore"):
        males_limit = (limiting == MALE).sum(axis=0) / (limiting >= 0).sum(axis=0)
    return {
        "extinct": (counts.sum(axis=2) == 0).mean(axis=0),
        "quasi_extinct": np.logical_or.accumulate(adults < least_adults, axis=1).mean(axis=0),
        "no_females": (counts[..., FEMALE] == 0).mean(axis=0),
        "no_males": no_males if model.sexes == 2 else np.nan * no_males,
        "males_limit": males_limit,
    }
