"""An animal's row as plain Python values, and the checks on values that go back into it."""

import math
from numbers import Real
from typing import Any

import numpy as np

from scenario_spec.errors import InputError
from scenario_spec.formulas.language import NEAR_EDGE
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from scenario_spec.model.states import size_of_state, state_at
from scenario_spec.records import Array

_OLDEST, _MOST_LISTED = 10_000, 12
_LARGEST = float(np.finfo(np.float32).max)


def readable(model: Model, table: int, stored: dict[str, Array]) -> dict[str, Array]:
    """Rows of one table as people read them, from `LivingPopulation.columns`."""
    (staged, sex), count = divmod(table, model.sexes), len(stored["size"])
    columns = {"sex": np.full(count, SEXES[sex], object)}
    for name, column in stored.items():
        columns[name] = column.astype(float if column.dtype.kind == "f" else int)
    columns["mature"] = (stored["mature"] > 0) & (not staged)
    if staged or model.size is None:
        columns["size"] = np.full(count, np.nan)
    if model.stages:  # in a table of stages, the size column holds the stage's number
        stages = stored["size"].astype(int) if staged else np.full(count, -1)
        columns["stage"] = np.array([*model.stages, None], object)[stages]
    if model.class_names:
        columns["class_name"] = np.array(model.class_names, object)[stored["class_name"]]
    if model.states:
        columns["state"] = np.array(model.states, object)[state_at(model, stored["size"])]
    return columns


def sex_code(model: Model, sex: object) -> int:
    return _place_among("sex", sex, SEXES[: model.sexes])


def _place_among(name: str, value: object, known: tuple[str, ...]) -> int:
    if value not in known:
        choices = " or ".join(map(repr, known[:_MOST_LISTED])) + "…" * (len(known) > _MOST_LISTED)
        raise InputError(f"{name}: is {value!r}, but must be {choices}")
    return known.index(value)


def to_store(model: Model, values: dict[str, Any]) -> dict[str, float]:
    """What to write in each column, or InputError if the engine could not live with a value."""
    if "state" in values and "size" in values:
        raise InputError("state: and size say the same thing; give one of them")
    return {
        "size" if name == "state" else name: _stored(model, name, value)
        for name, value in values.items()
    }


def _stored(model: Model, name: str, value: Any) -> float:
    if name == "class_name":
        return _place_among(name, value, model.class_names)
    if name == "state":
        return size_of_state(model, _place_among(name, value, model.states))
    if name == "mature":
        if model.maturity_probability is None:
            raise InputError("mature: cannot be set, as it follows from size in this scenario")
        if value not in (True, False):
            raise InputError(f"mature: is {value!r}, but must be True or False")
        return bool(value)
    if name == "age":
        if _number(name, value, model.first_age, _OLDEST) % 1:
            raise InputError(f"age: is {value!r}, but must be a whole number")
        return int(value)
    if name == "size":
        return _size(model, value)
    if name.startswith("trait_"):
        return _number(name, value, -_LARGEST, _LARGEST)
    raise InputError(f"{name}: cannot be set")


def _size(model: Model, value: Any) -> float:
    sizes = model.size
    if sizes is None:
        raise InputError("size: cannot be set, as this scenario has no [size]")
    # A size read from the engine may lie a rounding outside the range.
    low, high = np.array([sizes.min, sizes.max], np.float32).tolist()
    size = _number("size", value, min(low, sizes.min), max(high, sizes.max))
    if width := sizes.class_width:
        place = min(max(math.floor((size - sizes.min) / width + NEAR_EDGE), 0), sizes.classes - 1)
        return sizes.min + (place + 0.5) * width
    return size


def _number(name: str, value: Any, low: float, high: float) -> float:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise InputError(f"{name}: is {value!r}, but must be a number from {low:g} to {high:g}")
    return float(value)
