"""How a run's outputs differ between replicates, and the chances of events."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import VERMILION, Chart, Panel, Series
from comparisons.runs.chances import Event, by_replicate, spans_a_year, years_of
from comparisons.runs.intervals import share_interval
from comparisons.runs.ipm_trajectory import expected_path
from scenario_spec.model.population import Model
from scenario_spec.records import Array, Records
from twinpop.labels import measure_name
from twinpop.lazy import pd
from twinpop.reports.content import Table
from twinpop.results.census.tables import QUANTILES
from twinpop.wording import percent_within

if TYPE_CHECKING:
    from comparisons.runs.individuals import Run

_PERIODS = ("any_year", "last_year")
CHANCE_COLUMNS = [
    *("event", "output", "level"),
    *(period + end for period in _PERIODS for end in ("", "_low", "_high")),
]
_MOST_PANELS = 9


def chance_of(happened: Any) -> tuple[float, float, float]:
    """The share of replicates, and its 95% interval."""
    low, high = share_interval(happened.sum(), len(happened))
    return float(happened.mean()), float(low), float(high)


def event_words(model: Model, event: Event) -> str:
    """Such as "the spawning biomass is below 500 kg"."""
    name = measure_name(model, event.output)
    return f"the {name} is {name.of(event.condition) if event.percent is None else event.condition}"


def quantiles_of(values: Array) -> dict[str, Array]:
    """QUANTILES by year, over the replicates in which it is defined."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a final census has no catch
        return dict(zip(QUANTILES, np.nanquantile(values, [*QUANTILES.values()], 0), strict=True))


class OutputSpread:
    """Works from the run's own totals, and keeps nothing more for a replicate."""

    def __init__(self, run: "Run", events: list[Event]) -> None:
        self._run, self._events, self._model = run, events, run.solution.model
        self._shown = list(dict.fromkeys([*(e.output for e in events), *self._model.outputs]))

    def _values(self, *names: str, records: Records | None = None) -> dict[str, Array]:
        baselines = self._run.solution.projection.baselines
        return by_replicate(self._model, baselines, records or self._run.outcome.records, names)

    def by_replicate(self) -> "pd.DataFrame":
        values = self._values()
        replicate, year = np.indices(next(iter(values.values())).shape).reshape(2, -1)
        keys = {"replicate": replicate, "year": year}
        columns = {f"output_{n}" if n in keys else n: x.ravel() for n, x in values.items()}
        return pd.DataFrame(keys | columns)

    def summary(self) -> "pd.DataFrame":
        """`defined` counts the replicates in which the output has a value."""
        parts = []
        for name, values in self._values().items():
            years = pd.DataFrame(values)
            moments = {"defined": years.count(), "mean": years.mean(), "sd": years.std()}
            keys = {"year": years.columns, "output": name}
            parts.append(pd.DataFrame(keys | moments | quantiles_of(values)))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def quantiles(self) -> dict[str, dict[str, Array]]:
        return {name: quantiles_of(self._values(name)[name]) for name in self._shown}

    @cached_property
    def chances(self) -> list[dict[str, Any]]:
        rows = []
        for event in self._events:
            years = event.in_years(self._values(event.output))
            shares = *chance_of(years.any(axis=1)), *chance_of(years[:, -1])
            row = event.text, event.output, event.level, *shares
            rows.append(dict(zip(CHANCE_COLUMNS, row, strict=True)))
        return rows

    def lines(self) -> list[str]:
        lines = []
        for event, row in zip(self._events, self.chances, strict=True):
            ever, last = (
                percent_within(*(row[period + end] for end in ("", "_low", "_high")))
                for period in _PERIODS
            )
            lines.append(
                f"The chance that {event_words(self._model, event)} in some year is {ever}. In the "
                f"last year it is {last}."
            )
        return lines

    def tables(self) -> list[Table]:
        rows = []
        for name, found in self.quantiles.items():
            spans = spans_a_year(self._model, name)
            last = [years_of(found[key], spans)[-1] for key in ("median", "q05", "q95")]
            rows.append([measure_name(self._model, name).heading, self._run.years - spans, *last])
        headings = ["Output", "Year", "Median", "1 replicate in 20 is below", "1 in 20 is above"]
        if self._run.replicates == 1:
            headings, rows = ["Output", "Year", "Value"], [row[:3] for row in rows]
        return [Table("Outputs at the end", headings, rows, "its formula has no value then")]

    def charts(self, ipm: Records | None = None) -> dict[str, Chart]:
        """`ipm` are its paths through the replicates' years; by default, its expected path."""
        if not self._shown:
            return {}
        at_means = ipm is None and self._model.random_environment
        ipm = ipm or expected_path(self._run.solution, self._run.years).records
        paths = self._values(records=ipm)
        panels = []
        for name in self._shown[:_MOST_PANELS]:
            label, series = measure_name(self._model, name).heading, self._series(name, paths[name])
            panels.append(Panel("", "Time (years)", label, list(series), x_ticks="years"))
        caption = "Outputs by year, across replicates, with the IPM's"
        median = " median" * (len(paths[self._shown[0]]) > 1)
        caption += " path if random values kept to their means." if at_means else f"{median} path."
        caption += " A dotted line is the level of a risk." * bool(self._events)
        caption += f" Only the first {_MOST_PANELS} are drawn." * (len(self._shown) > _MOST_PANELS)
        return {"outputs": Chart(caption, panels)}

    def _series(self, name: str, ipm: Array) -> Iterator[Series]:
        found, years = self.quantiles[name], np.arange(self._run.years + 1)
        if self._run.replicates > 1:
            yield Series("90% of replicates", years, [found["q05"], found["q95"]], "band")
            yield Series("50% of replicates", years, [found["q25"], found["q75"]], "inner band")
        yield Series("Individuals, median", years, found["median"], "bold")
        yield Series("IPM", years, quantiles_of(ipm)["median"], "dashed", None)
        for event in (each for each in self._events if each.output == name):
            yield Series("", years[[0, -1]], [event.level] * 2, "dotted", VERMILION)
