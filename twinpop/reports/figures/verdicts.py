"""Figures of a comparison's judgement."""

import numpy as np
from matplotlib.axes import Axes

from twinpop.reports.figures import style
from twinpop.results.compare import ComparisonResult
from twinpop.wording import quantity_label

_VERDICTS = {
    "agree": (style.BLUE, "o"),
    "inconclusive": (style.GREY, "s"),
    "differ": (style.VERMILION, "D"),
}


def causes(axes: Axes, result: ComparisonResult) -> None:
    final, table = result.quantities.iloc[0], result.causes
    unit = 100 / final["ipm"] if final["ipm"] > 0 else 1
    names = [name.replace("_", "\n").capitalize() for name in table["name"]] + ["Whole gap"]
    amounts = unit * np.r_[table["amount"], final["abm"] - final["ipm"]]
    errors = unit * 1.96 * np.nan_to_num(np.r_[table["se"], final["se"]])
    colours = [
        style.VERMILION if name == result.main_cause else style.SKY for name in table["name"]
    ]
    axes.barh(names, amounts, xerr=errors, color=[*colours, style.GREY], height=0.6, capsize=3)
    band = unit * final["tolerance"]
    axes.axvspan(-band, band, color=style.GREY, alpha=0.15, lw=0, zorder=0, label="Tolerance")
    axes.axvline(0, color="black", lw=0.8)
    for place, amount in enumerate(amounts):
        where = axes.get_yaxis_transform()
        axes.text(
            1.01,
            place,
            f"{round(amount, 1) + 0:+.1f}".replace("-", "−"),
            va="center",
            transform=where,
        )
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    of = "% of the IPM's" if final["ipm"] > 0 else style.abundance_unit(result._model)
    axes.set_xlabel(f"Individuals' final total less the IPM's ({of})")
    style.legend_above(axes)


def quantities(axes: Axes, result: ComparisonResult) -> None:
    table = result.quantities
    tolerance = table["tolerance"].where(table["tolerance"] > 0)
    gaps, widths = (
        (table["abm"] - table["ipm"]) / tolerance,
        (table["high"] - table["abm"]) / tolerance,
    )
    axes.axvspan(-1, 1, color=style.GREY, alpha=0.15, lw=0)
    axes.axvline(0, color="black", lw=0.8)
    for verdict, (colour, marker) in _VERDICTS.items():
        rows = table.index[(table["verdict"] == verdict) & gaps.notna()]
        if len(rows):
            errors = widths[rows].fillna(0)
            axes.errorbar(
                gaps[rows], rows, xerr=errors, fmt=marker, color=colour, ms=4, label=verdict
            )
    axes.locator_params(axis="x", nbins=5)
    labels = [quantity_label(name).replace("the IPM's ", "") for name in table["name"]]
    axes.set_yticks(table.index, labels)
    axes.set(ylim=(len(table) - 0.5, -0.5), xlabel="Individuals less IPM (in tolerances)")
    if gaps.notna().any():
        style.legend_above(axes)
