"""Breeding linearised: each parent's share in the reproductive value of a step's young."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_reference.operators import reproduction
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.projection import Step
from ipm_reference.rates import Rates
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

_STATES = (-3, -2, -1)


@dataclass(frozen=True)
class Credit:
    """An adult's marginal contribution to the young's value, by [..., sex, age, mature, cell].

    Attributes:
        per_batch: The mean contribution of each batch that it makes.
        noise: The variance of that contribution.
        for_presence: Its effect as a mate or a rival, whether or not it makes a batch.
    """

    per_batch: Array
    noise: Array
    for_presence: Array


class Parents:
    """One step's breeding, linearised. `side` is the sex whose batches limit a gamete pool."""

    def __init__(self, rates: Rates, step: Step, side: int | None) -> None:
        assert rates.model.mating
        self.rates, self.mating, self.born, self.now = (
            rates,
            rates.model.mating,
            step.born,
            step.now,
        )
        self.breeds, self.batches = reproduction.breeding_rates(rates, step.now)
        self.rule, gametes = rule_of(self.mating), self.born.gametes
        #: Batches spawned for each further batch of either sex, and the share of eggs spawned.
        self.slopes = self.rule.slopes(gametes, side)
        self.served = self.slopes @ gametes / gametes[FEMALE] if gametes[FEMALE] > 0 else 1.0
        mated = reproduction.mated_share(rates, self.born.present, step.now)
        mated *= float(reproduction.has_milt_sire(self.mating, gametes))
        self.young_per_egg = mated * reproduction.young_per_egg(rates, step.now)

    @cached_property
    def batch_variance(self) -> Array:
        fraction = self.batches % 1
        return self.batches if self.mating.poisson else fraction * (1 - fraction)

    @cached_property
    def barren(self) -> Array:
        """The chance that a breeder makes no batch."""
        return np.exp(-self.batches) if self.mating.poisson else np.maximum(1 - self.batches, 0)

    def credit(self, young: Array, squared: Array, of_fathers: Array | None) -> Credit:
        """Share out the young's value, to their mothers alone or as the Jacobian does.

        Args:
            young: A recruit's mean value [..., its sex, its mother's cell].
            squared: The mean square of that value.
            of_fathers: For the Jacobian, the mean by its father's cell.
        """
        size, served, born = self.mating.batch_size, self.served, self.born
        egg, egg_squared = (
            (self.young_per_egg * values[..., None, None, :]).sum(axis=-4)
            for values in (young, squared)
        )
        batch, shape = size * egg, (*egg.shape[:-3], *self.breeds.shape)
        credit = Credit(np.zeros(shape), np.zeros(shape), np.zeros(shape))
        whole = (born.young * young).sum(axis=(-2, -1))[..., None, None, None]
        if of_fathers is not None and self.slopes[MALE:].any() and served > 0:
            # Where milt limits how many batches are spawned, one more of eggs displaces another.
            average = whole / (served * born.gametes[FEMALE])
            credit.per_batch[..., MALE, :, :, :] = average * self.slopes[MALE]
            batch = batch - average * (1 - self.slopes[FEMALE] / served)
        credit.per_batch[..., FEMALE, :, :, :] = served * batch
        credit.noise[..., FEMALE, :, :, :] = served * (
            size * (egg_squared - egg**2) + (1 - served) * batch**2
        )
        if of_fathers is not None:
            self._credit_mates(credit, whole, of_fathers)
        return credit

    def _credit_mates(self, credit: Credit, whole: Array, of_fathers: Array) -> None:
        born, mating = self.born, self.mating
        if mating.counts_adults:
            mature = np.broadcast_to(self.rates.mature(self.now), born.present.shape)
            adults = (born.present * mature).sum(axis=_STATES)
            if adults.all():  # the slope of the log of the mated share, with each sex's adults
                nudges = 1e-5 * np.diag(adults)
                more, fewer = (self.rule.mated(adults[:, None] + by) for by in (nudges, -nudges))
                slopes = np.log(more / fewer) / (2e-5 * adults)
                credit.for_presence[:] += whole[..., None] * slopes[:, None, None, None] * mature
        if born.sires.sum() > 0:
            all_his = (born.young.sum(axis=1)[:, None] * of_fathers).sum(axis=-2)
            gain = (all_his[..., None, None, :] - whole) / born.sires.sum()
            if mating.sire_weight:
                weight = self.rates.for_adults(mating.sire_weight, MALE, self.now)
                credit.for_presence[..., MALE, :, :, :] += weight * gain
            else:
                credit.per_batch[..., MALE, :, :, :] += gain
