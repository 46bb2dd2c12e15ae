"""What operators have in common: where each class is in the state, and a step under way."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from ipm_reference.mesh.grid import Grid, State
from ipm_reference.operators.maps import Block, Flows, Map, Transfer
from ipm_reference.rates import Conditions, Rates
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Birth, Classes, Move, Process, Reproduce
from scenario_spec.model.rates import Rate
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import RECRUITS, Array

P = TypeVar("P", bound=Process)


class Places:
    """The last axis of the state during a step: size cells, discrete stages, then waiting places.

    Attributes:
        counted: How many places a census has: the cells and the stages.
        waiting: The place in which those bound for some classes, at some size, wait for `Join`.
    """

    def __init__(self, model: Model, grid: Grid) -> None:
        self.cells, self._stages, self._grid = len(grid.centres), model.stages, grid
        self.counted = self.cells + len(model.stages)
        ways = [way for move in model.processes(Move) if move.waits for way in move.routes.ways]
        arrivals = dict.fromkeys((way.to, way.size) for way in ways if not way.chance.always(0))
        self.waiting = {
            (to, size): self.of(to)._replace(places=slice(place, place + 1))
            for place, (to, size) in enumerate(arrivals, self.counted)
        }
        self.shape = (*grid.shape[:3], self.counted + len(arrivals))

    def of(self, classes: Classes) -> Block:
        """The states of some classes, which differ only in sex."""
        sexes, stage = slice(classes[0].sex, classes[-1].sex + 1), classes[0].stage
        kinds = self._grid.kinds(classes[0].label)
        if stage is None:
            return Block(sexes, slice(0, self.cells), kinds)
        place = self.cells + self._stages.index(stage)
        return Block(sexes, slice(place, place + 1), kinds)

    def widened(self, counts: Array) -> Array:
        """A census's array with empty waiting places added."""
        if not self.waiting:
            return counts
        return np.concatenate([counts, np.zeros((*counts.shape[:-1], len(self.waiting)))], axis=-1)


@dataclass(frozen=True, eq=False)
class Brood:
    """One step's young by one pathway: a birth, or mating within one pool.

    Attributes:
        young: [their sex, their named class, their mother's cell or 1].
        sires: Chances of fathering, by cell, where the young's size reads their father's.
    """

    pathway: Reproduce | Birth
    young: Array
    sires: Array = field(default_factory=lambda: np.zeros(1))

    @property
    def size(self) -> SizeDistribution | None:
        return self.pathway.size if isinstance(self.pathway, Birth) else self.pathway.offspring.size

    @property
    def is_supplied(self) -> bool:
        """Whether they are stocked, or immigrants."""
        return isinstance(self.pathway, Birth) and self.pathway.is_supply


@dataclass
class Births:
    """One step's breeding.

    Attributes:
        gametes: Batches made, [sex, pool].
        present: Those alive at mating, [sex, age, kind, cell].
    """

    broods: list[Brood] = field(default_factory=list)
    gametes: Array = field(default_factory=lambda: np.zeros(0))
    present: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def total(self) -> float:
        return float(sum(brood.young.sum() for brood in self.broods))

    def by(self, pathway: Process) -> list[Brood]:
        """One pathway's broods: for mating, one from each pool."""
        return [brood for brood in self.broods if brood.pathway is pathway]


@dataclass
class Underway:
    """A step in progress, which each operator updates. `Step` explains the fields that it keeps.

    Attributes:
        numbers: [sex, age, kind, place].
        now: The conditions, whose cohort sizes change with growth.
        at_census: The conditions to keep with the step.
        spawned: If given, it replaces the mating rule's count of each pool's spawned batches.
    """

    numbers: Array
    now: Conditions
    at_census: Conditions
    census: Array
    totals: Array
    spawned: Array | float | None
    sized: float = 0.0
    evicted: float = 0.0
    born: Births = field(default_factory=Births)
    recruits: State | None = None
    landed: tuple[Array, Conditions] | None = None

    def add(self, brood: Brood) -> None:
        self.born.broods.append(brood)
        self.census[:, RECRUITS] += brood.young.sum(axis=(1, 2))


class Operator(ABC, Generic[P]):
    """One process on a grid.

    `maps` says what it does to the living. The projection, its transpose, the survival kernel P
    and the batched sweep are all built from that, so a new process needs no more. One that also
    makes young, or records something, extends `forward`.
    """

    def __init__(self, process: P, rates: Rates, places: Places) -> None:
        self.process, self.rates, self.places = process, rates, places
        self.model, self.grid = rates.model, rates.grid
        self.block = places.of(process.of)

    @abstractmethod
    def maps(self, now: Conditions) -> list[Map]:
        """Its linear maps under these conditions, in order."""

    def forward(self, step: Underway) -> None:
        for each in self.maps(step.now):
            step.numbers = each.forward(step.numbers)

    def forward_all(self, steps: list[Underway]) -> None:
        """Several populations' steps. An operator may have a quicker way than one by one."""
        for step in steps:
            self.forward(step)

    def rate(self, rate: Rate, now: Conditions) -> Array:
        """A rate in each state of the process's own classes."""
        values = self.rates.everywhere(rate, now)[self.block.sexes]
        return values if self.process.of[0].stage is None else values[..., :1]

    def flows(self, staying: Array, *transfers: Transfer) -> Flows:
        """Flows from its own classes, which leave all others alone."""
        if staying.shape != self.places.shape:
            staying, own = np.ones(self.places.shape), staying
            staying[self.block.at] = own
        return Flows(staying, transfers)
