"""Results as JSON that keeps every bit. Unlike a pickle, reading it can run no code."""

import base64
import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from comparisons.charts import Chart, Field, Panel, Series
from comparisons.papers.claims import Claim, Reproduction
from twinpop.lazy import pd

_RECORDS = {kind.__name__: kind for kind in (Chart, Field, Panel, Series, Claim, Reproduction)}


def dumps(value: Any) -> str:
    """Text for numbers, strings, containers, arrays, tables, charts and claims.

    Raises:
        TypeError: It holds something else.
    """
    return json.dumps(_encoded(value), allow_nan=False, separators=(",", ":"))


def loads(text: str) -> Any:
    """What `dumps` was given, with NumPy's scalars as Python's and pandas' columns as arrays.

    Raises:
        ValueError: The text is not from `dumps`.
    """
    try:
        return json.loads(text, object_hook=_decoded)
    except (AttributeError, KeyError, TypeError, RecursionError) as problem:
        raise ValueError(f"unexpected content: {problem}") from None


def _encoded(value: Any) -> Any:
    """Lists and plain values stand for themselves, and each object's one key says what it is."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | range):
        return [_encoded(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encoded(list(value))}
    if isinstance(value, Mapping):
        return {"dict": [[_encoded(key), _encoded(item)] for key, item in value.items()]}
    if is_dataclass(value) and type(value).__name__ in _RECORDS:
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"record": [type(value).__name__, _encoded(parts)]}
    if hasattr(value, "columns"):
        return {"table": _encoded([[name, str(c.dtype), c] for name, c in value.items()])}
    if not hasattr(value, "__array__"):
        raise TypeError(f"a {type(value).__name__} cannot be stored")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        return _encoded(array.tolist())
    return {"array": [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]}


def _decoded(tagged: dict[str, Any]) -> Any:
    ((tag, content),) = tagged.items()
    if tag == "record":
        return _RECORDS[content[0]](**content[1])
    if tag == "array":
        dtype, shape, data = content
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
    if tag == "table":
        return pd.DataFrame({name: pd.Series(c, dtype=dtype) for name, dtype, c in content})
    return {"float": float, "tuple": tuple, "dict": dict}[tag](content)
