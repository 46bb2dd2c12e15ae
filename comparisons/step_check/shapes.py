"""The step check's test of a distribution's shape: the draws that fall below its quantiles.

Two distributions can share a mean and a variance. So each individual scores its draw in standard
deviations from its own mean, and the ledger counts the scores below the IPM's quantiles.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from comparisons.step_check.tallies import ROUNDING, Tally
from ipm_reference.distributions.families import Continuous, family_of
from ipm_reference.distributions.kernels import Kernel, chances_below
from ipm_reference.rates import Rates
from ipm_reference.solve.solution import Solution
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import QUANTILES, Array, LedgerAxes


def ledger_axes(solution: Solution) -> LedgerAxes:
    """The solution's states, and each distribution's quantiles for a typical founding female."""
    model, rates = solution.model, solution.projection.rates
    now, numbers = solution.long_run.steps[0].now, solution.first_census.numbers[FEMALE]
    traits = rates.traits(FEMALE, now)
    quantiles, points = [], np.array(QUANTILES)
    for distribution in model.size_distributions:
        family = distribution and not distribution.parts and family_of(distribution)
        if distribution and isinstance(family, Continuous) and numbers.any():
            values = {**traits, "father_size": traits["size"]}
            typical = (
                np.nansum(numbers * evaluate(rate.by_sex[FEMALE], values)) / numbers.sum()
                for rate in distribution.parameters
            )
            quantiles.append(family.standard_quantiles(points, *typical))
        else:
            quantiles.append(ndtri(points))
    return solution.grid.ledger_axes(np.array(quantiles))


def expected_below(
    rates: Rates, which: int, sex: int, drawn: Array, kernel: Kernel, quantiles: Array
) -> Array:
    """For one of `Model.size_distributions`: chances [2, row, quantile] of a score below each.

    The two are the least and the most that rounding of the size allows. `drawn` is each row's
    present size and parameters, and `kernel` has its chances by cell.
    """
    size, distribution = rates.model.size, rates.model.size_distributions[which]
    assert size and distribution
    start, mean, sd = drawn[:3, :, None]
    if distribution.family == "beta_binomial":  # it has no sd
        sd = np.full_like(sd, size.class_width)
    cuts = start * distribution.of_increment + mean + sd * quantiles
    slack = ROUNDING * np.maximum(np.abs(cuts), np.abs(start))
    if not size.class_width:
        sides = (cuts - slack, cuts + slack)
        return np.array([chances_below(size, distribution, sex, drawn, side) for side in sides])
    running = np.pad(kernel.to.cumsum(axis=1), ((0, 0), (1, 0))) * (sd > 0)
    places = np.searchsorted(rates.grid.centres, [cuts - slack, cuts + slack])
    return np.array([np.take_along_axis(running, side, axis=1) for side in places])


def shape_sums(draws: Array, chances: Array, unresolved: float = 0.0) -> Array:
    """The expected counts, their variance, and their slack [3, quantile], from draws by row."""
    middle = chances.mean(axis=0)
    slack = draws @ np.abs(chances[1] - chances[0]) / 2 + unresolved
    return np.array([draws @ middle, draws @ np.maximum(middle * (1 - middle), 0), slack])


def shape_tallies(process: str, observed: Array, sums: Array, draws: Array) -> Iterator[Tally]:
    """A tally for each quantile, of `observed` [sex, quantile] and each sex's `shape_sums`."""
    for place, share in enumerate(QUANTILES):
        expected, variance, slack = sums[..., place].T
        statistic = f"shape: draws below the {share:.0%} quantile"
        counts = observed[:, place]
        tally = Tally(process, statistic, True, counts, expected, variance, expected, draws)
        yield replace(tally, rounding=slack, looks=len(QUANTILES))
