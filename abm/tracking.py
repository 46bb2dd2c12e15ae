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
            census["year"] = np.full(len(census["id"]), pause.step // model.steps_per_year)
            censuses.append(census)
    rows = {name: np.concatenate([census[name] for census in censuses]) for name in censuses[0]}
    order = np.lexsort((rows["year"], rows["id"]))
    rows = {name: column[order] for name, column in rows.items()}
    if model.size is None:
        rows["size"][:] = lives[:, layout.LAST_SIZE] = np.nan
    pedigree = _pedigree(lives, replicate, model.steps_per_year)
    if model.births:
        pathways = ["mating", *(birth.name for birth in model.births)]
        pathway = np.where(lives[:, layout.BORN] >= 0, lives[:, layout.PATHWAY] + 1, -1)
        pedigree["pathway"] = pd.Categorical.from_codes(pathway.astype(int), pathways)
    histories = _histories(rows, pedigree, replicate, simulation.setup.years)
    if model.stages:
        histories["stage"] = pd.Categorical.from_codes(rows["stage"], model.stages)
    if model.class_names:
        histories["class"] = pd.Categorical.from_codes(rows["label"], model.class_names)
    if model.states:
        states = state_at(model, rows["size"])
        histories["state"] = pd.Categorical.from_codes(states, model.states)
    for trait, values in zip(model.traits, rows["traits"].T, strict=True):
        histories[f"trait_{trait.name}"] = values.astype(float)
    return histories, pedigree


def _snapshot(pause: Pause, model: Model) -> dict[str, Array]:
    tables, sexes = list(enumerate(pause.count)), model.sexes
    rows = {
        name: np.concatenate([getattr(pause.population, name)[table, :n] for table, n in tables])
        for name in ("id", "size", "age", "mature", "traits", *["label"] * bool(model.class_names))
    }
    table = np.repeat(np.arange(len(pause.count)), pause.count)
    staged = table >= sexes
    rows["sex"], rows["stage"] = table % sexes, np.where(staged, rows["size"], -1).astype(int)
    rows["size"][staged], rows["mature"][staged] = np.nan, False
    return rows


def _whole(values: Array, missing: Array) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(np.where(missing, 0, values).astype(np.int64), missing.copy())


def _pedigree(lives: Array, replicate: int, steps_per_year: int) -> pd.DataFrame:
    def known(column: int, per: int = 1) -> pd.arrays.IntegerArray:
        return _whole(np.floor(lives[:, column] / per), ~(lives[:, column] >= 0))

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
            "death_size": lives[:, layout.LAST_SIZE],
        }
    )


def _histories(
    rows: dict[str, Array], pedigree: pd.DataFrame, replicate: int, years: int
) -> pd.DataFrame:
    """Add to each census row, sorted by animal and year, what the next year brought."""
    ids, year = rows["id"], rows["year"]
    unseen = year == years
    survived = np.r_[ids[1:] == ids[:-1], False][: len(ids)]
    offspring = np.zeros(len(ids))
    for parent in ("mother", "father"):
        young = pedigree[pedigree[parent].notna()]
        born = young[parent].to_numpy(int) * (years + 1) + young["birth_year"].to_numpy(int)
        place = pd.Index(ids * (years + 1) + year).get_indexer(born)
        offspring += np.bincount(place[place >= 0], minlength=len(ids))
    fate = np.where(survived, layout.ALIVE, pedigree["fate"].cat.codes.to_numpy()[ids])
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
        }
    )
