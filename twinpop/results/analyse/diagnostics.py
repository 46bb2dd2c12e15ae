"""An analysis's checks of the mesh and of eviction, as tables and a figure."""

import numpy as np

from comparisons.charts import Chart, Panel, Series
from ipm_reference.analysis.diagnostics import Diagnostics
from scenario_spec.model.rates import SEXES
from twinpop.lazy import pd


def diagnostic_tables(diagnostics: Diagnostics) -> "dict[str, pd.DataFrame]":
    grid, tables = diagnostics.grid, {}
    if runs := diagnostics.by_bins:
        rows = [
            (bins, run.growth_rate, run.totals[0] if run.at_equilibrium else np.nan)
            for bins, run in runs
        ]
        table = pd.DataFrame(rows, columns=["bins", "lambda", "total"])
        tables["lambda_by_bins"] = table.dropna(axis=1, how="all")
    if len(grid.centres) > 1:
        lost = {name: values.ravel() for name, values in diagnostics.lost_by_size.items()}
        sex, cell = np.indices((grid.sexes, len(grid.centres))).reshape(2, -1)
        places = {"sex": pd.Categorical.from_codes(sex, SEXES), "size": grid.centres[cell]}
        tables["eviction_by_size"] = pd.DataFrame(places | lost)
    return tables


def diagnostic_charts(diagnostics: Diagnostics) -> dict[str, Chart]:
    grid, tables, panels = diagnostics.grid, diagnostic_tables(diagnostics), []
    if "lambda_by_bins" in tables:
        table, converged = tables["lambda_by_bins"], diagnostics.reference.refined.solution.long_run
        name = table.columns[-1]
        level = converged.totals[0] if name == "total" else converged.growth_rate
        series = [
            Series(f"{grid.rule} rule", table["bins"], table[name], "individuals"),
            Series("converged", table["bins"], [level] * len(table), "dashed", None),
        ]
        panels.append(Panel("The mesh", "Bins", name.capitalize(), series, log_x=True))
    if "eviction_by_size" in tables:
        lost = diagnostics.lost_by_size
        series = [
            Series(f"{SEXES[sex]}s growing", grid.centres, chances, group=sex)
            for sex, chances in enumerate(lost["growth"])
        ]
        series.append(
            Series("young, by mother's size", grid.centres, lost["offspring"][0], "dashed", 2)
        )
        panels.append(Panel("Eviction", "Size", "Chance of a size outside the range", series))
    caption = "What the number of bins does to the answer, and where sizes leave the range."
    return {"diagnostics": Chart(caption, panels)} if panels else {}
