"""Means over random years, made precise by stratified draws and control variates."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

from scenario_spec.environment import chosen_year
from scenario_spec.model.population import YearlyValue
from scenario_spec.records import Array

#: Runs of consecutive years whose means give a standard error,
BATCHES = 25
#: and so the standard errors in half a 95% interval: Student's t with 24 degrees of freedom.
REACH = 2.064
_YEARS_PER_CONTROL, _MOST_CONTROLS, _MOST_KNOTS = 25, 120, 21


def stratified_deviates(rng: np.random.Generator, years: int, values: int) -> Array:
    """Standard normal deviates [year, value], as a Latin hypercube.

    Each value has one from each of `years` equally likely ranges, in random order, so rare years
    come as often as they should.
    """
    strata = rng.permuted(np.tile(np.arange(years), (values, 1)), axis=1).T
    return ndtri((strata + rng.uniform(1e-9, 1 - 1e-9, strata.shape)) / years)


def control_variates(deviates: Array, drawn: Sequence[YearlyValue] = ()) -> Array:
    """Functions [year, function] of the deviates whose true means are 0.

    As far as the years can support them: for a `drawn` list, whether each of its years came up;
    and for other deviates, those of `_smooth_controls`.
    """
    room = min(len(deviates) // _YEARS_PER_CONTROL, _MOST_CONTROLS)
    columns, smooth = list[Array](), np.ones(deviates.shape[1], bool)
    for place, value in enumerate(drawn):
        if 1 < (count := len(value.series)) <= room - len(columns):
            chosen = chosen_year(deviates[:, place], count)
            columns += [(chosen == year) - 1 / count for year in range(1, count)]
            smooth[place] = False
    columns += _smooth_controls(deviates[:, smooth], room - len(columns))
    return np.reshape(columns, (-1, len(deviates))).T


def _smooth_controls(deviates: Array, room: int) -> list[Array]:
    """The deviates, their squares, their products in pairs, and a linear spline in each."""
    values = deviates.shape[1]
    columns = [*deviates.T]
    pairs = list(combinations(range(values), 2))
    if 2 * values <= room:
        columns += [*(deviates**2 - 1).T]
    if 2 * values + len(pairs) <= room:
        columns += [deviates[:, i] * deviates[:, j] for i, j in pairs]
    knots = min((room - len(columns)) // max(values, 1), _MOST_KNOTS)
    for knot in np.linspace(-2.3, 2.3, knots) if knots > 2 else ():
        mean = np.exp(-(knot**2) / 2) / np.sqrt(2 * np.pi) - knot * ndtr(-knot)
        columns += [*(np.maximum(deviates - knot, 0) - mean).T]
    return columns[:room]


def phase_means(values: Array, phases: Array) -> Array:
    """For each year, the mean of `values` [year, ...] over the years at its place in a cycle."""
    sums = np.zeros((phases.max() + 1, *values.shape[1:]))
    np.add.at(sums, phases, values)
    return (sums[phases].T / np.bincount(phases)[phases]).T


def controlled(values: Array, controls: Array, phases: Array) -> Array:
    """Yearly values less what the controls explain, which leaves their expectation as it was.

    Each batch is adjusted by a regression on the other batches (cross-fitting), so that
    overfitting cannot shrink the standard error.
    """
    x, y = (each - phase_means(each, phases) for each in (controls, values))
    gram, moments = x.T @ x + 1e-9 * np.eye(x.shape[1]), x.T @ y
    adjusted = values.copy()
    for batch in np.array_split(np.arange(len(values)), BATCHES):
        own = x[batch]
        slopes = np.linalg.solve(gram - own.T @ own, moments - own.T @ y[batch])
        adjusted[batch] -= controls[batch] @ slopes
    return adjusted


def mean_and_error(values: Array, phases: Array) -> tuple[float, float]:
    """The mean of yearly values, and its standard error by batch means.

    What repeats with the cycle of `phases` is no error.
    """
    batches = np.array_split(values - phase_means(values, phases), BATCHES)
    error = np.std([batch.mean() for batch in batches], ddof=1) / np.sqrt(BATCHES)
    return float(values.mean()), float(error)
