"""Formulas evaluated with NumPy, in double precision."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr

from scenario_spec.formulas.language import COMPARISONS, TIE, Node, operands_first
from scenario_spec.records import Array


def equal(x: Any, y: Any) -> Any:
    """Whether two numbers are the same but for rounding."""
    with np.errstate(invalid="ignore"):
        return np.equal(x, y) | (np.abs(x - y) <= TIE * np.minimum(np.abs(x), np.abs(y)))


def at_most(x: Any, y: Any) -> Any:
    return np.less(x, y) | equal(x, y)


def below(x: Any, y: Any) -> Any:
    return np.less(x, y) & ~equal(x, y)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": below,
    "<=": at_most,
    ">": lambda x, y: below(y, x),
    ">=": lambda x, y: at_most(y, x),
    "==": equal,
    "!=": lambda x, y: ~equal(x, y),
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
def _schedule(tree: Node) -> list[tuple[Node, Callable[..., Any] | None, list[int]]]:
    """Each node in order, with its operation and the places of its operands."""
    nodes = operands_first([tree])
    place = {node: i for i, node in enumerate(nodes)}
    return [(node, _operation(node), [place[arg] for arg in node.args]) for node in nodes]


def _operation(node: Node) -> Callable[..., Any] | None:
    if node.op != "table":
        return _OPERATIONS.get(node.op)
    low, high, *values = node.table
    return partial(np.interp, xp=np.linspace(low, high, len(values)), fp=np.array(values))


def evaluate(tree: Node, values: Mapping[str, ArrayLike]) -> Array:
    """Evaluate a resolved formula. Arrays broadcast; undefined results are NaN or infinite."""
    results: list[Any] = []
    with np.errstate(all="ignore"):
        for node, operation, operands in _schedule(tree):
            if operation is None:
                results.append(np.multiply(values[node.text], 1.0) if node.text else node.value)
            else:
                result = operation(*[results[place] for place in operands])
                results.append(result * 1.0 if node.op in COMPARISONS else result)
    return np.asarray(results[-1], dtype=np.float64)
