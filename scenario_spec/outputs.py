"""The scenario's [outputs], from either engine's totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scenario_spec.evaluation import evaluate
from scenario_spec.model import Model
from scenario_spec.records import Array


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
