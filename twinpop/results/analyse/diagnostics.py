"""An analysis's checks of the mesh and of eviction, as tables and a figure."""

import numpy as np

from comparisons.charts import GREEN, GREY, SEX_GROUPS, Chart, Panel, Series
from ipm_reference.analysis.diagnostics import NOTABLE, Diagnostics
from scenario_spec.model.rates import SEXES
from twinpop.lazy import pd
from twinpop.wording import size_label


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
    grid, tables, panels, said = diagnostics.grid, diagnostic_tables(diagnostics), [], []
    solution = diagnostics.reference.refined.solution
    if "lambda_by_bins" in tables:
        table, converged = tables["lambda_by_bins"], solution.long_run
        gaps, label = table["lambda"] - converged.growth_rate, "λ less that of the finest mesh"
        if "total" in table:
            gaps, label = table["total"] / converged.totals[0] - 1, "Error in the total, as a share"
        bins, band = table["bins"], np.outer([-NOTABLE, NOTABLE], np.ones(len(table)))
        series = [
            Series("Too small to matter", bins, band, "band", GREY),
            Series("", bins, gaps, "path"),
        ]
        panels.append(Panel("The mesh", "Cells in the mesh", label, series, log_x=True))
        said.append("A mesh is fine enough where its point lies in the band.")
    if "eviction_by_size" in tables:
        lost, two = diagnostics.lost_by_size, grid.sexes == 2
        series = [
            Series(
                f"Growing {sex}s" if two else "In growing",
                grid.centres,
                chances,
                kind,
                SEX_GROUPS[sex],
            )
            for sex, kind, chances in zip(SEXES, ("line", "dashed"), lost["growth"], strict=False)
        ]
        series.append(
            Series("Young, by mother's size", grid.centres, lost["offspring"][0], "line", GREEN)
        )
        label = "Chance of a size outside the range"
        panels.append(
            Panel("Eviction", size_label(solution.model), label, series, y_ticks="percent")
        )
        said.append("Eviction matters only at sizes that many reach.")
    return {"diagnostics": Chart(" ".join(said), panels)} if panels else {}
