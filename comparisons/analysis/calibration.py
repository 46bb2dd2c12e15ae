"""Calibration: solving for the value of one parameter that gives a growth rate λ, or an output."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from comparisons.runs.options import Options, Progress, silent
from comparisons.runs.outputs import in_long_run
from ipm_reference.solve.refining import TOO_COARSE, solve
from ipm_reference.solve.solution import Solution
from ipm_reference.varying_years.long_run import (
    FEWEST_YEARS,
    VaryingGrowth,
    growth_or_fault,
    varying_growth,
)
from scenario_spec.environment import years_vary
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load

#: Tried in turn where the value is unset.
_GUESSES = (0.1, 1e-3, 1.0, 1e-6, 10.0, 0.0, -1.0, 100.0, 1e4)
_ROUGH_BINS = 128
_TOLERANCE = 1e-7
_STEPS = 40
#: In standard errors, for each step in turn. Where a rate jumps with a random value, growth in a
#: given set of years changes in small jumps too, and cannot come as close.
_NEWTON_TOLERANCES = (0.005, 0.005, 0.005, 0.2, 0.2, 0.2)


@dataclass(frozen=True)
class Calibrated:
    """The value found.

    Attributes:
        value_se: Its standard error, from the random years.
        growth_rate: λ there, in the mean environment.
        growth: The growth in the scenario's own years, if it has an environment or that was asked.
    """

    value: float
    value_se: float
    growth_rate: float
    growth: VaryingGrowth | InputError | None


class Calibration:
    """Finds the value nearest the present one at which the long-run λ is the target.

    Args:
        load: Gives the scenario with the unknown, and any further settings, put in.
        name: The unknown's name, for messages.
        stochastic: Whether the target is the growth in the scenario's varying years. Every value
            is then tried in the same random years.
        output: A long-run output that is to reach the target, in place of λ.
    """

    def __init__(
        self,
        load: Callable[[float, dict[str, int]], Scenario],
        name: str,
        target: float,
        options: Options,
        progress: Progress,
        stochastic: bool = False,
        output: str | None = None,
    ) -> None:
        self.output, self._flag = output, "--target" if output else "--lambda"
        self.load, self.name, self.target = load, name, target
        self.options, self.progress = options, progress
        self.stochastic, self._years, self._years_vary = stochastic, FEWEST_YEARS, False
        self._mesh: dict[str, int] = {}
        self._seen: dict[float, float] = {}
        self._outlasted = False

    def solve(self, value: float | None, between: tuple[float, float] | None) -> Calibrated:
        value = self._first(value) if between is None else sum(between) / 2
        model = self.load(value, {})._model
        self.origin, step = model.origin, 0.3
        if between is None and model.size_axis == "mesh" and model.mesh_bins is None:
            self._mesh = {"mesh.bins": _ROUGH_BINS}
            value, step = self._root(self._bracket(value, step)), 1e-3
            self._mesh, self._seen = {}, {}
        value = self._root(between or self._bracket(value, step))
        solution = self._solved(value)
        if solution.too_coarse:
            raise InputError(f"{self.origin}: mesh: {TOO_COARSE}")
        if self.output:
            run, reached = solution.long_run, self._excess(value) + self.target
            by_density = self.output == "lambda" and run.at_equilibrium
            self._check(value, reached, by_density, 1e-3 * (abs(self.target) or 1))
            return Calibrated(value, 0.0, run.growth_rate, None)
        if not (self.stochastic and years_vary(solution.model)):
            run = solution.long_run
            # A mesh that is left to twinpop may change on the way, by as much as its tolerance.
            allowed = 2e-5 if model.mesh_bins is None else _TOLERANCE
            self._check(value, run.growth_rate, run.at_equilibrium, allowed)
            growth = growth_or_fault(solution, self.options.seed)
            if self.stochastic:
                growth = growth or self._growth(solution)
            return Calibrated(value, 0.0, run.growth_rate, growth)
        return self._in_more_years(value, solution)

    def _in_more_years(self, value: float, solution: Solution) -> Calibrated:
        """From a value found in few years, solve again in as many as precision needs."""
        growth = varying_growth(solution, self.options.seed, settle_trend=False)
        slope = self._slope(value, self._growth(solution)) if growth.se else np.nan
        self._years = max(growth.years, 1)
        # Each try is now costly and the root is near, so Newton's method with that slope serves.
        for share in _NEWTON_TOLERANCES if np.isfinite(slope) else ():
            if abs(growth.rate - self.target) < max(_TOLERANCE, share * growth.se):
                break
            with suppress(InputError):  # at a bound, which the check below reports
                nearer = value - (growth.rate - self.target) / slope
                self.progress(f"Trying {self.name} = {nearer:.6g}")
                there = self._solved(nearer)
                growth, value, solution = self._growth(there), nearer, there
        self._check(value, growth.rate, bool(growth.fluctuation), 2e-5 + growth.se)
        value_se = growth.se / abs(slope) if growth.se else 0.0
        return Calibrated(value, value_se, solution.long_run.growth_rate, growth)

    def _slope(self, value: float, here: VaryingGrowth) -> float:
        """Stochastic λ's finite-difference slope, over a step that outweighs its error; or NaN."""
        for side in (1, -1):
            slope = np.nan
            with suppress(InputError):
                for step in side * np.array([0.01, 0.03, 0.1, 0.3]) * (abs(value) or 1):
                    rise = self._growth(self._solved(value + step)).rate - here.rate
                    slope = float(rise / step) or np.nan
                    if abs(rise) > 3 * here.se:
                        break
            if np.isfinite(slope):
                break
        return slope

    def _check(self, value: float, rate: float, held_by_density: bool, allowed: float) -> None:
        if held_by_density:
            raise InputError(
                f"{self.origin}: {self._flag}: density holds {self._quantity} at 1 over a range of "
                f"{self.name}, so that does not fix its value"
            )
        if abs(rate - self.target) > allowed:
            raise InputError(
                f"{self.origin}: {self._flag}: {self._quantity} jumps over {self.target:g} at "
                f"{self.name} = {value:.6g}, where it is {rate:.6g}"
            )

    @property
    def _quantity(self) -> str:
        if self.output:
            return self.output
        return "stochastic λ" if self.stochastic and self._years_vary else "λ"

    def _solved(self, value: float) -> Solution:
        return solve(self.load(value, self._mesh)._model, self.options.start)

    def _growth(self, solution: Solution) -> VaryingGrowth:
        return varying_growth(solution, self.options.seed, self._years)

    def _first(self, value: float | None) -> float:
        if value is not None:
            return value
        for guess in _GUESSES:
            with suppress(InputError):
                self._excess(guess)
                return guess
        self._excess(_GUESSES[0])  # raises the first guess's error
        raise AssertionError

    def _excess(self, value: float) -> float:
        """λ at this value, less the target."""
        if value not in self._seen:
            self.progress(f"Trying {self.name} = {value:.6g}")
            solution = self._solved(value)
            run, varies = solution.long_run, years_vary(solution.model)
            reached = in_long_run(solution)[self.output] if self.output else run.growth_rate
            if self.output and np.isnan(reached):
                at = f"{self.name} = {value:.6g}"
                raise InputError(f"{solution.model.origin}: {self.output} is undefined at {at}")
            self._seen[value] = reached
            if self.stochastic:  # In these few years, within half a standard error is a hit.
                growth = self._growth(solution)
                near = abs(growth.rate - self.target) < growth.se / 2
                self._seen[value] = self.target if near else growth.rate
            self._outlasted |= run.only_survivors and not self.output
            self._years_vary |= varies and not self.output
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
        if abs(self._excess(nearest)) < _TOLERANCE:
            return nearest, nearest
        self._out_of_reach()

    def _walk(self, value: float, stride: float) -> Iterator[tuple[float, float]]:
        """Successive pairs of valid values: the stride doubles, or bisects towards a bound."""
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
            f"{self.origin}: {self._flag}: no value of {self.name} gives {self.target:g}. From "
            f"{min(self._seen):.3g} to {max(self._seen):.3g}, {self._quantity} stayed "
            f"between {min(rates):.6g} and {max(rates):.6g}"
            + ". λ cannot fall below the survival of animals that leave no young" * self._outlasted
            + ". That is in the mean environment; --stochastic solves for the scenario's own years"
            * (self._years_vary and not self.stochastic)
        )


def steady_value(scenario: Scenario, name: str) -> float:
    """The value of an unset parameter at which λ is 1, on a rough mesh; or InputError."""
    rough = {"mesh.bins": _ROUGH_BINS} if scenario._model.size_axis == "mesh" else {}

    def loaded(value: float, _: dict[str, int]) -> Scenario:
        return load(scenario, {f"parameters.{name}": value, **rough})

    calibration = Calibration(loaded, name, 1.0, Options(), silent)
    calibration.origin = scenario._model.origin
    return calibration._root(calibration._bracket(calibration._first(None), 0.9))
