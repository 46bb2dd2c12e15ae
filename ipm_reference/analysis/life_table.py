"""The first years of recruits' lives, where recruits may join at any step of the year.

Values have a row for each step at which some join, and all rows go back through the year together.
So the work of a year is one pass through its steps, however many those are.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ipm_reference.analysis.lifetime_sums import Lives
from scenario_spec.records import Array

#: The most states for which a year's P is worth having as a matrix.
_MOST_STATES = 1500
#: About how many years of a life table a matrix saves.
_YEARS = 40


class Recruits:
    """The long run's recruits, whose `shares` [season of first census, ...] sum to 1 by sex."""

    def __init__(self, shares: Array) -> None:
        self.seasons = len(shares)
        self.joining = np.flatnonzero(np.nansum(shares, axis=(1, 2, 3, 4)))
        self.shares = shares[self.joining]
        self._row = {int(season): row for row, season in enumerate(self.joining)}

    def mean(self, values: Array) -> Array:
        """Each sex's mean of values [..., row, state]. A state with no recruits may be infinite."""
        return (self.shares * np.where(self.shares == 0, 0, values)).sum(axis=(-5, -3, -2, -1))

    def within(self, steps: int, earlier: Callable[[int, Array], Array], count: int) -> Array:
        """Sums [`count`, row, ...] over a recruit's first `steps`.

        `earlier` takes such sums one step back, given the season, and adds that step's rewards.
        """
        values = np.zeros((count, *self.shares.shape))
        found = values.copy()
        for time in reversed(range(self.joining[0], self.joining[-1] + steps)):
            rows = slice(*np.searchsorted(self.joining, [time - steps, time], "right"))
            if rows.start < rows.stop:
                values[:, rows] = earlier(time % self.seasons, values[:, rows])
            if time in self._row:
                found[:, self._row[time]] = values[:, self._row[time]]
        return found

    def by_year(self, lives: Lives, values: Array) -> Iterator[Array]:
        """A recruit's expectation [kind, sex] of values [kind, row, ...], 0, 1, … years later."""
        yield self.mean(values)
        later, values = values, np.zeros_like(values)
        for season in reversed(range(self.joining[-1] + 1)):
            values = lives.step(season, values)
            if season in self._row:
                values[:, self._row[season]] = later[:, self._row[season]]
        shape, rows = self.shares.shape[1:], np.arange(len(self.joining))
        size = int(np.prod(shape))
        if self.seasons == 1 or size > min(_MOST_STATES, _YEARS * len(values) * len(rows)):
            while True:
                values, seen = self._a_year_back(lives, values)
                yield seen[rows, :, rows].sum(axis=0)
        matrix, seen = self._a_year_back(lives, np.eye(size).reshape(size, *shape))
        flat = values.reshape(len(values), len(rows), size)
        while True:
            yield np.tensordot(flat, seen, 2)
            flat = flat @ matrix.reshape(size, size)

    def _a_year_back(self, lives: Lives, values: Array) -> tuple[Array, Array]:
        """Values a year earlier, and their sums [row, ..., sex] over each row's recruits."""
        seen = []
        for season in reversed(range(self.seasons)):
            values = lives.step(season, values)
            if season in self._row:
                seen.append(np.einsum("...samc,samc->...s", values, self.shares[self._row[season]]))
        return values, np.array(seen[::-1])
