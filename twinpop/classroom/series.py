"""The series that the charts draw. All counts are individuals, whatever the scale."""

import math
from typing import Any

import numpy as np

from comparisons.runs.by_class import has_separate_pools
from comparisons.runs.intervals import share_interval
from ipm_reference.mesh.grid import Grid, State
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.model.states import has_named_states
from scenario_spec.records import Array, Records
from twinpop.classroom.controls import even_stops
from twinpop.results.census.tables import QUANTILES
from twinpop.results.census.yearly import IN_SCARCEST_POOL, by_year, years_males_limit

_BARS = 36
#: Milt per egg batch is held within this factor of 1, so that none at all can be drawn.
RATIO_RANGE = 1000


def yearly(model: Model, run: Records) -> Array:
    """Individuals [replicate, year, sex, field]."""
    return by_year(model, run) * model.scale


def expected(model: Model, path: Records) -> Array:
    """The IPM's expected counts [step, sex], from which a run sizes its arrays."""
    return path.census[0, :, :, records.COUNT] * model.scale


def plain(values: Any, figures: int = 5) -> Any:
    """Numbers or arrays as short JSON, with None for what is not finite."""
    values = np.asarray(values, float)
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    decimals = figures - 1 - np.floor(np.log10(np.maximum(np.abs(values), 1e-15)))
    shift = 10 ** np.maximum(decimals, 0)
    rounded = np.rint(values * shift) / shift
    whole = (rounded % 1 == 0) & (np.abs(rounded) < 1e15)
    integers = np.where(whole, rounded, 0).astype(np.int64)
    numbers = np.where(whole, integers, np.array(rounded, object))
    return np.where(known, numbers, np.array(None)).tolist()


def totals(census: Array) -> Array:
    return census[..., records.COUNT].sum(axis=-1)


def milt_per_egg(census: Array) -> Array:
    """The gamete ratio, milt ÷ egg batches, in the scarcest pool; NaN in a year without eggs."""
    eggs, milt = (census[..., sex, IN_SCARCEST_POOL] for sex in (FEMALE, MALE))
    with np.errstate(all="ignore"):
        return np.where(eggs > 0, np.clip(milt / eggs, 1 / RATIO_RANGE, RATIO_RANGE), np.nan)


def bands(values: Array) -> dict[str, Any]:
    """Quantiles of [replicate, year], for each year in which at least five have a value."""
    known = np.isfinite(values).sum(axis=0)
    ranks = np.rint(np.outer([*QUANTILES.values()], np.maximum(known - 1, 0))).astype(int)
    quantiles = np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)
    return dict(zip(QUANTILES, plain(np.where(known >= 5, quantiles, np.nan), 4), strict=True))


def summarise(model: Model, ipm: Array, replicates: Array) -> dict[str, Any]:
    """The IPM's censuses [year, sex, field] beside those of the replicates."""
    counts = totals(replicates)
    caught = replicates[:, :-1, :, records.CATCH].sum(axis=2)
    summary = {
        **_about(model),
        "replicates": len(counts),
        "extinct": plain((counts[:, -1] == 0).mean()),
        "extinct_interval": plain(share_interval((counts[:, -1] == 0).sum(), len(counts)), 7),
        "catch": plain(caught.mean()),
        "total": {"ipm": plain(totals(ipm)), "mean": plain(counts.mean(axis=0)), **bands(counts)},
        "sd": plain(counts[:, -1].std(ddof=1)),
    }
    if not model.has_gamete_pool:
        # Without a maturity everyone is an adult, and the catch says more.
        field = records.MATURE if _matures(model) else records.CATCH
        lines = ipm[..., field].T, replicates[..., field].mean(axis=0).T
        return summary | {"by_sex": dict(zip(("ipm", "mean"), map(plain, lines), strict=True))}
    share, *interval = years_males_limit(model, replicates)
    return summary | {
        "ratio": {"ipm": plain(milt_per_egg(ipm), 4), **bands(milt_per_egg(replicates))},
        "males_limit": plain(share),
        "males_limit_interval": plain(interval, 7),
    }


def bar_edges(grid: Grid, states: list[State]) -> Array:
    """Bin edges for the size pyramid, over the sizes that the IPM's animals have at some time."""
    fine = grid.edges if grid.rule != "cohorts" else np.linspace(grid.edges[0], grid.edges[1], 257)
    shares = sum(
        counts / counts.sum()
        for counts in (by_size(grid, state, fine).sum(axis=0) for state in states)
        if counts.sum() > 0
    ) + np.full(len(fine) - 1, 1e-12)
    first, last = np.searchsorted(np.cumsum(shares) / shares.sum(), [1e-4, 1 - 2e-5])
    if grid.rule == "classes":  # whole classes, as many in each bar
        width = (fine[1] - fine[0]) * math.ceil((last + 1 - first) / _BARS)
        return np.arange(fine[first], fine[last + 1] + 0.999 * width, width)
    stops = even_stops(fine[first], fine[last + 1], 50)
    width = stops[1] - stops[0]
    return np.array([stops[0] - width, *stops, stops[-1] + width])


def by_size(grid: Grid, state: State, edges: Array) -> Array:
    """The IPM's abundance [sex, bar]."""
    if state.cohort_sizes is None:
        return rebinned(state.numbers.sum(axis=(1, 2)), grid.edges, edges)
    cohorts = zip(state.cohort_sizes[:, :, 0, 0], state.numbers.sum(axis=(2, 3)), strict=True)
    return np.array([np.histogram(sizes, edges, weights=n)[0] for sizes, n in cohorts])


def rebinned(counts: Array, old_edges: Array, edges: Array) -> Array:
    """Counts [sex, bin] in new bins, taking sizes as uniform within each old one."""
    return np.diff([np.interp(edges, old_edges, np.r_[0, np.cumsum(row)]) for row in counts])


def by_maturity(census: Array) -> Array:
    """[..., sex, immature or mature]: the pyramid of a model without sizes."""
    mature = census[..., records.MATURE]
    return np.stack([np.maximum(census[..., records.COUNT] - mature, 0), mature], axis=-1)


def _matures(model: Model) -> bool:
    return bool(model.maturity_size or model.maturity_probability)


def _about(model: Model) -> dict[str, Any]:
    """What the charts need to know of a scenario. `taken` has each sex's size limits, if any."""
    harvest = model.harvest and model.harvest.as_written

    def limits(sex: int) -> Any:
        if harvest is None or harvest.amount.by_sex[sex].equals(0):
            return None
        ends = plain([harvest.min_size[sex], harvest.max_size[sex]])
        return ends if harvest.protect or ends != [None, None] else None

    return {
        "noun": model.noun,
        "sexes": model.sexes,
        "unit": model.size.unit if model.size else None,
        "states": model.states if has_named_states(model) else None,
        "matures": _matures(model),
        "mates": model.mating is not None,
        "separate_pools": has_separate_pools(model),
        "taken": [limits(sex) for sex in range(model.sexes)],
        "protected": harvest.protect if harvest else None,
    }
