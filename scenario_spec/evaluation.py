"""Formulas evaluated with NumPy, in double precision."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr

from scenario_spec.formula import Node, operands_first
from scenario_spec.records import Array

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "negate": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "logistic": expit,
    "normal_cdf": ndtr,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}


@lru_cache(maxsize=512)
def _schedule(tree: Node) -> list[Node]:
    return operands_first([tree])


def evaluate(tree: Node, values: Mapping[str, ArrayLike]) -> Array:
    """Evaluate a resolved formula. Arrays broadcast; undefined results are NaN or infinite."""
    results: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node in _schedule(tree):
            result: ArrayLike
            if node.op == "number":
                result = node.value
            elif node.op == "name":
                result = values[node.text]
            else:
                result = _OPERATIONS[node.op](*(results[arg] for arg in node.args))
            results[node] = np.asarray(result, dtype=np.float64)
    return results[tree]
