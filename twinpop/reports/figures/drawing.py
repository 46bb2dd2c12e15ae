"""The list of figures, and their layout."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

from twinpop.reports.figures import charts, runs, verdicts
from twinpop.results.base import Result

#: Inches for one panel.
_WIDTH, _HEIGHT = 5.2, 3.7
_STYLE: Any = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Panel:
    """How to draw one figure, and what it shows."""

    draw: Callable[..., None]
    caption: str


FIGURES = {
    "population": Panel(
        runs.population,
        "The total at each census. Bands and the mean include extinct replicates; thin lines are "
        "single ones.",
    ),
    "sizes": Panel(runs.sizes, "Sizes at the last census, on a logarithmic scale of abundance."),
    "gametes": Panel(
        runs.gametes,
        "Milt against eggs, with a point for each year of the first replicates. Below the dotted "
        "line there is too little milt.",
    ),
    "risk": Panel(runs.risk, "Extinction and quasi-extinction, with each year's 95% interval."),
    "causes": Panel(
        verdicts.causes, "The gap in the final total, split by cause, with 95% intervals."
    ),
    "quantities": Panel(
        verdicts.quantities,
        "Each quantity's gap, with simultaneous 95% intervals. It agrees if its whole interval is "
        "inside the band, and differs if it is all outside.",
    ),
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # a unit in a script that the font lacks
        yield


def caption(result: Result, name: str) -> str:
    return (result._charts.get(name) or FIGURES[name]).caption


def panel_count(result: Result, name: str) -> int:
    return len(result._charts[name].panels) if name in result._charts else 1


def _show_picture(axes: Axes, path: Path) -> None:
    axes.imshow(imread(path), interpolation="antialiased")
    axes.set_axis_off()


def draw(result: Result, names: list[str], new_figure: Callable[..., Figure]) -> Figure:
    """Draw the named figures as the panels of one."""
    painters: list[partial[None]] = []
    for name in names:
        if picture := result._picture(name):
            painters.append(partial(_show_picture, path=picture))
        elif name in result._charts:
            painters += [
                partial(charts.paint, panel=panel) for panel in result._charts[name].panels
            ]
        else:
            painters.append(partial(FIGURES[name].draw, result=result))
    one_chart = len(names) == 1 and len(painters) > 1
    columns = (
        3
        if one_chart and len(painters) not in (2, 4) and names != ["tornado"]
        else min(len(painters), 2)
    )
    rows = -(-len(painters) // columns)
    shrink = 0.75 if columns == 3 else 1
    with styled():
        size = (_WIDTH * columns * shrink, _HEIGHT * rows * shrink + 0.5 * one_chart)
        figure = new_figure(figsize=size, layout="constrained")
        panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(painters))]
        for paint, axes in zip(painters, panels, strict=True):
            paint(axes)
        as_data = [
            axes for paint, axes in zip(painters, panels, strict=True) if paint.func is charts.paint
        ]
        if as_data:
            charts.add_legends(figure, as_data, together=one_chart)
        for text in figure.findobj(Text):
            if text.get_text().count("$") > 1 and "mathdefault" not in text.get_text():
                text.set_parse_math(False)  # a user's dollar signs are text
    return figure
