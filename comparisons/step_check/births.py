"""What the IPM expects of the young: their numbers, sexes and classes, by every pathway."""

from collections.abc import Iterator
from math import isfinite

import numpy as np

from comparisons.step_check import sizes
from comparisons.step_check.ledger import Ledger
from comparisons.step_check.tallies import Tally, binomial, by_sex, exact, poisson, weighted_mean
from ipm_reference.operators import reproduction
from ipm_reference.operators.base import Brood
from ipm_reference.operators.births import Bearing
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.operators.reproduction import Reproducing, in_pools
from scenario_spec import records
from scenario_spec.model.processes import Mating, Reproduce
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import Array


def of_breeding(operator: Reproducing, ledger: Ledger) -> Iterator[Tally]:
    model, rates, mating = operator.model, operator.rates, operator.process.mating
    born = ledger.born
    if mating is None:
        each_step = reproduction.young_without_parents(rates, ledger.now) * model.scale
        yield poisson("recruits", "number", born, each_step * len(ledger.census))
        return
    if mating.is_idle:
        return
    now = ledger.at(records.BREEDING)
    adults, bred = ledger.field(records.BREEDING), ledger.field(records.BREEDING, records.BRED)
    breeds, batches = reproduction.breeding_rates(rates, now)
    if not mating.breeds.always(1):
        share = weighted_mean(breeds, adults)
        yield binomial("breeding", "breeders", by_sex(bred), by_sex(adults), share)
    yield from _of_gametes(mating, ledger, bred, batches)

    mothers = ledger.field(records.PARENTAGE, records.SPAWNED)[FEMALE]
    mothers = mothers if mothers.any() else adults[FEMALE]
    per_egg, pools = reproduction.young_per_egg(rates, now), []
    for made, members, own in zip(
        ledger.batches().swapaxes(0, 1),
        in_pools(rates, adults),
        in_pools(rates, mothers),
        strict=True,
    ):
        served = rule_of(mating).spawned(made) * reproduction.has_milt_sire(mating, made)
        chances = per_egg * reproduction.mated_share(rates, members, now)
        chance = weighted_mean(chances, np.broadcast_to(own, chances.shape))
        eggs = np.full(len(born), served.sum() * mating.batch_size)
        pools.append(binomial("recruits", "number", born, eggs, chance))
    mean, variance, eggs = np.sum([(x.expected, x.variance, x.animals) for x in pools], axis=0)
    yield Tally("recruits", "number", True, born, mean, variance, mean, eggs)
    if model.sexes == 2 and not model.mother_matters and (alike := per_egg.max((1, 2, 3))).any():
        all_born = born.sum() * np.array([1, 0])
        yield binomial("recruits", "sex", born * [1, 0], all_born, alike / alike.sum())


def _of_gametes(mating: Mating, ledger: Ledger, bred: Array, means: Array) -> Iterator[Tally]:
    """The batches of each pool, and if they are negative binomial, their variance."""
    model, rates, k = ledger.projection.model, ledger.projection.rates, mating.dispersion
    variances = means + means**2 / k if mating.poisson else (means % 1) * (1 - means % 1)
    names = [f"batches in {name}" for name in model.class_names if mating.pools_by_class]
    for name, made, own in zip(
        names or ["batches"], ledger.batches().sum(axis=2).T, in_pools(rates, bred), strict=True
    ):
        mean, makers = by_sex(own * means), by_sex(own * (means > 0))
        yield Tally("gametes", name, True, made, mean, by_sex(own * variances), mean, makers)
    if isfinite(k):
        sums, squares = (
            ledger.field(records.BREEDING, f) for f in (records.BATCHES, records.SQUARED_BATCHES)
        )
        observed, expected = (
            by_sex(squares - 2 * means * sums + bred * means**2),
            by_sex(bred * variances),
        )
        # The variance of a squared deviation is κ₄ + 2κ₂², and here κ₄ = κ₂ + 6κ₂²/k.
        spread = by_sex(bred * (variances + (2 + 6 / k) * variances**2))
        makers = by_sex(bred * (means > 0)) * min(k, 1)  # a small k leaves few with any
        yield Tally("gametes", "variance", False, observed, expected, spread, expected, makers)


def of_recruits(ledger: Ledger) -> Iterator[Tally]:
    """The classes and sizes of mating's young, given the parents that they really had."""
    rates, model = ledger.projection.rates, ledger.projection.model
    if model.mating and model.mating.is_idle:
        return
    shares, born = reproduction.class_shares(rates, ledger.now), ledger.born
    # [the young's sex, the parent's sex, kind, cell]
    parents = np.moveaxis(ledger.pages[records.PARENTAGE, ..., records.DAUGHTERS :], -1, 0)
    parents = parents[: model.sexes].sum(axis=2)
    if not parents.any():  # it does not matter who they were
        parents[:, FEMALE, 0, 0] = born
    mating = model.processes(Reproduce)[0]
    broods = [
        Brood(mating, shares @ pool[:, FEMALE] * only[:, None, None], pool[sex, -1].sum(axis=0))
        for pool in in_pools(rates, parents)
        for sex, only in enumerate(np.eye(model.sexes))
    ]
    if model.offspring.classes:
        settled = ledger.by_class(ledger.field(ledger.layout.recruit_classes))
        by_mother = parents[:, FEMALE].sum(axis=2)
        for label, name in enumerate(model.class_names):
            mean = (by_mother * shares[:, label]).sum(axis=1)
            variance = mean - (by_mother * shares[:, label] ** 2).sum(axis=1)
            yield Tally(
                "recruits", f"class {name}", True, settled[:, label], mean, variance, mean, born
            )
    yield from sizes.of_recruits(ledger, broods)


def of_pathway(operator: Bearing, ledger: Ledger) -> Iterator[Tally]:
    """One birth pathway's young: how many, of which class, and of what size."""
    model, birth = operator.model, operator.process
    place, name = model.births.index(birth), f"birth {birth.name}"
    page, young = ledger.layout.parents(place), ledger.young(place)
    if birth.is_supply:
        mean = operator.supply(ledger.now) * model.scale * len(ledger.census)
        yield poisson(name, "young", by_sex(young), mean)
    elif birth.of[0].stage:
        mean = (ledger.field(page) * operator.per_parent(ledger.now)).sum(axis=1)
        yield poisson(name, "young", by_sex(young), by_sex(mean))
    else:
        mean = (ledger.field(page) * operator.per_parent(ledger.at(page))).sum(axis=1)
        yield poisson(name, "young", young, mean)
    brood = Brood(birth, operator.class_shares @ young.sum(axis=1))
    if not (birth.size and model.size and model.size.outside == "die"):
        arrived = ledger.by_class(ledger.field(ledger.layout.arrivals(place)))
        for label, named in enumerate(model.class_names or [""]):
            statistic = f"joined class {named}" if named else "joined"
            yield exact(name, statistic, arrived[:, label], brood.young[:, label].sum(axis=1))
    if birth.size:
        yield from sizes.of_young(ledger, place, brood)
