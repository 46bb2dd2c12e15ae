"""Linear algebra for non-negative matrices [to, from], and for maps too large to be matrices.

SciPy's sparse modules are imported where they are used, as most runs never need them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from scenario_spec.records import Array

#: Chances below this are taken as 0, which leaves a narrow kernel banded.
_NEGLIGIBLE = 1e-30
#: A matrix with more than this share of its entries filled is quicker to multiply when dense.
_FILLED = 0.08
#: Up to this many states, all eigenvalues are found directly.
_DENSE = 300
#: Eigenvalues that are too close to part after one year are tried over so many.
_POWERS = (1, 12, 150)
_ROUNDING = 1e-13
_STRIPE = 128


def pruned(matrix: Any) -> Any:
    """A sparse copy, without negligible entries."""
    from scipy import sparse

    if isinstance(matrix, np.ndarray):
        kept = np.nonzero(matrix >= _NEGLIGIBLE)
        return sparse.csr_array((matrix[kept], kept), shape=matrix.shape)
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data[matrix.data < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix


class Banded:
    """A matrix as stripes of rows, each cut to the columns in which it is not negligible.

    Multiplying by a large kernel takes as long as reading it, and most of one is empty.
    """

    #: So that NumPy leaves `array @ banded` to this class.
    __array_ufunc__ = None

    def __init__(self, matrix: Array) -> None:
        self.shape = matrix.shape
        self._stripes = []
        for first in range(0, len(matrix), _STRIPE):
            rows = slice(first, first + _STRIPE)
            if (used := np.flatnonzero(~(matrix[rows].max(axis=0) < _NEGLIGIBLE))).size:
                columns = slice(used[0], used[-1] + 1)
                self._stripes.append((rows, columns, matrix[rows, columns]))

    def __matmul__(self, values: Array) -> Array:
        product = np.zeros((self.shape[0], *values.shape[1:]))
        for rows, columns, stripe in self._stripes:
            product[rows] = stripe @ values[columns]
        return product

    def __rmatmul__(self, values: Array) -> Array:
        product = np.zeros((*values.shape[:-1], self.shape[1]))
        for rows, columns, stripe in self._stripes:
            product[..., columns] += values[..., rows] @ stripe
        return product


def banded_if_large(matrix: Array) -> Array | Banded:
    return Banded(matrix) if len(matrix) > 4 * _STRIPE else matrix


def product(left: Any, right: Any) -> Any:
    """The product of two sparse matrices, by way of dense ones if they are well filled."""
    if min(each.nnz / np.prod(each.shape) for each in (left, right)) > _FILLED:
        return pruned(left.toarray() @ right.toarray())
    return pruned(left @ right)


def shifted_solver(matrix: Any, shift: float) -> Callable[[Array, bool], Array]:
    """Solves (shift·I − matrix)x = b, given b and whether to transpose. NaN if it is singular.

    Above the spectral radius this is an M-matrix. Without pivoting, its LU factors give a
    non-negative b a non-negative x, in which even tiny entries are accurate.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    shifted = sparse.csc_matrix(shift * sparse.identity(matrix.shape[0]) - matrix)
    try:
        factors = splu(shifted, "NATURAL", diag_pivot_thresh=0, options={"Equil": False})
    except RuntimeError:
        return lambda target, _: np.full(target.shape, np.nan)
    return lambda target, transposed: factors.solve(target, "T" if transposed else "N")


def reachable(matrix: Any, marked: Array) -> Array:
    """Whether each state is marked, or can be reached from one that is."""
    from scipy.sparse.csgraph import dijkstra

    if marked.all() or not marked.any():
        return marked
    sources = np.flatnonzero(marked)
    return np.isfinite(dijkstra(_graph(matrix), indices=sources, unweighted=True, min_only=True))


def _graph(matrix: Any) -> Any:
    """As csgraph wants it: [from, to], with 32-bit indices."""
    from scipy import sparse

    graph = sparse.csr_matrix(matrix.T)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return graph


def recurrent(matrix: Any) -> Array:
    """Whether each state is recurrent: in a communicating class that nobody leaves or dies in."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(_graph(matrix), connection="strong")[1]
    to, source = matrix.nonzero()
    leaks = np.ravel(matrix.sum(axis=0)) < 1 - _ROUNDING
    leaks[source[labels[to] != labels[source]]] = True
    return ~np.isin(labels, labels[leaks])


def perron_root(matrix: Any) -> float:
    """The spectral radius of a sparse non-negative matrix: the greatest of its classes'."""
    from scipy.sparse.csgraph import connected_components

    if not matrix.nnz:
        return 0.0
    labels = connected_components(_graph(matrix), connection="strong")[1]
    radius = float(matrix.diagonal().max())
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        radius = _bisected_root(matrix[members][:, members], radius)
    return radius


def _bisected_root(matrix: Any, low: float) -> float:
    """An irreducible matrix's spectral radius, or `low` if that is greater.

    Bisection, in which inverse iteration narrows both ends by the Collatz–Wielandt bounds.
    """
    sums = np.ravel(matrix.sum(axis=0))
    low, high, vector = max(low, sums.min()), sums.max(), np.ones(len(sums))
    while high - low > _ROUNDING * high / 10:
        shift = (low + high) / 2
        solve = shifted_solver(matrix, shift)
        for _ in range(4):
            following = solve(vector, False)
            if not (np.isfinite(following).all() and following.min() > 0):
                low = shift
                break
            bounds = shift - vector / following
            low, high = max(low, bounds.min()), min(high, bounds.max())
            vector = np.maximum(following / following.max(), 1e-200)
    return float(max(low, high))


def spectral_radius(apply: Callable[[Array], Array], size: int) -> float:
    """The largest modulus among the eigenvalues of a map of vectors; NaN if it cannot be found."""
    from scipy.sparse import linalg

    if size <= _DENSE:
        return float(np.abs(np.linalg.eigvals([apply(unit) for unit in np.eye(size)])).max())
    start = np.random.default_rng(0).random(size)
    for power in _POWERS:

        def repeated(vector: Array, times: int = power) -> Array:
            for _ in range(times):
                vector = apply(vector)
            return vector

        operator = linalg.LinearOperator((size, size), repeated, dtype=float)
        try:
            found = linalg.eigs(operator, 1, v0=start, ncv=40, tol=1e-7, maxiter=6)[0]
        except linalg.ArpackError:
            continue
        return float(np.abs(found).max() ** (1 / power))
    return np.nan


def fixed_point(
    following: Callable[[Array], tuple[Array, float]], start: Array, most: int = 150
) -> Array | None:
    """A non-negative fixed point x = f(x), by Anderson acceleration; None if not found.

    `following` gives the next x, and the summed change that is small enough to stop at.
    """
    results, changes, x = list[Array](), list[Array](), start
    for _ in range(most):
        result, tolerance = following(x)
        if np.abs(result - x).sum() <= tolerance:
            return result
        results, changes = [*results[-20:], result], [*changes[-20:], result - x]
        x = result
        if len(results) > 2:
            weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-12)[0]
            leap = result - weights @ np.diff(results, axis=0)
            if np.maximum(-leap, 0).sum() < 0.01 * result.sum():
                x = np.maximum(leap, 0)
            else:  # half a step also damps generations that alternate
                x = result - changes[-1] / 2
    return None
