"""A model's formulas worked out on its own mesh, with the meaning that R and ipmr give them.

This gives the sums over the mesh that some formulas read, and a λ that owes nothing to the
conversion or to either engine. Arrays are [next size, size]. The environment is at its mean.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import ArpackError, eigs
from scipy.special import expit, ndtr

from scenario_spec.formulas.language import Node
from scenario_spec.records import Array
from twinpop.padrino_models.equations import DENSITIES, Equations
from twinpop.padrino_models.r_syntax import arguments
from twinpop.padrino_models.tables import UnconvertibleError

_LONGEST_VECTOR = 4_000_000
_MOST_STATES_DENSE = 320


def _counted(count: Any) -> int:
    if np.ndim(count) or not 0 <= count <= _LONGEST_VECTOR:
        raise UnconvertibleError(f"a vector is longer than the limit of {_LONGEST_VECTOR:,}")
    return int(count)


def _joined(*parts: Any) -> Array:
    _counted(sum(map(np.size, parts)))
    return np.concatenate([np.ravel(part) for part in parts])


def _element(x: Any, place: Any) -> Any:
    if np.ndim(x) != 1 or np.ndim(place) or not 1 <= place <= len(x):
        raise UnconvertibleError("`[` is read only to pick one number of a vector")
    return x[int(place) - 1]


def _kronecker(x: Any, y: Any) -> Any:
    if np.ndim(y):
        raise UnconvertibleError("`kronecker` is read only with one number as its second argument")
    return x * y


_UFUNCS: dict[str, np.ufunc] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or},
    **{"!": np.logical_not, "negate": np.negative, "is.na": np.isnan, "sign": np.sign},
    **{"exp": np.exp, "log": np.log, "log10": np.log10, "sqrt": np.sqrt, "abs": np.abs},
    **{"plogis": expit, "pmin": np.minimum, "pmax": np.maximum},
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "ifelse": lambda test, yes, no: np.where(test, yes, no),
    "pnorm": lambda q, mean=0, sd=1: ndtr((q - mean) / sd),
    "rep": lambda x, times: np.tile(x, _counted(np.size(x) * times) // np.size(x)),
    ":": lambda first, last: (
        first + np.sign(last - first) * np.arange(_counted(abs(last - first) + 1))
    ),
    "[": _element,
    "matrix": lambda data: data,
    "kronecker": _kronecker,
}
_OF_ANY_NUMBER: dict[str, Callable[..., Any]] = {
    "c": _joined,
    "sig_mat": _joined,
    "max": lambda *parts: max(map(np.max, parts)),
    "min": lambda *parts: min(map(np.min, parts)),
}


def _normal(x: Array, mean: Array, sd: Array) -> tuple[Array, Callable[[], Array]]:
    z = (x - mean) / sd
    density = np.where(sd == 0, 0, np.exp(-z * z / 2) / (sd * np.sqrt(2 * np.pi)))
    return np.where(sd < 0, np.nan, density), lambda: ndtr(z)


def _density(family: str, x: Array, *parameters: Array) -> tuple[Array, Callable[[], Array]]:
    """The density at `x`, and a function for the chance of a draw below it."""
    if family == "Norm":
        return _normal(x, *parameters)
    if family == "Lognorm":
        of_log, below = _normal(np.log(np.maximum(x, 0)), *parameters)
        return np.where(x > 0, of_log / x, 0), below
    if family == "Expo":
        above = np.exp(-parameters[0] * np.maximum(x, 0))
        return (x >= 0) * parameters[0] * above, lambda: 1 - above
    low, high = parameters
    return ((low <= x) & (x <= high)) / (high - low), lambda: np.clip(
        (x - low) / (high - low), 0, 1
    )


class AsWritten:
    """Evaluates the formulas of a kernel that has this `correction` for eviction.

    `at` and `to` are present and next sizes, in place of the mesh's.
    """

    def __init__(
        self,
        model: Equations,
        correction: str = "",
        to: Array | None = None,
        at: Array | None = None,
    ) -> None:
        self.model, self.correction = model, correction
        self._on_mesh = self if at is None else AsWritten(model)
        self._known: dict[str, Any] = {
            model.own_size: (model.midpoints if at is None else at)[None, :],
            model.next_size: (model.midpoints if to is None else to)[:, None],
        }

    def __call__(self, tree: Node) -> Any:
        with np.errstate(all="ignore"):
            return np.multiply(self._value(tree), 1.0)

    def _value(self, tree: Node) -> Any:
        if tree.op == "number":
            return tree.value
        if tree.op == "name":
            if tree.text not in self._known:
                self._known[tree.text] = self._named(tree)
            return self._known[tree.text]
        if tree.op in DENSITIES:
            return self._corrected(tree)
        if tree.op == "sum" and len(tree.args) == 1:
            # A bare state is the whole grid, and a vital rate only the mesh.
            is_bare = tree.args[0].text in (self.model.own_size, self.model.next_size)
            return self._on_mesh(tree.args[0]).sum() * (self.model.bins if is_bare else 1)
        if tree.op in _OF_ANY_NUMBER:
            return _OF_ANY_NUMBER[tree.op](*map(self._on_mesh, tree.args))
        if tree.op in _UFUNCS and len(tree.args) == _UFUNCS[tree.op].nin:
            return _UFUNCS[tree.op](*map(self.on_grid, tree.args))
        if tree.op in _FUNCTIONS:
            signature = inspect.signature(_FUNCTIONS[tree.op])
            given = arguments(tree, *signature.parameters)
            if all(x in given or p.default is not p.empty for x, p in signature.parameters.items()):
                value = self if tree.op in ("rep", "[") else self.on_grid
                return _FUNCTIONS[tree.op](**{name: value(arg) for name, arg in given.items()})
        raise unknown_call(tree)

    def on_grid(self, tree: Node) -> Any:
        """In a vector with a value for each pair of sizes, the present size changes fastest."""
        value, bins = self(tree), self.model.bins
        if value.ndim == 1 and value.size != bins**2:
            raise UnconvertibleError(f"a vector has {value.size:,} values, not {bins} × {bins}")
        return value.reshape(bins, bins) if value.ndim == 1 else value

    def _named(self, name: Node) -> Any:
        self.model.needs(name)  # which refuses a circular definition
        if (formula := self.model.formula(name.text)) is None:
            return self.model.number(name.text)
        if not self.model.is_drawn(name.text):
            return self(formula)
        values = [self(arg) for arg in formula.args]
        if (formula.op, len(values)) in (("Norm", 2), ("MVN", 2)):
            return values[0]
        if (formula.op, len(values)) in (("Unif", 2), ("sample", 1)):
            return _joined(*values).mean()
        raise unknown_call(formula)

    def _corrected(self, call: Node) -> Array:
        model, draw = self.model, self.model.draw(call)
        parameters = [self.on_grid(each) for each in draw.parameters]
        density = _density(draw.family, self(draw.of), *parameters)[0]
        if self.correction == "truncated_distributions":
            ends = AsWritten(model, to=np.array([model.low, model.high]))(draw.of)
            return density / np.diff(_density(draw.family, ends, *parameters)[1](), axis=0)
        if self.correction == "discrete_extrema":
            density = np.broadcast_to(density, (model.bins, model.bins)).copy()
            cells = np.arange(model.bins)
            nearer_end = np.where(cells < model.bins // 2, 0, -1)
            density[nearer_end, cells] += 1 / model.width - density.sum(axis=0)
        return density

    def kernel(self, tree: Node) -> Array:
        """Its values, times the cell width where a model without stages leaves that unsaid."""
        implied = not self.model.stages and self.model.cell_width not in self.model.needs(tree)
        return self.on_grid(tree) * (self.model.width if implied else 1)


def unknown_call(tree: Node) -> UnconvertibleError:
    what = {"text": f"the text '{tree.text[:30]}'", "=": f"the argument `{tree.text}`"}
    call = what.get(tree.op, f"`{tree.op}` with {len(tree.args)} argument(s)")
    return UnconvertibleError(f"a formula has {call}, which twinpop does not convert")


def growth_rate(model: Equations) -> float:
    """The dominant eigenvalue of the summed kernels, without stages that no size leads to."""
    states = [model.size, *model.stages]
    edges = np.cumsum([0, model.bins, *[1] * len(model.stages)])
    matrix, links = np.zeros((edges[-1], edges[-1])), np.zeros((len(states), len(states)))
    for kernel in model.kernels:
        start, end = states.index(kernel.start), states.index(kernel.end)
        values = AsWritten(model, kernel.correction).kernel(kernel.tree)
        block = matrix[edges[end] : edges[end + 1], edges[start] : edges[start + 1]]
        if np.broadcast_shapes(values.shape, block.shape) != block.shape:
            raise UnconvertibleError(f"kernel {kernel.name} reads a size that a stage lacks")
        block += values
        links[start, end] = block.any()
    if not np.isfinite(matrix).all():
        return np.nan
    reached = np.isin(np.arange(len(states)), breadth_first_order(links, 0)[0]).repeat(
        np.diff(edges)
    )
    matrix = matrix[np.ix_(reached, reached)]
    if len(matrix) > _MOST_STATES_DENSE:
        with suppress(ArpackError):
            return float(np.abs(eigs(matrix, 1, v0=np.ones(len(matrix)), maxiter=100)[0][0]))
    return float(np.abs(np.linalg.eigvals(matrix)).max())
