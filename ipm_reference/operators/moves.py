"""Changes of class: maturing, entering and leaving discrete stages, and changing sex."""

import numpy as np

from ipm_reference.operators.arrival_sizes import emerging_sizes
from ipm_reference.operators.base import Operator, Underway
from ipm_reference.operators.maps import Block, Map, Transfer
from ipm_reference.rates import Conditions
from scenario_spec.model.processes import Mature, Move
from scenario_spec.records import Array

IMMATURE, MATURE = slice(0, 1), slice(1, 2)


class Moving(Operator[Move]):
    """Each individual takes at most one of the routes."""

    def chances(self, now: Conditions) -> Array:
        """The chance of taking each route, [route, sex, age, mature, place]."""
        self.rate(self.process.routes.together, now)  # which checks their sum
        return np.array([self.rate(way.chance, now) for way in self.process.routes.ways])

    def maps(self, now: Conditions) -> list[Map]:
        move, places, chances = self.process, self.places, self.chances(now)
        transfers = [
            Transfer(
                self.block,
                places.waiting[way.to, way.size] if move.waits else places.of(way.to),
                chance,
            )
            for way, chance in zip(move.routes.ways, chances, strict=True)
            if not way.chance.always(0)
        ]
        return [self.flows(np.maximum(1 - chances.sum(axis=0), 0), *transfers)]

    def forward(self, step: Underway) -> None:
        """Also count those who draw a size on arrival, and how many draw one out of range."""
        for way, chance in zip(self.process.routes.ways, self.chances(step.now), strict=True):
            if way.size and not way.chance.always(0):
                for to, leaving in zip(way.to, step.numbers[self.block.at] * chance, strict=True):
                    kernel = emerging_sizes(self.rates, way.size, to.sex, step.now).kernel
                    step.sized += leaving.sum()
                    step.evicted += leaving.sum() * kernel.evicted[0]
        super().forward(step)


class Maturing(Operator[Mature]):
    """The immature mature by chance, for life."""

    def chance(self, now: Conditions) -> Array:
        """The chance of maturing, [sex, age, 1, cell]."""
        return self.rate(self.process.chance, now)[:, :, IMMATURE]

    def on_arrival(self, source: Block, arriving: Array, now: Conditions) -> list[Transfer]:
        """Transfers onto the size axis, in which the immature have their chance of maturing."""
        young, adult = (source._replace(maturities=part) for part in (IMMATURE, MATURE))
        to_young, to_adult = (self.block._replace(maturities=part) for part in (IMMATURE, MATURE))
        chance = self.chance(now)
        return [
            Transfer(young, to_young, arriving * (1 - chance)),
            Transfer(young, to_adult, arriving * chance),
            Transfer(adult, to_adult, arriving),
        ]

    def maps(self, now: Conditions) -> list[Map]:
        return [self.flows(np.zeros(1), *self.on_arrival(self.block, np.ones(1), now))]
