"""First-order sensitivity indices: each parameter's share of a result's variance over draws."""

from collections.abc import Mapping

import numpy as np

from scenario_spec.model.population import Uncertain
from scenario_spec.records import Array

#: With fewer draws, a share of variance would be mostly chance.
_LEAST_DRAWS, _LEAST_PER_TERM = 20, 3
#: Two parameters go together if their correlation is above this, and so many se from 0.
_CORRELATED, _STANDARD_ERRORS = 0.3, 4.5


def share_of(parameters: list[Array], result: Array) -> float:
    """An adjusted R²: of a cubic in one parameter's rank, or of a plane through several."""
    known = np.isfinite(result)
    values, result = np.column_stack(parameters)[known], result[known]
    too_few = len(result) < max(_LEAST_DRAWS, _LEAST_PER_TERM * len(parameters))
    if too_few or np.ptp(result) <= 1e-7 * np.abs(result).max():
        return np.nan
    if len(parameters) == 1:
        terms = np.vander(np.argsort(np.argsort(values[:, 0])) / len(result) - 0.5, 4)
    else:
        scaled = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
        terms = np.column_stack([np.ones(len(result)), scaled])
    residual = result - terms @ np.linalg.lstsq(terms, result, rcond=None)[0]
    return float(max(1 - residual.var(ddof=terms.shape[1]) / result.var(ddof=1), 0))


def groups(priors: Mapping[str, Uncertain]) -> list[list[str]]:
    """The parameters, with those whose joint draws are correlated put together.

    A regression's intercept and slope nearly cancel. Neither explains much alone, and one that has
    no effect can stand in for one that has, so only their share together means anything.
    """
    found: list[list[str]] = []
    for name, prior in priors.items():
        linked = [each for each in found if any(_correlated(prior, priors[x]) for x in each)]
        found = [each for each in found if each not in linked]
        found.append([*(x for each in linked for x in each), name])
    return found


def _correlated(one: Uncertain, other: Uncertain) -> bool:
    if {one.distribution, other.distribution} != {"draws"} or len(one.numbers) < 4:
        return False
    if not (np.ptp(one.numbers) and np.ptp(other.numbers)):
        return False
    by_chance = np.tanh(_STANDARD_ERRORS / np.sqrt(len(one.numbers) - 3))  # Fisher's z
    return bool(abs(np.corrcoef(one.numbers, other.numbers)[0, 1]) > max(_CORRELATED, by_chance))
