"""The yearly values under [environment], which both engines are given."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from scenario_spec.model.population import Model, YearlyValue
from scenario_spec.records import Array


def mean_environment(model: Model, year: int) -> Array:
    """Each value's mean, in the order of `model.environment`. One that holds is as in this year."""
    return np.array(
        [v.expected(year) if v.order == "hold" else np.mean(v.series) for v in model.environment]
    )


def _acting_names(model: Model) -> frozenset[str]:
    totals = model.totals if model.density_dependent else ()
    return model.vital_reads.union(*(total.each.reads for total in totals))


def years_vary(model: Model) -> bool:
    """Whether a value that keeps changing acts on the animals, and not just on outputs."""
    reads = _acting_names(model)
    return any(value.name in reads and value.order != "hold" for value in model.environment)


def year_names(model: Model) -> set[str]:
    """`year`, and the lists that hold their last value. A long run holds these at one year's."""
    return {"year", *(value.name for value in model.environment if value.order == "hold")}


def listed_values(model: Model) -> list[YearlyValue]:
    """The values that are given year by year, as a list that repeats."""
    return [v for v in model.environment if len(v.series) > 1 and v.order == "repeat"]


def in_first_year(model: Model) -> Model:
    """The model with each list that repeats held at its value for year 0."""
    listed = listed_values(model)
    held = (replace(v, series=v.series[:1]) if v in listed else v for v in model.environment)
    return replace(model, environment=tuple(held))


def draws(model: Model) -> list[list[int]]:
    """A year's independent draws, each as the places of the values that it sets."""
    found: dict[str | int, list[int]] = {}
    for place, value in enumerate(model.environment):
        if value.is_random:
            found.setdefault(value.name if value.sd else len(value.series), []).append(place)
    return list(found.values())


def drawn_values(model: Model) -> list[YearlyValue]:
    """For each of the `draws`, the first value that it sets."""
    return [model.environment[first] for first, *_ in draws(model)]


def chosen_year(deviates: Array, years: int) -> Array:
    """One of so many listed years, each as likely, from a standard normal deviate."""
    return np.minimum((ndtr(deviates) * years).astype(int), years - 1)


def with_memory(before: Array, shocks: Array, autocorrelation: Array | float) -> Array:
    """The next value of a stationary AR(1) series of variance 1: ρz + √(1 − ρ²)ε."""
    return autocorrelation * before + np.sqrt(1 - autocorrelation**2) * shocks


def with_deviates(model: Model, expected: Array, deviates: Array) -> Array:
    """Values [..., name], from those expected and standard normal deviates [..., draw]."""
    values = expected.copy()
    for places, deviate in zip(draws(model), np.moveaxis(deviates, -1, 0), strict=True):
        for place in places:
            value = model.environment[place]
            if value.sd:
                values[..., place] += value.sd * deviate
            else:
                values[..., place] = np.take(value.series, chosen_year(deviate, len(value.series)))
    return values


def expected_years(model: Model, years: int) -> Array:
    """Values [year, name] for years 0 to `years`: lists in order, random values at their mean."""
    values = np.empty((years + 1, len(model.environment)))
    for place, value in enumerate(model.environment):
        values[:, place] = value.expected(np.arange(years + 1))
    return values


def draw_years(model: Model, years: int, seed: int, replicates: range) -> Array:
    """Values [replicate, year, name]. A replicate's depend only on the seed and its number."""
    values = np.tile(expected_years(model, years), (len(replicates), 1, 1))
    if not model.random_environment:
        return values
    deviates = np.empty_like(values)
    for row, replicate in zip(deviates, replicates, strict=True):
        row[:] = np.random.default_rng([seed, replicate]).standard_normal(row.shape)
    deviates = deviates[..., [first for first, *_ in draws(model)]]
    memory = np.array([value.autocorrelation for value in drawn_values(model)])
    for year in range(1, years + 1) if memory.any() else ():
        deviates[:, year] = with_memory(deviates[:, year - 1], deviates[:, year], memory)
    return with_deviates(model, values, deviates)
