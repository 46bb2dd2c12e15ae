"""Mating, and the number and sizes of the young."""

from dataclasses import dataclass

import numpy as np

from ipm_reference.distributions.kernels import Kernel, make_kernel
from ipm_reference.distributions.quadrature import gauss_rule
from ipm_reference.mesh.jumps import breaks_in, domain_of
from ipm_reference.operators.growth import fixed_draws
from ipm_reference.rates import Conditions, Rates, checked
from scenario_spec.model import FEMALE, MALE, Mating
from scenario_spec.records import Array


@dataclass(frozen=True)
class Births:
    """One step's breeding.

    Attributes:
        gametes: Batches made by each sex.
        young: Recruits [their sex, their mother's cell].
        sires: Chances of fathering, by cell.
        present: Those alive at breeding [sex, age, mature, cell],
        breeders: and those who bred.
    """

    gametes: Array
    young: Array
    sires: Array
    present: Array
    breeders: Array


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
    return float(finding_mates(mating, (numbers * rates.mature(now)).sum(axis=(1, 2, 3))))


def finding_mates(mating: Mating, adults: Array) -> Array:
    """The share of eggs that the mating rule lets through, given the adults [sex, ...]."""
    if mating.rule == "harmonic":
        both = adults[MALE] + adults[FEMALE] / mating.harem_size
        return adults[MALE] / np.where(both > 0, both, 1)
    return np.ones_like(adults[FEMALE])


def breed(rates: Rates, numbers: Array, now: Conditions, spawned: float | None = None) -> Births:
    """Breed. `spawned` replaces the pool's own count of the egg batches that are served."""
    model, mating = rates.model, rates.model.mating
    sires = np.zeros(len(rates.grid.centres))
    if mating is None:
        young = young_without_parents(rates, now)[:, None]
        return Births(np.zeros(model.sexes), young, sires, numbers, np.zeros_like(numbers))
    breeds, batches = breeding_rates(rates, now)
    breeders = numbers * breeds
    made = breeders * batches
    gametes = made.sum(axis=(1, 2, 3))
    served = mated_share(rates, numbers, now)
    if mating.rule == "gamete_pool" and gametes[FEMALE] > 0:
        served *= (gametes.min() if spawned is None else spawned) / gametes[FEMALE]
    if mating.needs_sire and not mating.sire_weight and not gametes[MALE] > 0:
        served = 0.0
    if "father_size" in model.parent_sizes:
        weights = made[MALE]
        if mating.sire_weight:
            weights = numbers[MALE] * rates.for_adults(mating.sire_weight, MALE, now)
        sires = weights.sum(axis=(0, 1))
    young = made[FEMALE] * (served * mating.batch_size) * young_per_egg(rates, now)
    return Births(gametes, young.sum(axis=(1, 2)), sires, numbers, breeders)


def first_cohort_size(rates: Rates, now: Conditions) -> Array:
    """The size of each sex's recruits, where sizes move with cohorts."""
    size = rates.model.offspring.size
    assert size
    means = [checked(size.mean, sex, now) for sex in range(rates.model.sexes)]
    return fixed_draws(size, np.array(means))


@dataclass(frozen=True, eq=False)
class YoungSizes:
    """The size distributions of one sex's recruits, with a row for each size of parent or pair."""

    mean: Array
    spread: Array
    kernel: Kernel


