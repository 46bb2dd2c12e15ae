"""The table of mating rules. A new rule is a row of RULES, and a function above it."""

from collections.abc import Callable
from typing import NamedTuple

from abm.compiler.dispatch import one_of
from abm.compiler.jit import compiled, inlined
from abm.layout import Rules, Work
from abm.random import draws
from scenario_spec.errors import InputError
from scenario_spec.model.processes import Mating
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

_all_batches = inlined(lambda rules, work, eggs, milt: eggs)
_all_eggs = inlined(lambda females, males, constants: 1.0)


@compiled
def _gamete_pool(rules: Rules, work: Work, eggs: float, milt: float) -> float:
    """The batches spawned from E of eggs and M of milt: min(E, M).

    With `fertilisation_softness` s, it is the smooth minimum (E^(−1/s) + M^(−1/s))^(−s).
    """
    least, softness = min(eggs, milt), rules.fertilisation_softness
    if softness == 0 or least == 0:
        return least
    lesser_share = (least / max(eggs, milt)) ** (1 / softness)
    return min(draws.rounded_at_random(work, least * (1 + lesser_share) ** -softness), least)


@inlined
def _harmonic(females: int, males: int, constants: Array) -> float:
    """The harmonic-mean mating function, M/(M + F/h), with harem size h."""
    return males / (males + females / constants[0]) if males else 0.0


class Rule(NamedTuple):
    """How males limit breeding. By default they do not.

    Attributes:
        spawned: The egg batches that are spawned, given a group's egg and milt batches.
        mated: An egg's chance of finding a male, given the numbers of adults.
        constants: The names in `Mating.constants` that `mated` is given, in order.
    """

    spawned: Callable[[Rules, Work, float, float], float] = _all_batches
    mated: Callable[[int, int, Array], float] = _all_eggs
    constants: tuple[str, ...] = ()


RULES = {
    "gamete_pool": Rule(spawned=_gamete_pool),
    "female": Rule(),
    "harmonic": Rule(mated=_harmonic, constants=("harem_size",)),
}
spawned_batches = one_of({code: rule.spawned for code, rule in enumerate(RULES.values())})
share_mated = one_of({code: rule.mated for code, rule in enumerate(RULES.values())})


@inlined
def finds_a_male(rules: Rules, adults: Array, sires: float) -> float:
    """An egg's chance, milt aside, given a pool's adults by sex and its summed sire weights."""
    if rules.needs_sire and sires == 0:
        return 0.0
    return share_mated(rules.mating, adults[FEMALE], adults[MALE], rules.mating_constants)


def set_rule(rules: Rules, mating: Mating, origin: str) -> None:
    if (rule := RULES.get(mating.rule)) is None:
        raise InputError(f"{origin}: individuals have no mating rule `{mating.rule}`")
    rules["mating"] = list(RULES).index(mating.rule)
    rules["milt_limits"] = rule.spawned is not _all_batches
    rules["mating_constants"][: len(rule.constants)] = [mating.constants[c] for c in rule.constants]
