"""The list of figures, and their layout."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twinpop.figures import runs, verdicts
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

    draw: Callable[[Axes, Any], None]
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
    "risk": Panel(runs.risk, "Extinction and quasi-extinction."),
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


def draw(result: Result, names: list[str], new_figure: Callable[..., Figure]) -> Figure:
    """Draw the named figures as the panels of one."""
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    with styled():
        figure = new_figure(figsize=(_WIDTH * columns, _HEIGHT * rows), layout="constrained")
        for place, name in enumerate(names, start=1):
            axes = figure.add_subplot(rows, columns, place)
            FIGURES[name].draw(axes, result)
            for label in (axes.xaxis.label, axes.yaxis.label, axes.title):
                label.set_parse_math(False)  # a unit such as "$" is text
    return figure
