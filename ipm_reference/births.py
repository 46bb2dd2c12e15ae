"""Mating, and the number and sizes of the young."""

from dataclasses import dataclass

import numpy as np

from ipm_reference.growth import fixed_draws
from ipm_reference.kernels import Kernel, make_kernel
from ipm_reference.rates import Conditions, Rates, checked
from scenario_spec.model import FEMALE, MALE
from scenario_spec.records import Array

#: Up to this many cells, every pair of parents' cells has its own distribution of young.
_EXACT_PAIRS = 200
#: Beyond it, the young's distribution is interpolated between this many sizes of each parent.
_PARENT_SIZES = 96


@dataclass(frozen=True)
class Births:
    """One step's breeding.

    Attributes:
        gametes: Batches made by each sex.
        young: Recruits [their sex, their mother's cell].
        sires: Chances of fathering, by cell.
        breeders: Those who bred [sex, age, mature, cell].
    """

    gametes: Array
    young: Array
    sires: Array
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


def mated_share(rates: Rates, numbers: Array, now: Conditions) -> float:
    """The share of eggs that find a male, milt aside."""
    mating = rates.model.mating
    assert mating
    if mating.needs_sire and mating.sire_weight:
        weights = numbers[MALE] * rates.for_adults(mating.sire_weight, MALE, now)
        if not weights.sum() > 0:
            return 0.0
    if mating.rule != "harmonic":
        return 1.0
    females, males = (numbers * rates.mature(now)).sum(axis=(1, 2, 3))
    return males / (males + females / mating.harem_size) if males > 0 else 0.0


def breed(rates: Rates, numbers: Array, now: Conditions, spawned: float | None = None) -> Births:
    """Breed. `spawned` replaces the pool's own count of the egg batches that are served."""
    model, mating = rates.model, rates.model.mating
    sires = np.zeros(len(rates.grid.centres))
    if mating is None:
        young = young_without_parents(rates, now)[:, None]
        return Births(np.zeros(model.sexes), young, sires, np.zeros_like(numbers))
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
    return Births(gametes, young.sum(axis=(1, 2)), sires, breeders)


def first_cohort_size(rates: Rates, now: Conditions) -> Array:
    """The size of each sex's recruits, where sizes move with cohorts."""
    size = rates.model.offspring.size
    assert size
    means = [checked(size.mean, sex, now) for sex in range(rates.model.sexes)]
    return fixed_draws(size, np.array(means))


def recruit_sizes(
    rates: Rates, sex: int, mothers: Array, sires: Array, now: Conditions
) -> tuple[Array, float]:
    """The distribution over cells of one sex's recruits, and the share evicted.

    Args:
        rates: The model on its grid.
        sex: The recruits' sex.
        mothers: Their mothers' cells, in any proportion.
        sires: Their fathers', likewise.
        now: The step's conditions.
    """
    model, grid = rates.model, rates.grid
    size, size_range = model.offspring.size, model.size
    assert size and size_range
    parents = {"mother_size": mothers, "father_size": sires}
    read = sorted(model.parent_sizes)
    if any(not parents[name].sum() > 0 for name in read):
        return np.zeros(len(grid.centres)), 0.0
    shares = [parents[name] / parents[name].sum() for name in read]
    sizes = grid.centres
    if len(read) == 2 and len(sizes) > _EXACT_PAIRS:
        sizes, spread_over = rates.remembered(
            "parent sizes", frozenset(), now, lambda: _cubic_weights(grid.centres)
        )
        shares = [share @ spread_over for share in shares]
    weights = np.outer(*shares).ravel() if len(read) == 2 else shares[0] if read else np.ones(1)

    def make(rows: Array | slice) -> Kernel:
        combinations = np.meshgrid(*[sizes] * len(read), indexing="ij")
        values = {**now, **{n: c.ravel()[rows] for n, c in zip(read, combinations, strict=True)}}
        mean, spread = (
            np.broadcast_to(checked(rate, sex, values), weights[rows].shape)
            for rate in (size.mean, size.spread)
        )
        return make_kernel(grid, size_range, size, sex, mean, spread)

    # Both sexes share a kernel where their formulas are the same.
    same = (size.mean.by_sex[sex], size.spread.by_sex[sex], size.min[sex], size.max[sex])
    if len(read) == 2 and size.reads - model.parent_sizes:
        rows = np.abs(weights) > 1e-12  # the kernel may serve only once, so skip absent pairs
        kernel = rates.remembered(
            same, size.reads | {"rows"}, {**now, "rows": rows.tobytes()}, lambda: make(rows)
        )
        weights = weights[rows]
    else:
        kernel = rates.remembered(same, size.reads, now, lambda: make(slice(None)))
    return np.maximum(weights @ kernel.to, 0), float(weights @ kernel.evicted)


def _cubic_weights(centres: Array) -> tuple[Array, Array]:
    """Evenly spaced sizes, and weights [cell, size] that interpolate cubics between them."""
    sizes = np.linspace(centres[0], centres[-1], _PARENT_SIZES)
    place = np.interp(centres, sizes, np.arange(_PARENT_SIZES))
    first = np.clip(place.astype(int) - 1, 0, _PARENT_SIZES - 4)
    weights = np.zeros((len(centres), _PARENT_SIZES))
    for node in range(4):
        terms = [(place - first - other) / (node - other) for other in range(4) if other != node]
        weights[np.arange(len(centres)), first + node] = np.prod(terms, axis=0)
    return sizes, weights
