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
    of_census = [total.over in ("census", "previous") for total in model.totals]
    return np.where(of_census, seasons.mean(axis=-2), seasons.sum(axis=-2))


def yearly_outputs(model: Model, totals: Array, others: Mapping[str, Any]) -> dict[str, Array]:
    """Each output from `totals` [..., total]. `others` has the year, environment and baselines."""
    values = {**others, **{total.name: totals[..., i] for i, total in enumerate(model.totals)}}
    return {
        name: np.broadcast_to(evaluate(formula, values), totals.shape[:-1])
        for name, formula in model.outputs.items()
    }


def _known_at_census(model: Model, total: Total) -> bool:
    return total.over == "previous" or (total.over == "census" and model.steps_per_year == 1)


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


def per_recruit_names(model: Model) -> list[str]:
    """The long-run outputs that a model with a weight gains."""
    if not (model.size and model.size.has_weight):
        return []
    mating = model.mating
    males_matter = mating and (mating.has_milt or mating.counts_adults)
    return ["spr", *["spr_male", "spr_fertilised"] * bool(males_matter), "yield_per_recruit"]


def per_recruit_outputs(model: Model, fished: Array, unfished: Array) -> dict[str, Array]:
    """Those outputs, from a recruit's lifetime eggs, milt, fertilised eggs and yield [4, ...]."""
    with np.errstate(all="ignore"):
        ratios = np.where(unfished[:3] != 0, fished[:3] / unfished[:3], np.nan)
    values = dict(zip(("spr", "spr_male", "spr_fertilised"), ratios, strict=True))
    return {name: values.get(name, fished[3]) for name in per_recruit_names(model)}
