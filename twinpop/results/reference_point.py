"""The result of `calibrate --target`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.analysis.calibration import Calibrated
from comparisons.charts import BLUE, GREY, VERMILION, Chart, Panel, Series
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.labels import count_unit, key_name, measure_name
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.reports.methods import IPM
from twinpop.results.calibrate import CalibrationResult
from twinpop.results.notes.long_run import milt_shortage, per_recruit_line
from twinpop.results.notes.replacements import left_out_of_long_run
from twinpop.wording import amount, harvest_rule, percent

if TYPE_CHECKING:
    from comparisons.fisheries.reference_points import Target

_SPRS = {"spr": "Eggs", "spr_male": "Milt", "spr_fertilised": "Fertilised eggs"}
_LOOKS = {
    "spr": ("line", VERMILION),
    "spr_male": ("line", BLUE),
    "spr_fertilised": ("dashed", None),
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
        setting, reached = self._setting(4), self.outputs[self.output]
        output = measure_name(self._model, self.output)
        value = output.of(f"{reached:.4g}")
        if self._aim.value is not None:
            text = f"With {setting}, the {output} is {value} in the IPM's long run."
        elif self.output in ("yield_kg", "catch"):
            unit = "kg" if self.output == "yield_kg" else count_unit(self._model)
            text = f"The maximum sustainable yield (MSY) is {amount(reached)} {unit} a year"
            text += f", at {setting}."
        else:
            text = f"In the IPM's long run the {output} is largest, {value}, at {setting}."
        if self.lambda_ < 1 - 1e-4:
            text += (
                f" The population cannot bear that: it shrinks by {percent(1 - self.lambda_)} a "
                "year."
            )
        return text + milt_shortage(self.outputs)

    def _sections(self) -> list[Section]:
        lines = [*per_recruit_line(self.outputs), harvest_rule(self._model), self._how_to_use()]
        rows = [
            [measure_name(self._model, name).heading, value]
            for name, value in self.outputs.items()
            if np.isfinite(value)
        ]
        return [
            Section("The long run there", lines, ["curves"], [Table("", ["Result", "Value"], rows)])
        ]

    def _method(self) -> str:
        aim = "largest" if self._aim.value is None else f"{self._aim.value:g}"
        return (
            f"We solved for the {key_name(self._model, self.parameter).with_key} at which the "
            f"{measure_name(self._model, self.output)} was {aim} in the long run of {IPM}."
        )

    @property
    def notes(self) -> list[str]:
        return left_out_of_long_run([self._model], self._options.years)

    def _numbers(self) -> dict[str, Any]:
        own = {"target": self._aim.value, "output": self.output, "outputs": self.outputs}
        return super()._numbers() | own

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        row = {"parameter": self.parameter, "value": self.value} | self.outputs
        return {"calibration": pd.DataFrame([row]), "curves": self.curves}

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        table = self._curves.dropna(axis=1, how="all")
        usual = ["yield_kg", "yield_per_recruit", "spawning_kg"] if "spr" in table else ["catch"]
        own = [self.output] * (self.output not in (*usual, *_SPRS))
        groups = [{name: ""} for name in [*own, *usual] if name in table]
        groups.insert(1, {name: label for name, label in _SPRS.items() if name in table})
        panels, parameter = [], key_name(self._model, self.parameter)
        for names in filter(None, groups):
            first = next(iter(names))
            series = [
                Series(label, table["value"], table[name], *_LOOKS.get(name, ("line", BLUE)))
                for name, label in names.items()
            ]
            ends = [min(table[first].min(), 0), table[list(names)].max().max()]
            series.append(Series("", [self.value] * 2, ends, "dotted", GREY))
            is_share = first == "spr"
            label = measure_name(self._model, first).heading
            panels.append(Panel("", parameter.heading, label, series, y_ticks="percent" * is_share))
        caption = f"The long run at each {parameter}. The dotted line is the value found."
        return {"curves": Chart(caption, panels)}
