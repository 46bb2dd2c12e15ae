"""An analysis's sensitivities and its LTRE, as numbers, tables and figures."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.analysing import Analysis, Slope
from comparisons.charts import Chart, Panel, Series
from comparisons.ltre import Response

if TYPE_CHECKING:
    import pandas as pd

_MOST_BARS = 14


def by_name(slopes: list[Slope], kind: str, measure: str = "elasticity") -> dict[str, float]:
    return {slope.dial.name: getattr(slope, measure) for slope in slopes if slope.dial.kind == kind}


def slope_numbers(slopes: list[Slope], prefix: str = "") -> dict[str, Any]:
    return {
        f"{prefix}elasticities": by_name(slopes, "parameter"),
        f"{prefix}sensitivities": by_name(slopes, "parameter", "sensitivity"),
        f"{prefix}rate_elasticities": by_name(slopes, "rate"),
    }


def slope_table(analysis: Analysis) -> "pd.DataFrame":
    import pandas as pd

    groups = {"": analysis.own.slopes, "abundance_": analysis.abundance}
    groups |= {f"{name}_limit_": side.slopes for name, side in analysis.sides.items()}
    dials = [slope.dial for slope in analysis.own.slopes or analysis.abundance]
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
    return {column: label for column, label in labels.items() if column in table}


def slope_charts(table: "pd.DataFrame") -> dict[str, Chart]:
    columns, panels = shown_columns(table), []
    for kind, title in (("parameter", "Parameters"), ("rate", "Rates")):
        rows = largest(table[table["kind"] == kind], list(columns))
        series = [
            Series(label, rows["name"], rows[column], "bars", group, np.zeros(len(rows)))
            for group, (column, label) in enumerate(columns.items())
        ]
        if len(rows):
            panels.append(Panel(title, "Elasticity", "", series))
    caption = (
        "The proportional change that follows a proportional change in each; the largest only."
    )
    return {"elasticities": Chart(caption, panels)} if panels else {}


def ltre_numbers(response: Response) -> dict[str, Any]:
    return asdict(response) | {"remainder": response.remainder}


def ltre_table(response: Response) -> "pd.DataFrame":
    import pandas as pd

    def text(value: Any) -> str:
        return "" if value is None else str(value)

    rows = [(c.key, text(c.own), text(c.other), c.effect) for c in response.contributions]
    rows.append(("remainder", "", "", response.remainder))
    return pd.DataFrame(rows, columns=["key", "own", "other", "effect"])


def ltre_chart(response: Response) -> Chart:
    rows = largest(ltre_table(response), ["effect"])
    bars = Series("", rows["key"], rows["effect"], "bars", 0, np.zeros(len(rows)))
    panel = Panel(
        "Life table response experiment",
        f"Effect on {response.quantity}",
        "",
        [bars] * bool(len(rows)),
    )
    return Chart(f"What each difference of “{response.other_name}” does.", [panel])
