"""Sensitivities, elasticities and the life table response experiment (LTRE), for showing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from comparisons.analysis.long_run import Analysis, Slope
from comparisons.analysis.ltre import Response
from comparisons.charts import Chart, Panel, Series
from scenario_spec.model.population import Model
from twinpop.labels import key_name, measure_name
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.wording import listed

_MOST_BARS = 14
_NO_SLOPE = "it is a whole number, or lies at a jump, so cannot change by a little"


def by_name(slopes: list[Slope], kind: str, measure: str = "elasticity") -> dict[str, float]:
    return {slope.dial.name: getattr(slope, measure) for slope in slopes if slope.dial.kind == kind}


def slope_numbers(slopes: list[Slope], prefix: str = "") -> dict[str, Any]:
    return {
        f"{prefix}elasticities": by_name(slopes, "parameter"),
        f"{prefix}sensitivities": by_name(slopes, "parameter", "sensitivity"),
        f"{prefix}rate_elasticities": by_name(slopes, "rate"),
    }


@dataclass(frozen=True)
class StochasticResponse:
    """The stochastic growth rate's sensitivities, and the standard errors of its elasticities."""

    slopes: list[Slope]
    errors: list[float]

    def numbers(self) -> dict[str, Any]:
        both = zip(self.slopes, self.errors, strict=True)
        errors = {slope.dial.name: error for slope, error in both if slope.dial.kind == "parameter"}
        return slope_numbers(self.slopes, "stochastic_") | {"stochastic_elasticities_se": errors}

    def columns(self) -> dict[str, list[float]]:
        """For the table of slopes, whose rows are in the same order."""
        if not self.slopes:
            return {}
        return {
            "stochastic_sensitivity": [slope.sensitivity for slope in self.slopes],
            "stochastic_elasticity": [slope.elasticity for slope in self.slopes],
            "stochastic_elasticity_se": self.errors,
        }

    def notes(self) -> list[str]:
        if not self.slopes:
            return [
                "There are no stochastic elasticities: in its varying years this population has no "
                "steady rate of growth or decline to change. Those shown are for the mean "
                "environment."
            ]
        names = [slope.dial.name for slope in self.slopes if np.isnan(slope.elasticity)]
        note = (
            f"Stochastic lambda has no derivative for {listed(names)}. Such a value is a whole "
            "number, or at a jump or a bound in some year."
        )
        return [note] * bool(names)


def slope_table(analysis: Analysis, stochastic: list[Slope]) -> "pd.DataFrame":
    groups = {"": analysis.own.slopes, "abundance_": analysis.abundance}
    groups |= {f"{name}_limit_": side.slopes for name, side in analysis.sides.items()}
    dials = [slope.dial for slope in analysis.own.slopes or analysis.abundance or stochastic]
    table = pd.DataFrame(
        [(d.name, d.kind, float(d.value)) for d in dials], columns=["name", "kind", "value"]
    )
    for prefix, slopes in groups.items():
        for measure in ("sensitivity", "elasticity") if slopes else ():
            table[prefix + measure] = [getattr(slope, measure) for slope in slopes]
    return table


def largest(table: "pd.DataFrame", columns: list[str]) -> "pd.DataFrame":
    """The rows that are farthest from 0 in any of these columns, the farthest first."""
    reach = table[columns].abs().max(axis=1).sort_values(ascending=False, kind="stable")
    return table.loc[reach[reach > 1e-6].index[:_MOST_BARS]]


def shown_columns(table: "pd.DataFrame") -> dict[str, str]:
    """The elasticities worth showing, with their labels."""
    labels = {"elasticity": "of lambda", "abundance_elasticity": "of the equilibrium total"}
    if "milt_limit_elasticity" in table:
        del labels["elasticity"]
        labels = {
            f"{side}_limit_elasticity": f"of lambda, limited by {side}" for side in ("eggs", "milt")
        } | labels
    if "stochastic_elasticity" in table:
        mean = {column: f"{label}, mean year" for column, label in labels.items()}
        labels = {"stochastic_elasticity": "of stochastic lambda"} | mean
    return {column: label for column, label in labels.items() if column in table}


def with_errors(table: "pd.DataFrame", columns: dict[str, str]) -> dict[str, str]:
    """Those columns, each followed by its standard error if it has one that shows."""
    labels = {}
    for column, label in columns.items():
        labels[column] = label
        if f"{column}_se" in table and (table[f"{column}_se"] > 1e-6).any():
            labels[f"{column}_se"] = "Its standard error"
    return labels


