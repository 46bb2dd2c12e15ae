"""Re-solving rates so that a departure leaves the unharvested stable population's means alone.

Fitted rates describe the living, among whom selection has already acted. A departure that kept
the mean only at birth would change λ by itself, and its effect would be an artefact.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from ipm_reference.operators import reproduction
from ipm_reference.operators.maps import Flows
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.operators.survival import Surviving
from ipm_reference.projection import Projection
from ipm_reference.rates import checked
from ipm_reference.solve.founders import by_age
from ipm_reference.solve.long_run import LongRun, find_long_run
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import Node, number
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Class, Move, Reproduce, Route, Routes
from scenario_spec.model.rates import FEMALE, MALE, PROBABILITY, Rate
from scenario_spec.records import GAMETES, Array

#: Survival [kind, sex, age, mature, cell], from the fitted survival and a shift of each state.
Survival = Callable[[Array, Array], Array]
#: The hardiest can live for centuries in a population that does not grow.
_MOST_YEARS = 10_000


def node(op: str, *args: Node | float) -> Node:
    """A formula's node, whose operands may be plain numbers."""
    return Node(op, tuple(arg if isinstance(arg, Node) else number(arg) for arg in args))


def rewritten(rate: Rate, change: Callable[[Node, int], Node]) -> Rate:
    """The rate with each sex's formula replaced by `change(formula, sex)`."""
    return replace(rate, by_sex=tuple(change(tree, sex) for sex, tree in enumerate(rate.by_sex)))


def match_survival(
    run: LongRun, newborn: Array, ageing: bool, survival: Survival
) -> tuple[Array, Array]:
    """Split the stable population by frailty or age, and restore the mean survival in each state.

    Args:
        run: The unharvested long run.
        newborn: The share of recruits of each kind, which is a level of frailty or an age.
        ageing: Whether kinds are years of age, as against lasting for life.
        survival: Each kind's survival, which rises with the shift.

    Returns:
        The shift that restores each state's mean survival, and the stable numbers
        [kind, sex, age, mature, cell].
    """
    projection, everyone = run.projection, run.state.numbers
    newborn = newborn[:, None, None, None, None]
    kinds, shift = newborn * everyone, np.zeros_like(everyone)
    fitted = [
        projection.rates.everywhere(projection.model.survival, step.now) for step in run.steps
    ]
    for _ in range(_MOST_YEARS):
        before, seen = kinds, []
        for step, chance in zip(run.steps, fitted, strict=True):
            seen.append((kinds, chance))
            for operator, maps in projection.maps(step):
                own = [Flows(survival(chance, shift))] if isinstance(operator, Surviving) else maps
                for each in own:
                    kinds = each.forward(kinds)
            if ageing and step is run.steps[-1]:
                kinds = np.concatenate([0 * kinds[:1], kinds[:-2], kinds[-2:-1] + kinds[-1:]])
            kinds = kinds + newborn * (step.following.numbers - step.survivors.numbers)
        kinds = kinds / run.growth_rate
        excess, nudged = (
            sum((n * (survival(p, shift + by) - p)).sum(axis=0) for n, p in seen)
            for by in (0, 1e-4)
        )
        slope = (nudged - excess) / 1e-4
        shift = shift - np.clip(excess / np.where(slope > 0, slope, np.inf), -0.5, 0.5)
        if np.abs(kinds - before).sum() < 1e-6 * everyone.sum():
            return shift, kinds
    raise InputError(f"{projection.model.origin}: individuals: survival could not be matched")


def generation_time(run: LongRun) -> float:
    """The mean age of mothers in the stable population; of mature females, without mating."""
    rates, now = run.projection.rates, run.steps[0].now
    weights = by_age(run)[FEMALE] * rates.mature(now)[FEMALE]
    if rates.model.mating:
        weights = weights * sum(
            np.prod(reproduction.breeding_rates(rates, step.now), axis=0)[FEMALE]
            for step in run.steps
        )
    ages = rates.model.first_age + np.arange(len(weights))
    return float(np.average(ages, weights=weights.sum(axis=(1, 2))))


def gamete_factor(run: LongRun, sex: int, cv: float) -> float:
    """The factor that restores a sex's total batches when size at maturity has this CV."""
    rates = run.projection.rates
    mating, thresholds = rates.model.mating, rates.model.maturity_size
    assert mating and thresholds
    made, state = 0.0, run.state
    for step in run.steps:
        traits = {**rates.traits(sex, step.now), "mature": 1}
        mature = special.ndtr((traits["size"] / thresholds[sex] - 1) / cv)
        each = [
            checked(rate, sex, traits, mature > 1e-9)
            for rate in (mating.breeds, mating.batches[sex])
        ]
        made += float((state.numbers[sex] * mature * each[0] * each[1]).sum())
        state = step.following
    return float(run.census[:, sex, GAMETES].sum()) / made if made else 1.0


def softness_factor(run: LongRun, softness: float) -> float:
    """The factor that restores spawning: min(E, M) ÷ (E^(−1/q) + M^(−1/q))^(−q), at softness q."""
    mating, gametes = run.projection.model.mating, run.census[..., GAMETES].sum(axis=0)
    assert mating
    spawned = rule_of(mating).spawned(gametes)
    return float(((spawned / gametes) ** (1 / softness)).sum() ** softness) if spawned else 1.0


def with_sex_change(model: Model, rate: float) -> Model:
    """The model in which mature females turn male at the year's end, with this chance."""
    year_end = node(">=", Node("name", text="season"), model.steps_per_year)
    tree = node("*", node("*", year_end, rate), Node("name", text="mature"))
    chance = Rate(model.origin, "individuals.sex_change_rate", (tree, number(0)), PROBABILITY)
    routes = Routes((Route((Class(MALE),), chance),), chance)
    return model.with_process(Move((Class(FEMALE),), "after_growth", routes))


def with_female_share(model: Model, share: float) -> Model:
    """Move `female_share` towards 1, by this share of the way."""
    rate = model.offspring.female_share
    raised = rewritten(rate, lambda tree, _: node("+", node("*", tree, 1 - share), share))
    return model.with_changed(Reproduce, offspring=replace(model.offspring, female_share=raised))


def match_sex_ratio(run: LongRun, rate: float) -> tuple[float, LongRun]:
    """How far `female_share` must rise to keep the adults' sex ratio, and the long run then."""
    model, grid = run.projection.model, run.projection.grid

    def long_run(share: float) -> LongRun:
        projection = Projection(with_sex_change(with_female_share(model, share), rate), grid, {})
        projection.rates.memory.update(run.projection.rates.memory)
        return find_long_run(projection, run.state)

    def female_share(of: LongRun) -> float:
        mature = of.projection.rates.mature(of.steps[0].now)
        adults = (of.state.numbers * mature).sum(axis=(1, 2, 3))
        return float(adults[FEMALE] / adults.sum())

    if female_share(long_run(1)) < female_share(run):
        raise InputError(
            f"{model.origin}: individuals.sex_change_rate: is too high to keep the adult "
            "sex ratio, even if all are born female"
        )
    from scipy.optimize import brentq

    share = brentq(lambda x: female_share(long_run(x)) - female_share(run), 0, 1, xtol=1e-4)
    return share, long_run(share)
