"""The individuals' own model: the scenario with its [individuals] departures written in."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from comparisons.departures import matching
from comparisons.departures.matching import node, rewritten
from ipm_reference.solve.founders import by_age, table_of
from ipm_reference.solve.long_run import LongRun
from ipm_reference.solve.solution import Solution
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import Node, number
from scenario_spec.model.population import Model, Trait
from scenario_spec.model.processes import Mature, Reproduce, Survive
from scenario_spec.model.rates import LASTING, PROBABILITY, Rate
from scenario_spec.records import Array, Founders

_TABLE_POINTS, _TABLE_ENTRIES = 400, 3000
_FRAILTY_NODES, _FRAILTY_WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
_SIZE = Node("name", text="size")


def _table(argument: Node, low: float, high: float, values: Array) -> Node:
    """A function given at even points from low to high."""
    return Node("table", (argument,), table=(low, high, *map(float, values)))


def _with_trait(model: Model, name: str, sd: float, inherited: bool = False) -> tuple[Model, Node]:
    traits = (*model.traits, Trait(name, sd, inherited))
    return replace(model, traits=traits), Node("name", text=LASTING[len(model.traits)])


def _by_state(run: LongRun, values: Array) -> Node:
    """A formula that looks up values [age, mature, cell], interpolating in size."""
    grid = run.projection.grid
    centres, stretches = grid.centres, values.reshape(-1, values.shape[-1])
    points = max(min(len(centres), _TABLE_POINTS, _TABLE_ENTRIES // len(stretches)), 2)
    sizes = np.linspace(centres[0], centres[-1], points)
    place = number(0)
    if len(centres) > 1:
        along = node("*", node("-", _SIZE, sizes[0]), 1 / (sizes[1] - sizes[0]))
        place = node("min", node("max", along, 0), points - 1)
    if grid.maturities > 1:
        place = node("+", place, node("*", Node("name", text="mature"), points))
    if len(grid.ages) > 1:
        older = node("-", Node("name", text="age"), float(grid.ages[0]))
        place = node("+", place, node("*", older, points * grid.maturities))
    table = np.concatenate([np.interp(sizes, centres, stretch) for stretch in stretches])
    return _table(place, 0, len(table) - 1, table)


@lru_cache(maxsize=2)
def _matched_frailty(run: LongRun, sd: float) -> tuple[Array, Array]:
    """Survival Φ(Φ⁻¹(s) + shift + sd·z), for a normal deviate z at Gauss–Hermite nodes."""
    z = _FRAILTY_NODES[:, None, None, None, None]

    def survival(fitted: Array, shift: Array) -> Array:
        return special.ndtr(special.ndtri(fitted) + shift + sd * z)

    return matching.match_survival(run, _FRAILTY_WEIGHTS / _FRAILTY_WEIGHTS.sum(), False, survival)


@lru_cache(maxsize=2)
def _matched_senescence(run: LongRun, rate: float) -> tuple[float, Array, Array]:
    """A Gompertz hazard, which rises at this rate past the mean age of mothers."""
    onset, ages = matching.generation_time(run), by_age(run).shape[1] + 1
    years_past = np.maximum(np.arange(ages) + run.projection.model.first_age - onset, 0)

    def survival(fitted: Array, shift: Array) -> Array:
        log_hazard_ratio = rate * years_past[:, None, None, None, None] - shift
        return fitted ** np.exp(np.minimum(log_hazard_ratio, 50))

    return onset, *matching.match_survival(run, np.arange(ages) == 0, True, survival)


_matched_sex_ratio = lru_cache(maxsize=2)(matching.match_sex_ratio)


def as_individuals(solution: Solution, model: Model) -> tuple[Model, Founders]:
    """The model that individuals follow, matched to the solution's, and their founders."""
    if model.no_individuals:
        raise InputError(f"{model.origin}: cannot be run as individuals. {model.no_individuals}")
    model, run = model.for_individuals, solution.unharvested
    departures, founders = model.departures, solution.founder_table
    # Founders from measurements or a fished stock keep their own structure.
    stable = solution.start.origin is None

    if lasting := departures.growth_repeatability:
        heritable = departures.growth_heritability
        model, vigour = _with_trait(model, "vigour", (lasting - heritable) ** 0.5)
        if heritable:
            model, genes = _with_trait(model, "breeding_value", heritable**0.5, inherited=True)
            vigour = node("+", vigour, genes)
        model = replace(model, vigour=vigour)

    if sd := departures.frailty_sd:
        shifts, kinds = _matched_frailty(run, sd)
        model, z = _with_trait(model, "hardiness", 1.0)
        probits = special.ndtri(special.expit(np.linspace(-17, 17, 600)))

        def frail(fitted: Node, sex: int) -> Node:
            logit = node("log", node("/", fitted, node("-", 1, fitted)))
            level = node("+", _table(logit, -17, 17, probits), _by_state(run, shifts[sex]))
            return node("normal_cdf", node("+", level, node("*", z, sd)))

        model = model.with_changed(Survive, chance=rewritten(model.survival, frail))
        founders = _with_selected_trait(solution, founders, kinds, len(model.traits) - 1)

    if rate := departures.senescence_rate:
        onset, logs, kinds = _matched_senescence(run, rate)
        years_past = node("max", node("-", Node("name", text="true age"), onset), 0)

        def ageing(fitted: Node, sex: int) -> Node:
            log_factor = node("-", node("*", years_past, rate), _by_state(run, logs[sex]))
            return node("^", fitted, node("exp", log_factor))

        model = model.with_changed(Survive, chance=rewritten(model.survival, ageing))
        if stable:
            numbers = kinds[:, :, 0].swapaxes(0, 1)
            founders = table_of(run, numbers, founders.number, founders.adults)
        elif not solution.start.knows_ages:
            raise InputError(
                f"{model.origin}: individuals.senescence_rate: needs the founders' ages"
            )

    factors = [1 / (1 - departures.skipped_spawning)] * 2
    if (cv := departures.maturation_cv) and (sizes := model.maturity_size):
        model, z = _with_trait(model, "lateness", cv)
        reached = tuple(node(">=", _SIZE, node("*", node("+", z, 1), size)) for size in sizes)
        chance = Rate(model.origin, "individuals.maturation_cv", reached, PROBABILITY)
        maturing = Mature(model.classes, "maturing", chance)
        model = replace(model, maturity_size=None).with_process(maturing)
        for sex in range(model.sexes if model.mating else 0):
            factors[sex] *= matching.gamete_factor(run, sex, cv)

    if model.mating and factors != [1, 1]:
        eggs, milt = (
            replace(batches, by_sex=tuple(node("*", tree, factor) for tree in batches.by_sex))
            for batches, factor in zip(model.mating.batches, factors, strict=True)
        )
        attends = 1 - departures.skipped_spawning
        breeds = rewritten(model.mating.breeds, lambda tree, _: node("*", tree, attends))
        mating = replace(model.mating, batches=(eggs, milt), breeds=breeds)
        model = model.with_changed(Reproduce, mating=mating)

    if softness := departures.fertilisation_softness:
        model = replace(model, young_factor=matching.softness_factor(run, softness))

    if departures.sex_change_rate:
        share, changed = _matched_sex_ratio(run, departures.sex_change_rate)
        model = matching.with_female_share(model, share)
        model = matching.with_sex_change(model, departures.sex_change_rate)
        if stable and not departures.frailty_sd and not departures.senescence_rate:
            founders = table_of(changed, by_age(changed), founders.number, founders.adults)
    return model, founders


def _with_selected_trait(
    solution: Solution, founders: Founders, kinds: Array, slot: int
) -> Founders:
    """Give founders the trait's mean and sd among the living of their sex, age and size."""
    grid = solution.grid
    numbers = kinds.sum(axis=3)
    weights = numbers / np.maximum(numbers.sum(axis=0), 1e-300)
    mean, square = (np.tensordot(_FRAILTY_NODES**power, weights, 1) for power in (1, 2))
    age = np.minimum(founders.age - grid.ages[0], len(grid.ages) - 1)
    cell = np.searchsorted(grid.edges[1:-1], (founders.smallest + founders.largest) / 2)
    at = (founders.sex, age, cell)
    sd = np.sqrt(np.maximum(square - mean**2, 0))
    return replace(founders, selected=(slot, mean[at], sd[at]))
