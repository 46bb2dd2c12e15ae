"""The result of `sweep`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np

from comparisons.charts import Chart, Field, Panel, Series
from comparisons.runs.options import Options
from comparisons.runs.outputs import measure_names
from scenario_spec.file.loading import Scenario, load_model
from scenario_spec.model.population import Model
from twinpop.labels import key_name, measure_name, opened
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table, cell
from twinpop.reports.methods import INDIVIDUALS, IPM
from twinpop.results.base import Result
from twinpop.results.notes.replacements import (
    left_out_of_long_run,
    replaced_by_varying,
    varying_environment,
)
from twinpop.wording import counted, harvest_rule, listed, within

PLOTS = ("line", "heatmap", "contour")
#: Columns beside the measures.
RUN_COLUMNS = ("final_total", "lambda_final", "extinct")
_MOST_LINES, _MOST_PANELS, _MOST_ROWS, _DEFAULT_OUTPUTS = 7, 12, 60, 4


def shown_outputs(model: Model, output: str | Sequence[str] | None) -> list[str]:
    """Those asked for; by default the scenario's own, or else lambda."""
    names = output or list(model.outputs)[:_DEFAULT_OUTPUTS] or "lambda"
    return [names] if isinstance(names, str) else list(names)


class SweepResult(Result):
    """A grid of runs.

    Attributes:
        table: A row for each point, engine and period; a column for each key and each measure.
    """

    command = "sweep"
    _TABLES = _FIGURES = ("sweep",)

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        axes: dict[str, list[Any]],
        rows: list[tuple[Mapping[str, Any], dict[str, Any]]],
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, **arguments)
        del self.options["quasi_extinction"]
        results = pd.DataFrame([row for _, row in rows])
        measures = measure_names(self._model)
        order = ["engine", "period", *measures, *RUN_COLUMNS, *(f"{name}_se" for name in measures)]
        results = results[[name for name in dict.fromkeys([*order, *results]) if name in results]]
        column = {key: f"set_{key}" if key in results else key for key in axes}
        self._axes = {
            column[key]: list(dict.fromkeys(map(_cell, values))) for key, values in axes.items()
        }
        self._names = {column[key]: key_name(self._model, key) for key in axes}
        settings = pd.DataFrame(
            [{column[k]: _cell(v) for k, v in point.items()} for point, _ in rows]
        )
        self.table = pd.concat([settings, results], axis=1)
        shown = shown_outputs(self._model, arguments["output"])
        if "lambda" in shown:  # where years vary, growth in those years leads
            shown.insert(shown.index("lambda"), "stochastic_lambda")
        self._outputs = [name for name in shown if name in results] or ["lambda"]
        self._replaced = replaced_by_varying(scenario, axes, "--vary")
        ends = [load_model(scenario, point) for point, _ in (rows[0], rows[-1])]
        self._harvests = list(map(harvest_rule, ends))
        #: The models at the grid's two ends, if the IPM's long run was found.
        self._ends = [] if arguments["engine"] == "individuals" else ends

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        return {"sweep": self.table}

    @property
    def headline(self) -> str:
        name = self._outputs[0]
        is_risk = name == "extinct" and name not in self._model.outputs
        first = (self.table.query("engine == 'individuals'") if is_risk else self.table).iloc[0]
        rows = self.table[
            (self.table["engine"] == first["engine"]) & (self.table["period"] == first["period"])
        ]
        values = rows[name].dropna()
        measure, tried = measure_name(self._model, name), counted(len(rows), "setting")
        if values.empty:
            return f"The {measure} is undefined at all of the {tried}."
        top = values.map(lambda x: float(f"{x:.5g}")).idxmax()  # the first of any that read alike
        at = listed([each.at(_shown(rows.loc[top, key])) for key, each in self._names.items()])
        if is_risk:
            low, high = rows.loc[top, "extinct_low"], rows.loc[top, "extinct_high"]
            at += f" (95% interval {low:.3g} to {high:.3g})"
        averaged = first["period"] == "long run" and any(map(varying_environment, self._ends))
        averaged &= name != "stochastic_lambda"
        undefined = len(rows) - len(values)
        who = "among the individuals" if first["engine"] == "individuals" else "in the IPM"
        who += "'s mean environment" * averaged
        largest, least = (measure.of(f"{x:.5g}") for x in (values.max(), values.min()))
        text = (
            f"{opened(who)}, the {measure} is largest, {largest}, at {at}. Over {tried} it ranges "
            f"down to {least}."
        )
        if largest == least:
            text = f"{opened(who)}, the {measure} is {largest} at every setting that has one."
        return text + f" It is undefined at {undefined:,} of the settings." * bool(undefined)

    def _sections(self) -> list[Section]:
        first, last = self._harvests
        lines = [f"At the first setting: {first}", f"At the last: {last}"]
        rows = [
            [
                *(_shown(row[key]) for key in self._axes),
                _label(row["engine"], row["period"]),
                *(within(row[name], *_ends(row, name)) for name in self._outputs),
            ]
            for row in self.table.head(_MOST_ROWS).to_dict("records")
        ]
        measures = [measure_name(self._model, name).heading for name in self._outputs]
        headings = [*(each.heading for each in self._names.values()), "Model", *measures]
        title = "With 95% intervals in brackets" * any(
            "(" in text for row in rows for text in row[-len(measures) :]
        )
        table = Table(title, headings, rows, "that model gives no such value there")
        return [Section("Each setting", [first] if first == last else lines, ["sweep"], [table])]

    def _method(self) -> str:
        from comparisons.sweeps.grid import DEFAULT_REPLICATES

        options, engine = self._options, self.options["engine"]
        keys = listed(
            [f"{len(self._axes[k])} values of {x.with_key}" for k, x in self._names.items()]
        )
        text = f"We tried {'every combination of ' * (len(self._axes) > 1)}{keys}."
        if engine != "individuals":
            text += f" At each we found the long run of {IPM}."
        if engine != "ipm":
            text += (
                f" At each we ran {options.replicates or DEFAULT_REPLICATES:,} replicates of "
                f"{INDIVIDUALS} for {options.years} years, with common random numbers (random seed "
                f"{options.seed}), and pooled the second half of the run. Errors are from a "
                "jackknife over replicates."
            )
        return text

    @property
    def notes(self) -> list[str]:
        notes = self._replaced + left_out_of_long_run(self._ends, self._options.years)
        if "stochastic_lambda" in self.table:
            notes.append("Only stochastic lambda is the long run's growth in the varying years.")
        if "converged" in self.table and (unsettled := self.table["converged"].eq(False).sum()):
            notes.append(
                f"At {counted(unsettled, 'point')} the long run or the mesh did not converge."
            )
        if len(self.table) > _MOST_ROWS:
            notes.append(
                f"The first {_MOST_ROWS} of {len(self.table):,} rows are shown; "
                "--out and --json have all."
            )
        return notes

    def _numbers(self) -> dict[str, Any]:
        return {"vary": self._axes, "rows": self.table.to_dict("records")}

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        keys = list(self._axes)
        many = len(keys) > 1 and min(len(self._axes[key]) for key in keys[:2]) > _MOST_LINES
        kind = self.options["plot"] or ("heatmap" if many else "line")
        panels = list(islice(self._panels(kind), _MOST_PANELS + 1))
        caption = "The result at each setting."
        if kind == "line" and self.options["engine"] != "ipm":
            caption += " Points are the individuals, with 95% intervals."
        if len(panels) > _MOST_PANELS:
            caption += f" Only the first {_MOST_PANELS} panels are drawn."
        return {"sweep": Chart(caption, panels[:_MOST_PANELS])}

    def _panels(self, kind: str) -> Iterator[Panel]:
        keys = list(self._axes)
        if kind == "line" and len(keys) > 1:  # the longer of the first two goes along the axis
            keys[:2] = sorted(keys[:2], key=lambda key: -len(self._axes[key]))
        for name, held in product(self._outputs, product(*(self._axes[key] for key in keys[2:]))):
            rows = self.table
            if held:
                rows = rows[(rows[keys[2:]] == list(held)).all(axis=1)]
            title = [self._setting(key, value) for key, value in zip(keys[2:], held, strict=True)]
            across, label = self._names[keys[0]].heading, measure_name(self._model, name).heading
            if kind == "line":
                lines = list(self._lines(rows, keys[:2], name))
                is_share = (
                    name in ("extinct", "male_share_of_catch") and name not in self._model.outputs
                )
                yield Panel(", ".join(title), across, label, lines, y_ticks="share" * is_share)
                continue
            x, y = (self._axes[key] for key in keys[:2])
            for (engine, period), part in rows.groupby(["engine", "period"], sort=False):
                z = part.groupby(keys[:2])[name].first().unstack(0).reindex(index=y, columns=x)
                field = Field(label, x, y, z.to_numpy(float), kind)
                heading = ", ".join([*title, _label(engine, period)])
                yield Panel(heading, across, self._names[keys[1]].heading, surface=field)

    def _setting(self, key: str, value: Any) -> str:
        return f"{self._names[key].title} = {self._names[key].of(_shown(value))}"

    def _lines(self, rows: "pd.DataFrame", keys: list[str], name: str) -> Iterator[Series]:
        groups = rows.groupby(keys[1], sort=False) if len(keys) > 1 else [(None, rows)]
        for group, (value, of_group) in enumerate(groups):
            runs = of_group.groupby(["engine", "period"], sort=False)
            for place, ((engine, period), part) in enumerate(runs):
                line = "line" if period == "long run" else "dashed"
                kind = "individuals" if engine == "individuals" else line
                # The legend names each colour once, and each kind of line once.
                labels = [self._setting(keys[-1], value)] if len(keys) > 1 and place == 0 else []
                if group == 0 and (len(runs) > 1 or len(keys) == 1):
                    labels.append(_label(engine, period))
                x = part[keys[0]]
                x = x if x.dtype.kind in "iuf" and np.isfinite(x).all() else x.astype(str).to_list()
                ends = _ends(part, name) if kind == "individuals" else None
                yield Series(", ".join(labels), x, part[name], kind, group, ends=ends)


def _ends(rows: Any, name: str) -> list[Any]:
    """The 95% interval in one row, or in a table: its own, or else from its standard error."""
    if f"{name}_low" in rows:
        return [rows[f"{name}_low"], rows[f"{name}_high"]]
    return [rows[name] + side * 1.96 * rows.get(f"{name}_se", np.nan) for side in (-1, 1)]


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else cell(value)


def _label(engine: object, period: object) -> str:
    return f"{'IPM' if engine == 'ipm' else 'Individuals'}, {period}"


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, list | tuple | dict) or value is None else value
