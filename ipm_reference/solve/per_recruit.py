"""Spawning per recruit, from which the spawning potential ratio (SPR) is found."""

import numpy as np

from ipm_reference.mesh.grid import State
from ipm_reference.solve.long_run import LongRun
from scenario_spec import records
from scenario_spec.model.rates import FEMALE

#: A cohort is followed for so many years, and the rest of its life is solved for.
_MOST_YEARS = 300


def spawning_per_recruit(run: LongRun) -> float:
    """A recruit's lifetime egg batches in the long run; without mating, its spawning biomass."""
    recruits = sum(run.projection.newborn(step).total for step in run.steps)
    if not recruits:
        return np.nan
    cohort, output = _year(run, run.state.times(0), joining=True)
    for _ in range(_MOST_YEARS):
        if not cohort.total > 1e-9 * recruits:
            return output / recruits
        cohort, more = _year(run, cohort)
        output += more
    return (output + _rest_of_life(run, cohort)) / recruits


def _year(run: LongRun, cohort: State, joining: bool = False) -> tuple[State, float]:
    """A cohort a year on, with the long run's recruits if they are `joining`, and its spawning."""
    projection, model, output = run.projection, run.projection.model, 0.0
    place = [total.name for total in model.totals].index("spawning_kg")
    for like in run.steps:
        # The cohort lives under the whole population's totals, but its own weight is counted.
        step = projection.step(cohort, like.now)
        weights = projection.rates.everywhere(model.totals[place].each, like.now)
        output += (
            step.census[FEMALE, records.GAMETES]
            if model.mating
            else np.vdot(cohort.numbers, weights)
        )
        cohort = like.following.with_counts(step.survivors.counts())
        if joining:
            cohort += projection.newborn(like)
    return cohort, float(output)


def _rest_of_life(run: LongRun, cohort: State) -> float:
    """The spawning of (I − P)⁻¹·cohort, which is infinite if any spawn for ever."""
    from ipm_reference.solve.survival_kernel import SurvivalKernel

    kernel, counts = SurvivalKernel(run.projection, run.steps), cohort.counts()
    immortal = kernel.immortal()
    if _year(run, cohort.with_counts(1.0 * (immortal & kernel.reached_from(counts > 0))))[1]:
        return np.inf
    years = kernel.resolvent(1, ~immortal)(counts)
    return _year(run, cohort.with_counts(years))[1] if years.min() >= 0 else np.nan
