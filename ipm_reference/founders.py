"""The stable sex × age × size structure, as a table from which individuals draw founders."""

import numpy as np

from ipm_reference.grid import State
from ipm_reference.long_run import LongRun
from ipm_reference.solution import Solution
from scenario_spec.records import Array, Founders

#: Ages are told apart until this share of the population is left, or for so many years.
_NEGLIGIBLE = 1e-9
_MOST_AGES = 500


def founder_table(solution: Solution) -> Founders:
    run, grid = solution.unharvested, solution.grid
    numbers = run.state.numbers if len(grid.ages) > 1 else _by_age(run)
    shares = numbers / numbers.sum()
    rows = np.nonzero(shares > 1e-14)
    sex, age, _, cell = rows
    rates, now = run.projection.rates, run.steps[0].now
    sizes = np.broadcast_to(rates.sizes(now), shares.shape)[rows]
    return Founders(
        sex=sex,
        age=age + solution.model.first_age,
        mature=np.broadcast_to(rates.mature(now), shares.shape)[rows],
        smallest=grid.edges[cell] if grid.is_mesh else sizes,
        largest=grid.edges[cell + 1] if grid.is_mesh else sizes,
        share=shares[rows],
        number=solution.founders,
        adults=solution.start.adults,
    )


def _by_age(run: LongRun) -> Array:
    """Split by age a structure that has no age axis.

    In a stable population, those aged a + 1 or more are the survivors of those aged a or more,
    divided by λ.
    """
    everyone = run.state.numbers
    if run.growth_rate == 0 or run.projection.model.dies_at_max_age:
        return everyone

    def a_year_on(numbers: Array) -> Array:
        for step in run.steps:
            numbers = run.projection.step(State(numbers), step.now).survivors.numbers
        return numbers / run.growth_rate

    # Only those who join in a year's last step have not had a birthday by the next census.
    last = run.steps[-1]
    cohort = (last.following.numbers - last.survivors.numbers) / run.growth_rate
    older = everyone - cohort
    ages = [cohort]
    while older.sum() > _NEGLIGIBLE * run.state.total and len(ages) < _MOST_AGES:
        at_least = np.maximum(older, 0)
        older = a_year_on(at_least)
        ages.append(at_least - older)
    by_age = np.maximum(np.concatenate([*ages, older], axis=1), 0)
    # An unsettled run is not quite stable; keep its sizes exactly, whatever that does to ages.
    by_size = by_age.sum(axis=1, keepdims=True)
    return by_age * everyone / np.where(by_size > 0, by_size, 1)
