"""Young that are made without mating: clones, buried seeds, a matrix's F, and stocking."""

import numpy as np

from ipm_reference.operators.base import Brood, Operator, Underway
from ipm_reference.operators.maps import Map
from ipm_reference.rates import Conditions, checked
from scenario_spec.model.processes import Birth
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import Array


class Bearing(Operator[Birth]):
    """One birth pathway. It leaves the parents as they were."""

    def maps(self, now: Conditions) -> list[Map]:
        return []

    def per_parent(self, now: Conditions) -> Array:
        """The mean young [their sex, parent's sex, age, kind, place]."""
        mean, daughters = (
            self.rate(each, now) for each in (self.process.mean, self.process.female_share)
        )
        return np.array([mean * daughters, mean * (1 - daughters)][: self.model.sexes])

    def supply(self, now: Conditions) -> Array:
        """The mean young of each sex, where they have no parents."""
        number, daughters = (
            checked(each, FEMALE, now) for each in (self.process.mean, self.process.female_share)
        )
        return number * np.array([daughters, 1 - daughters][: self.model.sexes])

    @property
    def class_shares(self) -> Array:
        """The share of the young in each named class, by their parent's kind: [class, kind]."""
        label, grid = self.process.to[0].label, self.grid
        joined = grid.labels if label is None else np.full(grid.shape[2], label)
        return np.eye(grid.classes)[joined].T

    def brood(self, numbers: Array, now: Conditions) -> Brood:
        """The young of these numbers of possible parents, [sex, age, kind, place]."""
        if self.process.is_supply:
            return Brood(self.process, self.supply(now)[:, None, None] * self.class_shares[:, :1])
        by_kind = (numbers * self.per_parent(now)).sum(axis=(1, 2))
        return Brood(self.process, self.class_shares @ by_kind)

    def forward(self, step: Underway) -> None:
        step.add(self.brood(step.numbers[self.block.at], step.now))

    def backward(self, values: Array, now: Conditions) -> Array:
        """The transpose of `brood`: the summed value of each parent's young.

        `values` are a recruit's, [..., its sex, its class, its parent's cell or 1].
        """
        by_kind = self.class_shares.T @ values
        return (self.per_parent(now) * by_kind[..., None, None, :, :]).sum(axis=-5)
