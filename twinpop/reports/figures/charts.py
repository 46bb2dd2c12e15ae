"""Drawing the figures that come as data."""

import math
from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from comparisons.charts import Field, Panel
from twinpop.reports.figures import style

_MARKERS = "o^sDvP"
_MOST_TICKS, _FEWEST_BARS = 8, 6


def paint(axes: Axes, panel: Panel) -> None:
    if panel.surface:
        _paint_field(axes, panel.surface)
    for place, series in enumerate(panel.series):
        group = series.group or 0
        colour = "black" if series.group is None else style.PALETTE[group % len(style.PALETTE)]
        x, y = np.asarray(series.x), np.asarray(series.y, float)
        y = np.where(np.isfinite(y), y, np.nan)
        # Matplotlib would hide such a label, and read these ticks, which it makes late, as maths.
        label = f" {series.label}" if series.label.startswith("_") else series.label
        if x.dtype.kind in "UO" and series.kind != "bars":
            x = np.array([v.replace("$", r"\$") if isinstance(v, str) else v for v in x.tolist()])
        if series.kind == "bars":
            height = 0.8 / len(panel.series)
            rows = np.arange(len(x)) - 0.4 + height * (place + 0.5)
            reach = 1.96 * np.nan_to_num(np.asarray(series.se, float))
            axes.barh(rows, y, height, xerr=reach, color=colour, error_kw={"lw": 0.6}, label=label)
            axes.set_yticks(range(len(x)), x, fontsize=8)
            axes.set_ylim(max(len(x), _FEWEST_BARS) - 0.5, -0.5)
            axes.axvline(0, color="black", lw=0.6)
            axes.locator_params(axis="x", nbins=4)
        elif series.kind == "individuals":
            errors = (
                None
                if series.se is None
                else 1.96 * np.nan_to_num(np.asarray(series.se, float), posinf=0)
            )
            marker = _MARKERS[group % len(_MARKERS)]
            axes.errorbar(
                x,
                y,
                errors,
                fmt=marker,
                color=colour,
                ms=4.5,
                mfc="white",
                lw=1,
                label=label,
            )
        elif series.kind == "published":
            on_field = panel.surface is not None
            look = (
                {"marker": "X", "ms": 9, "mec": "white"} if on_field else {"marker": "x", "ms": 5}
            )
            axes.plot(x, y, ls="none", color=colour, zorder=4, clip_on=False, label=label)[0].set(
                **look
            )
        else:
            line = "--" if series.kind == "dashed" else "-"
            axes.plot(x, y, line, color=colour, lw=1.4, marker="." * (len(y) == 1), label=label)
    if panel.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(style.THOUSANDS)
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    if panel.log_y:
        axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set_title(panel.title, loc="left", fontsize=10)


def _paint_field(axes: Axes, field: Field) -> None:
    z = np.ma.masked_invalid(field.z)
    if not z.count():
        style.say_empty(axes, "Undefined everywhere")
        return
    if field.kind == "kernel":
        norm = PowerNorm(0.5, min(z.min(), 0), z.max() or 1)
        mesh = axes.pcolormesh(field.x, field.y, z, norm=norm, cmap="cividis", rasterized=True)
        axes.figure.colorbar(mesh, label=field.label, ticks=MaxNLocator(4))
        return
    numeric = all(
        isinstance(value, Real) and math.isfinite(value) for value in [*field.x, *field.y]
    )
    if field.kind == "contour" and numeric and min(z.shape) > 1 and z.min() < z.max():
        across, up = np.argsort(field.x), np.argsort(field.y)
        grid = (np.sort(field.x), np.sort(field.y), z[up][:, across])
        shown = axes.contourf(*grid, levels=10, cmap="cividis")
        if field.outline is not None and z.min() < field.outline < z.max():
            axes.contour(
                *grid, levels=[field.outline], colors="black", linewidths=1.2, linestyles="--"
            )
        axes.figure.colorbar(shown, label=field.label)
        return
    axes.figure.colorbar(
        axes.imshow(z, origin="lower", aspect="auto", cmap="cividis"), label=field.label
    )
    for axis, values in ((axes.xaxis, field.x), (axes.yaxis, field.y)):
        ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
        axis.set_ticks(
            ticks,
            [f"{values[i]:.4g}" if isinstance(values[i], float) else str(values[i]) for i in ticks],
        )


def add_legends(figure: Figure, panels: list[Axes], together: bool) -> None:
    """One legend over a chart's panels if they share their series, or else one in each."""
    entries = [axes.get_legend_handles_labels() for axes in panels]
    if together and all(labels == entries[0][1] for _, labels in entries):
        if entries[0][1]:
            figure.legend(*entries[0], loc="outside upper center", ncols=min(len(entries[0][1]), 6))
        return
    for axes, (_, labels) in zip(panels, entries, strict=True):
        if labels and axes.get_title("left"):
            axes.legend(fontsize=8)
        elif labels:
            most = 2 if len(labels) == 4 else 3
            style.legend_above(axes, min(max(56 // max(map(len, labels)), 1), most))
