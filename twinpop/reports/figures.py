"""Charts as a Matplotlib figure: the layout of their panels, and legends."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from comparisons.charts import Chart, Panel
from twinpop.reports.panels import paint

#: Inches for one panel; or if it has named rows, for each of those and for what is around them.
_WIDTH, _HEIGHT, _ROW, _AROUND_ROWS = 5.2, 3.7, 0.3, 1.4
_STYLE: Any = {
    "font.size": 9.5,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,
}


#: Matplotlib's settings are one set for all threads, so they take turns to change them.
_TURN = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    with _TURN, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A unit may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw(charts: list[Chart], new_figure: Callable[..., Figure]) -> Figure:
    """Draw the panels of all these charts in one figure."""
    panels = [panel for chart in charts for panel in chart.panels]
    one_chart = len(charts) == 1 and len(panels) > 1
    # Bars need room for their names.
    wide = any(map(_bars, panels))
    columns = 3 if one_chart and len(panels) not in (2, 4) and not wide else min(len(panels), 2)
    shrink = 0.75 if columns == 3 else 1
    lines = [panels[first : first + columns] for first in range(0, len(panels), columns)]
    heights = [max(map(_height, line)) for line in lines]
    with styled():
        size = (_WIDTH * columns * shrink, sum(heights) * shrink + 0.5 * one_chart)
        figure = new_figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(len(lines), columns, height_ratios=heights)
        places = [figure.add_subplot(grid[place]) for place in range(len(panels))]
        for place, (axes, panel) in enumerate(zip(places, panels, strict=True)):
            paint(axes, panel, room=max(map(_bars, lines[place // columns])))
        _add_legends(figure, places, together=one_chart)
        for text in figure.findobj(Text):
            if text.get_text().count("$") > 1 and "mathdefault" not in text.get_text():
                text.set_parse_math(False)  # a user's dollar signs are text
    return figure


def _bars(panel: Panel) -> int:
    bars = (np.size(series.x) for series in panel.series if series.kind == "bars")
    return max([len(panel.rows), *bars])


def _height(panel: Panel) -> float:
    return _AROUND_ROWS + _ROW * _bars(panel) if _bars(panel) else _HEIGHT


def _add_legends(figure: Figure, panels: list[Axes], together: bool) -> None:
    """One legend over a chart's panels if they share their series, or else one for each."""
    entries = [axes.get_legend_handles_labels() for axes in panels]
    if together and all(labels == entries[0][1] for _, labels in entries):
        if entries[0][1]:
            figure.legend(*entries[0], loc="outside upper center", ncols=min(len(entries[0][1]), 6))
        return
    for axes, (_, labels) in zip(panels, entries, strict=True):
        if labels and axes.get_title("left"):
            axes.legend(fontsize=8)
        elif labels:  # above the axes, where it can cover no data
            named = axes.yaxis_inverted()  # the names of rows leave little room to their right
            axes.legend(
                loc="lower right" if named else "lower left",
                bbox_to_anchor=(named, 1),
                ncols=_columns_that_fit(labels),
                borderaxespad=0.2,
                columnspacing=1.2,
            )


def _columns_that_fit(labels: list[str]) -> int:
    """A panel is about 62 characters wide, and an entry's symbol and spacing take 7."""
    widths = [len(label) + 7 for label in labels]
    tried = range(1, 3 if len(labels) == 4 else min(len(labels), 3) + 1)
    return max(n for n in tried if n == 1 or sum(map(max, np.array_split(widths, n))) <= 62)
