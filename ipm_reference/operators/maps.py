"""The three linear maps from which every process's effect on the living is built.

Each takes numbers [..., sex, age, kind, place] forward, and values backward by its transpose.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ipm_reference.distributions.kernels import Kernel
from scenario_spec.records import Array

_ALL = slice(None)


class Block(NamedTuple):
    """Some of the states, at every age."""

    sexes: slice
    places: slice
    kinds: slice = _ALL

    @property
    def at(self) -> tuple[Any, ...]:
        return ..., self.sexes, _ALL, self.kinds, self.places


class Transfer(NamedTuple):
    """A chance of going from one block to another. Either may be a single place."""

    source: Block
    target: Block
    chance: Array


@dataclass(frozen=True, eq=False)
class Flows:
    """Each state keeps the share `staying` of its numbers. The rest die, or are transferred."""

    staying: Array
    transfers: tuple[Transfer, ...] = ()

    def forward(self, numbers: Array) -> Array:
        after = numbers * self.staying
        for source, target, chance in self.transfers:
            _add(after[target.at], numbers[source.at] * chance)
        return after

    def backward(self, values: Array) -> Array:
        before = values * self.staying
        for source, target, chance in self.transfers:
            _add(before[source.at], values[target.at] * chance)
        return before

    def after(self, share: Array) -> "Flows":
        """The same flows among only a share [sex, age, kind, place] of each state."""
        transfers = (
            each._replace(chance=each.chance * share[each.source.at]) for each in self.transfers
        )
        return Flows(self.staying * share, tuple(transfers))


def _add(block: Array, amounts: Array) -> None:
    block += amounts.sum(axis=-1, keepdims=True) if block.shape[-1] == 1 else amounts


@dataclass(frozen=True, eq=False)
class Resizing:
    """The growth kernel G, on the first `cells` places.

    `kernels` gives each distinct one with a mask [sex, age, kind] of those who grow by it. It is
    a function so that a map does not keep large kernels in memory.
    """

    kernels: Callable[[], list[tuple[Array, Kernel]]]
    cells: int

    def forward(self, numbers: Array) -> Array:
        return self._by_kernel(numbers, lambda rows, matrix: rows @ matrix)

    def backward(self, values: Array) -> Array:
        return self._by_kernel(values, lambda rows, matrix: (matrix @ rows.T).T)

    def _by_kernel(self, given: Array, product: Callable[[Array, Any], Array]) -> Array:
        result = given.copy()
        for members, kernel in self.kernels():
            rows = given[..., members, : self.cells]
            moved = product(rows.reshape(-1, self.cells), kernel.quick)
            result[..., members, : self.cells] = moved.reshape(rows.shape)
        return result


@dataclass(frozen=True)
class Ageing:
    """Each age class moves up one. The oldest dies, or is a plus group that the next one joins."""

    plus_group: bool

    def forward(self, numbers: Array) -> Array:
        older = np.zeros_like(numbers)
        older[..., 1:, :, :] = numbers[..., :-1, :, :]
        if self.plus_group:
            older[..., -1, :, :] += numbers[..., -1, :, :]
        return older

    def backward(self, values: Array) -> Array:
        oldest = values[..., -1:, :, :] * self.plus_group
        return np.concatenate([values[..., 1:, :, :], oldest], axis=-3)


Map = Flows | Resizing | Ageing
