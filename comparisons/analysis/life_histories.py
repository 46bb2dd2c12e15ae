"""Life histories of the cohorts in one replicate, and its total reproductive value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abm import layout
from abm.simulation import Pause, Simulation
from ipm_reference.analysis.life_history import LifeHistory
from ipm_reference.analysis.linear import LinearYear
from ipm_reference.mesh.grid import Grid
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import Array


@dataclass(frozen=True)
class Cohorts:
    """Those born in a run's first `years`, each followed for `horizon` years.

    Attributes:
        weighed: Whether R0 must weight daughters by their reproductive value at birth.
    """

    simulation: Simulation
    years: int
    horizon: int
    history: LifeHistory
    weighed: bool


def follow_cohorts(cohorts: Cohorts, replicate: int) -> dict[str, Array]:
    """The life-table sums of one tracked replicate, from which `cohort_estimates` works."""
    model, history = cohorts.simulation.model, cohorts.history
    seasons, sexes = model.steps_per_year, model.sexes
    totals, matured_at, worths = [], np.zeros(0), list[Array]()
    for pause in cohorts.simulation.step_by_step(replicate):
        lives = pause.population.lives[: pause.lives]
        if pause.step % seasons == 0:
            totals.append(pause.count.sum())
        known = sum(map(len, worths))
        worths.append(np.ones(pause.lives - known))
        if cohorts.weighed:
            at_birth = history.worth[pause.step % seasons]
            for ids, values in _valued(pause, history.year.grid, at_birth):
                worths[-1][ids[ids >= known] - known] = values[ids >= known]
        if pause.step == 0:
            first = pause.lives
        if pause.step <= cohorts.years * seasons:
            matured_at = np.r_[matured_at, np.full(pause.lives - first - len(matured_at), np.inf)]
        if history.matures_by_breeding:
            ids = np.flatnonzero(lives[first : first + len(matured_at), layout.BATCHES])
        else:
            ids, mature = (np.concatenate(_rows(pause, name, sexes)) for name in ("id", "mature"))
            ids = ids[mature > 0] - first
            ids = ids[(ids >= 0) & (ids < len(matured_at))]
        matured_at[ids] = np.minimum(matured_at[ids], pause.step - history.matures_by_breeding)

    steps, members = cohorts.horizon * seasons, slice(first, first + len(matured_at))
    born, sex = lives[:, layout.BORN], lives[:, layout.SEX].astype(int)
    # The censuses at which each was counted: 0 if it was evicted at birth.
    censuses = np.fmin(lives[:, layout.LAST_STEP] - born, steps).astype(int)
    mother = lives[:, layout.MOTHER].astype(int)
    young = np.flatnonzero((mother >= members.start) & (mother < members.stop) & (censuses > 0))
    lag = (born[young] - born[mother[young]]).astype(int)
    young, lag = young[lag <= steps], lag[lag <= steps]
    daughters = lag[sex[young] == FEMALE]
    worth = np.concatenate(worths) * (sex == FEMALE) * (censuses > 0)
    offspring = np.bincount(mother[young] - first)
    sex, censuses, waited = sex[members], censuses[members], matured_at - born[members] - 1
    matured = waited < steps
    lasting = np.bincount(sex * (steps + 1) + censuses, minlength=sexes * (steps + 1))
    alive = np.cumsum(lasting.reshape(sexes, -1)[:, :0:-1], axis=1)[:, ::-1]
    sizes = _rows(pause, "size", sexes)
    return {
        "alive": alive[:, ::seasons],
        "years": alive.sum(axis=1) / seasons,
        "matured": np.bincount(sex[matured], minlength=sexes),
        "waited": np.bincount(sex[matured], waited[matured], sexes) / seasons,
        "daughters": np.bincount((daughters - 1) // seasons, minlength=cohorts.horizon),
        "worth": np.array([worth[members].sum(), worth[young].sum()]),
        "lags": np.array(daughters.sum() / seasons),
        "offspring": np.array([offspring.sum(), (offspring**2).sum()]),
        "totals": np.array([sum(totals[:-1]), sum(totals[1:])]),
        "final": pause.count.reshape(-1, sexes).sum(axis=0),
        "sizes": np.array([[len(each), each.sum(dtype=float)] for each in sizes]),
    }


def _rows(pause: Pause, column: str, sexes: int) -> list[Array]:
    return [getattr(pause.population, column)[sex, : pause.count[sex]] for sex in range(sexes)]


def _valued(pause: Pause, grid: Grid, values: Array) -> Iterator[tuple[Array, Array]]:
    """For each class: its individuals' ids, if tracked, and `values` at their states."""
    population, edges = pause.population, grid.edges[1:-1].astype(pause.population.size.dtype)
    for table, count in enumerate(pause.count):
        size = population.size[table, :count]
        age = np.minimum(population.age[table, :count], grid.ages[-1]) - grid.ages[0]
        mature = population.mature[table, :count] * (grid.maturities - 1)
        if table < grid.sexes:
            place = np.searchsorted(edges, size, "right")
        else:
            place = len(grid.centres) + size.astype(int)
        yield population.id[table, :count], values[table % grid.sexes, age, mature, place]


def total_values(simulation: Simulation, year: LinearYear, replicate: int) -> Array:
    """By yearly census: the individuals' summed reproductive value, and their number."""
    found = []
    for pause in simulation.step_by_step(replicate):
        if pause.step % year.model.steps_per_year == 0:
            tables = [values for _, values in _valued(pause, year.grid, year.reproductive_value)]
            found.append((sum(map(np.sum, tables)), sum(map(len, tables))))
    return np.array(found)
