"""The Bayesian bootstrap (Rubin 1981), with animals as clusters.

Each draw gives every animal a random weight, the same in all its rows and all the rates. No animal
is ever left out, so no draw loses a sex or a year, or is separated where the data are not.
"""

import copy
from collections.abc import Callable

import numpy as np

from scenario_spec.records import Array

#: More animals than this are dealt at random into so many groups, which are weighted whole.
MOST_GROUPS = 5000
#: With more rows than this, one Newton step from the estimate stands for a refit.
MOST_ROWS_REFITTED = 5000


class Bootstrap:
    """The weights of `count` draws, for the rows of the animals in `animal`."""

    def __init__(self, animal: Array, count: int, seed: int) -> None:
        self.count = count
        self.rng = np.random.default_rng(seed)
        animals = int(animal.max()) + 1
        self._group = (self.rng.permutation(animals) % MOST_GROUPS)[animal]
        self._weights = self.rng.exponential(size=(count, min(animals, MOST_GROUPS)))

    def without_draws(self) -> "Bootstrap":
        """For a fit whose intervals are not wanted."""
        other = copy.copy(self)
        other.count, other._weights = 0, self._weights[:0]
        return other

    def draws(
        self,
        rows: Array,
        estimate: Array,
        refit: Callable[[Array], Array | None],
        scores: list[tuple[Array, Array, Array]],
    ) -> Array:
        """Coefficients [draw, coefficient].

        Args:
            rows: The rows that this regression uses.
            estimate: Its coefficients with equal weights.
            refit: Gives the coefficients for the rows' weights, or None if it finds none.
            scores: For each block of coefficients: its design matrix, each row's score dℓ/dη, and
                the information matrix. They give the one-step (influence function) draws.
        """
        influence = [
            np.linalg.solve(information, self.by_group(rows, basis, slope))
            for basis, slope, information in scores
        ]
        draws, group = self.one_step(estimate, np.vstack(influence)), self._group[rows]
        if len(rows) <= MOST_ROWS_REFITTED:
            for draw, weights in zip(draws, self._weights, strict=True):
                if (refitted := refit(weights[group])) is not None:
                    draw[:] = refitted
        return draws

    def by_group(self, rows: Array, basis: Array, slope: Array) -> Array:
        """The scores [coefficient, group], from each row's dℓ/dη."""
        group, groups = self._group[rows], self._weights.shape[1]
        return np.array([np.bincount(group, x * slope, groups) for x in basis.T])

    def one_step(self, estimate: Array, influence: Array) -> Array:
        """Draws by one Newton step, from the influence [coefficient, group] of each group."""
        return estimate + (self._weights - 1) @ influence.T
