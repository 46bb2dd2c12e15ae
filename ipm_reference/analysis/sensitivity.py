"""Sensitivities of λ, and of an equilibrium's total, to a small change in the model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ipm_reference.analysis.equilibrium import Equilibrium
from ipm_reference.analysis.linear import LinearYear
from ipm_reference.mesh.grid import Grid, State, make_grid
from ipm_reference.projection import Projection
from ipm_reference.solve.long_run import find_long_run
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.model.rates import baseline_name

#: The model, with something changed by a small amount.
Changed = Callable[[float], Model]
#: Slopes to the left and right that differ by more than this share have a jump or kink between.
_SMOOTH = 0.02
#: As elasticities: what the mesh and the solver can add to that difference, and mere rounding.
_NOISE, _ZERO = 5e-4, 1e-8
#: The least relative change that a shrunken step must make, to be more than the solver's error.
_SHOWS = 1e-7


def growth_slope(year: LinearYear, changed: Changed, scale: float) -> float:
    """dλ/dθ = v·(dK/dθ)w with density held (Caswell 2001). `scale` is the size of θ."""

    def growth_rate(model: Model) -> float:
        projection = projection_like(year.projection, model, year.projection.baselines)
        state = on_grid(year.state, projection.grid)
        following = year.held_year(projection, state)[-1].following
        # That formula needs the same states before and after the change.
        usual = year.steps[-1].following.cohort_sizes
        resized = usual is not None and (usual != following.cohort_sizes).any()
        # It also misses the sizes of sires who outlast the females, and mere survivors.
        unpriced = not year.renews or (year.run.breeders and "father_size" in model.parent_sizes)
        if projection.grid.shape != year.grid.shape or resized or unpriced:
            return year.settled(projection, state)[1]
        return float(np.vdot(year.reproductive_value, following.counts()) / year.total)

    return _slope(growth_rate, changed, year.grid, scale, 1e-5)


def abundance_slope(
    own: Equilibrium, unharvested: Equilibrium, changed: Changed, scale: float
) -> float:
    """The derivative of the equilibrium's total, with all feedback."""

    def totals(like: Equilibrium, model: Model, baselines: Any, *names: str) -> dict[str, float]:
        run, projection = like.run, projection_like(like.projection, model, baselines)
        if moved := like.totals(projection, names):
            return moved
        found = find_long_run(
            projection, on_grid(run.state, projection.grid), run.steps[0].now["year"]
        )
        if not (found.converged and found.at_equilibrium):
            raise InputError("there is no equilibrium nearby")
        return {each.name: float(x) for each, x in zip(model.totals, found.totals, strict=True)}

    def total(model: Model) -> float:
        baselines, bare = dict(own.projection.baselines), model.unharvested
        if model.baselines and bare and bare != unharvested.model:
            moved = totals(unharvested, bare, {}, *model.baselines)
            baselines |= {baseline_name(name): value for name, value in moved.items()}
        return totals(own, model, baselines, model.totals[0].name)[model.totals[0].name]

    return _slope(total, changed, own.projection.grid, scale, 1e-4)


def _slope(
    measure: Callable[[Model], float], changed: Changed, grid: Grid, scale: float, step: float
) -> float:
    """A central difference, or one-sided at a bound. NaN where there is no derivative."""

    def at(by: float) -> float:
        try:
            model = changed(by)
            # On these meshes a limit has no effect at all until it crosses a cell's centre.
            if grid.rule in ("midpoint", "points") and grid_like(model, grid).limits != grid.limits:
                return np.nan
            return measure(model)
        except InputError:
            return np.nan

    middle = at(0)
    # A curve straightens as the step shrinks, and a kink does not. From 0, it may shrink far.
    for by in step / 30.0 ** np.arange(2 if scale != 1 else 6):
        sides = np.array([middle - at(-by * scale), at(by * scale) - middle]) / (by * middle)
        if np.isfinite(sides).sum() == 1:  # at a bound, half the step stands in for the other side
            half = by / 2 * (1 if np.isfinite(sides[1]) else -1)
            sides = np.r_[sides, (at(half * scale) - middle) / (half * middle)]
        elif not np.isfinite(sides).any() and by < step:
            break
        sides = sides[np.isfinite(sides)]
        shows = by >= step / 30 or np.abs(sides).max(initial=0) * by > _SHOWS
        if sides.size > 1 and shows and np.ptp(sides) <= _SMOOTH * np.abs(sides).max() + _NOISE:
            return float(sides.mean() * middle / scale) if abs(sides.mean()) > _ZERO else 0.0
    return np.nan


def grid_like(model: Model, like: Grid) -> Grid:
    model = replace(model, mesh_spacing=like.spacing)
    return make_grid(model, like.rule, model.mesh_bins or like.bins, len(like.ages) - 1)


def projection_like(
    projection: Projection, model: Model, baselines: Mapping[str, float]
) -> Projection:
    """The projection of a slightly changed model, which shares the kernels that are unchanged."""
    like = Projection(model, grid_like(model, projection.grid), baselines)
    old = projection.model
    same_states = like.grid.shape == projection.grid.shape and np.array_equal(
        like.grid.edges, projection.grid.edges
    )
    if same_states and (model.maturity_size, model.size) == (old.maturity_size, old.size):
        like.rates.kernels = projection.rates.kernels
        like.rates.memory.update(
            {what: dict(kept) for what, kept in projection.rates.memory.items()}
        )
    return like


def on_grid(state: State, grid: Grid) -> State:
    """The state on a grid that may have a cell more or fewer, as a start to settle from."""
    if state.numbers.shape == grid.shape:
        return state
    if state.numbers.shape[:3] != grid.shape[:3]:
        raise InputError("the states differ")
    nearest = np.linspace(0, state.numbers.shape[3] - 1, grid.shape[3]).round().astype(int)
    return State(state.numbers[..., nearest], state.cohort_sizes, state.staged)
