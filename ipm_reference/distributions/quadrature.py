"""A distribution over cells, reduced to a few sizes that have the same moments."""

import numpy as np

from scenario_spec.records import Array


def gauss_rule(sizes: Array, shares: Array, points: int) -> tuple[Array, Array]:
    """Sizes and positive weights that match the first 2·points − 1 moments (Lanczos's method)."""
    present = shares > 0
    sizes, shares = sizes[present], shares[present]
    if len(sizes) <= points:
        return sizes, shares
    total = shares.sum()
    basis = np.zeros((points, len(sizes)))
    jacobi = np.zeros((points, points))
    basis[0] = np.sqrt(shares / total)
    for order in range(points):
        known = basis[: order + 1]
        following = sizes * basis[order]
        jacobi[order, order] = following @ basis[order]
        for _ in range(2):  # twice, or rounding lets earlier directions back in
            following -= (known @ following) @ known
        length = np.sqrt(following @ following)
        if order + 1 == points or length < 1e-9 * (sizes[-1] - sizes[0]):
            break
        jacobi[order + 1, order] = length
        basis[order + 1] = following / length
    nodes, vectors = np.linalg.eigh(jacobi[: order + 1, : order + 1])
    return np.clip(nodes, sizes[0], sizes[-1]), total * vectors[0] ** 2
