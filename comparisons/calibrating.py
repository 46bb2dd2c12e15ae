"""Solving for the one value that gives a growth rate."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NoReturn

import numpy as np

from comparisons.options import Options, Progress
from ipm_reference.solution import solve
from scenario_spec.errors import InputError
from scenario_spec.loading import Scenario

#: Tried in turn where the value is unset.
_GUESSES = (0.1, 1e-3, 1.0, 1e-6, 10.0, 0.0, -1.0, 100.0, 1e4)
_ROUGH_BINS = 128
_TOLERANCE = 1e-7
_STEPS = 40


class Calibration:
    """Finds the value nearest the present one at which the long-run λ is the target.

    Args:
        load: Gives the scenario with the unknown, and any further settings, put in.
        name: The unknown's, for messages.
    """

    def __init__(
        self,
        load: Callable[[float, dict[str, int]], Scenario],
        name: str,
        target: float,
        options: Options,
        progress: Progress,
    ) -> None:
        self.load, self.name, self.target = load, name, target
        self.options, self.progress = options, progress
        self._mesh: dict[str, int] = {}
        self._seen: dict[float, float] = {}
        self._outlasted = False

    def solve(
        self, value: float | None, between: tuple[float, float] | None
    ) -> tuple[float, float]:
        """The value, and λ there."""
        value = self._first(value) if between is None else sum(between) / 2
        model = self.load(value, {})._model
        self.origin, step = model.origin, 0.3
        if between is None and model.size_axis == "mesh" and model.mesh_bins is None:
            self._mesh = {"mesh.bins": _ROUGH_BINS}
            value, step = self._root(self._bracket(value, step)), 1e-3
            self._mesh, self._seen = {}, {}
        value = self._root(between or self._bracket(value, step))
        run = solve(self.load(value, {})._model, self.options.start).long_run
        if run.at_equilibrium:
            raise InputError(
                f"{self.origin}: --lambda: density holds λ at 1 over a range of {self.name}, so "
                "that does not fix its value"
            )
        # A mesh that is left to twinpop may change on the way, by as much as its tolerance.
        if abs(run.growth_rate - self.target) > (2e-5 if model.mesh_bins is None else _TOLERANCE):
            raise InputError(
                f"{self.origin}: --lambda: λ jumps over {self.target:g} at {self.name} = "
                f"{value:.6g}, where it is {run.growth_rate:.6g}"
            )
        return value, run.growth_rate

    def _first(self, value: float | None) -> float:
        if value is not None:
            return value
        for guess in _GUESSES:
            with suppress(InputError):
                self._excess(guess)
                return guess
        self._excess(_GUESSES[0])  # for its message
        raise AssertionError

    def _excess(self, value: float) -> float:
        if value not in self._seen:
            self.progress(f"Trying {self.name} = {value:.6g}")
            run = solve(self.load(value, self._mesh)._model, self.options.start).long_run
            self._seen[value] = run.growth_rate
            self._outlasted |= run.only_survivors
        return self._seen[value] - self.target

    def _bracket(self, value: float, step: float) -> tuple[float, float]:
        """Walk outwards both ways, by ever longer strides, until λ has passed the target."""
        sign = np.sign(self._excess(value))
        walks = [self._walk(value, by * step * (abs(value) or 1)) for by in (1, -1)]
        for _ in range(_STEPS):
            for walk in walks:
                if (pair := next(walk, None)) and np.sign(self._excess(pair[1])) != sign:
                    return pair
        nearest = min(self._seen, key=lambda tried: abs(self._excess(tried)))  # perhaps at a bound
        return (
            (nearest, nearest) if abs(self._excess(nearest)) < _TOLERANCE else self._out_of_reach()
        )

    def _walk(self, value: float, stride: float) -> Iterator[tuple[float, float]]:
        """Pairs of neighbouring values that can be run, closing in on any that cannot."""
        wall, flat = None, 0
        for _ in range(_STEPS):
            ahead = value + stride if wall is None else (value + wall) / 2
            try:
                flat = (flat + 1) * (abs(self._excess(ahead) - self._excess(value)) < 1e-10)
            except InputError:
                wall = ahead
                continue
            yield value, ahead
            if flat > 12:
                return
            value, stride = ahead, 2 * stride

    def _root(self, bracket: tuple[float, float]) -> float:
        from scipy.optimize import brentq

        if bracket[0] == bracket[1] or self._excess(bracket[0]) == 0:
            return bracket[0]
        if self._excess(bracket[0]) * self._excess(bracket[1]) > 0:
            self._out_of_reach()
        return float(brentq(self._excess, *bracket, xtol=1e-300, rtol=1e-10, disp=False))

    def _out_of_reach(self) -> NoReturn:
        rates = list(self._seen.values())
        raise InputError(
            f"{self.origin}: --lambda: no value of {self.name} gives {self.target:g}. From "
            f"{min(self._seen):.3g} to {max(self._seen):.3g}, λ stayed between {min(rates):.6g} "
            f"and {max(rates):.6g}"
            + ". λ cannot fall below the survival of animals that leave no young, such as males"
            * self._outlasted
        )
