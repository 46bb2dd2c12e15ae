"""What operators have in common: where each class is in the state, and a step under way."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ipm_reference.mesh.grid import Grid, State
from ipm_reference.operators.maps import Block, Flows, Map, Transfer
from ipm_reference.rates import Conditions, Rates
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Classes, Move, Process
from scenario_spec.model.rates import Rate
from scenario_spec.records import Array

P = TypeVar("P", bound=Process)


class Places:
    """The last axis of the state during a step: size cells, discrete stages, then waiting places.

    Attributes:
        counted: How many places a census has: the cells and the stages.
        waiting: The place in which those bound for some classes, at some size, wait for `Join`.
    """

    def __init__(self, model: Model, grid: Grid) -> None:
        self.cells, self._stages = len(grid.centres), model.stages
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
        if stage is None:
            return Block(sexes, slice(0, self.cells))
        place = self.cells + self._stages.index(stage)
        return Block(sexes, slice(place, place + 1))

    def widened(self, counts: Array) -> Array:
        """A census's array with empty waiting places added."""
        if not self.waiting:
            return counts
        return np.concatenate([counts, np.zeros((*counts.shape[:-1], len(self.waiting)))], axis=-1)


@dataclass(frozen=True)
class Births:
    """One step's breeding.

    Attributes:
        gametes: Batches made by each sex.
        young: Recruits [their sex, their mother's cell].
        sires: Chances of fathering, by cell.
        present: Those alive at breeding [sex, age, mature, cell].
    """

    gametes: Array
    young: Array
    sires: Array
    present: Array


@dataclass
class Underway:
    """A step in progress, which each operator updates. `Step` explains the fields that it keeps.

    Attributes:
        numbers: [sex, age, mature, place].
        now: The conditions, whose cohort sizes change with growth.
        at_census: The conditions to keep with the step.
        spawned: If given, it replaces the mating rule's count of the egg batches served.
    """

    numbers: Array
    now: Conditions
    at_census: Conditions
    census: Array
    totals: Array
    spawned: float | None
    sized: float = 0.0
    evicted: float = 0.0
    born: Births | None = None
    recruits: State | None = None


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
