"""The lives of tracked individuals, as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm import layout
from abm.simulation import Pause, Simulation
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from scenario_spec.model.states import state_at
from scenario_spec.records import Array


@dataclass(frozen=True)
class Lives:
    """Life histories (a row per animal and yearly census) and a pedigree (a row per animal)."""

    histories: pd.DataFrame
    pedigree: pd.DataFrame


def follow(simulation: Simulation, replicates: int) -> Lives:
    """Replay the replicates of a tracked simulation, and write every life down."""
    followed = [_follow_one(simulation, replicate) for replicate in range(replicates)]
    histories, pedigrees = zip(*followed, strict=True)
    if replicates == 1:  # which saves a copy
        return Lives(histories[0], pedigrees[0])
    return Lives(pd.concat(histories, ignore_index=True), pd.concat(pedigrees, ignore_index=True))


def _follow_one(simulation: Simulation, replicate: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    model = simulation.model
    censuses: list[dict[str, Array]] = []
    for pause in simulation.step_by_step(replicate):
        if pause.step % model.steps_per_year == 0:
            lives = pause.population.lives[: pause.lives]
            if censuses:  # the engine counts batches over a whole life
                before = censuses[-1]
                before["batches"] += lives[before["id"], layout.BATCHES]
            census = _snapshot(pause, model)
            census["batches"] = -lives[census["id"], layout.BATCHES]
            census["year"] = np.array(pause.step // model.steps_per_year)[None]
            censuses.append(census)
    rows, starts = _by_animal(censuses, len(lives))
    if model.size is None:
        rows["size"][:] = lives[:, layout.LAST_SIZE] = np.nan
    pedigree = _pedigree(lives, replicate, model.steps_per_year)
    if model.births:
        pathways = ["mating", *(birth.name for birth in model.births)]
        pathway = np.where(lives[:, layout.BORN] >= 0, lives[:, layout.PATHWAY] + 1, -1)
        pedigree["pathway"] = pd.Categorical.from_codes(pathway.astype(int), pathways)
    histories = _histories(rows, starts, lives, replicate, simulation)
    if model.stages:
        histories["stage"] = pd.Categorical.from_codes(rows["stage"], model.stages)
    if model.class_names:
        histories["class"] = pd.Categorical.from_codes(rows["label"], model.class_names)
    if model.states:
        states = state_at(model, rows["size"])
        histories["state"] = pd.Categorical.from_codes(states, model.states)
    for place, trait in enumerate(model.traits):
        histories[f"trait_{trait.name}"] = rows["traits"][:, place].astype(float)
    return histories, pedigree


def _by_animal(censuses: list[dict[str, Array]], animals: int) -> tuple[dict[str, Array], Array]:
    """The rows in order of animal and year; and for each animal, the row that year 0 would have.

    An animal is in every census of its life, so each row's place follows without sorting.
    """
    counts, last = np.zeros((2, animals), np.int64)
    for year, census in enumerate(censuses):
        counts[census["id"]] += 1
        last[census["id"]] = year
    starts, first = counts.cumsum() - 1 - last, censuses[0]
    rows = {name: np.empty((counts.sum(), *x.shape[1:]), x.dtype) for name, x in first.items()}
    for year, census in enumerate(censuses):
        places = starts[census["id"]] + year
        for name, column in rows.items():
            column[places] = census[name]
    return rows, starts


def _snapshot(pause: Pause, model: Model) -> dict[str, Array]:
    tables, sexes = list(enumerate(pause.count)), model.sexes
    rows = {
        name: np.concatenate([getattr(pause.population, name)[table, :n] for table, n in tables])
        for name in ("id", "size", "age", "mature", "traits", *["label"] * bool(model.class_names))
    }
    rows["sex"] = np.repeat(np.arange(len(pause.count), dtype=np.int8) % sexes, pause.count)
    if model.stages:
        staged = np.arange(len(rows["id"])) >= pause.count[:sexes].sum()
        rows["stage"] = np.where(staged, rows["size"], -1).astype(np.int8)
        rows["size"][staged], rows["mature"][staged] = np.nan, False
    if not model.traits:
        del rows["traits"]
    return rows


def _whole(values: Array, missing: Array) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(
        np.where(missing, 0, values).astype(np.int64, copy=False), missing.copy()
    )


def _pedigree(lives: Array, replicate: int, steps_per_year: int) -> pd.DataFrame:
    def known(column: int, per: int = 1) -> pd.arrays.IntegerArray:
        values = lives[:, column] / per
        return _whole(values, ~(values >= 0))

    return pd.DataFrame(
        {
            "replicate": replicate,
            "id": np.arange(len(lives)),
            "sex": pd.Categorical.from_codes(lives[:, layout.SEX].astype(int), SEXES),
            "birth_year": known(layout.BORN, steps_per_year),
            "mother": known(layout.MOTHER),
            "father": known(layout.FATHER),
            "fate": pd.Categorical.from_codes(lives[:, layout.LAST_FATE].astype(int), layout.FATES),
            "death_year": known(layout.LAST_STEP, steps_per_year),
            "death_size": lives[:, layout.LAST_SIZE].copy(),
        },
        copy=False,
    )


def _histories(
    rows: dict[str, Array], starts: Array, lives: Array, replicate: int, simulation: Simulation
) -> pd.DataFrame:
    """Add to each census row what the next year brought."""
    ids, year = rows["id"], rows["year"]
    unseen = year == simulation.setup.years
    survived = np.r_[ids[1:] == ids[:-1], False][: len(ids)]
    born = lives[:, layout.BORN].astype(np.int64) // simulation.model.steps_per_year
    offspring = np.zeros(len(ids), np.int64)
    for column in (layout.MOTHER, layout.FATHER):
        parent = lives[:, column].astype(np.int64)
        parent, when = parent[parent >= 0], born[parent >= 0]
        place = (starts[parent] + when).clip(0, max(len(ids) - 1, 0))
        counted = (ids[place] == parent) & (year[place] == when)  # unless it was born that year
        offspring += np.bincount(place[counted], minlength=len(ids))
    fate = np.where(survived, layout.ALIVE, lives[:, layout.LAST_FATE].astype(np.int8)[ids])
    return pd.DataFrame(
        {
            "replicate": replicate,
            "id": ids,
            "year": year,
            "sex": pd.Categorical.from_codes(rows["sex"], SEXES),
            "age": rows["age"].astype(int),
            "size": rows["size"].astype(float),
            "mature": rows["mature"].astype(bool),
            "batches": _whole(rows["batches"], unseen),
            "offspring": _whole(offspring, unseen),
            "survived": pd.arrays.BooleanArray(survived, unseen.copy()),
            "fate": pd.Categorical.from_codes(np.where(unseen, -1, fate), layout.FATES),
            "size_next": np.where(survived, np.roll(rows["size"], -1), np.nan).astype(float),
        },
        copy=False,
    )
