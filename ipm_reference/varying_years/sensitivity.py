"""Sensitivities of stochastic λ, by finite differences with common random numbers."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ipm_reference.analysis.sensitivity import Changed, grid_like, on_grid, projection_like
from ipm_reference.varying_years import sampling
from ipm_reference.varying_years.long_run import VaryingGrowth, phases_of
from ipm_reference.varying_years.sequences import Stretch, Trajectory, cycle_length, environment_in
from scenario_spec.environment import drawn_values, draws
from scenario_spec.errors import InputError
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import COMPARISONS, operands_first
from scenario_spec.model.population import Model
from scenario_spec.records import Array

#: The seconds, by `step_cost`, that all the slopes share; but each gets at least so many years.
_SECONDS, _FEWEST_YEARS = 4.0, 100
#: The change, as a share of the value.
_STEP = 1e-5
#: Where a rate jumps with a random value, so small a change takes no year across the jump. The jump
#: is then moved by this many standard deviations to each side, or by this share of the value.
_WIDE_STEP = 0.1
#: Slopes to the left and right that differ by this share, and this elasticity, are at a kink.
_SMOOTH, _NOISE = 0.02, 1e-3
#: Rounding, as an elasticity.
_ZERO = 1e-8


class StochasticSlopes:
    """Derivatives of log λs. A changed model goes through the same years as the scenario did.

    Args:
        growth: The scenario's growth, with a `settled` population.
        slopes: How many will be asked for.
    """

    def __init__(self, growth: VaryingGrowth, slopes: int) -> None:
        assert growth.settled
        self.start, self.stretch = growth.settled, growth.stretch
        self.model = self.start.projection.model
        self.cycle, self.years_to_converge = cycle_length(self.model), max(2 * growth.years, 1000)
        self.years = max(int(_SECONDS / growth.year_cost / max(slopes, 1)), _FEWEST_YEARS)

    def of(self, changed: Changed, scale: float) -> tuple[float, float]:
        """The slope and its standard error; NaN where there is no derivative.

        `scale` is the size of what changes.
        """
        sides = {}
        for by in (-_STEP, _STEP):
            try:
                model = changed(by * scale)
                if model == self.model:
                    return 0.0, 0.0
                if self.stretch and (speed := self._jump_speed(model, self.stretch)):
                    return self._across_jump(changed, scale, _WIDE_STEP / max(speed, 1))
                sides[by] = model, self._rise(None, model, 0)
            except InputError:  # one side may be out of bounds
                continue
        slopes = np.array([rise / by for by, (_, (rise, _)) in sides.items()])
        if not sides or np.ptp(slopes) > _SMOOTH * np.abs(slopes).max() + _NOISE:
            return np.nan, np.nan
        for by, (model, found) in sides.items():
            try:
                rise, error = self._rise(None, model, self.years) if self.stretch else found
            except InputError:
                continue
            slope = rise / by if self.stretch else float(slopes.mean())
            return slope / scale if abs(slope) > _ZERO else 0.0, error / _STEP / scale
        return np.nan, np.nan

    def _across_jump(self, changed: Changed, scale: float, step: float) -> tuple[float, float]:
        for low, high in ((-step, step), (-step, 0.0), (0.0, step)):
            try:
                lower, upper = (changed(by * scale) if by else None for by in (low, high))
                rise, error = self._rise(lower, upper, 8 * self.years)
            except InputError:
                continue
            return rise / (high - low) / scale, error / (high - low) / scale
        return np.nan, np.nan

    def _jump_speed(self, model: Model, stretch: Stretch) -> float:
        """How far a threshold in a random value moves, in standard deviations per unit of step."""
        before, after = (
            _margins(each, self.start.year, stretch.first(100)) for each in (self.model, model)
        )
        with np.errstate(all="ignore"):
            moved = [np.abs(b - a).mean() / a.std() for a, b in zip(before, after, strict=False)]
        return float(max(filter(np.isfinite, moved), default=0)) / _STEP

    def _rise(self, lower: Model | None, upper: Model | None, years: int) -> tuple[float, float]:
        """The difference in mean log growth between two models, and its standard error.

        None is the scenario's own model. With 0 `years`, just enough are taken to show a kink.
        """
        starts = [self._start_of(model) if model else None for model in (lower, upper)]
        if self.stretch is None:
            (low, low_error), (high, high_error) = (
                (each or replace(self.start)).cycle_growth(self.years_to_converge)
                for each in starts
            )
            return high - low, low_error + high_error
        own = self._first_years(self.stretch, years)
        runs = [each.repeat(own) if each else own for each in starts]
        weighted = all(each is None or each.weights is self.start.weights for each in starts)
        before, after = (run.weighted if weighted else run.growth for run in runs)
        if not years:
            return float(np.mean(after - before)), np.nan
        phases = phases_of(own, self.cycle)
        controls = sampling.control_variates(own.deviates, drawn_values(self.model))
        return sampling.mean_and_error(
            sampling.controlled(after - before, controls, phases), phases
        )

    def _first_years(self, stretch: Stretch, most: int) -> Stretch:
        """About `most` years or fewer, cut so as to stay stratified and hold whole cycles."""
        years = len(stretch.years) if most else 5
        while years > most > 0 and years >= 2 * _FEWEST_YEARS:
            years //= 2
        return stretch.first(-(-years // self.cycle) * self.cycle)

    def _start_of(self, model: Model) -> Trajectory:
        old = self.start.projection
        if old.grid.rule in ("midpoint", "points") and (
            grid_like(model, old.grid).limits != old.grid.limits
        ):
            raise InputError("a limit has no effect until it crosses a cell's centre")
        if draws(model) != draws(self.model):
            raise InputError("the change makes another value vary")
        projection = projection_like(old, model, old.baselines)
        return replace(
            self.start,
            projection=projection,
            state=on_grid(self.start.state, projection.grid),
            weights=self.start.weights if projection.grid.shape == old.grid.shape else 1.0,
        )


def _margins(model: Model, held: int, stretch: Stretch) -> list[Array]:
    """For each test of a random value, such as `weather < -2`: its left side less its right."""
    random = {value.name for value in model.environment if value.sd}
    if len(draws(model)) != stretch.deviates.shape[1]:
        raise InputError("the change makes another value vary")
    years = zip(stretch.years, stretch.deviates, strict=True)
    columns = np.transpose([environment_in(model, held, year, each) for year, each in years])
    values: dict[str, Array | float] = defaultdict(lambda: 1.0)  # for size and the like
    values.update(zip((value.name for value in model.environment), columns, strict=True))
    nodes = operands_first(tree for rate in model.vital_rates for tree in rate.by_sex)
    return [
        evaluate(node.args[0], values) - evaluate(node.args[1], values)
        for node in nodes
        if node.op in COMPARISONS and node.reads & random
    ]
