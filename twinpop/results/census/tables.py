"""Records as tidy tables."""

import warnings

import numpy as np

from ipm_reference.solve.solution import Solution
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from scenario_spec.outputs import outputs_by_year
from scenario_spec.records import Array, Records
from twinpop.lazy import pd
from twinpop.results.census.yearly import limiting_sex

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def _variables(model: Model, yearly: Array) -> dict[str, Array]:
    with np.errstate(all="ignore"):
        sized = yearly[..., records.COUNT] - yearly[..., records.STAGED]
        mean_size = yearly[..., records.SIZE_SUM] / sized
    return {
        "count": yearly[..., records.COUNT],
        "mature": yearly[..., records.MATURE],
        "mean_size": mean_size if model.size else np.full_like(mean_size, np.nan),
        "gametes": yearly[..., records.GAMETES],
        "catch": yearly[..., records.CATCH],
        "recruits": yearly[..., records.RECRUITS],
    }


def census_table(model: Model, yearly: Array) -> "pd.DataFrame":
    replicate, year, sex = np.indices(yearly.shape[:3]).reshape(3, -1)
    return pd.DataFrame(
        {
            "replicate": replicate,
            "year": year,
            "sex": pd.Categorical.from_codes(sex, SEXES),
            **{name: values.ravel() for name, values in _variables(model, yearly).items()},
            "limiting_sex": pd.Categorical.from_codes(
                limiting_sex(model, yearly)[replicate, year], SEXES
            ),
        }
    )


def summary_table(model: Model, yearly: Array) -> "pd.DataFrame":
    """Means and quantiles across replicates. The mean of `mean_size` pools their animals."""
    both = yearly.sum(axis=2, keepdims=True)
    both[..., records.GAMETES] = np.nan  # eggs and milt do not add up
    yearly = np.concatenate([yearly, both], axis=2)
    year, sex = np.indices(yearly.shape[1:3]).reshape(2, -1)
    labels = {"year": year, "sex": np.array([*SEXES[: model.sexes], "all"])[sex]}
    means = _variables(model, yearly.mean(axis=0))
    parts = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # years without animals have no mean size
        for name, values in _variables(model, yearly).items():
            quantiles = np.nanquantile(values, [*QUANTILES.values()], axis=0)
            columns = {"mean": means[name], "sd": np.nanstd(values, axis=0, ddof=1)}
            columns.update(zip(QUANTILES, quantiles, strict=True))
            flat = {column: numbers.ravel() for column, numbers in columns.items()}
            parts.append(pd.DataFrame({**labels, "variable": name, **flat}))
    return pd.concat(parts, ignore_index=True).dropna(subset="mean", ignore_index=True)


def outputs_table(solution: Solution, run: Records) -> "pd.DataFrame":
    values = outputs_by_year(solution.model, run, solution.projection.baselines)
    rows = [(year, name, x) for name, series in values.items() for year, x in enumerate(series)]
    return pd.DataFrame(rows, columns=["year", "output", "value"])


def sizes_table(low: Array, high: Array, counts: Array) -> "pd.DataFrame":
    """The final census [sex, bin], by size from `low` to `high`."""
    sex = np.indices(counts.shape)[0].ravel()
    columns = {"size_from": low, "size_to": high, "count": counts}
    flat = {name: np.broadcast_to(values, counts.shape).ravel() for name, values in columns.items()}
    return pd.DataFrame({"sex": pd.Categorical.from_codes(sex, SEXES), **flat})


def structure_table(solution: Solution) -> "pd.DataFrame":
    founders = solution.founder_table
    unsized: Array | float = 0.0 if solution.model.size else np.nan
    stages = {}
    if founders.stage is not None:
        unsized = np.where(founders.stage < 0, unsized, np.nan)
        stages["stage"] = pd.Categorical.from_codes(founders.stage, solution.model.stages)
    return pd.DataFrame(
        {
            "sex": pd.Categorical.from_codes(founders.sex, SEXES),
            "age": founders.age,
            "mature": founders.mature,
            "size_from": founders.smallest + unsized,
            "size_to": founders.largest + unsized,
            "share": founders.share,
            **stages,
        }
    )
