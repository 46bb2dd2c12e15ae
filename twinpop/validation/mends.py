"""Changes to a model that make it fit the data in one respect, and leave the rest as it was."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from comparisons.departures.matching import rewritten
from scenario_spec.formulas.language import Node, number
from scenario_spec.model.departures import unmet_need
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Grow, Reproduce, Survive
from scenario_spec.model.rates import FINITE, POSITIVE, Rate
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array
from twinpop.fitting.regressions import shapes
from twinpop.fitting.regressions.estimates import from_link
from twinpop.fitting.regressions.repeatability import repeatability
from twinpop.validation.conditions import UnservedError
from twinpop.validation.statistics import Broods, Outcomes, Sizes, standard_scores

Mend = Callable[[Model], Model]
#: A step of Newton's method is taken, and the census simulated again, so many times.
_ROUNDS = 4
_TABLE_POINTS = 65
_SIZE = Node("name", text="size")


def in_turn(mends: list[Mend]) -> Mend:
    return lambda model: reduce(lambda changed, mend: mend(changed), mends, model)


def throughout(mend: Mend, model: Model) -> Model:
    """The mended model, with its unharvested one and its individuals' mended too."""
    unharvested, own = (x and throughout(mend, x) for x in (model.unharvested, model.with_traits))
    return replace(mend(model), unharvested=unharvested, with_traits=own)


def _repeated(step: Callable[..., Mend]) -> Callable[[Outcomes], Mend]:
    def converged(found: Outcomes) -> Mend:
        mends = [step(found)]
        for _ in range(_ROUNDS - 1):
            mends.append(step(type(found)(found.sample.under(in_turn(mends)(found.sample.model)))))
        return in_turn(mends)

    return converged


def _by_size(found: Outcomes, coefficients: Array, sex: int, as_factor: bool) -> Node:
    """The trend with these coefficients, as a formula of size; or its exponential."""
    low, high = found.sample.size.min(), found.sample.size.max()
    values = found.trends.at(np.linspace(low, high, _TABLE_POINTS), sex) @ coefficients
    values = np.exp(values.clip(-1.5, 1.5)) if as_factor else values
    if low == high:
        return number(values[0])
    return Node("table", (_SIZE,), table=(float(low), float(high), *values.tolist()))


def _times(rate: Rate, found: Outcomes, coefficients: Array) -> Rate:
    return rewritten(rate, lambda x, sex: Node("*", (x, _by_size(found, coefficients, sex, True))))


def _odds_times(rate: Rate, found: Outcomes, coefficients: Array) -> Rate:
    def change(tree: Node, sex: int) -> Node:
        chance = Node("min", (tree, number(0.9999)))
        raised = Node("*", (chance, _by_size(found, coefficients, sex, True)))
        return Node("/", (raised, Node("+", (raised, Node("-", (number(1), chance))))))

    return rewritten(rate, change)


def _in_log_odds(found: Outcomes) -> Array:
    mean, variance, _ = found.sample.expected
    return found.trends.fit(found.sample.observed - mean, variance + 1e-3)


@_repeated
def survival(found: Outcomes) -> Mend:
    changed = partial(_odds_times, found=found, coefficients=_in_log_odds(found))
    return lambda model: model.with_changed(Survive, chance=changed(model.survival))


@_repeated
def brood_mean(found: Broods) -> Mend:
    sample, mean = found.sample, found.sample.expected[0]
    coefficients = found.trends.fit((sample.observed - mean) * found.weights, mean * found.weights)

    def mend(model: Model) -> Model:
        assert model.mating
        if sample.is_breeding:
            breeds = _odds_times(model.mating.breeds, found, _in_log_odds(found))
            return model.with_changed(Reproduce, mating=replace(model.mating, breeds=breeds))
        eggs, milt = model.mating.batches
        batches = _times(eggs, found, coefficients), milt
        return model.with_changed(Reproduce, mating=replace(model.mating, batches=batches))

    return mend


@_repeated
def brood_dispersion(found: Broods) -> Mend:
    """By the method of moments: the variance is m + m²/k."""
    means, squares, allowed = (x[0] for x in found.refitted)
    before = found.sample.model.mating
    assert before
    weights = 1 / (1 + means) ** 2
    inverse = 1 / before.dispersion + weights @ (squares - allowed) / (weights @ means**2)
    k = 1 / min(inverse, 100) if inverse > 1e-4 else np.inf
    poisson = bool(found.dispersion(slice(None))[0] > 0.5 or np.isfinite(k))

    def mend(model: Model) -> Model:
        assert model.mating
        mating = replace(model.mating, poisson=poisson, dispersion=k)
        return model.with_changed(Reproduce, mating=mating)

    return mend


