"""What the IPM expects of each stage of a step, given the animals that really entered it."""

from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from comparisons.step_check.shapes import expected_below, shape_sums, shape_tallies
from comparisons.step_check.tallies import (
    RELATIVE_ALLOWANCE,
    Tally,
    binomial,
    by_sex,
    exact,
    moments,
    shape_of,
    weighted_mean,
)
from ipm_reference.distributions.kernels import Kernel
from ipm_reference.mesh.fixed_sizes import has_fixed_sizes
from ipm_reference.operators import births, deaths, discrete, growth
from ipm_reference.operators.births import YoungSizes
from ipm_reference.operators.increments import continuous_increments
from ipm_reference.projection import Projection
from ipm_reference.rates import COHORT_SIZES, Conditions, checked
from scenario_spec import records
from scenario_spec.model import FEMALE, MALE, Model
from scenario_spec.records import PRESENT, Array

PARTS = ("deaths", "growth", "maturity", "breeding", "recruit_sizes", "discrete_stages")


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
        "discrete_stages": model.discrete,
    }
    steady = {part for part in PARTS if model.is_steady(rates[part])}
    if model.harvest and model.harvest.method == "quota":
        steady.discard("deaths")
    if mating and (mating.counts_adults or mating.needs_sire):
        steady.discard("breeding")
    return steady


