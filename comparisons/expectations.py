"""What the IPM expects of each stage of a step, given the animals that really entered it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ipm_reference import births, deaths, growth
from ipm_reference.kernels import Kernel
from ipm_reference.moments import continuous_increments
from ipm_reference.projection import Projection
from ipm_reference.rates import COHORT_SIZES, Conditions
from scenario_spec import records
from scenario_spec.model import FEMALE, MALE, Model
from scenario_spec.records import PRESENT, Array

#: Single precision, with room for a few operations.
_ROUNDING = 1e-6
PARTS = ("deaths", "growth", "maturity", "breeding", "recruit_sizes")


def steady_parts(model: Model) -> set[str]:
    """The parts whose rates are the same in every step, so that one ledger can sum them all."""
    if model.size_axis == "cohorts":
        return set()
    mating, offspring = model.mating, model.offspring
    rates = {
        "deaths": (model.survival, model.harvest),
        "growth": model.growth,
        "maturity": model.maturity_probability,
        "breeding": (mating, offspring.survival, offspring.female_share, offspring.number),
        "recruit_sizes": offspring.size,
    }
    steady = {part for part in PARTS if model.is_steady(rates[part])}
    if model.harvest and model.harvest.method == "quota":
        steady.discard("deaths")
    if mating and (mating.rule == "harmonic" or mating.needs_sire):
        steady.discard("breeding")
    return steady


@dataclass(frozen=True)
class Tally:
    """An observed sum beside its expectation. Arrays are [sex, age, mature, cell], or [sex].

    Attributes:
        is_count: Whether it counts events, as against summing sizes.
        scale: What a relative error is relative to.
        animals: How many it rests on.
        rounding: How far single-precision sizes alone could move it.
    """

    process: str
    statistic: str
    is_count: bool
    observed: Array
    expected: Array
    variance: Array
    scale: Array
    animals: Array
    rounding: Array | float = 0.0


def _binomial(process: str, statistic: str, events: Array, trials: Array, chance: Array) -> Tally:
    expected = trials * chance
    variance = np.maximum(expected * (1 - chance), 0)
    return Tally(process, statistic, True, events, expected, variance, expected, trials)


def _exact(process: str, statistic: str, observed: Array, expected: Array) -> Tally:
    animals = np.maximum(observed, expected)
    return Tally(process, statistic, True, observed, expected, 0 * expected, expected, animals)


def _moments(
    process: str, n: Array, sums: Array, squares: Array, shape: Array, size: Array
) -> Iterator[Tally]:
    """Tally a sum and its squared deviations. `shape` is the mean, variance and fourth moment."""
    mean, variance, fourth = shape
    scale = n * np.sqrt(variance)
    yield Tally(process, "mean", False, sums, n * mean, n * variance, scale, n, _ROUNDING * size)
    deviations = squares - 2 * mean * sums + n * mean**2
    spread = n * np.maximum(fourth - variance**2, 0)
    if spread.any():
        rounding = _ROUNDING * squares
        yield Tally(
            process, "variance", False, deviations, n * variance, spread, n * variance, n, rounding
        )


def _shape(chances: Array, values: Array) -> Array:
    """The total chance, and the mean, variance and fourth central moment, along the last axis."""
    total = chances.sum(axis=-1, keepdims=True)
    chances = chances / np.where(total > 0, total, 1)
    mean = (chances * values).sum(axis=-1, keepdims=True)
    squared = (values - mean) ** 2
    weighted = chances * squared
    return np.array([total[..., 0], mean[..., 0], weighted.sum(-1), (weighted * squared).sum(-1)])


class Stages:
    """One ledger, read against the IPM.

    Args:
        projection: The model, on the ledger's grid.
        ledger: [stage, sex, age, mature, cell, field].
        census: [step, sex, field] in individuals, for the steps that the ledger sums.
        now: The conditions in those steps, with the totals that the individuals had.
    """

    def __init__(
        self, projection: Projection, ledger: Array, census: Array, now: Conditions
    ) -> None:
        self.model, self.grid, self.rates = projection.model, projection.grid, projection.rates
        self.ledger = ledger
        self.census = census
        self.now = now

    def field(self, stage: int, field: int = PRESENT) -> Array:
        return self.ledger[stage, ..., field]

    def at(self, stage: int) -> Conditions:
        """The conditions, with the mean sizes that entered a stage where a cell's centre won't do.

        That is for cohorts, and for a mesh on which all recruits share one size.
        """
        grid = self.grid
        if grid.rule != "cohorts" and not self._born_alike:
            return self.now
        present, sizes = (
            self.field(stage, f).sum(axis=2, keepdims=True) for f in (PRESENT, records.SIZES)
        )
        elsewhere = (
            sizes.sum() / present.sum() if present.any() and not grid.is_mesh else grid.centres
        )
        means = np.where(present > 0, sizes / np.maximum(present, 1), elsewhere)
        highest = np.maximum(np.nextafter(grid.edges[1:], -np.inf), grid.centres)
        return {**self.now, COHORT_SIZES: np.clip(means, grid.edges[:-1], highest)}

    @property
    def _born_alike(self) -> bool:
        size = self.model.offspring.size
        fixed = size is not None and size.family == "fixed" and not self.model.parent_sizes
        return fixed and self.grid.is_mesh

    def tallies(self, parts: Collection[str]) -> Iterator[Tally]:
        for part in PARTS:
            if part in parts:
                yield from getattr(self, part)()

    def deaths(self) -> Iterator[Tally]:
        chance, catch = deaths.survival_chances(self.rates, self.at(records.SURVIVAL))
        survived = self.field(records.SURVIVAL, records.SURVIVED)
        yield _binomial("survival", "survivors", survived, self.field(records.SURVIVAL), chance)
        exposed, now = self.field(records.HARVEST), self.at(records.HARVEST)
        kept, discarded = (
            self.field(records.HARVEST, f) for f in (records.KEPT, records.DISCARDED)
        )
        harvest = self.model.harvest
        illegal = kept * ~deaths.legal(self.rates, now) if harvest else kept
        if illegal.any() and (harvest is None or harvest.illegal.always(0)):
            yield _exact("harvest", "impossible catch", _by_sex(illegal), 0 * _by_sex(illegal))
        if harvest is None:
            return
        if catch is None:  # a quota is in the scenario's units
            catch = deaths.harvest_chances(self.rates, exposed / self.model.scale, now)
        yield _binomial("harvest", "catch", kept, exposed, catch.kept)
        if not harvest.release_mortality.always(0):
            yield _binomial("harvest", "dead discards", discarded, exposed, catch.discarded)
        if harvest.method == "encounters":
            mean = exposed * catch.captures
            most_variance = mean * (1 + self.rates.everywhere(harvest.amount, now))
            captures = self.field(records.HARVEST, records.CAPTURES)
            yield Tally("harvest", "captures", True, captures, mean, most_variance, mean, exposed)
        # Each stage is tested given who entered it, so the order of stages needs its own test.
        elif harvest.when == "before_survival":
            left = exposed - kept - discarded
            yield _exact("harvest", "timing", _by_sex(self.field(records.SURVIVAL)), _by_sex(left))
        else:
            growing = self.field(records.GROWTH)
            before = growing + kept + discarded if harvest.when == "before_growth" else growing
            yield _exact("harvest", "timing", _by_sex(before), _by_sex(survived))

    def growth(self) -> Iterator[Tally]:
        size, now = self.model.size, self.at(records.GROWTH)
        if size is None or self.model.growth is None:
            return
        shape = np.zeros((4, *self.grid.shape))
        if self.grid.rule == "cohorts":
            target = growth.next_cohort_sizes(self.rates, now)
            state, _ = growth.within_range(self.rates, np.ones(self.grid.shape), target)
            shape[0], shape[1] = state.numbers, state.cohort_sizes - now[COHORT_SIZES]
        else:
            kernels = growth.growth_kernels(self.rates, self.now)
            shapes = self.rates.remembered(
                "increments",
                self.model.growth.reads,
                self.now,
                lambda: [self._increments(k) for _, k in kernels],
            )
            for (members, _), increments in zip(kernels, shapes, strict=True):
                shape[:, members] = increments[:, None]
            exact = continuous_increments(self.rates, now)
            shape[1:] = np.where(np.isfinite(exact), exact, shape[1:])
        present, sizes, grown, sums, squares = np.moveaxis(self.ledger[records.GROWTH], -1, 0)
        if size.outside == "die":
            yield _binomial("growth", "within the size range", grown, present, shape[0])
        yield from _moments("growth", grown, sums, squares, shape[1:], np.abs(sizes) + np.abs(sums))

    def _increments(self, kernel: Kernel) -> Array:
        centres = self.grid.centres
        rows = np.array_split(np.arange(len(centres)), 1 + len(centres) ** 2 // 200_000)
        return np.hstack([_shape(kernel.to[part], centres - centres[part, None]) for part in rows])

    def maturity(self) -> Iterator[Tally]:
        if self.model.maturity_probability:
            chance = growth.maturing_chance(self.rates, self.at(records.MATURING))[:, :, None]
            immature = self.ledger[records.MATURING] * np.array([1, 0])[:, None, None]
            matured, tested = immature[..., records.MATURED], immature[..., PRESENT]
            yield _binomial("maturity", "matured", matured, tested, chance)
        elif self.model.maturity_size:
            harvest, mating = self.model.harvest, self.model.mating
            harvested_first = harvest is not None and harvest.when == "before_survival"
            first = records.HARVEST if harvested_first else records.SURVIVAL
            adults = self.field(first) * self.rates.mature(self.at(first))
            if mating and mating.parent == "dies":
                adults += self.field(records.BREEDING, records.BRED)
            yield _exact(
                "maturity", "adults", self.census[..., records.MATURE].sum(0), _by_sex(adults)
            )

    def breeding(self) -> Iterator[Tally]:
        mating, now = self.model.mating, self.at(records.BREEDING)
        if mating is None:
            yield from self.stocking()
            return
        adults, bred = self.field(records.BREEDING), self.field(records.BREEDING, records.BRED)
        breeds, batches = births.breeding_rates(self.rates, now)
        if not mating.breeds.always(1):
            yield _binomial(
                "breeding", "breeders", _by_sex(bred), _by_sex(adults), _mean(breeds, adults)
            )
        made = self.census[..., records.GAMETES]
        mean = _by_sex(bred * batches)
        variance = mean if mating.poisson else _by_sex(bred * (batches % 1) * (1 - batches % 1))
        yield Tally(
            "gametes",
            "batches",
            True,
            made.sum(0),
            mean,
            variance,
            mean,
            _by_sex(bred * (batches > 0)),
        )

        served = made.min(axis=1) if mating.rule == "gamete_pool" else made[:, FEMALE]
        if mating.needs_sire and not mating.sire_weight:
            served = served * (made[:, MALE] > 0)
        mothers = self.field(records.PARENTAGE, records.SPAWNED)[FEMALE]
        mothers = mothers if mothers.any() else adults[FEMALE]
        chances = births.young_per_egg(self.rates, now) * births.mated_share(
            self.rates, adults, now
        )
        chance = _mean(chances, np.broadcast_to(mothers, chances.shape))
        born = self.census[..., records.RECRUITS].sum(axis=0)
        eggs = np.full(len(born), served.sum() * mating.batch_size)
        yield _binomial("recruits", "number", born, eggs, chance)
        if self.model.sexes == 2 and not self.model.mother_matters and chance.any():
            all_born = born.sum() * np.array([1, 0])
            yield _binomial("recruits", "sex", born * [1, 0], all_born, chance / chance.sum())

    def stocking(self) -> Iterator[Tally]:
        mean = (
            births.young_without_parents(self.rates, self.now) * self.model.scale * len(self.census)
        )
        born = self.census[..., records.RECRUITS].sum(axis=0)
        yield Tally("recruits", "number", True, born, mean, mean, mean, np.maximum(born, mean))

    def recruit_sizes(self) -> Iterator[Tally]:
        size = self.model.size
        if size is None:
            return
        if self.grid.rule == "cohorts" or self._born_alike:
            sizes = births.first_cohort_size(self.rates, self.now)
            state, _ = growth.within_range(self.rates, np.ones_like(sizes), sizes)
            shape = np.array(
                [state.numbers, np.clip(sizes, size.min, size.max) - size.min, 0 * sizes, 0 * sizes]
            )
        else:
            chances = []
            for sex in range(self.model.sexes):
                parents = self.field(records.PARENTAGE, records.DAUGHTERS + sex).sum(axis=(1, 2))
                chances.append(
                    births.recruit_sizes(self.rates, sex, parents[0], parents[-1], self.now)[0]
                )
            shape = _shape(np.array(chances), self.grid.centres - size.min)
        joined, sums, squares = (
            _by_sex(self.field(records.JOINING, f))
            for f in (PRESENT, records.SIZES, records.SQUARED_SIZES)
        )
        if size.outside == "die":
            born = self.census[..., records.RECRUITS].sum(axis=0)
            yield _binomial("recruit size", "within the size range", joined, born, shape[0])
        yield from _moments(
            "recruit size", joined, sums - joined * size.min, squares, shape[1:], np.abs(sums)
        )


def _by_sex(values: Array) -> Array:
    return values.sum(axis=(1, 2, 3))


def _mean(values: Array, weights: Array) -> Array:
    """The weighted mean for each sex; 0 where there is no weight."""
    total = _by_sex(weights)
    return _by_sex(values * weights) / np.where(total > 0, total, 1)
