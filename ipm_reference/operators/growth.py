"""Growth and ageing."""

from functools import partial

import numpy as np

from ipm_reference.distributions.kernels import Kernel, limits_of, make_kernel
from ipm_reference.mesh.fixed_sizes import without_rounding
from ipm_reference.mesh.grid import State
from ipm_reference.mesh.jumps import SIZES
from ipm_reference.operators.base import Operator, Underway
from ipm_reference.operators.maps import Ageing, Map, Resizing
from ipm_reference.rates import COHORT_SIZES, Conditions, Rates
from scenario_spec.errors import InputError
from scenario_spec.formulas.evaluation import below
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Grow
from scenario_spec.model.rates import CLASS, TRAITS
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array

MAX_ENTRIES = 3e8


class Growing(Operator[Grow]):
    """Survivors move to their next size by the kernel G. At the year's end, all classes age."""

    def maps(self, now: Conditions) -> list[Map]:
        maps: list[Map] = []
        if self.grid.rule == "cohorts":
            maps.append(self.flows(self.as_cohorts(np.ones(self.grid.shape), now)[0].numbers))
        elif self.process.size:
            maps.append(Resizing(partial(growth_kernels, self.rates, now), self.places.cells))
        if now["season"] == self.model.steps_per_year:
            maps.append(Ageing(not self.model.dies_at_max_age))
        return maps

    def forward(self, step: Underway) -> None:
        if self.grid.rule != "cohorts":
            self._grow_together([step])
            return
        numbers, now = step.numbers[self.block.at], step.now
        grown, evicted = self.as_cohorts(numbers, now)
        step.numbers = Ageing(not self.model.dies_at_max_age).forward(grown.numbers)
        step.now = {**now, COHORT_SIZES: self._older_sizes(grown, step.numbers)}
        step.sized += float(numbers.sum())
        step.evicted += evicted

    def forward_all(self, steps: list[Underway]) -> None:
        if self._share_kernels(steps):
            self._grow_together(steps)
        else:
            super().forward_all(steps)

    def _grow_together(self, steps: list[Underway]) -> None:
        """As one matrix product, which reads each kernel once."""
        now = steps[0].now
        for step in steps:
            numbers = step.numbers[self.block.at]
            step.sized += float(numbers.sum())
            for members, kernel in growth_kernels(self.rates, now) if self.process.size else ():
                step.evicted += (numbers[members] @ kernel.evicted).sum()
        states = [step.numbers for step in steps]
        for each in self.maps(now):
            together = isinstance(each, Resizing)
            states = list(each.forward(np.array(states)) if together else map(each.forward, states))
        for step, numbers in zip(steps, states, strict=True):
            step.numbers = numbers

    def _share_kernels(self, steps: list[Underway]) -> bool:
        reads = (self.process.size.reads if self.process.size else frozenset()) - TRAITS
        alike = all(step.now[x] == steps[0].now[x] for step in steps for x in {*reads, "season"})
        return alike and self.grid.rule != "cohorts"

    def as_cohorts(self, numbers: Array, now: Conditions) -> tuple[State, float]:
        """Fixed growth of those at the COHORT_SIZES, and how many it takes out of the range."""
        return within_range(self.rates, numbers, next_fixed_sizes(self.rates, now))

    def _older_sizes(self, grown: State, older: Array) -> Array:
        """Each cohort's size a year of age on. A plus group has the mean size of its members."""
        sizes = grown.cohort_sizes
        assert sizes is not None
        moved = np.concatenate([sizes[:, :1], sizes[:, :-1]], axis=1)
        if not self.model.dies_at_max_age:
            old, joined = (x[:, -1].sum(axis=1, keepdims=True) for x in (grown.numbers, older))
            moved[:, -1] += old / np.where(joined > 0, joined, 1) * (sizes[:, -1] - moved[:, -1])
        return moved


def growth_kernels(rates: Rates, now: Conditions) -> list[tuple[Array, Kernel]]:
    """Each distinct kernel, with a mask [sex, age, kind] of the states that grow by it."""
    growth, size, grid = rates.model.growth, rates.model.size, rates.grid
    assert growth and size

    def make() -> list[tuple[Array, Kernel]]:
        parameters = np.stack([rates.everywhere(rate, now) for rate in growth.parameters], axis=3)
        distinct: dict[tuple, list[tuple[int, ...]]] = {}
        for group in np.ndindex(grid.shape[:3]):
            sex = group[0]
            key = (parameters[group].tobytes(), limits_of(growth, sex))
            distinct.setdefault(key, []).append(group)
        _check_room(rates, len(distinct))
        kernels = []
        for known_by, (first, *others) in distinct.items():
            members = np.zeros(grid.shape[:3], dtype=bool)
            members[tuple(np.transpose([first, *others]))] = True
            known_by += (growth.family, growth.table, growth.of_increment, growth.trials)
            if growth.parts or (kernel := rates.kernels.get(known_by)) is None:
                kernel = make_kernel(grid, size, growth, first[0], parameters[first])
                rates.kernels[known_by] = kernel
            kernels.append((members, kernel))
        return kernels

    return rates.remembered(growth, growth.reads, now, make)


def kernel_entries(model: Model, growth_kernels: int, cells: int) -> float:
    """How many numbers a model's kernels hold, given those for growth in one step."""
    assert model.growth
    seasons = model.steps_per_year if "season" in model.growth.reads else 1
    by_parent = sum(
        (len(model.class_names) if CLASS in each.reads else 1)
        for each in set(model.size_distributions[1:])
        if each and len(each.reads & SIZES) == 1
    )
    return (growth_kernels * seasons + by_parent) * cells**2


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
