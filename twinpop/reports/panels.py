"""Drawing one panel of a chart on Matplotlib axes."""

import math
import textwrap
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import PowerNorm
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from comparisons.charts import GREY, Field, Panel, Series
from scenario_spec.records import Array

# Okabe and Ito's palette, which holds up under the common kinds of colour blindness.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "black")
_NEUTRALS = {None: "black", GREY: "#777777"}
_MARKERS = "o^sDvP"
_MOST_TICKS = 8
#: Matplotlib's properties for each kind of series.
_LOOKS: dict[str, dict[str, Any]] = {
    "line": {"lw": 1.4},
    "dashed": {"lw": 1.4, "ls": "--"},
    "dotted": {"lw": 0.8, "ls": ":"},
    "bold": {"lw": 2.6},
    "faint": {"lw": 0.4, "alpha": 0.45},
    "path": {"lw": 1.2, "marker": "o", "ms": 2.5},
    "individuals": {"ls": "none", "ms": 4.5, "mfc": "white", "lw": 1},
    "published": {"ls": "none", "marker": "x", "ms": 5, "zorder": 4, "clip_on": False},
    "rings": {"ls": "none", "ms": 4, "mfc": "none", "mew": 0.8},
    "dots": {"ls": "none", "ms": 3, "mew": 0, "alpha": 0.45},
    "dashes": {"ls": "none", "marker": "_", "ms": 4, "mew": 0.8},
    "square": {"ls": "none", "marker": "s", "ms": 6, "mfc": "white"},
    "band": {"lw": 0, "alpha": 0.15},
    "inner band": {"lw": 0, "alpha": 0.25},
    "span": {"lw": 0, "alpha": 0.15, "zorder": 0},
    "bars": {"error_kw": {"lw": 0.6}},
    "totals": {"height": 0.6, "capsize": 3},
    "estimates": {"ls": "none", "ms": 4},
}


def paint(axes: Axes, panel: Panel, room: int) -> None:
    """`room` is the number of named rows to leave space for, so that neighbours' bars match."""
    if panel.surface:
        _paint_field(axes, panel.surface)
    if panel.rows:
        _name_rows(axes, panel.rows, room)
        axes.locator_params(axis="x", nbins=5)
    for place, series in enumerate(panel.series):
        _paint_series(axes, series, place, panel, room)
    if panel.message:
        _say(axes, panel.message)
    if panel.log_x:
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    if panel.log_y:
        axes.set_yscale("log", nonpositive="mask")
    if panel.x_range:
        axes.set_xlim(*panel.x_range)
    if panel.y_range:
        axes.set_ylim(panel.y_range[0], panel.y_range[1] or 1.04 * axes.get_ylim()[1])
    # Where only whole values are drawn, such as a matrix's states, no tick lies between them.
    across = [np.asarray(line.get_xydata())[:, 0] for line in axes.lines if not axes.xaxis.units]
    is_whole = any(np.ptp(x) > 1 for x in across if len(x)) and not any(
        (x % 1).any() for x in across
    )
    _format_ticks(axes.xaxis, "thousands" if panel.log_x else panel.x_ticks or "years" * is_whole)
    _format_ticks(axes.yaxis, panel.y_ticks)
    axes.set(xlabel=_wrapped(panel.x_label, 52), ylabel=_wrapped(panel.y_label, 36))
    axes.set_title(panel.title, loc="left", fontsize=10)


