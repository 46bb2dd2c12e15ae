"""Members and gametes by named class, from the totals that both engines record."""

import numpy as np

from scenario_spec.model.population import Model, class_total
from scenario_spec.records import Array

#: The share of all eggs, and of all milt, below which a pool is empty.
_VANISHED = 1e-9


def has_separate_pools(model: Model) -> bool:
    """Whether each class has its own pool of eggs and milt."""
    mating = model.mating
    return bool(model.class_names and mating and mating.pools_by_class and mating.has_milt)


def places(model: Model, over: str) -> Array:
    """[class, sex]: where among the totals the members ("census") or their "batches" are."""
    names, sexes = [total.name for total in model.totals], range(model.sexes)
    return np.array(
        [[names.index(class_total(name, sex, over)) for sex in sexes] for name in model.class_names]
    )


def scarcest_pool(pools: Array) -> Array:
    """From batches [..., pool, sex], those [..., sex] of the pool with least milt to an egg."""
    eggs, milt = np.moveaxis(pools, -1, 0)
    with np.errstate(all="ignore"):
        least = np.where(eggs > 0, milt / eggs, np.inf).argmin(axis=-1)
    chosen = np.take_along_axis(pools, least[..., None, None], axis=-2)[..., 0, :]
    return np.where((eggs > 0).any(axis=-1, keepdims=True), chosen, pools.sum(axis=-2))


def pool_ratios(model: Model, totals: Array) -> dict[str, float]:
    """Milt batches per egg batch in each separate pool, from one year's totals; NaN if empty."""
    if not has_separate_pools(model):
        return {}
    eggs, milt = totals[places(model, "batches")].T
    with np.errstate(all="ignore"):
        # A class that the young never reach dwindles for ever, and its ratio means nothing.
        is_empty = (eggs < _VANISHED * eggs.sum()) & (milt < _VANISHED * milt.sum())
        ratios = np.where(is_empty, np.nan, milt / eggs)
    return dict(zip(model.class_names, ratios.tolist(), strict=True))


def lowest_ratio(model: Model, totals: Array, overall: float) -> float:
    """The least of `pool_ratios`; or with a single pool, its `overall` ratio."""
    return float(np.fmin.reduce([*pool_ratios(model, totals).values()] or [overall]))
