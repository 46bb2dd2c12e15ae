"""The figures of a run, from the census tables of either engine or of both."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comparisons.charts import BLUE, GREY, ORANGE, SEX_GROUPS, VERMILION, Chart, Panel, Series
from comparisons.runs.by_class import has_separate_pools
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from scenario_spec.model.states import has_named_states
from scenario_spec.records import SIZE_BINS, Array
from twinpop.labels import count_unit, opened
from twinpop.lazy import pd
from twinpop.results.census.tables import state_table
from twinpop.wording import size_label

_SHOWN_REPLICATES, _SHOWN_POINTS, _SIZE_BARS, _MOST_NAMED = 12, 1500, 60, 20


class Tables(NamedTuple):
    """One engine's totals [replicate, year], and its `census`, `sizes` and `by_class` tables."""

    totals: Array
    census: "pd.DataFrame"
    sizes: "pd.DataFrame"
    by_class: "pd.DataFrame"


def run_charts(model: Model, ipm: Tables | None, individuals: Tables | None) -> dict[str, Chart]:
    """The population; and its sizes, classes and gametes, if the model has them."""
    charts = {"population": _population(model, ipm, individuals)}
    if has_named_states(model) and len(model.states) <= _MOST_NAMED:
        charts["sizes"] = _states(model, ipm, individuals)
    elif model.size:
        caption = "Sizes at the last census, on a logarithmic scale of abundance."
        charts["sizes"] = Chart(caption, [_sizes(model, ipm, individuals)])
    if model.class_names:
        charts["classes"] = _classes(model, ipm, individuals)
    if model.mating and model.mating.has_milt:
        charts["gametes"] = _gametes(model, ipm, individuals)
    return charts


def _by_year(label: str, series: list[Series], ends: tuple, ticks: str) -> Panel:
    years = (0, np.size(series[0].x) - 1)
    panel = Panel("", "Time (years)", label, series, x_range=years, y_range=ends)
    return replace(panel, x_ticks="years", y_ticks=ticks)


def _population(model: Model, ipm: Tables | None, individuals: Tables | None) -> Chart:
    series = []
    if individuals:
        totals = individuals.totals
        years, several = np.arange(totals.shape[1]), len(totals) > 1
        if several:
            outer, inner = np.quantile(totals, [[0.05, 0.95], [0.25, 0.75]], 0)
            series += [
                Series("90% of replicates", years, outer, "band"),
                Series("50% of replicates", years, inner, "inner band"),
                Series("", years, totals[:_SHOWN_REPLICATES].T, "faint"),
            ]
        series.append(Series("Individuals" + ", mean" * several, years, totals.mean(0), "bold"))
    if ipm:
        total, kind = ipm.totals[0], "dashed" if individuals else "line"
        series.append(Series("IPM", np.arange(len(total)), total, kind, None))
    caption = "The population in each year."
    if individuals and len(individuals.totals) > 1:
        caption += " Thin lines are single replicates."
        caption += " The bands and the mean include those that died out." * (
            not individuals.totals[:, -1].all()
        )
    label = f"Population ({count_unit(model)})"
    return Chart(caption, [_by_year(label, series, (0, None), "thousands")])


def _classes(model: Model, ipm: Tables | None, individuals: Tables | None) -> Chart:
    drawn = {kind: x.by_class for kind, x in (("rings", individuals), ("line", ipm)) if x}
    panels = []
    for sex in SEXES[: model.sexes]:
        series = []
        for place, (kind, table) in enumerate(drawn.items()):
            rows = table[table["sex"] == sex]
            means = rows.groupby(["class", "year"], observed=True)["count"].mean()
            series += [
                Series(name * (place == 0), means[name].index, means[name], kind, group)
                for group, name in enumerate(model.class_names)
            ]
        panel = _by_year(
            f"Number in the class ({count_unit(model)})", series, (0, None), "thousands"
        )
        panels.append(replace(panel, title=f"{sex.capitalize()}s" * (model.sexes == 2)))
    keys = {"rings": "Points are the mean of the replicates.", "line": "Lines are the IPM."}
    return Chart(" ".join(["Each class at each census.", *(keys[kind] for kind in drawn)]), panels)


def _states(model: Model, ipm: Tables | None, individuals: Tables | None) -> Chart:
    series = [
        Series(whose, model.states, state_table(model, tables.sizes)["count"], "bars", group)
        for tables, whose, group in ((individuals, "Individuals", BLUE), (ipm, "IPM", GREY))
        if tables
    ]
    panel = Panel("", f"Number in the last year ({count_unit(model)})", "State", series)
    return Chart("Each state at the last census.", [replace(panel, x_ticks="thousands")])


