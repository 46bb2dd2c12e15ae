"""Records as tidy tables."""

import warnings

import numpy as np

from comparisons.runs.by_class import has_separate_pools
from ipm_reference.solve.solution import Solution
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from scenario_spec.model.states import state_at
from scenario_spec.outputs import outputs_by_year
from scenario_spec.records import Array, Records
from twinpop.lazy import pd
from twinpop.results.census.yearly import (
    batches_by_class,
    limiting_sex,
    members_by_class,
    scarcer_sex,
)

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


def class_table(model: Model, run: Records) -> "pd.DataFrame":
    """The count by replicate, year, class and sex; and with separate pools, what is in each."""
    if not model.class_names:
        return pd.DataFrame(columns=["replicate", "year", "class", "sex", "count"])
    members = members_by_class(model, run)
    replicate, year, label, sex = np.indices(members.shape).reshape(4, -1)
    columns = {
        "replicate": replicate,
        "year": year,
        "class": pd.Categorical.from_codes(label, model.class_names),
        "sex": pd.Categorical.from_codes(sex, SEXES),
        "count": members.ravel(),
    }
    if has_separate_pools(model):
        batches = batches_by_class(model, run)
        limiting = scarcer_sex(model, batches)[replicate, year, label]
        columns["gametes"] = batches.ravel()
        columns["limiting_sex"] = pd.Categorical.from_codes(limiting, SEXES)
    return pd.DataFrame(columns)


def with_states(model: Model, table: "pd.DataFrame") -> "pd.DataFrame":
    """For a [matrix], a table by `size_from` and `size_to` with the name of each row's state."""
    if not model.states:
        return table
    states = state_at(model, (table["size_from"] + table["size_to"]).to_numpy() / 2)
    return table.assign(state=pd.Categorical.from_codes(states, model.states))


def state_table(model: Model, sizes: "pd.DataFrame") -> "pd.DataFrame":
    """For a [matrix], the count in each state, from a table of `sizes`."""
    if not model.states:
        return pd.DataFrame(columns=["state", "count"])
    return sizes.groupby("state", observed=False)["count"].sum().reset_index()


def absent_tables(model: Model) -> list[str]:
    """The tables that a run of this model does not have."""
    has = {
        "by_class": model.class_names,
        "by_state": model.states,
        "catch_by_size": model.size and model.harvest,
    }
    return [name for name, present in has.items() if not present]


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


def catch_table(model: Model, counts: Array) -> "pd.DataFrame":
    """A year's catch [sex, bin], by size at capture."""
    edges = model.size.catch_edges if model.size else np.zeros(1)
    return sizes_table(edges[:-1], edges[1:], counts)


def structure_table(solution: Solution) -> "pd.DataFrame":
    founders = solution.founder_table
    unsized: Array | float = 0.0 if solution.model.size else np.nan
    labels = {}
    if founders.label is not None:
        labels["class"] = pd.Categorical.from_codes(founders.label, solution.model.class_names)
    if founders.stage is not None:
        unsized = np.where(founders.stage < 0, unsized, np.nan)
        labels["stage"] = pd.Categorical.from_codes(founders.stage, solution.model.stages)
    table = pd.DataFrame(
        {
            "sex": pd.Categorical.from_codes(founders.sex, SEXES),
            "age": founders.age,
            "mature": founders.mature,
            "size_from": founders.smallest + unsized,
            "size_to": founders.largest + unsized,
            "share": founders.share,
            **labels,
        }
    )
    return with_states(solution.model, table)
