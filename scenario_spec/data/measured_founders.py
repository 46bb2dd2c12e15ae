"""Founders from a file of measured animals."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scenario_spec.data.cells import FLAGS, SEXES, word
from scenario_spec.data.tables import Sheet
from scenario_spec.errors import InputError
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Mature
from scenario_spec.model.rates import CLASS, Rate
from scenario_spec.records import Array


@dataclass(frozen=True, eq=False)
class Measured:
    """A row for each kind of animal, with how many there are. `age` is None if not given."""

    sex: Array
    size: Array
    age: Array | None
    mature: Array
    count: Array
    #: Each one's place in `Model.class_names`, if there are any.
    label: Array | None = None


def read_measured(path: Path, model: Model) -> Measured:
    """Read the columns that the model needs (sex, size, age, mature, class), and any count."""
    unit = model.size.unit if model.size else ""
    size_names = [
        name + tail for name in ("size", "length") for tail in ("", f"_{unit}", f" ({unit})")
    ]
    sheet = Sheet(path, *size_names, "sex", "age", "state", "class")
    rows = len(sheet)
    size = np.zeros(rows)
    if model.size and model.states and (sheet.has("state") or model.size.unit):
        states = sheet.words(
            "state", {word(name): place for place, name in enumerate(model.states)}
        )
        size = model.size.min + (np.array(states) + 0.5) * (model.size.class_width or 0)
    elif model.size:
        size = np.array(sheet.numbers(*size_names, least=model.size.min, most=model.size.max))
    sex = np.array(
        sheet.words("sex", SEXES) if model.sexes == 2 or sheet.has("sex") else [0] * rows
    )
    if sex.max() >= model.sexes:
        raise InputError(f"{path}: has males, but the scenario has one sex")
    age = None
    if (
        sheet.has("age")
        or "age" in model.reads
        or model.dies_at_max_age
        or model.size_axis == "cohorts"
    ):
        oldest = model.max_age if model.dies_at_max_age and model.max_age else 2000
        age = np.array(sheet.numbers("age", least=model.first_age, most=oldest)).astype(int)
    ogive = next((each.chance for each in model.processes(Mature) if each.afresh), None)
    by_ogive = ogive and ogive.reads <= {"size", "age", CLASS} and not sheet.has("mature")
    if model.maturity_probability and not by_ogive:
        mature = np.array(sheet.words("mature", FLAGS), dtype=bool)
    else:
        mature = size >= np.array(model.maturity_size or [-np.inf] * 2)[sex]
    count = np.array(sheet.numbers("count", least=0) if sheet.has("count") else [1.0] * rows)
    if not count.sum() >= 1:
        raise InputError(f"{path}: its counts add up to no individuals")
    classes = {word(name): place for place, name in enumerate(model.class_names)}
    label = np.array(sheet.words("class", classes)) if classes else None
    measured = Measured(sex, size, age, mature, count, label)
    return _split_by(ogive, measured, model) if ogive and by_ogive else measured


def _split_by(ogive: Rate, measured: Measured, model: Model) -> Measured:
    """Each row as two, immature and mature, in the ogive's shares."""
    age = None if measured.age is None else np.minimum(measured.age, model.max_age or np.inf)
    traits: dict = {"size": measured.size, "age": age, CLASS: measured.label}
    chance = np.choose(measured.sex, [evaluate(tree, traits) for tree in ogive.by_sex]).clip(0, 1)
    twice = {name: np.tile(x, 2) for name, x in vars(measured).items() if x is not None}
    twice["count"] *= np.r_[1 - chance, chance]
    twice["mature"] = np.repeat([False, True], len(chance))
    return replace(measured, **twice)
