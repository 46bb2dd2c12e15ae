"""What a recruit gives in its life, from which the spawning potential ratio (SPR) is found."""

import numpy as np

from ipm_reference.mesh.grid import State
from ipm_reference.operators.reproduction import fertilised_shares, in_pools
from ipm_reference.projection import Step
from ipm_reference.solve.long_run import LongRun
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import Array

#: A cohort is followed for so many years, and the rest of its life is solved for.
_MOST_YEARS = 300


def per_recruit(run: LongRun) -> Array:
    """A recruit's lifetime egg batches, milt, fertilised egg batches, and yield in kg.

    Without mating, its spawning biomass stands for eggs. Without milt, mature males stand for it.
    """
    recruits = sum(run.projection.newborn(step).total for step in run.steps)
    if not recruits:
        return np.full(4, np.nan)
    cohort, output = _year(run, run.state.times(0), joining=True)
    for _ in range(_MOST_YEARS):
        if not cohort.total > 1e-9 * recruits:
            return output / recruits
        cohort, more = _year(run, cohort)
        output += more
    return (output + _rest_of_life(run, cohort)) / recruits


def _year(run: LongRun, cohort: State, joining: bool = False) -> tuple[State, Array]:
    """A cohort a year on, with the long run's recruits if they are `joining`, and its output."""
    output = np.zeros(4)
    for like in run.steps:
        # The cohort lives under the whole population's totals, and shares in its luck with mates.
        step = run.projection.step(cohort, like.now)
        output += _output(run, cohort, step, like)
        cohort = like.following.with_counts(step.survivors.counts())
        if joining:
            cohort += run.projection.newborn(like)
    return cohort, output


def _output(run: LongRun, cohort: State, step: Step, like: Step) -> tuple[float, ...]:
    rates, model = run.projection.rates, run.projection.model
    places = {total.name: place for place, total in enumerate(model.totals)}
    landed = step.totals[places["yield_kg"]] if "yield_kg" in places else 0.0
    if model.mating is None:
        weights = rates.everywhere(model.totals[places["spawning_kg"]].each, like.now)
        return float(np.vdot(cohort.numbers, weights)), 0.0, 0.0, landed
    eggs, born = step.born.gametes[FEMALE], like.born
    shares = fertilised_shares(rates, born.gametes, in_pools(rates, born.present), like.now)
    males = (
        step.born.gametes if model.mating.has_milt else step.born.present * rates.mature(like.now)
    )
    return eggs.sum(), males[-1].sum(), eggs @ shares * _fertilisation(run, step, like), landed


def _fertilisation(run: LongRun, step: Step, like: Step) -> float:
    """The mean of `mating.fertilisation` over a cohort's eggs."""
    rates, mating = run.projection.rates, run.projection.model.mating
    assert mating
    chance, *factors = (
        rates.for_adults(rate, FEMALE, like.now)
        for rate in (mating.fertilisation, mating.breeds, mating.batches[FEMALE])
    )
    eggs = step.born.present[FEMALE] * factors[0] * factors[1]
    return float(np.vdot(eggs, chance) / (eggs.sum() or 1))


def _rest_of_life(run: LongRun, cohort: State) -> Array:
    """The output of (I − P)⁻¹·cohort, which is infinite if any give it for ever."""
    from ipm_reference.solve.survival_kernel import SurvivalKernel

    kernel, counts = SurvivalKernel(run.projection, run.steps), cohort.counts()
    immortal = kernel.immortal()
    endless = _year(run, cohort.with_counts(1.0 * (immortal & kernel.reached_from(counts > 0))))[1]
    years = kernel.resolvent(1, ~immortal)(counts)
    rest = _year(run, cohort.with_counts(years))[1] if years.min() >= 0 else np.nan
    return np.where(endless > 0, np.inf, rest)
