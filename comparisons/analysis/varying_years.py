"""Stochastic elasticities and extinction: the analysis in a varying environment."""

from dataclasses import replace

import numpy as np

from comparisons.analysis.long_run import Analysis, Slope
from ipm_reference.varying_years.diffusion_terms import changes_in_time, terms_by_year
from ipm_reference.varying_years.extinction import Diffusion
from ipm_reference.varying_years.sensitivity import StochasticSlopes
from scenario_spec.environment import years_vary


def stochastic_slopes(analysis: Analysis) -> tuple[list[Slope], list[float]]:
    """Sensitivities and elasticities of stochastic λ, and the elasticities' standard errors.

    There are none if the population dies out at once, or density holds it in bounds.
    """
    growth = analysis.growth
    if not years_vary(analysis.model):
        return analysis.own.slopes, [0.0] * len(analysis.own.slopes)
    if growth.settled is None or growth.rate == 0:
        return [], []
    dials = list(analysis.dials())
    finder, slopes, errors = StochasticSlopes(growth, len(dials)), [], []
    for done, dial in enumerate(dials):
        analysis.progress("Finding sensitivities in varying years", done / len(dials))
        of_log, error = finder.of(dial.changed, abs(dial.value) or 1)
        slopes.append(Slope(dial, of_log * growth.rate, of_log * dial.value if dial.value else 0.0))
        errors.append(abs(error * dial.value) if dial.value else 0.0)
    return slopes, errors


def over_own_years(analysis: Analysis) -> Diffusion:
    """The diffusion approximation, with each year's own terms if the rates change with time."""
    model, diffusion = analysis.model, analysis.diffusion
    if not (model.scale_free and changes_in_time(model) and np.isfinite(diffusion.demographic)):
        return diffusion
    terms = terms_by_year(analysis.solution, analysis.own.year.reproductive_value)
    return replace(diffusion, by_year=terms)