def _named(model: Model, table: "pd.DataFrame") -> "pd.DataFrame":
    if model.mating and model.mating.is_idle:  # its rates are stand-ins, which nothing reads
        table = table[~table["name"].str.startswith(("mating.", "offspring."))]
    names = [key_name(model, key) for key in table["name"]]
    keys = [f"`{key}`" for key in table["name"]]
    return table.assign(
        words=[x.title for x in names], heading=[x.heading for x in names], key=keys
    )


def largest_table(model: Model, table: "pd.DataFrame", whose: str) -> Table:
    columns = shown_columns(table)
    shown = largest(table, list(columns)) if columns else table.iloc[:0]
    labels = with_errors(shown, {column: f"Elasticity {x}" for column, x in columns.items()})
    headings = {"words": "Parameter or rate", "key": "Its key", **labels}
    title = f"The largest elasticities{whose}"
    return Table.of(title, _named(model, shown), headings, why_none=_NO_SLOPE)


def whole_tables(model: Model, table: "pd.DataFrame") -> list[Table]:
    """Every parameter, and every rate. A rate is a formula, and so has no one value to show."""
    columns, named = shown_columns(table), _named(model, table)
    elasticities = {column: f"Elasticity {label}" for column, label in columns.items()}
    sensitivities = {
        column.replace("elasticity", "sensitivity"): f"Sensitivity {label}"
        for column, label in columns.items()
    }
    kinds = {
        "parameter": {"heading": "Parameter", "key": "Its key", "value": "Value", **sensitivities},
        "rate": {"words": "Rate", "key": "Its key"},
    }
    return [
        Table.of(
            f"Every {kind}", named[named["kind"] == kind], own | elasticities, why_none=_NO_SLOPE
        )
        for kind, own in kinds.items()
    ]


def slope_charts(model: Model, table: "pd.DataFrame") -> dict[str, Chart]:
    columns, panels = shown_columns(table), []
    label = "Elasticity" + f" {next(iter(columns.values()), '')}" * (len(columns) == 1)
    for kind, title in (("parameter", "Parameters"), ("rate", "Rates")):
        rows = _named(model, largest(table[table["kind"] == kind], list(columns)))
        series = [
            Series(
                of * (len(columns) > 1), rows["words"], rows[x], "bars", group, rows.get(f"{x}_se")
            )
            for group, (x, of) in enumerate(columns.items())
        ]
        if len(rows):
            panels.append(Panel(title, label, "", series))
    caption = (
        "The percentage change that follows a rise of 1% in each. Of many, the largest are shown."
    )
    return {"elasticities": Chart(caption, panels)} if panels else {}


def ltre_table(response: Response) -> "pd.DataFrame":
    def text(value: Any) -> str:
        return "" if value is None else str(value)

    rows = [(c.key, text(c.own), text(c.other), c.effect) for c in response.contributions]
    rows.append(("remainder", "", "", response.remainder))
    return pd.DataFrame(rows, columns=["key", "own", "other", "effect"])


def _differences(model: Model, response: Response) -> "pd.DataFrame":
    table = ltre_table(response)
    names = [key_name(model, key).title for key in table["key"][:-1]]
    return table.assign(key=[*names, "Their joint effects"])


def ltre_chart(model: Model, response: Response) -> Chart:
    rows = largest(_differences(model, response), ["effect"])
    bars = [Series("", rows["key"], rows["effect"], "bars")] if len(rows) else []
    label = f"Effect on the {measure_name(model, response.quantity)}"
    panel = Panel("", label, "", bars, message="No difference has an effect" * (not bars))
    return Chart(f"What each difference of “{response.other_name}” does.", [panel])


def ltre_sections(model: Model, response: Response | None, years_vary: bool) -> list[Section]:
    if response is None:
        return []
    quantity = measure_name(model, response.quantity)
    line = (
        f"In the second scenario the {quantity} is {response.other:.6g}, against "
        f"{response.own:.6g} here{', in the mean environment' * years_vary}."
    )
    headings = {"key": "Difference", "own": "Here", "other": "There", "effect": "Effect"}
    why = "that scenario gives no such value, or it cannot be changed alone"
    title = "A life table response experiment"
    table = Table.of(title, _differences(model, response), headings, why_none=why)
    return [Section("Against a second scenario", [line], ["ltre"], [table])]
