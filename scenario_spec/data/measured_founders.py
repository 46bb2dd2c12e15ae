"""Founders from a file of measured animals."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenario_spec.data.cells import FLAGS, SEXES
from scenario_spec.data.tables import Sheet
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.records import Array


@dataclass(frozen=True, eq=False)
class Measured:
    """A row for each kind of animal, with how many there are. `age` is None if not given."""

    sex: Array
    size: Array
    age: Array | None
    mature: Array
    count: Array


def read_measured(path: Path, model: Model) -> Measured:
    """Read the columns that the model needs: sex, size or length, age and mature; and any count."""
    unit = model.size.unit if model.size else ""
    size_names = [
        name + tail for name in ("size", "length") for tail in ("", f"_{unit}", f" ({unit})")
    ]
    sheet = Sheet(path, *size_names, "sex", "age")
    rows = len(sheet)
    size = np.array(
        sheet.numbers(*size_names, least=model.size.min, most=model.size.max)
        if model.size
        else [0.0] * rows
    )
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
    if model.maturity_probability:
        mature = np.array(sheet.words("mature", FLAGS), dtype=bool)
    else:
        mature = size >= np.array(model.maturity_size or [-np.inf] * 2)[sex]
    count = np.array(sheet.numbers("count", least=0) if sheet.has("count") else [1.0] * rows)
    if not count.sum() >= 1:
        raise InputError(f"{path}: its counts add up to no animals")
    return Measured(sex, size, age, mature, count)
