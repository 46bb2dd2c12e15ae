"""Repeatability of growth: the intraclass correlation of an animal's yearly residuals."""

import numpy as np
from scipy import optimize

from scenario_spec.records import Array
from twinpop.fitting.regressions.estimates import Estimate

FEWEST_REPEATED = 10
_MOST = 0.99
_CHI_SQUARED_95 = 3.841459


def repeatability(basis: Array, y: Array, sd: Array, animal: Array) -> Estimate | None:
    """The animals' share of the variance in a model with a random intercept for each, by REML.

    The mean is refitted at each share, as a fast grower is also large: the plain regression's
    slope takes up part of the lasting differences, and its residuals would understate them.
    The sums that the likelihood needs are taken once, so the search costs nothing per row.

    Args:
        basis: The growth regression's predictors.
        y: Its residuals.
        sd: Their fitted standard deviations.
        animal: The number of each row's animal.

    Returns:
        The share with its profile-likelihood interval; None if too few animals have two rows.
    """
    counts = np.bincount(animal)
    if (counts > 1).sum() < FEWEST_REPEATED or not sd.all():
        return None
    data = np.column_stack([basis, y]) / sd[:, None]
    totals = np.column_stack([np.bincount(animal, column) for column in data.T])
    lengths, animals = np.unique(counts[counts > 0], return_counts=True)
    between = np.array([totals[counts == k].T @ totals[counts == k] for k in lengths])
    overall, spare = data.T @ data, len(y) - basis.shape[1]

    def deviance(share: float) -> float:
        ratio = share / (1 - share)
        products = overall - np.tensordot(ratio / (1 + lengths * ratio), between, 1)
        of_basis = np.linalg.slogdet(products[:-1, :-1])[1]
        log_squares = np.linalg.slogdet(products)[1] - of_basis
        return spare * log_squares + of_basis + animals @ np.log1p(lengths * ratio)

    grid = np.linspace(0, _MOST, 100)
    rough = grid[np.argmin([deviance(share) for share in grid])]
    bounds = (max(rough - 0.01, 0), min(rough + 0.01, _MOST))
    fine = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-7}).x
    best = float(min(rough, fine, key=deviance))

    def excess(share: float) -> float:
        return deviance(share) - deviance(best) - _CHI_SQUARED_95

    low, high = (
        optimize.brentq(excess, best, end) if excess(end) > 0 else end for end in (0.0, _MOST)
    )
    return Estimate(best, np.nan, np.zeros(0), low, high)
