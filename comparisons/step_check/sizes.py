"""What the IPM expects of sizes: the increments of growth, and the sizes of new arrivals."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from comparisons.step_check.ledger import Ledger
from comparisons.step_check.shapes import expected_below, shape_sums, shape_tallies
from comparisons.step_check.tallies import (
    RELATIVE_ALLOWANCE,
    Tally,
    binomial,
    by_sex,
    moments,
    shape_of,
)
from ipm_reference.distributions.kernels import Kernel
from ipm_reference.mesh.jumps import SIZES
from ipm_reference.operators import arrival_sizes, growth
from ipm_reference.operators.arrival_sizes import ArrivalSizes
from ipm_reference.operators.base import Brood
from ipm_reference.operators.growth import Growing
from ipm_reference.operators.increments import continuous_increments
from ipm_reference.rates import COHORT_SIZES, Rates
from scenario_spec import records
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import PRESENT, Array

#: New arrivals: a sex, its draws from each row of a distribution, and those rows.
Rows = list[tuple[int, Array, ArrivalSizes]]


def of_growth(operator: Growing, ledger: Ledger) -> Iterator[Tally]:
    """The mean, variance and shape of the increments, and who stayed within the range."""
    rates, grid, now = operator.rates, operator.grid, ledger.at(records.GROWTH)
    size, distribution = operator.model.size, operator.process.size
    if size is None or distribution is None:
        return
    shape = np.zeros((4, *grid.shape))
    fixed = distribution.is_fixed and grid.rule != "classes"
    if fixed:
        state, _ = operator.as_cohorts(np.ones(grid.shape), now)
        shape[0], shape[1] = state.numbers, state.cohort_sizes - now[COHORT_SIZES]
    else:
        kernels = growth.growth_kernels(rates, ledger.now)
        shapes = rates.remembered(
            "increments",
            distribution.reads,
            ledger.now,
            lambda: [_increments(kernel, grid.centres) for _, kernel in kernels],
        )
        for (members, _), increments in zip(kernels, shapes, strict=True):
            shape[:, members] = increments[:, None]
        unbinned = continuous_increments(rates, now)
        shape[1:] = np.where(np.isfinite(unbinned), unbinned, shape[1:])
    present, sizes, grown, sums, squares = np.moveaxis(ledger.pages[records.GROWTH], -1, 0)
    if size.outside == "die":
        yield binomial("growth", "within the size range", grown, present, shape[0])
    # Animals that the range holds back creep across its end cells, unseen by any mesh.
    creep = np.zeros(len(grid.centres))
    if grid.is_mesh and size.outside != "die":
        edges = grid.edges
        from_end = np.minimum(edges[:-1] - edges[0], edges[-1] - edges[1:])
        creep = np.diff(edges) * (from_end < 0.99 * np.ptp(edges) / grid.bins)
    magnitude = np.abs(sizes) + np.abs(sums)
    # Fixed growth has no variance to hide the spread within a cell, so that needs an allowance.
    unresolved = creep + RELATIVE_ALLOWANCE * np.abs(shape[1]) * (fixed and grid.is_mesh)
    yield from moments("growth", grown, sums, squares, shape[1:], magnitude, unresolved)
    for place, (weight, _) in enumerate(distribution.places):
        chance = rates.everywhere(distribution.parameters[weight], now)
        yield _of_part(
            ledger, "growth", 0, place, by_sex(present * chance), by_sex(present * chance**2)
        )
    if not distribution.is_fixed:
        yield from _growth_shape(ledger, distribution, creep > 0)


def _increments(kernel: Kernel, centres: Array) -> Array:
    rows = np.array_split(np.arange(len(centres)), 1 + len(centres) ** 2 // 200_000)
    return np.hstack([shape_of(kernel.to[part], centres - centres[part, None]) for part in rows])


def _growth_shape(
    ledger: Ledger, distribution: SizeDistribution, creeping: Array
) -> Iterator[Tally]:
    rates = ledger.projection.rates
    now, present = ledger.at(records.GROWTH), ledger.field(records.GROWTH)
    parameters = (rates.everywhere(rate, now) for rate in distribution.parameters)
    drawn = np.array(np.broadcast_arrays(rates.sizes(now), *parameters))
    sums = np.zeros((len(present), 3, len(records.QUANTILES)))
    for members, kernel in growth.growth_kernels(rates, ledger.now):
        for sex, *state in np.argwhere(members & present.any(axis=3)):
            draws, rows = present[sex, *state], drawn[:, sex, *state]
            chances = rates.remembered(
                ("shape", sex, *state),
                distribution.reads | {"size"},
                now,
                partial(expected_below, rates, 0, sex, rows, kernel, ledger.quantiles[0]),
            )
            sums[sex] += shape_sums(draws, chances, draws @ creeping)
    yield from shape_tallies("growth", ledger.below(records.GROWTH_SHAPE), sums, by_sex(present))


def _of_part(
    ledger: Ledger, process: str, which: int, part: int, weights: Array, squares: Array
) -> Tally:
    """The draws from one part of a mixture, given each sex's summed weights and their squares."""
    taken, variance = by_sex(ledger.field(ledger.layout.part(which, part))), weights - squares
    statistic = f"mixture weights: draws from part {part + 1}"
    return Tally(process, statistic, True, taken, weights, np.maximum(variance, 0), weights, taken)


