"""Figures as data, for `twinpop` to draw."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from scenario_spec.records import Array

#: The `group` that gives each sex its usual colour.
SEX_GROUPS = {"female": 1, "male": 0}


@dataclass(frozen=True)
class Series:
    """One curve or set of points.

    Attributes:
        kind: "line", "dashed", "individuals" (points), "published" (crosses), or "bars", which
            lie on their sides with `x` as their names.
        group: Series of one group share a colour; None is black.
        se: Standard errors, drawn as 95% intervals.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    kind: str = "line"
    group: int | None = 0
    se: ArrayLike | None = None


@dataclass(frozen=True)
class Field:
    """Values [y, x] over a grid, as a "heatmap", "contour" bands or a smooth "kernel".

    Attributes:
        outline: A level to draw.
    """

    label: str
    x: list
    y: list
    z: Array
    kind: str
    outline: float | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    series: list[Series] = field(default_factory=list)
    surface: Field | None = None
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Chart:
    """One figure."""

    caption: str
    panels: list[Panel]