class Stages:
    """One ledger, read against the IPM.

    Args:
        projection: The model, on the ledger's grid.
        ledger: [stage, sex, age, mature, cell, field].
        census: [step, sex, field] in individuals, for the steps that the ledger sums.
        now: The conditions in those steps, with the totals that the individuals had.
        quantiles: Those of the ledger's axes.
    """

    def __init__(
        self,
        projection: Projection,
        ledger: Array,
        census: Array,
        now: Conditions,
        quantiles: Array,
    ) -> None:
        self.model, self.grid, self.rates = projection.model, projection.grid, projection.rates
        self.ledger = ledger
        self.census = census
        self.now = now
        self.quantiles = quantiles

    def field(self, stage: int, field: int = PRESENT) -> Array:
        return self.ledger[stage, ..., field]

    def of_stages(self, page: int, field: int = PRESENT) -> Array:
        """A field of each discrete stage's page, [stage, sex, age, mature, cell]."""
        return self.ledger[page :: records.PAGES_PER_STAGE, ..., field]

    def at(self, stage: int) -> Conditions:
        """The conditions, with the mean sizes that entered a stage where a cell's centre won't do.

        That is wherever sizes are fixed, so that animals may heap up within a cell.
        """
        grid = self.grid
        if grid.rule == "classes" or not has_fixed_sizes(self.model):
            return self.now
        present, sizes = (self.field(stage, f) for f in (PRESENT, records.SIZES))
        if grid.rule == "cohorts":
            present, sizes = (part.sum(axis=2, keepdims=True) for part in (present, sizes))
        elsewhere = (
            sizes.sum() / present.sum() if present.any() and not grid.is_mesh else grid.centres
        )
        means = np.where(present > 0, sizes / np.maximum(present, 1), elsewhere)
        highest = np.maximum(np.nextafter(grid.edges[1:], -np.inf), grid.centres)
        for limit in grid.limits:  # a long sum rounds by more than a tie
            means = np.where(
                np.abs(means - limit) <= present * np.spacing(np.abs(means)), limit, means
            )
        return {**self.now, COHORT_SIZES: np.clip(means, grid.edges[:-1], highest)}

    @property
    def _born_alike(self) -> bool:
        size = self.model.offspring.size
        fixed = size is not None and size.is_fixed and not self.model.parent_sizes
        return fixed and self.grid.is_mesh

    def tallies(self, parts: Collection[str]) -> Iterator[Tally]:
        for part in PARTS:
            if part in parts:
                yield from getattr(self, part)()

    def deaths(self) -> Iterator[Tally]:
        chance, catch = deaths.survival_chances(self.rates, self.at(records.SURVIVAL))
        survived = self.field(records.SURVIVAL, records.SURVIVED)
        yield binomial("survival", "survivors", survived, self.field(records.SURVIVAL), chance)
        exposed, now = self.field(records.HARVEST), self.at(records.HARVEST)
        kept, discarded = (
            self.field(records.HARVEST, f) for f in (records.KEPT, records.DISCARDED)
        )
        harvest = self.model.harvest
        illegal = kept * ~deaths.legal(self.rates, now) if harvest else kept
        if illegal.any() and (harvest is None or harvest.illegal.always(0)):
            yield exact("harvest", "impossible catch", by_sex(illegal), 0 * by_sex(illegal))
        if harvest is None:
            return
        if catch is None:  # a quota is in the scenario's units
            catch = deaths.harvest_chances(self.rates, exposed / self.model.scale, now)
        yield binomial("harvest", "catch", kept, exposed, catch.kept)
        if not harvest.release_mortality.always(0):
            yield binomial("harvest", "dead discards", discarded, exposed, catch.discarded)
        if harvest.method == "encounters":
            mean = exposed * catch.captures
            most_variance = mean * (1 + self.rates.everywhere(harvest.amount, now))
            captures = self.field(records.HARVEST, records.CAPTURES)
            yield Tally("harvest", "captures", True, captures, mean, most_variance, mean, exposed)
        # Each stage is tested given who entered it, so the order of stages needs its own test.
        elif harvest.when == "before_survival":
            left = exposed - kept - discarded
            yield exact("harvest", "timing", by_sex(self.field(records.SURVIVAL)), by_sex(left))
        else:
            entered = self.of_stages(records.ENTERING, records.ENTERED).sum(axis=0)
            growing = self.field(records.GROWTH) + entered
            before = growing + kept + discarded if harvest.when == "before_growth" else growing
            yield exact("harvest", "timing", by_sex(before), by_sex(survived))

    def growth(self) -> Iterator[Tally]:
        size, now = self.model.size, self.at(records.GROWTH)
        if size is None or self.model.growth is None:
            return
        shape = np.zeros((4, *self.grid.shape))
        fixed = self.model.growth.is_fixed and self.grid.rule != "classes"
        if fixed:
            target = growth.next_fixed_sizes(self.rates, now)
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
            unbinned = continuous_increments(self.rates, now)
            shape[1:] = np.where(np.isfinite(unbinned), unbinned, shape[1:])
        present, sizes, grown, sums, squares = np.moveaxis(self.ledger[records.GROWTH], -1, 0)
        if size.outside == "die":
            yield binomial("growth", "within the size range", grown, present, shape[0])
        # Animals that the range holds back creep across its end cells, unseen by any mesh.
        creep = np.zeros(len(self.grid.centres))
        if self.grid.is_mesh and size.outside != "die":
            edges = self.grid.edges
            from_end = np.minimum(edges[:-1] - edges[0], edges[-1] - edges[1:])
            creep = np.diff(edges) * (from_end < 0.99 * np.ptp(edges) / self.grid.bins)
        magnitude = np.abs(sizes) + np.abs(sums)
        # Fixed growth has no spread against which to allow for a cell's own.
        unresolved = creep + RELATIVE_ALLOWANCE * np.abs(shape[1]) * (fixed and self.grid.is_mesh)
        yield from moments("growth", grown, sums, squares, shape[1:], magnitude, unresolved)
        if not self.model.growth.is_fixed:
            yield from self._growth_shape(present, creep > 0)

    def _growth_shape(self, present: Array, creeping: Array) -> Iterator[Tally]:
        rates, now, distribution = self.rates, self.at(records.GROWTH), self.model.growth
        assert distribution
        drawn = np.array(
            np.broadcast_arrays(
                rates.everywhere(distribution.mean, now),
                rates.everywhere(distribution.spread, now),
                rates.sizes(now) * distribution.of_increment,
            )
        )
        sums = np.zeros((self.model.sexes, 3, len(records.QUANTILES)))
        for members, kernel in growth.growth_kernels(rates, self.now):
            for sex, *state in np.argwhere(members & present.any(axis=3)):
                draws, rows = present[sex, *state], drawn[:, sex, *state]
                chances = rates.remembered(
                    ("shape", sex, *state),
                    distribution.reads | {"size"},
                    now,
                    partial(expected_below, rates, 0, sex, rows, kernel, self.quantiles[0]),
                )
                sums[sex] += shape_sums(draws, chances, draws @ creeping)
        yield from shape_tallies("growth", self._below(records.GROWTH_SHAPE), sums, by_sex(present))

    def _below(self, page: int) -> Array:
        return self.ledger[page, :, 0, 0, 0]

    def _arrival_shape(
        self, process: str, which: int, page: int, rows: list[tuple[Array, YoungSizes]]
    ) -> Iterator[Tally]:
        """For recruits, or those who emerge, given each sex's draws by row."""
        distribution = self.model.size_distributions[which]
        if distribution is None or distribution.is_fixed:
            return
        sums = []
        for sex, (draws, sizes) in enumerate(rows):
            drawn = np.array([sizes.mean, sizes.spread, 0 * sizes.mean])
            quantiles = self.quantiles[which]
            chances = expected_below(self.rates, which, sex, drawn, sizes.kernel, quantiles)
            sums.append(shape_sums(draws, chances))
        totals = np.array([draws.sum() for draws, _ in rows])
        yield from shape_tallies(process, self._below(page), np.array(sums), totals)

    def _increments(self, kernel: Kernel) -> Array:
        centres = self.grid.centres
        rows = np.array_split(np.arange(len(centres)), 1 + len(centres) ** 2 // 200_000)
        return np.hstack(
            [shape_of(kernel.to[part], centres - centres[part, None]) for part in rows]
        )

    def maturity(self) -> Iterator[Tally]:
        if self.model.maturity_probability:
            chance = growth.maturing_chance(self.rates, self.at(records.MATURING))[:, :, None]
            immature = self.ledger[records.MATURING] * np.array([1, 0])[:, None, None]
            matured, tested = immature[..., records.MATURED], immature[..., PRESENT]
            yield binomial("maturity", "matured", matured, tested, chance)
        elif self.model.maturity_size:
            harvest, mating = self.model.harvest, self.model.mating
            harvested_first = harvest is not None and harvest.when == "before_survival"
            first = records.HARVEST if harvested_first else records.SURVIVAL
            adults = self.field(first) * self.rates.mature(self.at(first))
            if mating and mating.parent == "dies":
                adults += self.field(records.BREEDING, records.BRED)
            yield exact(
                "maturity", "adults", self.census[..., records.MATURE].sum(0), by_sex(adults)
            )

    def breeding(self) -> Iterator[Tally]:
        mating, now = self.model.mating, self.at(records.BREEDING)
        if mating is None:
            yield from self.stocking()
            return
        adults, bred = self.field(records.BREEDING), self.field(records.BREEDING, records.BRED)
        breeds, batches = births.breeding_rates(self.rates, now)
        if not mating.breeds.always(1):
            yield binomial(
                "breeding", "breeders", by_sex(bred), by_sex(adults), weighted_mean(breeds, adults)
            )
        made = self.census[..., records.GAMETES]
        mean = by_sex(bred * batches)
        variance = mean if mating.poisson else by_sex(bred * (batches % 1) * (1 - batches % 1))
        yield Tally(
            "gametes",
            "batches",
            True,
            made.sum(0),
            mean,
            variance,
            mean,
            by_sex(bred * (batches > 0)),
        )

        served = made.min(axis=1) if mating.rule == "gamete_pool" else made[:, FEMALE]
        if mating.needs_sire and not mating.sire_weight:
            served = served * (made[:, MALE] > 0)
        mothers = self.field(records.PARENTAGE, records.SPAWNED)[FEMALE]
        mothers = mothers if mothers.any() else adults[FEMALE]
        chances = births.young_per_egg(self.rates, now) * births.mated_share(
            self.rates, adults, now
        )
        chance = weighted_mean(chances, np.broadcast_to(mothers, chances.shape))
        born = self.census[..., records.RECRUITS].sum(axis=0)
        eggs = np.full(len(born), served.sum() * mating.batch_size)
        yield binomial("recruits", "number", born, eggs, chance)
        if self.model.sexes == 2 and not self.model.mother_matters and chance.any():
            all_born = born.sum() * np.array([1, 0])
            yield binomial("recruits", "sex", born * [1, 0], all_born, chance / chance.sum())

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
        born = self.census[..., records.RECRUITS].sum(axis=0)
        if self.grid.rule == "cohorts" or self._born_alike:
            sizes = births.first_cohort_size(self.rates, self.now)
            state, _ = growth.within_range(self.rates, np.ones_like(sizes), sizes)
            shape = np.array(
                [state.numbers, np.clip(sizes, size.min, size.max) - size.min, 0 * sizes, 0 * sizes]
            )
        else:
            chances, rows = [], []
            for sex, number in enumerate(born):
                parents = self.field(records.PARENTAGE, records.DAUGHTERS + sex).sum(axis=(1, 2))
                weights, young = births.sizes_of_young(
                    self.rates, sex, parents[0], parents[-1], self.now
                )
                chances.append(weights @ young.kernel.to)
                rows.append((number * weights, young))
            yield from self._arrival_shape("recruit size", 1, records.RECRUIT_SHAPE, rows)
            shape = shape_of(np.array(chances), self.grid.centres - size.min)
        joined, sums, squares = (
            by_sex(self.field(records.JOINING, f))
            for f in (PRESENT, records.SIZES, records.SQUARED_SIZES)
        )
        if size.outside == "die":
            diverted = self.of_stages(records.EMERGING, records.BORN_INTO).sum(axis=0)
            born = born - by_sex(diverted)
            yield binomial("recruit size", "within the size range", joined, born, shape[0])
        yield from moments(
            "recruit size", joined, sums - joined * size.min, squares, shape[1:], np.abs(sums)
        )

    def discrete_stages(self) -> Iterator[Tally]:
        if (parts := self.model.discrete) is None:
            return
        rates, now = self.rates, self.now
        born = self.census[..., records.RECRUITS].sum(axis=0)
        young = discrete.young_shares(rates, now)
        entering = discrete.route_chances(rates, parts.enter, self.at(records.ENTERING))
        leaving = np.array([discrete.route_chances(rates, s.leaving, now) for s in parts.stages])
        alive = self.of_stages(records.IN_STAGE, records.SURVIVED)
        for place, stage in enumerate(parts.stages):
            process, shift = f"stage {stage.name}", records.PAGES_PER_STAGE * place
            inside, at_risk, emerging = (
                np.moveaxis(self.ledger[page + shift], -1, 0)
                for page in (records.IN_STAGE, records.ENTERING, records.EMERGING)
            )
            yield binomial(
                process, "young", by_sex(emerging[records.BORN_INTO]), born, young[:, place]
            )
            yield binomial(
                process, "entered", at_risk[records.ENTERED], at_risk[PRESENT], entering[place]
            )
            survival = rates.everywhere(stage.survival, now)
            yield binomial(process, "survivors", alive[place], inside[PRESENT], survival)
            emerged = inside[records.EMERGED]
            yield binomial(process, "emerged", emerged, alive[place], leaving[place, -1])
            moving = alive * leaving[:, place]
            mean, variance = moving.sum(axis=0), (moving * (1 - leaving[:, place])).sum(axis=0)
            yield Tally(
                process, "moved in", True, inside[records.MOVED_IN], mean, variance, mean, mean
            )
            if (size := self.model.size) and stage.size:
                kernels = [
                    discrete.emerging_kernel(rates, stage, sex, now) for sex in range(len(born))
                ]
                shape = shape_of(np.vstack([k.to for k in kernels]), self.grid.centres - size.min)
                joined, sums, squares = (
                    by_sex(emerging[f]) for f in (PRESENT, records.SIZES, records.SQUARED_SIZES)
                )
                if size.outside == "die":
                    yield binomial(
                        process, "within the size range", joined, by_sex(emerged), shape[0]
                    )
                yield from moments(
                    f"{process} size",
                    joined,
                    sums - joined * size.min,
                    squares,
                    shape[1:],
                    np.abs(sums),
                )
                rows = []
                for sex, (number, kernel) in enumerate(zip(by_sex(emerged), kernels, strict=True)):
                    drawn = (
                        checked(x, sex, now).ravel() for x in (stage.size.mean, stage.size.spread)
                    )
                    rows.append((np.array([number]), YoungSizes(next(drawn), next(drawn), kernel)))
                page = records.EMERGING_SHAPE + shift
                yield from self._arrival_shape(f"{process} size", 2 + place, page, rows)
