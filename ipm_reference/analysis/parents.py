"""Breeding linearised: each parent's share in the reproductive value of a step's young."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_reference.operators import reproduction
from ipm_reference.operators.base import Brood
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.projection import Step
from ipm_reference.rates import Rates
from scenario_spec.model.processes import Reproduce
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

_STATES = (-3, -2, -1)
#: From a brood, and "mother_size" or "father_size": [..., recruit's sex, class, parent's cell].
Values = Callable[[Brood, str], Array]


@dataclass(frozen=True)
class Credit:
    """An adult's marginal contribution to the young's value, by [..., sex, age, kind, cell].

    Attributes:
        per_batch: The mean contribution of each batch that it makes.
        noise: The variance of that contribution.
        for_presence: Its effect as a mate or a rival, whether or not it makes a batch.
    """

    per_batch: Array
    noise: Array
    for_presence: Array


class Parents:
    """One step's mating, linearised. `side` is the sex whose batches limit a gamete pool."""

    def __init__(self, rates: Rates, step: Step, side: int | None) -> None:
        assert rates.model.mating
        self.rates, self.mating, self.now = rates, rates.model.mating, step.now
        self.breeds, self.batches = reproduction.breeding_rates(rates, step.now)
        self.rule, self.side, self.born = rule_of(self.mating), side, step.born
        self.young_per_egg = reproduction.young_per_egg(rates, step.now)
        self.class_shares = reproduction.class_shares(rates, step.now)

    @cached_property
    def batch_variance(self) -> Array:
        if self.mating.poisson:
            return self.batches + self.batches**2 / self.mating.dispersion
        return self.batches % 1 * (1 - self.batches % 1)

    @cached_property
    def barren(self) -> Array:
        """The chance that a breeder makes no batch."""
        if not self.mating.poisson:
            return np.maximum(1 - self.batches, 0)
        k = self.mating.dispersion
        return np.exp(-k * np.log1p(self.batches / k) if k < np.inf else -self.batches)

    @cached_property
    def _pools(self) -> list["_Pool"]:
        born, everyone = self.born, np.ones(self.breeds.shape[2:])
        broods = born.by(self.rates.model.processes(Reproduce)[0])
        members = reproduction.in_pools(self.rates, everyone)
        return [_Pool(self, *each) for each in zip(broods, born.gametes.T, members, strict=True)]

    def credit(self, young: Values, squared: Values | None, jacobian: bool) -> Credit:
        """Share out the young's value, to their mothers alone or as the `jacobian` does.

        Args:
            young: A recruit's mean value.
            squared: The mean square of that value, if the `noise` is wanted.
            jacobian: Whether mates and rivals get their share.
        """
        credits = [pool.credit(young, squared, jacobian) for pool in self._pools]
        return Credit(*(credits[0] if len(credits) == 1 else np.sum(credits, axis=0)))


class _Pool:
    """Those who mate together. `members` [kind, cell] is 1 for them, and 0 for the rest."""

    def __init__(self, parents: Parents, brood: Brood, gametes: Array, members: Array) -> None:
        self.parents, self.brood, self.gametes, self.members = parents, brood, gametes, members
        self.present = parents.born.present * members
        #: Batches spawned for each further batch of either sex, and the share of eggs spawned.
        self.slopes = parents.rule.slopes(gametes, parents.side)
        self.served = self.slopes @ gametes / gametes[FEMALE] if gametes[FEMALE] > 0 else 1.0
        mated = reproduction.mated_share(parents.rates, self.present, parents.now)
        mated *= float(reproduction.has_milt_sire(parents.mating, gametes))
        self.young_per_egg = mated * parents.young_per_egg

    def _of_egg(self, values: Array) -> Array:
        """A served egg's mean value [..., mother's age, kind, cell], from a recruit's."""
        by_kind = self.parents.class_shares.swapaxes(1, 2) @ values
        return (self.young_per_egg * by_kind[..., None, :, :]).sum(axis=-4)

    def credit(self, young: Values, squared: Values | None, jacobian: bool) -> Array:
        """The fields of a `Credit`, for this pool."""
        size, served = self.parents.mating.batch_size, self.served
        by_mother = young(self.brood, "mother_size")
        egg = self._of_egg(by_mother)
        batch, fields = size * egg, np.zeros((3, *egg.shape[:-3], *self.present.shape))
        credit = Credit(*fields)
        whole = (self.brood.young * by_mother).sum(axis=_STATES)[..., None, None, None]
        if jacobian and self.slopes[MALE:].any() and served > 0:
            # Where milt limits how many batches are spawned, one more of eggs displaces another.
            average = whole / (served * self.gametes[FEMALE])
            credit.per_batch[..., MALE, :, :, :] = average * self.slopes[MALE]
            batch = batch - average * (1 - self.slopes[FEMALE] / served)
        credit.per_batch[..., FEMALE, :, :, :] = served * batch
        if squared:
            spread = self._of_egg(squared(self.brood, "mother_size")) - egg**2
            credit.noise[..., FEMALE, :, :, :] = served * (size * spread + (1 - served) * batch**2)
        if jacobian:
            self._credit_mates(credit, whole, young)
        fields *= self.members
        return fields

    def _credit_mates(self, credit: Credit, whole: Array, young: Values) -> None:
        parents, brood, mating = self.parents, self.brood, self.parents.mating
        if mating.counts_adults:
            mature = np.broadcast_to(parents.rates.mature(parents.now), self.present.shape)
            adults = (self.present * mature).sum(axis=_STATES)
            if adults.all():  # the slope of the log of the mated share, with each sex's adults
                nudges = 1e-5 * np.diag(adults)
                more, fewer = (parents.rule.mated(adults[:, None] + by) for by in (nudges, -nudges))
                slopes = np.log(more / fewer) / (2e-5 * adults)
                credit.for_presence[:] += whole[..., None] * slopes[:, None, None, None] * mature
        if brood.sires.sum() > 0:
            born = brood.young.sum(axis=-1, keepdims=True)
            all_his = (born * young(brood, "father_size")).sum(axis=(-3, -2))
            gain = (all_his[..., None, None, :] - whole) / brood.sires.sum()
            if mating.sire_weight:
                weight = parents.rates.for_adults(mating.sire_weight, MALE, parents.now)
                credit.for_presence[..., MALE, :, :, :] += weight * gain
            else:
                credit.per_batch[..., MALE, :, :, :] += gain
