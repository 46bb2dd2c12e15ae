"""Figures as data, for `twinpop` to draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from scenario_spec.records import Array

#: Each `group` has a colour of its own. These name them, for figures in which colour has a meaning.
GREY, BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = range(-1, 6)
SEX_GROUPS = {"female": VERMILION, "male": BLUE}


@dataclass(frozen=True)
class Series:
    """One curve or set of points.

    Attributes:
        kind: Lines are "line", "dashed", "dotted", "bold", "path" (with its points) and "faint"
            (y is [x, line]). Points are "individuals" (with intervals), "published" (crosses),
            "rings", "dots", "dashes" and "square". A "band" or an "inner band" has y = [low, high],
            and a "span" shades from x[0] to x[1]. Three kinds lie on their sides, with `y` running
            across: "bars", whose `x` are names; and "estimates" (points) and "totals" (bars with
            their values), whose `x` are places among the panel's `rows`.
        group: Series of one group share a colour; None is black.
        se: Standard errors, drawn as 95% intervals.
        ends: In place of those, [low, high] of each interval, as a table has them.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    kind: str = "line"
    group: int | None = 0
    se: ArrayLike | None = None
    ends: ArrayLike | Sequence[ArrayLike] | None = None


@dataclass(frozen=True)
class Field:
    """Values [y, x] over a grid, as a "heatmap", "contour" bands, a "kernel" or a "picture".

    Attributes:
        outline: The level of a dashed contour line.
    """

    label: str
    x: list
    y: list
    z: Array
    kind: str
    outline: float | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes.

    Attributes:
        x_range: The ends of the axis; by default, what the data need. Likewise `y_range`, whose
            top alone may be None.
        x_ticks: "years", "thousands" or "percent"; by default, plain numbers. Likewise `y_ticks`.
            "share" is percent of a quantity that no interval can take past 0 or 1.
        rows: The names of rows, from the top, in place of a y axis.
        message: Text to show in place of data.
    """

    title: str
    x_label: str
    y_label: str
    series: list[Series] = field(default_factory=list)
    surface: Field | None = None
    log_x: bool = False
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float | None] | None = None
    x_ticks: str = ""
    y_ticks: str = ""
    rows: list[str] = field(default_factory=list)
    message: str = ""


@dataclass(frozen=True)
class Chart:
    """One figure."""

    caption: str
    panels: list[Panel]

    @property
    def description(self) -> str:
        """What its axes hold, for those who cannot see it."""
        axes = (
            " against ".join(filter(None, [panel.y_label, panel.x_label])) for panel in self.panels
        )
        return " ".join(f"A chart of: {'; '.join(dict.fromkeys(axes))}.".split())