def _paint_series(axes: Axes, series: Series, place: int, panel: Panel, room: int) -> None:
    kind, group = series.kind, series.group or 0
    x, y = np.asarray(series.x), np.asarray(series.y, float)
    y = np.where(np.isfinite(y), y, np.nan)
    errors = _errors(series, y, "share" in (panel.x_ticks, panel.y_ticks))
    # Matplotlib would hide such a label, and read these ticks, which it makes late, as maths.
    label = f" {series.label}" if series.label.startswith("_") else series.label
    if kind != "span" and np.isnan(y).all():  # nothing is drawn, so the legend leaves it out
        label = ""
    if x.dtype.kind in "UO" and kind != "bars":
        x = np.array([v.replace("$", r"\$") if isinstance(v, str) else v for v in x.tolist()])
    colour = _NEUTRALS.get(series.group, _PALETTE[group % len(_PALETTE)])
    look = {"color": colour, "label": label, **_LOOKS[kind]}
    if kind in ("individuals", "estimates", "rings", "dots"):
        look["marker"] = _MARKERS[group % len(_MARKERS)]
    elif kind == "published" and panel.surface:
        look |= {"marker": "X", "ms": 9, "mec": "white"}
    elif len(y) == 1 and kind in ("line", "dashed"):
        look["marker"] = "."
    match kind:
        case "bars":
            height = 0.8 / len(panel.series)
            rows = np.arange(len(x)) - 0.4 + height * (place + 0.5)
            axes.barh(rows, y, height, xerr=errors, **look)
            if place == len(panel.series) - 1:
                _name_rows(axes, x.tolist(), room, fontsize=8.5)
                axes.locator_params(axis="x", nbins=4)
        case "totals":
            axes.barh(x, y, xerr=errors, **look)
            axes.use_sticky_edges = False
            for row, value in zip(x, y, strict=True):
                text = f"{round(value, 1) + 0:+.1f}".replace("-", "−")
                axes.text(1.01, row, text, va="center", transform=axes.get_yaxis_transform())
        case "estimates":
            axes.errorbar(y, x, xerr=errors, **look)
        case "individuals":
            axes.errorbar(x, y, errors, **look)
        case "band" | "inner band":
            axes.fill_between(x, y[0], y[1], **look)
        case "span":
            axes.axvspan(x[0], x[1], **look)
        case _:
            axes.plot(x, y, **look)


def _errors(series: Series, y: Array, is_share: bool) -> Array | None:
    """How far each interval reaches [below, above] its point."""
    if series.ends is not None:
        ends = np.asarray(series.ends, float)
    elif series.se is not None:
        ends = y + np.outer([-1.96, 1.96], np.asarray(series.se, float))
    else:
        return None
    reach = (np.clip(ends, 0, 1) if is_share else ends) - y
    return np.nan_to_num(reach * [[-1], [1]], posinf=0).clip(min=0)


def _name_rows(axes: Axes, names: Sequence[str], room: int, **font: Any) -> None:
    axes.set_yticks(range(len(names)), [_wrapped(name, 42) for name in names], **font)
    axes.set_ylim(room - 0.5, -0.5)
    axes.axvline(0, color="black", lw=0.6)


def _format_ticks(axis: Axis, ticks: str) -> None:
    if ticks == "years":
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    elif ticks in ("percent", "share"):
        axis.set_major_formatter(PercentFormatter(1))
    elif ticks == "thousands":
        axis.set_major_formatter(lambda x, _: f"{x:,.10g}" if abs(x) < 1e9 else f"{x:.2g}")
        if axis.get_scale() == "linear":  # such labels are long
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))


def _wrapped(label: str, width: int) -> str:
    """A label in lines that fit a panel, and at most three."""
    lines = (textwrap.fill(line, width, max_lines=3, placeholder="…") for line in label.split("\n"))
    return "\n".join(lines)


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", color=_NEUTRALS[GREY], transform=axes.transAxes)


def _paint_field(axes: Axes, field: Field) -> None:
    if field.kind == "picture":
        axes.imshow(field.z, interpolation="antialiased")
        axes.set_axis_off()
        return
    z = np.ma.masked_invalid(field.z)
    if not z.count():
        _say(axes, "Undefined everywhere")
        return
    if field.kind == "kernel":
        norm = PowerNorm(0.5, min(z.min(), 0), z.max() or 1)
        mesh = axes.pcolormesh(field.x, field.y, z, norm=norm, cmap="cividis", rasterized=True)
        axes.figure.colorbar(mesh, label=_wrapped(field.label, 36), ticks=MaxNLocator(4))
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
        axes.figure.colorbar(shown, label=_wrapped(field.label, 36))
        return
    axes.figure.colorbar(
        axes.imshow(z, origin="lower", aspect="auto", cmap="cividis"),
        label=_wrapped(field.label, 36),
    )
    for axis, values in ((axes.xaxis, field.x), (axes.yaxis, field.y)):
        ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
        axis.set_ticks(
            ticks,
            [f"{values[i]:.4g}" if isinstance(values[i], float) else str(values[i]) for i in ticks],
        )
