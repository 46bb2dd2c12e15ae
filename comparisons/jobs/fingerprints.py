"""Checkpoint keys: hashes of a piece of work's inputs, the same in every process."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from scenario_spec.model.population import Model
from scenario_spec.model.rates import Rate
from scenario_spec.model.sizes import Numbers


def fingerprint(value: Any) -> str:
    """A hash of plain values, arrays, dataclasses, named functions and their partials."""
    # Formulas share branches, which are hashed once. Each is held so that its id stays its own.
    seen: dict[int, tuple[Any, bytes]] = {}

    def digest(part: Any) -> bytes:
        if isinstance(part, np.generic):
            part = part.item()
        if part is None or isinstance(part, bool | int | float | str | range):
            return repr(part).encode() + b";"
        if id(part) not in seen:
            whole = hashlib.sha256()
            if isinstance(part, np.ndarray):
                whole.update(f"{part.dtype.str}{part.shape}".encode() + part.tobytes())
            else:
                for inner in _parts(part):
                    whole.update(digest(inner))
            seen[id(part)] = (part, whole.digest())
        return seen[id(part)][1]

    return digest([value]).hex()[:32]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, Numbers):
        return [value.values]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType) and "<" not in value.__qualname__:
        return [value.__module__, value.__qualname__]
    if is_dataclass(value):
        # Where a scenario's file lies does not change its numbers.
        left_out = "origin" if isinstance(value, Model | Rate) else None
        return [getattr(value, field.name) for field in fields(value) if field.name != left_out]
    raise TypeError(f"{value!r} has no fingerprint")