def sizes_of_young(
    rates: Rates, sex: int, mothers: Array, sires: Array, now: Conditions
) -> tuple[Array, YoungSizes]:
    """The rows of one sex's recruits, and the share born to each; all 0 if a parent is wanting.

    Args:
        rates: The model on its grid.
        sex: The recruits' sex.
        mothers: Their mothers' cells, in any proportion.
        sires: Their fathers', likewise.
        now: The step's conditions.
    """
    model, grid = rates.model, rates.grid
    size = model.offspring.size
    assert size
    parents = {"mother_size": mothers, "father_size": sires}
    read = sorted(model.parent_sizes)
    if any(not parents[name].sum() > 0 for name in read):
        nothing = np.zeros(1)
        return nothing, YoungSizes(nothing, nothing, Kernel(np.zeros((1, grid.shape[3])), nothing))
    shares = [parents[name] / parents[name].sum() for name in read]

    def rows_for(rows: int, parent_sizes: list[Array]) -> YoungSizes:
        return _young_sizes(rates, sex, rows, {**now, **dict(zip(read, parent_sizes, strict=True))})

    def over_pairs() -> tuple[Array, YoungSizes]:
        (first, first_shares), (second, second_shares) = (_few_sizes(rates, s) for s in shares)
        weights = np.outer(first_shares, second_shares).ravel()
        pairs = [np.repeat(first, len(second)), np.tile(second, len(first))]
        return weights, rows_for(len(weights), pairs)

    # Both sexes share a kernel where their formulas are the same.
    same = (size.mean.by_sex[sex], size.spread.by_sex[sex], size.min[sex], size.max[sex])
    if len(read) == 2:
        with_parents = {**now, "parents": np.array(shares).tobytes()}
        return rates.remembered(same, size.reads | {"parents"}, with_parents, over_pairs)
    weights = shares[0] if read else np.ones(1)
    return weights, rates.remembered(
        same, size.reads, now, lambda: rows_for(len(weights), [grid.centres] * len(read))
    )


def recruit_sizes(
    rates: Rates, sex: int, mothers: Array, sires: Array, now: Conditions
) -> tuple[Array, float]:
    """The distribution over cells of one sex's recruits, and the share evicted."""
    weights, young = sizes_of_young(rates, sex, mothers, sires, now)
    return weights @ young.kernel.to, float(weights @ young.kernel.evicted)


def _young_sizes(rates: Rates, sex: int, rows: int, values: Conditions) -> YoungSizes:
    size, size_range = rates.model.offspring.size, rates.model.size
    assert size and size_range
    mean, spread = (
        np.broadcast_to(checked(rate, sex, values), rows) for rate in (size.mean, size.spread)
    )
    return YoungSizes(mean, spread, make_kernel(rates.grid, size_range, size, sex, mean, spread))


def sizes_by_parent(rates: Rates, sex: int, parent: str, born: Births, now: Conditions) -> Kernel:
    """One sex's recruit sizes, by the cell of the "mother_size" or "father_size".

    The other parent is taken as it comes. There is a single row if this one's size is not read.
    """
    centres, read = rates.grid.centres, rates.model.parent_sizes
    own = centres if parent in read else centres[:1]
    other = "father_size" if parent == "mother_size" else "mother_size"
    shares = born.sires if other == "father_size" else born.young[sex]
    mates, weights = centres[:1], np.ones(1)
    if other in read and shares.sum() > 0:
        mates, weights = _few_sizes(rates, shares / shares.sum())
    kernel = Kernel(np.zeros((len(own), len(centres))), np.zeros(len(own)))
    for mate, weight in zip(mates, weights, strict=True):
        part = _young_sizes(rates, sex, len(own), {**now, parent: own, other: mate}).kernel
        kernel.to[:] += weight * part.to
        kernel.evicted[:] += weight * part.evicted
    return kernel


def _few_sizes(rates: Rates, shares: Array) -> tuple[Array, Array]:
    """Stand in for one parent's sizes, since every pair of cells would be far too many.

    A finer mesh gets more sizes, so that the mesh error includes what this costs. Each side of a
    jump in the young's formulas gets its own.
    """
    model, centres = rates.model, rates.grid.centres
    size = model.offspring.size
    assert size
    if rates.grid.rule == "classes":
        return centres[shares > 0], shares[shares > 0]
    jumps = breaks_in([size.mean, size.spread], domain_of(model)).jump
    points = max(round(4 * np.log2(len(centres))) - 17, 7)
    parts = np.split(np.arange(len(centres)), np.searchsorted(centres, sorted(jumps)))
    sizes, weights = zip(*(gauss_rule(centres[p], shares[p], points) for p in parts), strict=True)
    return np.concatenate(sizes), np.concatenate(weights)