def _rebinned(table: "pd.DataFrame", edges: Array) -> Array:
    """Counts between the edges, a row's count being spread evenly over its sizes."""
    low, high, counts = (table[name].to_numpy() for name in ("size_from", "size_to", "count"))
    width = np.maximum(high - low, 1e-12)
    return np.diff(np.clip((edges[:, None] - low) / width, 0, 1) @ counts)


def _sizes(model: Model, ipm: Tables | None, individuals: Tables | None) -> Panel:
    size = model.size
    assert size
    tables = {name: x.sizes for name, x in (("individuals", individuals), ("IPM", ipm)) if x}
    both = pd.concat(tables.values())
    if not both["count"].any():
        return Panel("", size_label(model), "", message="None are left")
    # Each bar is a whole number of the individuals' bins. Sizes that few have are left out.
    seen = both[both["count"] > 5e-5 * both["count"].max()]
    fine = size.class_width or (size.max - size.min) / SIZE_BINS
    low = size.min + fine * np.floor((seen["size_from"].min() - size.min) / fine)
    width = fine * max(np.ceil((seen["size_to"].max() - low) / fine / _SIZE_BARS), 1)
    edges = np.arange(low, seen["size_to"].max() + 1.01 * width, width)
    series, tallest = [], 0.0
    for sex, line in zip(SEXES[: model.sexes], ("line", "dashed"), strict=False):
        kinds = {"individuals": "rings", "IPM": "dashes" if model.size_axis == "cohorts" else line}
        for name, table in tables.items():
            density = _rebinned(table[table["sex"] == sex], edges) / width
            tallest = max(tallest, density.max())
            label = f"{sex.capitalize()}s, " * (model.sexes == 2) + name
            shown = np.where(density > 0, density, np.nan)
            middles = edges[:-1] + width / 2
            series.append(Series(opened(label), middles, shown, kinds[name], SEX_GROUPS[sex]))
    label = f"{opened(count_unit(model))} per {size.unit or 'unit of size'}, in the last year"
    ends = (tallest * 1e-4, tallest * 2)
    return Panel("", size_label(model), label, series, log_y=True, y_range=ends)


def _gametes(model: Model, ipm: Tables | None, individuals: Tables | None) -> Chart:
    def of_class(name: str, tables: Tables | None) -> Tables | None:
        return tables and tables._replace(census=tables.by_class[tables.by_class["class"] == name])

    panels = (
        [
            _pool(name, of_class(name, ipm), of_class(name, individuals))
            for name in model.class_names
        ]
        if has_separate_pools(model)
        else [_pool("", ipm, individuals)]
    )
    points = ", with a point for each year of the first replicates" * bool(individuals)
    return Chart(f"Milt against eggs{points}. Below the dotted line, milt is short.", panels)


def _pool(title: str, ipm: Tables | None, individuals: Tables | None) -> Panel:
    def eggs_and_milt(census: "pd.DataFrame") -> Array:
        return census["gametes"].dropna().to_numpy().reshape(-1, 2).T

    series = []
    if individuals:
        shown = max(_SHOWN_POINTS // (individuals.totals.shape[1] - 1), 1)
        eggs, milt = eggs_and_milt(individuals.census.query(f"replicate < {shown}"))
        short = milt < eggs
        series.append(Series("Eggs short", eggs[~short], milt[~short], "dots", VERMILION))
        series.append(Series("Milt short", eggs[short], milt[short], "dots", BLUE))
    if ipm:
        eggs, milt = eggs_and_milt(ipm.census)
        series.append(Series("IPM, year by year", eggs, milt, "path", None))
        series.append(Series("Year 0", eggs[:1], milt[:1], "square", None))
    ends = (0, 1.05 * max(np.r_[each.x, each.y, 0].max() for each in series) or 1)
    series.append(Series("Milt = eggs", ends, ends, "dotted", GREY))
    panel = Panel(title, "Egg batches a year", "Milt batches a year", series)
    return replace(panel, x_range=ends, y_range=ends, x_ticks="thousands", y_ticks="thousands")


def risk_chart(risk: "pd.DataFrame", least_adults: int) -> Chart:
    years, few = risk["year"], f"Has had fewer than {least_adults:,} adults"
    series = [
        Series(few, years, risk["quasi_extinct"], "dashed", ORANGE),
        Series("Died out", years, risk["extinct"], "line", None),
        Series("", years, [risk["quasi_extinct_low"], risk["quasi_extinct_high"]], "band", ORANGE),
        Series("95% intervals", years, [risk["extinct_low"], risk["extinct_high"]], "band", None),
    ]
    panel = _by_year("Share of replicates", series, (-0.02, 1.02), "percent")
    return Chart("The replicates that have died out or become few, with 95% intervals.", [panel])
