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
from twinpop.lazy import pd
from twinpop.results.base import Result
from twinpop.results.notes.replacements import (
    left_out_of_long_run,
    replaced_by_varying,
    varying_environment,
)
from twinpop.wording import counted, harvest_rule, listed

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
        settings = pd.DataFrame(
            [{column[k]: _cell(v) for k, v in point.items()} for point, _ in rows]
        )
        self.table = pd.concat([settings, results], axis=1)
        shown = shown_outputs(self._model, arguments["output"])
        if "lambda" in shown:  # where years vary, growth in those years leads
            shown.insert(shown.index("lambda"), "stochastic_lambda")
        self._outputs = [name for name in shown if name in results] or ["lambda"]
        self._replaced = replaced_by_varying(scenario, axes, "--vary")
        #: The models at the grid's two ends, if the IPM's long run was found.
        self._ends = [
            load_model(scenario, point)
            for point, _ in (rows[0], rows[-1])
            if arguments["engine"] != "individuals"
        ]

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
        opening = f"{counted(len(rows), 'setting')} of {listed(list(self._axes))} were run"
        if values.empty:
            return f"{opening}, and {name} is undefined at all of them."
        top = values.idxmax()
        at = ", ".join(f"{key} = {rows.loc[top, key]}" for key in self._axes)
        if is_risk:
            low, high = rows.loc[top, "extinct_low"], rows.loc[top, "extinct_high"]
            at += f" (95% interval {low:.3g} to {high:.3g})"
        averaged = first["period"] == "long run" and any(map(varying_environment, self._ends))
        averaged &= name != "stochastic_lambda"
        undefined = len(rows) - len(values)
        return (
            f"{opening}. {'In the mean environment, ' * averaged}{name} ranges "
            f"from {values.min():.5g} to {values.max():.5g}, and is largest at {at}."
        ) + f" It is undefined at {undefined:,} of the settings." * bool(undefined)

    def _details(self) -> list[str]:
        if self._model.harvest is None and any(model.harvest for model in self._ends):
            return []
        return [f"Apart from what is varied: {harvest_rule(self._model)}"]

    @property
    def notes(self) -> list[str]:
        notes = self._replaced + left_out_of_long_run(self._ends, self._options.years)
        if "stochastic_lambda" in self.table:
            notes.append("stochastic_lambda alone is the long run's growth in the varying years.")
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

    def _shown_tables(self) -> "dict[str, pd.DataFrame]":
        shown = [
            column
            for name in self._outputs
            for column in (name, *(f"{name}_{part}" for part in ("se", "low", "high")))
            if column in self.table
        ]
        return {"Results": self.table[[*self._axes, "engine", "period", *shown]].head(_MOST_ROWS)}

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        keys = list(self._axes)
        many = len(keys) > 1 and min(len(self._axes[key]) for key in keys[:2]) > _MOST_LINES
        kind = self.options["plot"] or ("heatmap" if many else "line")
        panels = list(islice(self._panels(kind), _MOST_PANELS + 1))
        caption = "The sweep." + " Points are individuals, with 95% intervals." * (kind == "line")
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
            title = [f"{key} = {value}" for key, value in zip(keys[2:], held, strict=True)]
            if kind == "line":
                lines = list(self._lines(rows, keys[:2], name))
                yield Panel(", ".join(title), keys[0], name, lines)
                continue
            x, y = (self._axes[key] for key in keys[:2])
            for (engine, period), part in rows.groupby(["engine", "period"], sort=False):
                z = part.groupby(keys[:2])[name].first().unstack(0).reindex(index=y, columns=x)
                field = Field(name, x, y, z.to_numpy(float), kind)
                heading = ", ".join([*title, _label(engine, period)])
                yield Panel(heading, keys[0], keys[1], surface=field)

    def _lines(self, rows: "pd.DataFrame", keys: list[str], name: str) -> Iterator[Series]:
        groups = rows.groupby(keys[1], sort=False) if len(keys) > 1 else [(None, rows)]
        for group, (value, of_group) in enumerate(groups):
            runs = of_group.groupby(["engine", "period"], sort=False)
            for place, ((engine, period), part) in enumerate(runs):
                line = "line" if period == "long run" else "dashed"
                kind = "individuals" if engine == "individuals" else line
                # The legend names each colour once, and each kind of line once.
                labels = [f"{keys[-1]} = {value}"] if len(keys) > 1 and place == 0 else []
                labels += [_label(engine, period)] if group == 0 else []
                x = part[keys[0]]
                x = x if x.dtype.kind in "iuf" and np.isfinite(x).all() else x.astype(str).to_list()
                errors = part.get(f"{name}_se") if kind == "individuals" else None
                yield Series(", ".join(labels), x, part[name], kind, group, errors)


def _label(engine: object, period: object) -> str:
    return f"{'IPM' if engine == 'ipm' else 'Individuals'}, {period}"


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, list | tuple | dict) or value is None else value
