"""The yearly values under [environment], which both engines are given."""

from dataclasses import replace

import numpy as np

from scenario_spec.model.population import Model, YearlyValue
from scenario_spec.records import Array


def mean_environment(model: Model) -> Array:
    """Each value's mean, in the order of `model.environment`."""
    return np.array([np.mean(value.series) for value in model.environment])


def years_vary(model: Model) -> bool:
    """Whether the environment acts on the animals, and not just on outputs."""
    reads = model.vital_reads
    if model.density_dependent:
        reads = reads.union(*(total.each.reads for total in model.totals))
    return any(value.name in reads for value in model.environment)


def listed_values(model: Model) -> list[YearlyValue]:
    """The values that are given year by year, as a list."""
    return [value for value in model.environment if len(value.series) > 1]


def in_first_year(model: Model) -> Model:
    """The model with each list held at its value for year 0."""
    held = (replace(value, series=value.series[:1]) for value in model.environment)
    return replace(model, environment=tuple(held))


def expected_years(model: Model, years: int) -> Array:
    """Values [year, name] for years 0 to `years`: lists repeat, random values are their mean."""
    values = np.empty((years + 1, len(model.environment)))
    for place, value in enumerate(model.environment):
        values[:, place] = np.resize(value.series, years + 1)
    return values


def draw_years(model: Model, years: int, seed: int, replicates: range) -> Array:
    """Values [replicate, year, name]. A replicate's depend only on the seed and its number."""
    values = np.tile(expected_years(model, years), (len(replicates), 1, 1))
    if model.random_environment:
        sd = np.array([value.sd for value in model.environment])
        for row, replicate in zip(values, replicates, strict=True):
            row += sd * np.random.default_rng([seed, replicate]).standard_normal(row.shape)
    return values
