"""Each check along size, with the simulated band under the data."""

from comparisons.charts import BLUE, VERMILION, Chart, Panel, Series
from twinpop.validation.checks import CHECKS, Finding, Measured

#: The measures that are in the unit of size.
_IN_SIZES = ("mean change in size", "standard deviation of growth", "mean size of recruits")


def chart(finding: Finding, size_label: str, unit: str) -> Chart:
    sexes = dict.fromkeys(each.sex for each in finding.along_size)
    panels = [
        _panel(
            [each for each in finding.along_size if each.sex == sex],
            finding.failed,
            size_label,
            unit,
        )
        for sex in sexes
    ]
    subject = CHECKS[finding.name].subject
    caption = (
        f"The scenario {'does not fit' if finding.failed else 'fits'} {subject}. Each point is "
        "the data in one bin of size. The band holds 95% of simulated censuses of the same "
        "individuals, so about one point in twenty lies outside it by chance."
    )
    return Chart(caption, panels)


def _panel(bins: list[Measured], failed: bool, size_label: str, unit: str) -> Panel:
    sizes, first = [each.size for each in bins], bins[0]
    # A lone bin's band is given the width of its sizes, or it could not be seen.
    x, banded = ([first.smallest, first.largest], bins * 2) if len(bins) == 1 else (sizes, bins)
    ends = [[each.low for each in banded], [each.high for each in banded]]
    series = [
        Series("95% of simulations", x, ends, "band", BLUE),
        Series("their median", x, [each.simulated for each in banded], "dashed", BLUE),
        Series(
            "the data", sizes, [b.observed for b in bins], "path", VERMILION if failed else None
        ),
    ]
    title = f"{first.sex}s".capitalize() if first.sex else ""
    measure = first.measure.capitalize() + f" ({unit})" * bool(unit and first.measure in _IN_SIZES)
    return Panel(title, size_label, measure, series)
