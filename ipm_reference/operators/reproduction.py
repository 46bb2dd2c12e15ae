"""Breeding: who makes gametes, how many are spawned, and how many young come of them."""

import numpy as np

from ipm_reference.operators.base import Births, Operator, Underway
from ipm_reference.operators.maps import Map
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.rates import Conditions, Rates, checked
from scenario_spec import records
from scenario_spec.model.processes import Mating, Reproduce
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array


class Reproducing(Operator[Reproduce]):
    """The one operator that is not linear. Its maps are only the deaths of breeders, if they die.

    `analysis.parents` has its derivatives.
    """

    def maps(self, now: Conditions) -> list[Map]:
        mating = self.process.mating
        if mating is None or mating.parent != "dies":
            return []
        return [self.flows(1 - breeding_rates(self.rates, now)[0])]

    def forward(self, step: Underway) -> None:
        step.born = self._breed(step.numbers[self.block.at], step.now, step.spawned)
        step.census[:, records.GAMETES] = step.born.gametes
        step.census[:, records.RECRUITS] = step.born.young.sum(axis=1)
        super().forward(step)

    def _breed(self, numbers: Array, now: Conditions, spawned: float | None) -> Births:
        rates, mating, sires = self.rates, self.process.mating, np.zeros(self.places.cells)
        if mating is None:
            young = young_without_parents(rates, now)[:, None]
            return Births(np.zeros(len(young)), young, sires, numbers)
        breeds, batches = breeding_rates(rates, now)
        made = numbers * breeds * batches
        gametes = made.sum(axis=(1, 2, 3))
        served = mated_share(rates, numbers, now) * has_milt_sire(mating, gametes)
        if gametes[FEMALE] > 0:
            served *= (rule_of(mating).spawned(gametes) if spawned is None else spawned) / gametes[
                FEMALE
            ]
        if "father_size" in self.model.parent_sizes:
            weights = made[MALE]
            if mating.sire_weight:
                weights = numbers[MALE] * rates.for_adults(mating.sire_weight, MALE, now)
            sires = weights.sum(axis=(0, 1))
        young = made[FEMALE] * (served * mating.batch_size) * young_per_egg(rates, now)
        return Births(gametes, young.sum(axis=(1, 2)), sires, numbers)


def has_milt_sire(mating: Mating, gametes: Array) -> Array | bool:
    """Whether there is milt, where the young need a sire and he is drawn by it."""
    return gametes[MALE] > 0 if mating.needs_sire and not mating.sire_weight else True


def young_per_egg(rates: Rates, now: Conditions) -> Array:
    """The chance [young's sex, mother's age, mature, cell] that a served egg becomes a recruit."""
    model = rates.model
    assert model.mating
    offspring = model.offspring
    fertilised = rates.for_adults(model.mating.fertilisation, FEMALE, now)
    daughters = rates.for_adults(offspring.female_share, FEMALE, now)
    return np.stack(
        [
            fertilised * share * rates.for_adults(offspring.survival, FEMALE, now, of=sex)
            for sex, share in enumerate([daughters, 1 - daughters][: model.sexes])
        ]
    )


def young_without_parents(rates: Rates, now: Conditions) -> Array:
    """Recruits of each sex from `offspring.number`."""
    offspring = rates.model.offspring
    assert offspring.number
    daughters = checked(offspring.female_share, FEMALE, now)
    shares = [daughters, 1 - daughters][: rates.model.sexes]
    survivors = [share * checked(offspring.survival, sex, now) for sex, share in enumerate(shares)]
    return checked(offspring.number, FEMALE, now) * np.array(survivors)


def breeding_rates(rates: Rates, now: Conditions) -> tuple[Array, Array]:
    """The chance of breeding, and a breeder's batches, both [sex, age, mature, cell]."""
    mating = rates.model.mating
    assert mating
    sexes = range(rates.model.sexes)
    breeds = [rates.for_adults(mating.breeds, sex, now) for sex in sexes]
    batches = [rates.for_adults(mating.batches[sex], sex, now) for sex in sexes]
    return np.stack(breeds), np.stack(batches)


def fecundity(rates: Rates, now: Conditions) -> Array:
    """A female's recruits [age, mature, cell] in one step, if mates are plentiful."""
    assert rates.model.mating
    eggs = np.prod(breeding_rates(rates, now), axis=0)[FEMALE] * rates.model.mating.batch_size
    return eggs * young_per_egg(rates, now).sum(axis=0)


def mated_share(rates: Rates, numbers: Array, now: Conditions) -> float:
    """The share of eggs that find a male, milt aside."""
    mating = rates.model.mating
    assert mating
    if mating.needs_sire and mating.sire_weight:
        weights = numbers[MALE] * rates.for_adults(mating.sire_weight, MALE, now)
        if not weights.sum() > 0:
            return 0.0
    if not mating.counts_adults:
        return 1.0
    return float(rule_of(mating).mated((numbers * rates.mature(now)).sum(axis=(1, 2, 3))))