def of_recruits(ledger: Ledger, broods: list[Brood]) -> Iterator[Tally]:
    """The sizes of mating's young."""
    rates, model = ledger.projection.rates, ledger.projection.model
    if model.size is None or model.offspring.size is None:
        return
    drew = ledger.born - by_sex(ledger.over_stages(records.EMERGING, records.BORN_INTO))
    if rates.grid.rule == "cohorts":
        shape = _at_one_size(rates, arrival_sizes.first_cohort_size(rates, ledger.now))
    else:
        rows = _rows_of(ledger, broods)
        shape = _shape(ledger, 1, rows)
        yield from _arrival_shape(ledger, "recruit size", 1, rows)
    yield from _arrivals(ledger, "recruit size", "recruit size", records.JOINING, drew, shape)


def of_young(ledger: Ledger, place: int, brood: Brood) -> Iterator[Tally]:
    """The sizes of one birth pathway's young."""
    name = f"birth {ledger.projection.model.births[place].name} size"
    which, rows = 2 + ledger.layout.stages + place, _rows_of(ledger, [brood])
    page, drew = ledger.layout.arrivals(place), brood.young.sum(axis=(1, 2))
    yield from _arrivals(ledger, name, name, page, drew, _shape(ledger, which, rows))
    yield from _arrival_shape(ledger, name, which, rows)


def of_emerging(ledger: Ledger, place: int) -> Iterator[Tally]:
    """The sizes of those who leave one discrete stage."""
    rates, model = ledger.projection.rates, ledger.projection.model
    stage, distribution = model.stages[place], model.size_distributions[2 + place]
    if model.size is None or distribution is None:
        return
    drew, name = ledger.by_class(ledger.in_stage(stage, records.EMERGED)), f"stage {stage}"
    rows = [
        (
            sex,
            np.array([n]),
            arrival_sizes.emerging_sizes(rates, distribution, sex, label, ledger.now),
        )
        for (sex, label), n in np.ndenumerate(drew)
    ]
    arrived, shape = ledger.page_of(stage, records.EMERGING), _shape(ledger, 2 + place, rows)
    yield from _arrivals(ledger, name, f"{name} size", arrived, drew.sum(axis=1), shape)
    yield from _arrival_shape(ledger, f"{name} size", 2 + place, rows)


def _rows_of(ledger: Ledger, broods: list[Brood]) -> Rows:
    rows = []
    for brood in broods:
        numbers = brood.young.sum(axis=2)
        for sex, label in np.argwhere(numbers).tolist():
            weights, sizes = arrival_sizes.sizes_of_young(
                ledger.projection.rates, brood, sex, label, ledger.now
            )
            rows.append((sex, numbers[sex, label] * weights, sizes))
    return rows


def _at_one_size(rates: Rates, sizes: Array) -> Array:
    """As `shape_of`, for each of these fixed sizes."""
    size = rates.model.size
    assert size
    state, _ = growth.within_range(rates, np.ones_like(sizes), sizes)
    above_least = np.clip(sizes, size.min, size.max) - size.min
    return np.array([state.numbers, above_least, 0 * sizes, 0 * sizes])


def _shape(ledger: Ledger, which: int, rows: Rows) -> Array:
    """`shape_of` each sex's sizes, as measured from the smallest."""
    rates, model = ledger.projection.rates, ledger.projection.model
    distribution, shape = model.size_distributions[which], np.zeros((4, model.sexes))
    assert distribution and model.size
    exact = distribution.is_fixed and rates.grid.is_mesh and not distribution.reads & SIZES
    for sex in range(model.sexes):
        own = [(draws, sizes) for of, draws, sizes in rows if of == sex]
        if not (number := sum(draws.sum() for draws, _ in own)):
            continue
        if exact:
            means = np.array([sizes.parameters[0, 0] for _, sizes in own])
            inside, at = _at_one_size(
                rates, means.clip(distribution.min[sex], distribution.max[sex])
            )[:2]
            chances = inside * [draws.sum() for draws, _ in own]
        else:
            chances = np.sum([draws @ sizes.kernel.to for draws, sizes in own], axis=0)
            at = rates.grid.centres - model.size.min
        shape[:, sex] = shape_of(chances / number, at)
    return shape


def _arrivals(
    ledger: Ledger, process: str, of_size: str, page: int, drew: Array, shape: Array
) -> Iterator[Tally]:
    """Of so many who `drew` a size: how many joined, and the mean and variance of their sizes."""
    size = ledger.projection.model.size
    assert size
    joined, sums, squares = (
        by_sex(ledger.field(page, f)) for f in (PRESENT, records.SIZES, records.SQUARED_SIZES)
    )
    if size.outside == "die":
        yield binomial(process, "within the size range", joined, drew, shape[0])
    yield from moments(of_size, joined, sums - joined * size.min, squares, shape[1:], np.abs(sums))


def _arrival_shape(ledger: Ledger, process: str, which: int, rows: Rows) -> Iterator[Tally]:
    """The tallies of shape, and of any mixture's weights, for `Model.size_distributions[which]`."""
    rates, model = ledger.projection.rates, ledger.projection.model
    distribution = model.size_distributions[which]
    if distribution is None or distribution.is_fixed:
        return
    sums, totals = np.zeros((model.sexes, 3, len(records.QUANTILES))), np.zeros(model.sexes)
    weights = np.zeros((len(distribution.parts), 2, model.sexes))
    for sex, draws, sizes in rows:
        drawn = np.array([0 * sizes.parameters[0], *sizes.parameters])
        chances = expected_below(rates, which, sex, drawn, sizes.kernel, ledger.quantiles[which])
        sums[sex] += shape_sums(draws, chances)
        totals[sex] += draws.sum()
        for part, (weight, _) in enumerate(distribution.places):
            weights[part, :, sex] += sizes.parameters[weight] ** [[1], [2]] @ draws
    for part, summed in enumerate(weights):
        yield _of_part(ledger, process, which, part, *summed)
    yield from shape_tallies(process, ledger.below(ledger.layout.shape(which)), sums, totals)
