"""Figures of a run, by either engine or by both."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from scenario_spec.model.rates import SEXES
from scenario_spec.records import SIZE_BINS, Array
from twinpop.reports.figures import style
from twinpop.results.compare import ComparisonResult
from twinpop.results.ipm import IpmResult
from twinpop.results.simulate import SimulationResult

AnyRun = IpmResult | SimulationResult | ComparisonResult
_SHOWN_REPLICATES = 12
_SHOWN_POINTS = 1500
_SIZE_BARS = 60


def _sides(result: AnyRun) -> tuple[IpmResult | None, SimulationResult | None]:
    if isinstance(result, ComparisonResult):
        return result.ipm, result.individuals
    return (result, None) if isinstance(result, IpmResult) else (None, result)


def population(axes: Axes, result: AnyRun) -> None:
    ipm, individuals = _sides(result)
    if individuals:
        totals = individuals._totals
        years = np.arange(totals.shape[1])
        if len(totals) > 1:
            for tail, alpha in ((0.05, 0.15), (0.25, 0.25)):
                low, high = np.quantile(totals, [tail, 1 - tail], axis=0)
                label = f"{1 - 2 * tail:.0%} of replicates"
                axes.fill_between(
                    years, low, high, color=style.BLUE, alpha=alpha, lw=0, label=label
                )
            axes.plot(totals[:_SHOWN_REPLICATES].T, color=style.BLUE, lw=0.4, alpha=0.45)
        label = "Individuals, mean" if len(totals) > 1 else "Individuals"
        axes.plot(individuals.total_mean, color=style.BLUE, lw=2.6, label=label)
    if ipm:
        years = np.arange(len(ipm.total))
        axes.plot(ipm.total, "--" if individuals else "-", color="black", lw=1.5, label="IPM")
    style.years_axis(axes, years[-1])
    axes.set(ylabel=f"Population ({style.abundance_unit(result._model)})")
    axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(style.THOUSANDS)
    style.legend_above(axes, 2)


def _rebinned(table: pd.DataFrame, edges: Array) -> Array:
    """Counts between the edges, a row's count being spread evenly over its sizes."""
    low, high, counts = (table[name].to_numpy() for name in ("size_from", "size_to", "count"))
    width = np.maximum(high - low, 1e-12)
    return np.diff(np.clip((edges[:, None] - low) / width, 0, 1) @ counts)


def sizes(axes: Axes, result: AnyRun) -> None:
    ipm, individuals = _sides(result)
    model, size = result._model, result._model.size
    assert size
    sides: list[IpmResult | SimulationResult] = [side for side in (individuals, ipm) if side]
    both = pd.concat([side.sizes for side in sides])
    axes.set(xlabel=f"Size ({size.unit})" if size.unit else "Size")
    if not both["count"].any():
        style.say_empty(axes, "None are left")
        return
    # Bars are whole numbers of the individuals' bins, over the sizes that matter.
    seen = both[both["count"] > 5e-5 * both["count"].max()]
    fine = size.class_width or (size.max - size.min) / SIZE_BINS
    low = size.min + fine * np.floor((seen["size_from"].min() - size.min) / fine)
    width = fine * max(np.ceil((seen["size_to"].max() - low) / fine / _SIZE_BARS), 1)
    edges = np.arange(low, seen["size_to"].max() + 1.01 * width, width)
    centres, tallest = (edges[1:] + edges[:-1]) / 2, 0.0
    for sex, marker in zip(SEXES[: model.sexes], "o^", strict=False):
        colour, prefix = (
            style.SEX_COLOURS[sex],
            f"{sex.capitalize()}s, " if model.sexes == 2 else "",
        )
        for side in sides:
            density = _rebinned(side.sizes[side.sizes["sex"] == sex], edges) / width
            tallest = max(tallest, density.max())
            if side is individuals or model.size_axis == "cohorts":
                look: dict[str, Any] = {
                    "marker": marker if side is individuals else "_",
                    "ls": "none",
                }
            else:
                look = {"ls": style.SEX_LINES[sex]}
            label = prefix + ("individuals" if side is individuals else "IPM")
            shown = np.where(density > 0, density, np.nan)
            axes.plot(
                centres, shown, color=colour, lw=1.2, ms=4, mfc="none", mew=0.8, label=label, **look
            )
    axes.set(yscale="log", ylim=(tallest * 1e-4, tallest * 2))
    abundance = "Individuals" if model.scale == 1 else "Abundance"
    axes.set_ylabel(f"{abundance} per {size.unit or 'unit of size'}, last year")
    style.legend_above(axes, 2)


def gametes(axes: Axes, result: AnyRun) -> None:
    ipm, individuals = _sides(result)

    def eggs_and_milt(census: pd.DataFrame) -> Array:
        return census["gametes"].dropna().to_numpy().reshape(-1, 2)

    most = 0.0
    if individuals:
        shown = max(_SHOWN_POINTS // individuals.years, 1)
        points = eggs_and_milt(individuals.census.query(f"replicate < {shown}"))
        short = points[:, 1] < points[:, 0]
        groups = (
            (~short, style.VERMILION, "o", "Eggs short"),
            (short, style.BLUE, "^", "Milt short"),
        )
        for chosen, colour, marker, label in groups:
            axes.scatter(
                points[chosen, 0],
                points[chosen, 1],
                s=8,
                color=colour,
                marker=marker,
                alpha=0.45,
                lw=0,
                label=label,
            )
        most = points.max()
    if ipm:
        path = eggs_and_milt(ipm.census)
        axes.plot(*path.T, "-o", color="black", lw=1.2, ms=2.5, label="IPM, year by year")
        axes.plot(*path[0], "s", color="black", mfc="white", ms=6, label="Year 0")
        most = max(most, path.max())
    axes.axline((0, 0), slope=1, color=style.GREY, lw=0.8, ls=":", label="Milt = eggs")
    axes.set(xlabel="Egg batches a year", ylabel="Milt batches a year")
    axes.set(xlim=(0, 1.05 * most or 1), ylim=(0, 1.05 * most or 1))
    axes.locator_params(nbins=5)
    axes.xaxis.set_major_formatter(style.THOUSANDS)
    axes.yaxis.set_major_formatter(style.THOUSANDS)
    style.legend_above(axes)


def risk(axes: Axes, result: AnyRun) -> None:
    _, individuals = _sides(result)
    assert individuals
    table, least = individuals.risk, individuals._options.quasi_extinction
    axes.plot(
        table["quasi_extinct"],
        "--",
        color=style.ORANGE,
        label=f"Has had under {least:,} adults",
        clip_on=False,
    )
    axes.plot(table["extinct"], color="black", label="None left", clip_on=False)
    for name, colour in (("quasi_extinct", style.ORANGE), ("extinct", "black")):
        ends = table[f"{name}_low"], table[f"{name}_high"]
        label = "95% intervals" if name == "extinct" else None
        axes.fill_between(table["year"], *ends, color=colour, alpha=0.15, lw=0, label=label)
    style.years_axis(axes, individuals.years)
    axes.set(ylabel="Share of replicates", ylim=(-0.02, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend_above(axes)
