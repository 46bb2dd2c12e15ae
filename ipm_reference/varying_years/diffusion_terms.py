"""The diffusion's drift and variances year by year, where rates follow `year` or a list."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ipm_reference.analysis.backward import StepBack
from ipm_reference.mesh.grid import State
from ipm_reference.projection import Projection
from ipm_reference.solve.solution import Solution
from scenario_spec.environment import draws, expected_years, listed_values, year_names
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import Array


def changes_in_time(model: Model) -> bool:
    """Whether a rate follows `year`, or a listed value."""
    return bool(model.vital_reads & {*year_names(model), *(v.name for v in listed_values(model))})


def terms_by_year(solution: Solution, final_value: Array) -> Array:
    """Mean log growth, and environmental and demographic variance, in each year of the run.

    The founders are projected through the years, and reproductive value is carried back from the
    last, so that each year's variances are those of its contribution to the final population.

    Args:
        solution: A model without density dependence.
        final_value: Reproductive value at the last census.

    Returns:
        [quantity, year], as `Diffusion.by_year`.
    """
    projection, years = solution.projection, solution.start.years
    environments = expected_years(solution.model, years)
    certain = np.c_[[-np.inf, 0.0, 0.0]]
    states = [solution.first_census.times(1 / solution.first_census.total)]
    for year in range(years):
        following = projection.year(states[-1], year, environments[year])[-1].following
        if not following.total > 1e-100:
            return certain
        states.append(following.times(1 / following.total))
    value = final_value
    if not (np.isfinite(value).all() and np.vdot(value, states[-1].counts()) > 1e-9):
        value = np.zeros(states[-1].counts().shape)  # no breeding is left, so any female counts
        value[FEMALE] = 1
    if not (worth := np.vdot(value, states[-1].counts())) > 0:
        return certain
    value, terms = value / worth, np.empty((3, years))
    for year in reversed(range(years)):
        terms[:, year], value = year_terms(
            projection, states[year], year, environments[year], value
        )
    return terms


def year_terms(
    projection: Projection, state: State, year: int, environment: Array, value: Array
) -> tuple[Array, Array]:
    """One year's three terms, and reproductive value at its start.

    Each draw is varied alone about `environment`, by Gauss–Hermite quadrature or over the years
    that it resamples, and their effects are combined. The terms are NaN if a year may be so bad
    that none live, which a diffusion cannot describe.

    Args:
        projection: The model on its grid.
        state: The year's first census, with a total of 1.
        year: Its number.
        environment: Its listed values, and the means of the random ones.
        value: Reproductive value at the next census, with a mean of 1 there.
    """
    growth, demographic, earlier = _one_year(projection, state, year, environment, value)
    terms = np.array([growth, 0, demographic])
    for varied, weights in _variations(projection.model, environment):
        logs, variances = np.transpose(
            [
                (growth, demographic)
                if (each == environment).all()
                else _one_year(projection, state, year, each, value)[:2]
                for each in varied
            ]
        )
        if not np.isfinite(logs).all():
            return np.full(3, np.nan), earlier
        mean = weights @ logs
        terms += mean - growth, weights @ (logs - mean) ** 2, weights @ variances - demographic
    terms[2] = max(terms[2], 0)
    return terms, earlier


def _variations(model: Model, environment: Array) -> Iterator[tuple[Array, Array]]:
    """For each draw: environments [case, name] in which it alone varies, and their chances."""
    for places in draws(model):
        first = model.environment[places[0]]
        if first.sd:
            nodes, weights = hermegauss(5 if len(draws(model)) < 5 else 3)
            values = environment[places] + first.sd * nodes[:, None]
        else:
            values = np.transpose([model.environment[place].series for place in places])
            weights = np.ones(len(values))
        varied = np.tile(environment, (len(values), 1))
        varied[:, places] = values
        yield varied, weights / weights.sum()


def _one_year(
    projection: Projection, state: State, year: int, environment: Array, value: Array
) -> tuple[float, float, Array]:
    """Log growth in total reproductive value, its demographic variance, and the earlier values."""
    steps = projection.year(state, year, environment)
    growth, variance = np.vdot(value, steps[-1].following.counts()), 0.0
    if not growth > 0:
        return -np.inf, np.nan, value
    censuses = [state, *(step.following for step in steps[:-1])]
    for step, census in zip(steps[::-1], censuses[::-1], strict=True):
        both = np.array([value, value**2])
        value, square = StepBack(projection, step).moments(both, both, jacobian=True)
        variance += np.vdot(census.counts(), square - value**2)
    return float(np.log(growth)), float(max(variance, 0) / growth**2), value / growth
