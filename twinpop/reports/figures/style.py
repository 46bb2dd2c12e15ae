"""Colours and labels that the figures share."""

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from comparisons.charts import SEX_GROUPS
from scenario_spec.model.population import Model

# Okabe and Ito's palette, which holds up under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black")
GREY = "#777777"
SEX_COLOURS = {sex: PALETTE[group] for sex, group in SEX_GROUPS.items()}
SEX_LINES = {"female": "-", "male": "--"}
THOUSANDS = FuncFormatter(lambda value, _: f"{value:,.10g}" if abs(value) < 1e9 else f"{value:.2g}")


def abundance_unit(model: Model) -> str:
    return "individuals" if model.scale == 1 else f"units of {model.scale:,g} individuals"


def years_axis(axes: Axes, years: int) -> None:
    axes.set(xlabel="Time (years)", xlim=(0, years))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def legend_above(axes: Axes, columns: int = 3) -> None:
    """Put the legend where it can cover no data."""
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, columnspacing=1.2
    )


def say_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", color=GREY, transform=axes.transAxes)
