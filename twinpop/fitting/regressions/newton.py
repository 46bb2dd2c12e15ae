"""Weighted regressions by Newton's method.

statsmodels gives the estimates. These are for what it lacks: telling when no maximum exists,
Firth's penalty for that case, a size-dependent variance, and hundreds of quick refits.
"""

import numpy as np
from scipy import special

from scenario_spec.records import Array

#: Under separation each step adds about 1 to the log odds, and past 36 the steps are rounding.
_STEPS, _PENALISED_STEPS = 30, 300
_TOLERANCE = 1e-7
_BLOCK = 5000


def likelihood(family: str, y: Array, predictor: Array) -> tuple[Array, Array, Array]:
    """Each row's log likelihood ℓ, score dℓ/dη and information −d²ℓ/dη², at linear predictor η.

    The `variance` family has squared residuals for `y`, and the log variance for its predictor.
    """
    if family == "logistic":
        mean = special.expit(predictor)
        value = y * predictor - np.maximum(predictor, 0) + np.log(np.maximum(mean, 1 - mean))
        return value, y - mean, mean * (1 - mean)
    if family == "poisson":
        mean = np.exp(predictor)
        return y * predictor - mean, y - mean, mean
    ratio = y * np.exp(-predictor)
    return -ratio - predictor, ratio - 1, ratio


def log_likelihood(family: str, y: Array, predictor: Array) -> float:
    """In all, with the constant that `likelihood` leaves out."""
    constant = special.gammaln(y + 1) if family == "poisson" else 0
    return float(np.sum(likelihood(family, y, predictor)[0] - constant))


def blocks(rows: int) -> list[slice]:
    """Slices of rows that fit the processor's cache, which keeps time linear in the rows."""
    return [slice(first, first + _BLOCK) for first in range(0, rows, _BLOCK)]


def information(basis: Array, weights: Array) -> Array:
    """The information matrix XᵀWX."""
    return np.sum([(basis[b].T * weights[b]) @ basis[b] for b in blocks(len(basis))], axis=0)


def flat_start(family: str, basis: Array, y: Array) -> Array:
    """The coefficients of the intercept-only model."""
    level = special.logit(y.mean()) if family == "logistic" else np.log(y.mean())
    return level * basis.mean(axis=0)


def maximise(
    family: str, basis: Array, y: Array, weights: Array | float, start: Array, firth: bool = False
) -> Array | None:
    """Maximum-likelihood coefficients, by Newton steps with halving; None under separation.

    With `firth`, the log likelihood has the penalty ½ log det XᵀWX added (Firth 1993).
    """

    def at(point: Array) -> tuple[float, Array]:
        """The log likelihood, and the Newton step."""
        predictor = basis @ point
        value, slope, curvature = likelihood(family, y, predictor)
        total, slope, curvature = np.sum(weights * value), weights * slope, weights * curvature
        try:
            inverse = np.linalg.inv(information(basis, curvature))
        except np.linalg.LinAlgError:
            return -np.inf, point
        if firth:
            leverage = curvature * ((basis @ inverse) * basis).sum(axis=1)
            skew = 0.5 - special.expit(predictor) if family == "logistic" else 0.5
            total, slope = total - np.linalg.slogdet(inverse)[1] / 2, slope + leverage * skew
        return total, inverse @ (slope @ basis)

    with np.errstate(all="ignore"):
        point, (best, step) = start, at(start)
        for _ in range(_PENALISED_STEPS if firth else _STEPS):
            if np.abs(step).max() < _TOLERANCE:
                return point + step
            for _ in range(40):
                value, next_step = at(point + step)
                if value >= best - 1e-12 * abs(best) and np.isfinite(next_step).all():
                    break
                step = step / 2
            else:
                break
            point, best, step = point + step, value, next_step
    return point if firth else None  # the penalty always has a maximum, which it nears slowly


def maximise_normal(
    basis: Array, spread: Array, y: Array, weights: Array, start: Array | None = None
) -> tuple[Array, Array] | None:
    """Heteroscedastic regression: the mean on `basis`, and the log variance on `spread`."""
    variance = start
    for _ in range(100):
        precision = weights if variance is None else weights * np.exp(-(spread @ variance))
        try:
            mean = np.linalg.solve(information(basis, precision), (precision * y) @ basis)
        except np.linalg.LinAlgError:
            return None
        squares = (y - basis @ mean) ** 2
        before = flat_start("variance", spread, squares) if variance is None else variance
        variance = maximise("variance", spread, squares, weights, before)
        if variance is None:
            return None
        if spread.shape[1] == 1 or np.abs(variance - before).max() < _TOLERANCE:
            return mean, variance
    return None
