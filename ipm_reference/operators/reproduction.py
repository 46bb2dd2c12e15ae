"""Breeding: who makes gametes, how many are spawned, and how many young come of them."""

import numpy as np

from ipm_reference.operators.base import Brood, Operator, Underway
from ipm_reference.operators.maps import Map
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.rates import Conditions, Rates, checked
from scenario_spec import records
from scenario_spec.model.processes import Mating, Reproduce
from scenario_spec.model.rates import CLASS, FEMALE, MALE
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
        rates, now, mating = self.rates, step.now, self.process.mating
        step.born.present = numbers = step.numbers[self.block.at]
        if mating is None:
            young = young_without_parents(rates, now)[:, None, None]
            step.add(Brood(self.process, young * class_shares(rates, now)[..., :1]))
            return
        made = numbers * np.multiply(*breeding_rates(rates, now))
        by_pool = list(zip(in_pools(rates, numbers), in_pools(rates, made), strict=True))
        gametes = np.transpose([batches.sum(axis=(1, 2, 3)) for _, batches in by_pool])
        shares = fertilised_shares(rates, gametes, [own for own, _ in by_pool], now, step.spawned)
        for pool, share in zip(by_pool, shares, strict=True):
            step.add(self._brood(*pool, share, now))
        step.born.gametes, step.census[:, records.GAMETES] = gametes, gametes.sum(axis=1)
        for place, total in enumerate(self.model.totals):
            if total.over == "batches":
                step.totals[place] = np.vdot(made, self.rate(total.each, now))
        super().forward(step)

    def _brood(self, numbers: Array, made: Array, served: float, now: Conditions) -> Brood:
        """The young of one pool, given its members, their batches, and the share of eggs served."""
        rates, mating, sires = self.rates, self.process.mating, np.zeros(1)
        assert mating
        if "father_size" in self.model.parent_sizes:
            weights = made[MALE]
            if mating.sire_weight:
                weights = numbers[MALE] * rates.for_adults(mating.sire_weight, MALE, now)
            sires = weights.sum(axis=(0, 1))
        eggs = made[FEMALE] * (served * mating.batch_size)
        by_kind = (eggs * young_per_egg(rates, now)).sum(axis=1)
        return Brood(self.process, class_shares(rates, now) @ by_kind, sires)


def fertilised_shares(
    rates: Rates,
    gametes: Array,
    members: list[Array],
    now: Conditions,
    spawned: Array | float | None = None,
) -> Array:
    """The share of each pool's eggs that get milt and a mate, before `mating.fertilisation`."""
    mating = rates.model.mating
    assert mating
    spawned = rule_of(mating).spawned(gametes) if spawned is None else spawned
    served = spawned / np.where(gametes[FEMALE] > 0, gametes[FEMALE], np.inf)
    return served * has_milt_sire(mating, gametes) * [mated_share(rates, x, now) for x in members]


def in_pools(rates: Rates, numbers: Array) -> list[Array]:
    """For each mating pool, numbers [..., kind, cell] with 0 for all but its members."""
    grid, mating = rates.grid, rates.model.mating
    if not (mating and mating.pools_by_class):
        return [numbers]
    return [numbers * (grid.labels == label)[:, None] for label in range(grid.classes)]


def class_shares(rates: Rates, now: Conditions) -> Array:
    """The share of mating's young in each named class, [their sex, class, mother's kind]."""
    grid, given = rates.grid, rates.model.offspring.classes

    def make() -> Array:
        shares = np.empty((grid.sexes, grid.classes + 1, grid.shape[2]))
        shares[:] = np.eye(grid.classes + 1)[grid.labels].T
        for label, rate in enumerate(given):  # the last is their sum, which this checks
            for sex in range(grid.sexes):
                shares[sex, label] = checked(rate, sex, {**now, CLASS: grid.labels})
        return shares[:, :-1] / shares[:, :-1].sum(axis=1, keepdims=True)

    reads = frozenset[str]().union(*(rate.reads for rate in given))
    return rates.remembered(("classes of young", given), reads, now, make)


def has_milt_sire(mating: Mating, gametes: Array) -> Array | bool:
    """Whether there is milt, where the young need a sire and he is drawn by it."""
    return gametes[MALE] > 0 if mating.needs_sire and not mating.sire_weight else True


def young_per_egg(rates: Rates, now: Conditions) -> Array:
    """The chance [young's sex, mother's age, kind, cell] that a served egg becomes a recruit."""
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
    """The chance of breeding, and a breeder's batches, both [sex, age, kind, cell]."""
    mating = rates.model.mating
    assert mating
    sexes = range(rates.model.sexes)
    breeds = [rates.for_adults(mating.breeds, sex, now) for sex in sexes]
    batches = [rates.for_adults(mating.batches[sex], sex, now) for sex in sexes]
    return np.stack(breeds), np.stack(batches)


def fecundity(rates: Rates, now: Conditions) -> Array:
    """A female's recruits [age, kind, cell] in one step, if mates are plentiful."""
    assert rates.model.mating
    eggs = np.prod(breeding_rates(rates, now), axis=0)[FEMALE] * rates.model.mating.batch_size
    return eggs * young_per_egg(rates, now).sum(axis=0)


def mated_share(rates: Rates, numbers: Array, now: Conditions) -> float:
    """The share of a pool's eggs that find a male, milt aside."""
    mating = rates.model.mating
    assert mating
    if mating.needs_sire and mating.sire_weight:
        weights = numbers[MALE] * rates.for_adults(mating.sire_weight, MALE, now)
        if not weights.sum() > 0:
            return 0.0
    if not mating.counts_adults:
        return 1.0
    return float(rule_of(mating).mated((numbers * rates.mature(now)).sum(axis=(1, 2, 3))))