Resize = Callable[[SizeDistribution], SizeDistribution]


def _plain(found: Sizes, distribution: SizeDistribution | None) -> SizeDistribution:
    if not distribution or distribution.parts or found.sample.model.size_axis != "mesh":
        raise UnservedError("twinpop can adjust only a single distribution of continuous sizes")
    if found.is_fixed:
        raise UnservedError("twinpop cannot adjust sizes that are fixed")
    return distribution


def _shifted(found: Sizes) -> Resize:
    precision = found.unit**-2
    shift = found.trends.fit(found.errors[0] * found.unit * precision, precision)
    shift = shift / found.sample.steps

    def resize(old: SizeDistribution) -> SizeDistribution:
        def change(tree: Node, sex: int) -> Node:
            moved = Node("+", (tree, _by_size(found, shift, sex, False)))
            least = Node("*", (tree, number(0.1)))
            return Node("max", (moved, least)) if old.is_positive else moved

        return replace(old, mean=rewritten(old.mean, change))

    return resize


def _rescaled(found: Sizes) -> Resize:
    ratios = found.residuals[0] ** 2 * found.unit**2 / found.sample.expected[1]
    level = ratios.mean()
    change = ((ratios / level - 1 + np.log(level)) / 2) @ found.trends.basis
    return lambda old: replace(old, spread=_times(old.spread, found, change))


def _reshaped(found: Sizes) -> Resize:
    """To Johnson's SU of the residuals' shape, with the same mean and sd."""
    y = found.standard[0] / found.standard[0].std()
    bases = dict.fromkeys(("mean", "sd", "skew", "tail"), np.ones((len(y), 1)))
    skew, tail = shapes.maximise(shapes.likelihood_of("johnson_su"), y, bases, np.zeros(2)).point[
        2:
    ]

    def resize(old: SizeDistribution) -> SizeDistribution:
        shape = tuple(
            Rate(old.mean.origin, key, (number(x),) * len(old.mean.by_sex), bounds)
            for key, x, bounds in (
                ("skew", skew, FINITE),
                ("tail", float(from_link("tail", tail)), POSITIVE),
            )
        )
        return replace(old, family="johnson_su", shape=shape, is_positive=False, table=None)

    return resize


def _of_growth(resizing: Callable[[Sizes], Resize], found: Sizes) -> Mend:
    _plain(found, found.sample.model.growth)
    resize = resizing(found)
    return lambda model: model.with_changed(Grow, size=resize(_plain(found, model.growth)))


growth_mean = _repeated(partial(_of_growth, _shifted))
growth_sd = _repeated(partial(_of_growth, _rescaled))
growth_shape = partial(_of_growth, _reshaped)


def _of_recruits(resizings: list[Callable[[Sizes], Resize]], found: Sizes) -> Mend:
    _plain(found, found.sample.model.offspring.size)
    resizes = [resizing(found) for resizing in resizings]

    def mend(model: Model) -> Model:
        size = reduce(lambda x, resize: resize(x), resizes, _plain(found, model.offspring.size))
        return model.with_changed(Reproduce, offspring=replace(model.offspring, size=size))

    return mend


def recruit_size(found: Sizes) -> Mend:
    """Their shape is changed only if that is clearly wrong too."""
    wrong_shape = np.abs(standard_scores(found.all_scores())[0, -2:]).max() > 3
    reshape = _of_recruits([_reshaped] * bool(wrong_shape), found)
    reshaped = Sizes(found.sample.under(reshape(found.sample.model)))
    return in_turn([reshape, _repeated(partial(_of_recruits, [_shifted, _rescaled]))(reshaped)])


def lasting_share(found: Sizes) -> float:
    """The share of growth's variance that stays with an individual."""
    ones = np.ones(len(found.unit))
    share = repeatability(found.trends.basis, found.standard[0], ones, found.sample.animal)
    return round(share.value, 2) if share else 0.0


def growth_memory(found: Sizes) -> Mend:
    if need := unmet_need(found.sample.model, "growth_repeatability"):
        raise UnservedError(f"individuals.growth_repeatability needs {need}")
    share = lasting_share(found)
    return lambda model: replace(
        model, departures=replace(model.departures, growth_repeatability=share)
    )
