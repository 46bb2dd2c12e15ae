"""A population followed through listed and random years, with `year` held."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ipm_reference.mesh.grid import State
from ipm_reference.projection import Projection
from ipm_reference.solve.repeating import FOR_EVER, repeat
from scenario_spec.environment import drawn_values, listed_values, with_deviates, with_memory
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.records import Array

#: Random years in which a rate is impossible are left out: so many, and this share of the rest.
_FEW_IMPOSSIBLE, _SHARE_IMPOSSIBLE = 2, 0.002


def cycle_length(model: Model) -> int:
    """The years after which all lists are back at their start."""
    return math.lcm(*(len(value.series) for value in listed_values(model)))


def environment_in(model: Model, held: int, elapsed: int, deviates: Array) -> Array:
    """A year's values, with `year` held, given a standard normal deviate for each draw."""
    expected = [v.expected(held if v.order == "hold" else elapsed) for v in model.environment]
    return with_deviates(model, np.array(expected), deviates)


@dataclass(frozen=True)
class Stretch:
    """Consecutive years, less any that were impossible.

    Attributes:
        years: Each one's number.
        shocks: Independent standard normal deviates [year, draw].
        deviates: The same, with any autocorrelation.
        totals: The total at the year's first census.
        growth: The log of the year's growth in that total.
        weighted: The same for the total weighted by `Trajectory.weights`.
    """

    years: Array
    shocks: Array
    deviates: Array
    totals: Array
    growth: Array
    weighted: Array

    def __add__(self, later: "Stretch") -> "Stretch":
        parts = zip(vars(self).values(), vars(later).values(), strict=True)
        return Stretch(*map(np.concatenate, parts))

    def first(self, years: int) -> "Stretch":
        return Stretch(*(values[:years] for values in vars(self).values()))


@dataclass
class Trajectory:
    """A population being projected through a sequence of environments.

    Attributes:
        year: What formulas read as `year`.
        weights: For each state, above 0. Any give the same long-run growth, but with reproductive
            values a year's effect shows at once, and is not spread over the years after it.
        held: Whether it is scaled back to its starting total each year.
        elapsed: The years so far, which say where the lists are.
        impossible: How many of them were left out, as a rate was out of bounds.
        ended: Whether none are left, or it has grown or shrunk by FOR_EVER.
        deviates: Last year's, which autocorrelated values remember; None to start them afresh.
    """

    projection: Projection
    year: int
    state: State
    weights: Array | float
    held: bool
    elapsed: int = 0
    impossible: int = 0
    ended: bool = False
    deviates: Array | None = None

    def __post_init__(self) -> None:
        self._first_total = self.state.total

    def held_at(self, total: float) -> "Trajectory":
        """A copy that is scaled back to this total each year."""
        return replace(
            self, state=self.state.times(total / self.state.total), held=True, ended=False
        )

    def follow(self, shocks: Array) -> Stretch:
        """Go on for a year for each row of shocks, or until it has `ended`."""
        rows, first, deviates = [], self.elapsed, shocks.copy()
        memory = np.array([value.autocorrelation for value in drawn_values(self.projection.model)])
        for each in deviates:
            if self.ended:
                break
            if self.deviates is not None:
                each[:] = with_memory(self.deviates, each, memory)
            state, following = self.state, self._next_census(each)
            self.elapsed += 1
            if following is None:
                continue
            self.deviates = each
            total = state.total
            growth = following.total / total
            weighted = self._weighed(following) / self._weighed(state)
            rows.append((self.elapsed - 1, total, growth, weighted))
            if growth < 1e-100:
                rows[-1], self.ended = (self.elapsed - 1, total, 0, 0), True
            elif self.held:
                self.state = following.times(1 / growth)
            else:
                self.state = following
                self.ended = not 1 / FOR_EVER < total * growth / self._first_total < FOR_EVER
        numbers, totals, *rates = np.reshape(rows, (-1, 4)).T
        years = numbers.astype(int)
        with np.errstate(divide="ignore"):
            return Stretch(
                years, shocks[years - first], deviates[years - first], totals, *np.log(rates)
            )

    def repeat(self, stretch: Stretch) -> Stretch:
        """Follow the same environments as another trajectory did (common random numbers).

        Raises:
            InputError: One of them is impossible for this one, or leaves it no animals.
        """
        parts, gaps = [], np.flatnonzero(np.diff(stretch.years) > 1) + 1
        for rows in np.split(np.arange(len(stretch.years)), gaps):
            self.elapsed = int(stretch.years[rows[0]])
            parts.append(self.follow(stretch.shocks[rows]))
        repeated = sum(parts[1:], parts[0])
        if self.ended or len(repeated.years) < len(stretch.years):
            raise InputError("the same years cannot be followed")
        return repeated

    def _weighed(self, state: State) -> float:
        return float((state.counts() * self.weights).sum())

    def _next_census(self, deviates: Array) -> State | None:
        environment = environment_in(self.projection.model, self.year, self.elapsed, deviates)
        try:
            return self.projection.year(self.state, self.year, environment)[-1].following
        except InputError:
            self.impossible += 1
            allowed = _FEW_IMPOSSIBLE + _SHARE_IMPOSSIBLE * self.elapsed
            if not deviates.size or self.impossible > allowed:
                raise
            return None

    def cycle_growth(self, most_years: int) -> tuple[float, float]:
        """Power iteration on the whole cycle of listed years, for a `held` population.

        Returns:
            The mean log growth in a year of the cycle, and its error: 0 if it converged, or else
            the range of the later half of the laps.
        """
        cycle, laps = cycle_length(self.projection.model), list[float]()

        def lap(state: State) -> tuple[State, None]:
            self.state = state
            laps.append(float(self.follow(np.zeros((cycle, 0))).weighted.mean()))
            return self.state.times(np.exp(laps[-1])), None

        most_laps = max(most_years // cycle, 4)
        converged = repeat(lap, self.state, True, most_laps, 1e-11, damp_after=29)[2]
        return laps[-1], 0.0 if converged else float(np.ptp(laps[(len(laps) - 1) // 2 :]))
