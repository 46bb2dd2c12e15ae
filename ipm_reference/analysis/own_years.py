"""The diffusion's terms year by year, where rates follow `year` or a list."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ipm_reference.analysis.backward import StepBack
from ipm_reference.grid import State
from ipm_reference.solution import Solution
from scenario_spec.environment import expected_years, listed_values
from scenario_spec.model import FEMALE, Model
from scenario_spec.records import Array


def changes_in_time(model: Model) -> bool:
    """Whether a rate follows `year`, or a listed value."""
    return bool(model.vital_reads & {"year", *(value.name for value in listed_values(model))})


def terms_by_year(solution: Solution, final_value: Array) -> Array:
    """Mean log growth, and environmental and demographic variance, in each year of the run.

    The founders are projected through the years, and reproductive value is carried back from the
    last, so that each year's chance is weighed by what the years after it make of it.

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
        state, later, variance = states[year], value, 0.0
        steps = projection.year(state, year, environments[year])
        censuses = [state, *(step.following for step in steps[:-1])]
        for step, census in zip(steps[::-1], censuses[::-1], strict=True):
            both = np.array([value, value**2])
            value, square = StepBack(projection.rates, step).moments(both, both, jacobian=True)
            variance += np.vdot(census.counts(), square - value**2)
        growth = steps[-1].following.total
        shift, spread = _random_effects(solution, state, year, environments[year], later, growth)
        terms[:, year] = np.log(growth) + shift, spread, max(variance, 0) / growth**2
        value = value / growth
    return terms


def _random_effects(
    solution: Solution, state: State, year: int, environment: Array, value: Array, growth: float
) -> tuple[float, float]:
    """What the random values add to the mean and the variance of a year's log growth.

    Each is varied alone, by Gauss–Hermite quadrature, and their effects are summed.
    """
    random = [(i, each.sd) for i, each in enumerate(solution.model.environment) if each.sd]
    nodes, weights = hermegauss(5 if len(random) < 5 else 3)
    weights, shift, spread = weights / weights.sum(), 0.0, 0.0
    for place, sd in random:
        varied = np.tile(environment, (len(nodes), 1))
        varied[:, place] += sd * nodes
        ends = (solution.projection.year(state, year, each)[-1].following for each in varied)
        with np.errstate(all="ignore"):
            effects = np.log([np.vdot(value, end.counts()) / growth for end in ends])
            mean = weights @ effects
            shift, spread = shift + mean, spread + weights @ (effects - mean) ** 2
    # A year so bad that none live has some small chance, which a diffusion cannot hold.
    return (float(shift), float(spread)) if np.isfinite(shift) else (np.nan, np.nan)
