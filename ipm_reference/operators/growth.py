"""Growth, ageing and maturing."""

import numpy as np

from ipm_reference.distributions.kernels import Kernel, make_kernel
from ipm_reference.mesh.fixed_sizes import without_rounding
from ipm_reference.mesh.grid import State
from ipm_reference.rates import COHORT_SIZES, Conditions, Rates
from scenario_spec.errors import InputError
from scenario_spec.formulas.evaluation import below
from scenario_spec.model import Model, SizeDistribution
from scenario_spec.records import Array

MAX_ENTRIES = 3e8


def growth_kernels(rates: Rates, now: Conditions) -> list[tuple[Array, Kernel]]:
    """Each distinct kernel, with a mask [sex, age, mature] of the states that grow by it."""
    growth, size, grid = rates.model.growth, rates.model.size, rates.grid
    assert growth and size

    def make() -> list[tuple[Array, Kernel]]:
        means, spreads = rates.everywhere(growth.mean, now), rates.everywhere(growth.spread, now)
        distinct: dict[tuple, list[tuple[int, ...]]] = {}
        for group in np.ndindex(grid.shape[:3]):
            sex = group[0]
            key = (
                means[group].tobytes(),
                spreads[group].tobytes(),
                growth.min[sex],
                growth.max[sex],
            )
            distinct.setdefault(key, []).append(group)
        _check_room(rates, len(distinct))
        kernels = []
        for first, *others in distinct.values():
            members = np.zeros(grid.shape[:3], dtype=bool)
            members[tuple(np.transpose([first, *others]))] = True
            kernel = make_kernel(grid, size, growth, first[0], means[first], spreads[first])
            kernels.append((members, kernel))
        return kernels

    return rates.remembered(growth, growth.reads, now, make)


def kernel_entries(model: Model, growth_kernels: int, cells: int) -> float:
    """How many numbers a model's kernels hold, given those for growth in one step."""
    assert model.growth
    seasons = model.steps_per_year if "season" in model.growth.reads else 1
    return (growth_kernels * seasons + (len(model.parent_sizes) == 1)) * cells**2


def _check_room(rates: Rates, growth_kernels: int) -> None:
    entries = kernel_entries(rates.model, growth_kernels, len(rates.grid.centres))
    if entries > MAX_ENTRIES:
        raise InputError(
            f"{rates.model.origin}: mesh.bins: the kernels would take {entries * 8e-9:.1f} GB, "
            f"over the limit of {MAX_ENTRIES * 8e-9:.1f} GB"
        )


def fixed_draws(distribution: SizeDistribution, means: Array) -> Array:
    """Fixed draws [sex, ...] held to their distribution's own `min` and `max`."""
    shape = (-1,) + (1,) * (means.ndim - 1)
    return np.clip(means, np.reshape(distribution.min, shape), np.reshape(distribution.max, shape))


def next_fixed_sizes(rates: Rates, now: Conditions) -> Array:
    """Each of the COHORT_SIZES after fixed growth, before the size range applies."""
    growth, size = rates.model.growth, rates.model.size
    assert growth and size
    draws = fixed_draws(
        growth, rates.everywhere(growth.mean, now)[:, :, : now[COHORT_SIZES].shape[2]]
    )
    grown = draws + now[COHORT_SIZES] if growth.of_increment else draws
    return without_rounding(grown, size.decimals)


def within_range(rates: Rates, numbers: Array, sizes: Array) -> tuple[State, float]:
    """Apply the size range to cohorts. Also return how many it applied to."""
    size = rates.model.size
    assert size
    leaves = below(sizes, size.min) | below(size.max, sizes)
    stayers = numbers * ~leaves if size.outside == "die" else numbers
    return State(stayers, np.clip(sizes, size.min, size.max)), float((numbers * leaves).sum())


def grow(rates: Rates, numbers: Array, now: Conditions) -> tuple[State, float]:
    """Move everyone to their next size. Also return how many drew one outside the range."""
    if rates.grid.rule == "none":
        return State(numbers), 0.0
    if rates.grid.rule == "cohorts":
        return within_range(rates, numbers, next_fixed_sizes(rates, now))
    grown = np.empty_like(numbers)
    evicted = 0.0
    for members, kernel in growth_kernels(rates, now):
        grown[members] = numbers[members] @ kernel.quick
        evicted += (numbers[members] @ kernel.evicted).sum()
    return State(grown), evicted


def get_older(rates: Rates, state: State) -> State:
    """Move each age class up one. The last dies, or stays and is joined by the one before."""
    numbers, sizes = state.numbers, state.cohort_sizes
    older = np.zeros_like(numbers)
    older[:, 1:] = numbers[:, :-1]
    stays = not rates.model.dies_at_max_age
    if stays:
        older[:, -1] += numbers[:, -1]
    if sizes is None:
        return State(older)
    moved = np.concatenate([sizes[:, :1], sizes[:, :-1]], axis=1)
    if stays:
        joined = older[:, -1].sum(axis=1, keepdims=True)
        old_share = numbers[:, -1].sum(axis=1, keepdims=True) / np.where(joined > 0, joined, 1)
        moved[:, -1] += old_share * (sizes[:, -1] - moved[:, -1])
    return State(older, moved)


def maturing_chance(rates: Rates, now: Conditions) -> Array:
    """The chance [sex, age, cell] that an immature animal matures."""
    probability = rates.model.maturity_probability
    assert probability
    return rates.everywhere(probability, now)[:, :, 0]


def mature(rates: Rates, numbers: Array, now: Conditions) -> Array:
    """Test the immature, where maturity is a chance."""
    if rates.grid.maturities == 1:
        return numbers
    maturing = numbers[:, :, 0] * maturing_chance(rates, now)
    return np.stack([numbers[:, :, 0] - maturing, numbers[:, :, 1] + maturing], axis=2)
