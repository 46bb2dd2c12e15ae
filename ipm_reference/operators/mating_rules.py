"""The mating rules. To add one, write its class and put it in RULES.

Gametes are batches [sex, ...], and adults are numbers [sex, ...].
"""

import numpy as np

from scenario_spec.model.processes import Mating
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array


class FemaleBased:
    """Males never limit. Other rules change `spawned` and its `slopes`, or else `mated`."""

    #: Whether `spawned` depends on the milt.
    needs_milt = False

    def __init__(self, mating: Mating) -> None:
        self.constants = mating.constants

    def spawned(self, gametes: Array) -> Array:
        """The egg batches that are served. Twice the gametes must give twice as many."""
        return gametes[FEMALE]

    def slopes(self, gametes: Array, side: int | None = None) -> Array:
        """The derivatives of `spawned` by each sex's batches. At a kink, `side` limits."""
        return np.eye(len(gametes))[FEMALE]

    def mated(self, adults: Array) -> Array:
        """The chance that an egg finds a male."""
        return np.ones_like(adults[FEMALE])


class GametePool(FemaleBased):
    """One milt batch serves one egg batch, so the lesser total is spawned."""

    needs_milt = True

    def spawned(self, gametes: Array) -> Array:
        return gametes.min(axis=0)

    def slopes(self, gametes: Array, side: int | None = None) -> Array:
        limiting = gametes.argmin() if side is None else side
        return np.eye(2)[limiting if gametes[FEMALE] > 0 else FEMALE]


class Harmonic(FemaleBased):
    """The harmonic birth function, M/(M + F/h) for a harem size h (Caswell and Weeks 1986)."""

    def mated(self, adults: Array) -> Array:
        both = adults[MALE] + adults[FEMALE] / self.constants["harem_size"]
        return adults[MALE] / np.where(both > 0, both, 1)


RULES = {"female": FemaleBased, "gamete_pool": GametePool, "harmonic": Harmonic}


def rule_of(mating: Mating) -> FemaleBased:
    if mating.rule not in RULES:
        raise NotImplementedError(f"the IPM has no `{mating.rule}` mating rule")
    return RULES[mating.rule](mating)
