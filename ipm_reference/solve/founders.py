"""A starting population, as the IPM's state and as a table from which individuals draw founders."""

from functools import lru_cache

import numpy as np

from ipm_reference.distributions.kernels import nearest_cells
from ipm_reference.mesh.grid import State
from ipm_reference.solve.long_run import LongRun
from scenario_spec.data.measured_founders import Measured
from scenario_spec.records import Array, Founders

#: Age classes are split off until this share of the population is left, or up to this many.
_NEGLIGIBLE = 1e-9
_MOST_AGES = 500


def table_of(run: LongRun, numbers: Array, number: float, adults: int | None) -> Founders:
    """Founders in the proportions of `numbers` [sex, age, kind, cell and then stage]."""
    grid, rates, now = run.projection.grid, run.projection.rates, run.steps[0].now
    shares = numbers / numbers.sum()
    rows = np.nonzero(shares > 1e-14)
    sex, age, kind, place = rows
    label, mature = np.divmod(kind, grid.maturities)
    cells = len(grid.centres)
    stage, cell = np.maximum(place - cells, -1), np.minimum(place, cells - 1)
    sizes, adult = (
        np.broadcast_to(values, (*shares.shape[:3], cells))[sex, age, kind, cell]
        for values in (rates.sizes(now), rates.mature(now))
    )
    return Founders(
        sex=sex,
        age=age + grid.ages[0],
        mature=np.where(stage < 0, adult, mature > 0),
        smallest=grid.spans[0, cell] if grid.is_mesh else sizes,
        largest=grid.spans[1, cell] if grid.is_mesh else sizes,
        share=shares[rows],
        number=number,
        adults=adults,
        stage=stage if grid.stages else None,
        label=label if run.projection.model.class_names else None,
    )


@lru_cache(maxsize=1)
def stable_table(run: LongRun) -> Founders:
    return table_of(run, by_age(run), 0, None)


def model_sizes(run: LongRun, measured: Measured) -> Array:
    """Measured sizes as the model has them: the class's midpoint, or the cohort's size."""
    grid = run.projection.grid
    if run.state.cohort_sizes is not None:
        return run.state.cohort_sizes[measured.sex, _age_classes(run, measured), 0, 0]
    if grid.rule == "classes":
        return grid.centres[grid.cells_of(measured.size)]
    return measured.size


def _age_classes(run: LongRun, measured: Measured) -> Array:
    if measured.age is None:
        return np.zeros_like(measured.sex)
    return run.projection.grid.age_class(measured.age)


def measured_state(run: LongRun, measured: Measured) -> State:
    grid, numbers = run.projection.grid, np.zeros(run.projection.grid.shape)
    label = 0 if measured.label is None else measured.label
    kind = label * grid.maturities + measured.mature * (grid.maturities - 1)
    states = (measured.sex, _age_classes(run, measured), kind)
    for part in np.array_split(np.arange(len(measured.sex)), len(measured.sex) // 1000 + 1):
        cells = nearest_cells(grid, measured.size[part]) * measured.count[part, None]
        np.add.at(numbers, tuple(axis[part] for axis in states), cells)
    return State(numbers, run.state.cohort_sizes, grid.no_staged())


def measured_table(run: LongRun, measured: Measured, number: float, adults: int | None) -> Founders:
    """The measured animals themselves if `number` is their count, or else a sample from them."""
    model, sizes, there = run.projection.model, model_sizes(run, measured), measured.count > 0
    ages = np.full(len(sizes), model.first_age) if measured.age is None else measured.age
    mature = (
        sizes >= np.array(model.maturity_size)[measured.sex]
        if model.maturity_size
        else measured.mature
    )
    columns = (measured.sex, ages, mature, sizes, sizes, measured.count / measured.count.sum())
    sex, age, is_mature, smallest, largest, share = (column[there] for column in columns)
    exact = adults is None and number == measured.count.sum() and not (measured.count % 1).any()
    label = None if measured.label is None else measured.label[there]
    return Founders(
        sex, age, is_mature, smallest, largest, share, number, adults, exact, label=label
    )


@lru_cache(maxsize=1)
def by_age(run: LongRun) -> Array:
    """The long-run state's counts, split by age even if it has no age axis.

    In a stable population, those aged a + 1 or more are the survivors of those aged a or more,
    divided by λ.
    """
    everyone = run.state.counts()
    if everyone.shape[1] > 1 or run.growth_rate == 0 or run.projection.model.dies_at_max_age:
        return everyone

    def a_year_on(numbers: Array) -> Array:
        for step in run.steps:
            numbers = run.projection.step(
                run.state.with_counts(numbers), step.now
            ).survivors.counts()
        return numbers / run.growth_rate

    # Only those who join in a year's last step have not had a birthday by the next census.
    cohort = run.steps[-1].recruits.counts() / run.growth_rate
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
