"""Observed sums beside their expectations and variances."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scenario_spec.records import Array

#: Single precision, with room for a few operations.
ROUNDING = 1e-6
#: The share of its scale by which a tally may miss, for what a converged mesh still gets wrong.
RELATIVE_ALLOWANCE = 0.001


@dataclass(frozen=True)
class Tally:
    """An observed sum beside its expectation. Arrays are [sex, age, kind, cell], or [sex].

    Attributes:
        is_count: Whether it counts events, as against summing sizes.
        scale: The denominator of a relative error.
        animals: How many it rests on.
        rounding: How far the rounding of sizes alone could move it.
        looks: How many tallies test the same draws, for a Bonferroni correction.
    """

    process: str
    statistic: str
    is_count: bool
    observed: Array
    expected: Array
    variance: Array
    scale: Array
    animals: Array
    rounding: Array | float = 0.0
    looks: int = 1


def binomial(process: str, statistic: str, events: Array, trials: Array, chance: Array) -> Tally:
    expected = trials * chance
    variance = np.maximum(expected * (1 - chance), 0)
    return Tally(process, statistic, True, events, expected, variance, expected, trials)


def poisson(process: str, statistic: str, events: Array, mean: Array) -> Tally:
    return Tally(process, statistic, True, events, mean, mean, mean, np.maximum(events, mean))


def exact(process: str, statistic: str, observed: Array, expected: Array) -> Tally:
    animals = np.maximum(observed, expected)
    return Tally(process, statistic, True, observed, expected, 0 * expected, expected, animals)


def moments(
    process: str,
    n: Array,
    sums: Array,
    squares: Array,
    shape: Array,
    size: Array,
    unresolved: Array | float = 0.0,
) -> Iterator[Tally]:
    """Tallies for the mean and the variance of n sizes, from their `sums` and `squares`.

    `shape` is the mean, variance and fourth moment. `size` is the magnitude that single precision
    rounds, and `unresolved` a distance for each animal below which the mesh expects nothing.
    """
    mean, variance, fourth = shape
    scale = n * np.sqrt(variance)
    rounding = ROUNDING * size + n * unresolved
    yield Tally(process, "mean", False, sums, n * mean, n * variance, scale, n, rounding)
    deviations = squares - 2 * mean * sums + n * mean**2
    spread = n * np.maximum(fourth - variance**2, 0)
    if spread.any():
        rounding = ROUNDING * squares + n * unresolved**2
        yield Tally(
            process, "variance", False, deviations, n * variance, spread, n * variance, n, rounding
        )


def shape_of(chances: Array, values: Array) -> Array:
    """The total chance, and the mean, variance and fourth central moment, along the last axis."""
    total = chances.sum(axis=-1, keepdims=True)
    chances = chances / np.where(total > 0, total, 1)
    mean = (chances * values).sum(axis=-1, keepdims=True)
    squared = (values - mean) ** 2
    weighted = chances * squared
    return np.array([total[..., 0], mean[..., 0], weighted.sum(-1), (weighted * squared).sum(-1)])


def by_sex(values: Array) -> Array:
    return values.sum(axis=(1, 2, 3))


def weighted_mean(values: Array, weights: Array) -> Array:
    """The weighted mean for each sex; 0 where there is no weight."""
    total = by_sex(weights)
    return by_sex(values * weights) / np.where(total > 0, total, 1)
