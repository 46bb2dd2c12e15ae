"""The scenario's [outputs], from either engine's totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.model.population import Model, Total
from scenario_spec.records import Array, Records


def yearly_totals(model: Model, totals: Array) -> Array:
    """Totals [..., year, total] from whole years of steps: censuses averaged, harvests summed."""
    seasons = totals.reshape(*totals.shape[:-2], -1, model.steps_per_year, totals.shape[-1])
    of_census = [total.over == "census" for total in model.totals]
    return np.where(of_census, seasons.mean(axis=-2), seasons.sum(axis=-2))


def yearly_outputs(model: Model, totals: Array, others: Mapping[str, Any]) -> dict[str, Array]:
    """Each output from `totals` [..., total]. `others` has the year, environment and baselines."""
    values = {**others, **{total.name: totals[..., i] for i, total in enumerate(model.totals)}}
    return {
        name: np.broadcast_to(evaluate(formula, values), totals.shape[:-1])
        for name, formula in model.outputs.items()
    }


def _known_at_census(model: Model, total: Total) -> bool:
    return total.over == "census" and model.steps_per_year == 1


def needs_whole_year(model: Model) -> set[str]:
    """The outputs that read a harvest or other seasons, and so have no value at a final census."""
    later = {total.name for total in model.totals if not _known_at_census(model, total)}
    return {name for name, formula in model.outputs.items() if formula.reads & later}


def outputs_by_year(model: Model, run: Records, baselines: Mapping[str, float]) -> dict[str, Array]:
    """Each output for years 0 to the last, with replicates pooled before its formula applies.

    The last year is the final census alone, so what needs a harvest or other seasons is NaN there.
    """
    totals = run.totals.mean(axis=0)
    whole = [_known_at_census(model, total) for total in model.totals]
    years = np.vstack([yearly_totals(model, totals[:-1]), np.where(whole, totals[-1], np.nan)])
    names = [value.name for value in model.environment]
    environment = dict(zip(names, run.environment.mean(axis=0).T, strict=True))
    outputs = yearly_outputs(
        model, years, {**baselines, **environment, "year": np.arange(len(years))}
    )
    unknown = needs_whole_year(model)
    return {
        name: np.r_[series[:-1], np.nan if name in unknown else series[-1]]
        for name, series in outputs.items()
    }
