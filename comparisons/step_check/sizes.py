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
from ipm_reference.operators import arrival_sizes, growth
from ipm_reference.operators.arrival_sizes import ArrivalSizes
from ipm_reference.operators.growth import Growing
from ipm_reference.operators.increments import continuous_increments
from ipm_reference.rates import COHORT_SIZES
from scenario_spec import records
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import PRESENT, Array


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
    drawn = np.array(np.broadcast_arrays(rates.sizes(now) * distribution.of_increment, *parameters))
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


def of_recruits(ledger: Ledger) -> Iterator[Tally]:
    """Recruits' sizes, given the parents that they really had."""
    rates, model, grid = ledger.projection.rates, ledger.projection.model, ledger.projection.grid
    size, distribution = model.size, model.offspring.size
    if size is None or distribution is None:
        return
    all_alike = distribution.is_fixed and not model.parent_sizes
    if grid.rule == "cohorts" or (all_alike and grid.is_mesh):
        sizes = arrival_sizes.first_cohort_size(rates, ledger.now)
        state, _ = growth.within_range(rates, np.ones_like(sizes), sizes)
        above_least = np.clip(sizes, size.min, size.max) - size.min
        shape = np.array([state.numbers, above_least, 0 * sizes, 0 * sizes])
    else:
        chances, rows = [], []
        for sex, number in enumerate(ledger.born):
            parents = ledger.field(records.PARENTAGE, records.DAUGHTERS + sex).sum(axis=(1, 2))
            weights, young = arrival_sizes.sizes_of_young(
                rates, sex, parents[0], parents[-1], ledger.now
            )
            chances.append(weights @ young.kernel.to)
            rows.append((number * weights, young))
        yield from _arrival_shape(ledger, "recruit size", 1, records.RECRUIT_SHAPE, rows)
        shape = shape_of(np.array(chances), grid.centres - size.min)
    drew = ledger.born - by_sex(ledger.over_stages(records.EMERGING, records.BORN_INTO))
    yield from _arrivals(ledger, "recruit size", "recruit size", records.JOINING, drew, shape)


def of_emerging(ledger: Ledger, place: int) -> Iterator[Tally]:
    """The sizes of those who leave one discrete stage."""
    rates, model = ledger.projection.rates, ledger.projection.model
    stage, distribution = model.stages[place], model.size_distributions[2 + place]
    if model.size is None or distribution is None:
        return
    arrived = ledger.page_of(stage, records.EMERGING)
    scores = ledger.page_of(stage, records.EMERGING_SHAPE)
    drew, name = by_sex(ledger.in_stage(stage, records.EMERGED)), f"stage {stage}"
    rows = [
        (np.array([number]), arrival_sizes.emerging_sizes(rates, distribution, sex, ledger.now))
        for sex, number in enumerate(drew)
    ]
    chances = np.vstack([sizes.kernel.to for _, sizes in rows])
    shape = shape_of(chances, rates.grid.centres - model.size.min)
    yield from _arrivals(ledger, name, f"{name} size", arrived, drew, shape)
    yield from _arrival_shape(ledger, f"{name} size", 2 + place, scores, rows)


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


def _arrival_shape(
    ledger: Ledger, process: str, which: int, page: int, rows: list[tuple[Array, ArrivalSizes]]
) -> Iterator[Tally]:
    """The shape tallies for `Model.size_distributions[which]`, given each sex's draws by row."""
    rates = ledger.projection.rates
    distribution = rates.model.size_distributions[which]
    if distribution is None or distribution.is_fixed:
        return
    sums = []
    for sex, (draws, sizes) in enumerate(rows):
        drawn = np.array([0 * sizes.parameters[0], *sizes.parameters])
        chances = expected_below(rates, which, sex, drawn, sizes.kernel, ledger.quantiles[which])
        sums.append(shape_sums(draws, chances))
    totals = np.array([draws.sum() for draws, _ in rows])
    yield from shape_tallies(process, ledger.below(page), np.array(sums), totals)
