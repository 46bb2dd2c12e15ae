"""The year whose repetition defines the long run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipm_reference import spectra
from ipm_reference.mesh.grid import State
from ipm_reference.operators.harvest import QUOTA_POOL
from ipm_reference.projection import Projection, Step
from scenario_spec.environment import mean_environment
from scenario_spec.errors import InputError
from scenario_spec.records import Array


@dataclass(frozen=True, eq=False)
class Year:
    """A year in the mean environment. Called with a census, it gives that year's steps.

    Attributes:
        number: What formulas read as `year`.
        held: If given, steps whose totals and quota rate apply, whatever the census.
        side: A sex whose batches are to limit the gamete pool, even if not the scarcer.
    """

    projection: Projection
    number: int
    held: Sequence[Step] = ()
    side: int | None = None

    def __call__(self, state: State) -> list[Step]:
        projection, model, steps = self.projection, self.projection.model, []
        environment = mean_environment(model, self.number)
        names = [total.name for total in model.totals] + [QUOTA_POOL]
        for season in range(model.steps_per_year):
            given = projection.conditions(self.number, season + 1, environment)
            like = self.held[season].now if self.held else {}
            given |= {name: like[name] for name in names if name in like}
            try:
                step = projection.step(state, given)
            except InputError as problem:
                if not model.environment:
                    raise
                note = "the long run takes the environment at its mean"
                raise InputError(f"{problem} ({note})") from None
            if self.side is not None:
                step = projection.step(state, given, step.born.gametes[self.side])
            steps.append(step)
            state = step.following
        return steps

    @property
    def scale_free(self) -> bool:
        """Whether it is free of density dependence, as it is once the totals are held."""
        return bool(self.held) or self.projection.model.scale_free

    def held_at(self, state: State) -> "Year":
        """The year with its totals held at those that follow from this census."""
        return replace(self, held=self(state))

    def growth(self, state: State) -> float:
        return self(state)[-1].following.total / state.total


def feedback_radius(projection: Projection, state: State, year: int) -> float:
    """The spectral radius of the year's whole Jacobian at an equilibrium: below 1 if stable."""
    # In units of the total, and of the largest size.
    units, repeated = np.full(state.flat().size, state.total), Year(projection, year)
    if state.cohort_sizes is not None:
        units[state.counts().size :] = np.abs(state.cohort_sizes).max() or 1

    def jacobian(direction: Array) -> Array:
        nudge = 1e-6 / (np.abs(direction).sum() or 1)
        more, less = (
            repeated(state.like(state.flat() + by * units * direction))[-1].following.flat()
            for by in (nudge, -nudge)
        )
        return (more - less) / (2 * nudge * units)

    return spectra.spectral_radius(jacobian, units.size)
