"""The result of `calibrate --target`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.analysis.calibration import Calibrated
from comparisons.charts import GREY, Chart, Panel, Series
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.lazy import pd
from twinpop.results.calibrate import CalibrationResult
from twinpop.results.notes.long_run import milt_shortage, per_recruit_line
from twinpop.results.notes.replacements import left_out_of_long_run
from twinpop.wording import amount, harvest_rule, percent

if TYPE_CHECKING:
    from comparisons.fisheries.reference_points import Target

_SPRS = {"spr": "Eggs (spr)", "spr_male": "Milt", "spr_fertilised": "Fertilised eggs"}
_LABELS = {
    "yield_kg": "Sustained yield (kg a year)",
    "catch": "Sustained catch (a year)",
    "yield_per_recruit": "Yield per recruit (kg)",
    "spawning_kg": "Spawning biomass (kg)",
}


class ReferencePointResult(CalibrationResult):
    """The value at which a long-run output meets a target.

    Attributes:
        output: The output that was aimed at.
        outputs: Every long-run measure there. A level is NaN if no equilibrium sustains it.
        curves: Those measures along a range of the parameter, on a coarser mesh.
    """

    _TABLES, _FIGURES = ("calibration", "curves"), ("curves",)

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        found: Calibrated,
        aim: "Target",
        outputs: dict[str, float],
        curves: list[dict[str, float]],
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, found, **arguments)
        self._aim, self.output, self.outputs = aim, aim.output, outputs
        self._curves = pd.DataFrame(curves)
        column = f"set_{self.parameter}" if self.parameter in outputs else self.parameter
        self.curves = self._curves.rename(columns={"value": column})

    @property
    def headline(self) -> str:
        setting, reached = f"{self.parameter} = {self.value:.4g}", self.outputs[self.output]
        if self._aim.value is not None:
            text = f"{setting} gives {self.output} = {reached:.4g} in the long run."
        elif self.output in ("yield_kg", "catch"):
            unit = " kg" * (self.output == "yield_kg")
            text = f"The maximum sustainable yield (MSY) is {amount(reached)}{unit} a year"
            text += f", at {setting}."
        else:
            text = f"In the long run {self.output} is largest, {reached:.4g}, at {setting}."
        if self.lambda_ < 1 - 1e-4:
            text += (
                f" The stock cannot bear that: it shrinks by {percent(1 - self.lambda_)} a year."
            )
        return text + milt_shortage(self.outputs)

    def _details(self) -> list[str]:
        return [*per_recruit_line(self.outputs), harvest_rule(self._model), self._how_to_use()]

    @property
    def notes(self) -> list[str]:
        return left_out_of_long_run([self._model], self._options.years)

    def _numbers(self) -> dict[str, Any]:
        own = {"target": self._aim.value, "output": self.output, "outputs": self.outputs}
        return super()._numbers() | own

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        row = {"parameter": self.parameter, "value": self.value} | self.outputs
        return {"calibration": pd.DataFrame([row]), "curves": self.curves}

    def _shown_tables(self) -> "dict[str, pd.DataFrame]":
        rows = [(name, value) for name, value in self.outputs.items() if np.isfinite(value)]
        return {"The long run there": pd.DataFrame(rows, columns=["output", "value"])}

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        table = self._curves.dropna(axis=1, how="all")
        usual = ["yield_kg", "yield_per_recruit", "spawning_kg"] if "spr" in table else ["catch"]
        own = [self.output] * (self.output not in (*usual, *_SPRS))
        groups = [{name: ""} for name in [*own, *usual] if name in table]
        groups.insert(1, {name: label for name, label in _SPRS.items() if name in table})
        panels = []
        for names in filter(None, groups):
            first, kinds = next(iter(names)), ("line", "line", "dashed")
            series = [
                Series(label, table["value"], table[name], kinds[group], group)
                for group, (name, label) in enumerate(names.items())
            ]
            ends = [min(table[first].min(), 0), table[list(names)].max().max()]
            series.append(Series("", [self.value] * 2, ends, "dotted", GREY))
            is_share = first == "spr"
            label = "Per recruit, as a share of unfished" if is_share else _LABELS.get(first, first)
            panels.append(Panel("", self.parameter, label, series, y_ticks="percent" * is_share))
        caption = f"The long run by {self.parameter}. The dotted line is the value found."
        return {"curves": Chart(caption, panels)}
