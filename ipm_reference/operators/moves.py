"""Changes of class: maturing, entering and leaving discrete stages, and changing sex or patch."""

from collections.abc import Iterator

import numpy as np

from ipm_reference.operators.arrival_sizes import emerging_sizes
from ipm_reference.operators.base import Operator, Underway
from ipm_reference.operators.maps import Block, Map, Transfer
from ipm_reference.rates import Conditions
from scenario_spec.model.processes import Mature, Move, Route
from scenario_spec.records import Array

IMMATURE, MATURE = slice(0, None, 2), slice(1, None, 2)


class Moving(Operator[Move]):
    """Each individual takes at most one of the routes."""

    def chances(self, now: Conditions) -> Array:
        """The chance of taking each route, [route, sex, age, kind, place]."""
        self.rate(self.process.routes.together, now)  # which checks their sum
        return np.array([self.rate(way.chance, now) for way in self.process.routes.ways])

    def maps(self, now: Conditions) -> list[Map]:
        chances = self.chances(now)
        transfers = [
            transfer
            for way, chance in zip(self.process.routes.ways, chances, strict=True)
            if not way.chance.always(0)
            for transfer in self._along(way, chance)
        ]
        return [self.flows(np.maximum(1 - chances.sum(axis=0), 0), *transfers)]

    def _along(self, way: Route, chance: Array) -> Iterator[Transfer]:
        """A route's transfers: one from each sex and named class that anybody leaves by it."""
        if self.process.waits:
            yield Transfer(self.block, self.places.waiting[way.to, way.size], chance)
            return
        for own, to, chances in zip(self.process.of, way.to, chance, strict=True):
            for label in [None] if to.label is None else range(self.grid.classes):
                source = self.places.of((own._replace(label=label),))
                if (leaving := chances[None, :, source.kinds]).any():
                    yield Transfer(source, self.places.of((to,)), leaving)

    def forward(self, step: Underway) -> None:
        """Also count those who draw a size on arrival, and how many draw one out of range."""
        for way, chance in zip(self.process.routes.ways, self.chances(step.now), strict=True):
            if way.size and not way.chance.always(0):
                leaving = step.numbers[self.block.at] * chance
                for to, label in ((to, n) for to in way.to for n in range(self.grid.classes)):
                    number = leaving[to.sex, :, self.grid.kinds(label)].sum()
                    sizes = emerging_sizes(self.rates, way.size, to.sex, label, step.now)
                    step.sized += number
                    step.evicted += number * sizes.kernel.evicted[0]
        super().forward(step)


class Maturing(Operator[Mature]):
    """The immature mature by chance. Under an ogive, the mature are tested again too."""

    def chance(self, now: Conditions) -> Array:
        """The chance of maturing, [sex, age, class, cell]."""
        return self.rate(self.process.chance, now)[:, :, IMMATURE]

    def on_arrival(self, source: Block, arriving: Array, now: Conditions) -> list[Transfer]:
        """Transfers onto the size axis, in which the immature have their chance of maturing."""
        young, adult = (source._replace(kinds=part) for part in (IMMATURE, MATURE))
        to_young, to_adult = (self.block._replace(kinds=part) for part in (IMMATURE, MATURE))
        chance = self.chance(now)
        outcomes = (to_young, arriving * (1 - chance)), (to_adult, arriving * chance)
        of_adults = outcomes if self.process.afresh else [(to_adult, arriving)]
        return [
            *(Transfer(young, *outcome) for outcome in outcomes),
            *(Transfer(adult, *outcome) for outcome in of_adults),
        ]

    def maps(self, now: Conditions) -> list[Map]:
        return [self.flows(np.zeros(1), *self.on_arrival(self.block, np.ones(1), now))]
