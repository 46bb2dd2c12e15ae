"""The result of `calibrate`."""

from typing import TYPE_CHECKING, Any

from comparisons.options import Options
from scenario_spec.loading import Scenario
from twinpop.results.base import Result
from twinpop.wording import harvest_rule

if TYPE_CHECKING:
    import pandas as pd


class CalibrationResult(Result):
    """The value that gives a growth rate. `scenario` has it put in.

    Attributes:
        lambda_: The growth rate that it gives.
    """

    command = "calibrate"
    _TABLES = ("calibration",)

    def __init__(
        self, scenario: Scenario, options: Options, value: float, found: float, **arguments: Any
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self.options = {name: self.options[name] for name in ("years", *arguments)}
        self.parameter: str = arguments["parameter"]
        self.value, self.lambda_ = value, found

    @property
    def headline(self) -> str:
        return f"{self.parameter} = {self.value:.7g} gives lambda = {self.lambda_:.6f}."

    def _details(self) -> list[str]:
        return [
            harvest_rule(self._model),
            f"Use it with --set {self.parameter}={self.value:.9g}, or as scenario.toml in the "
            "--out folder.",
        ]

    def _numbers(self) -> dict[str, Any]:
        return {
            "parameter": self.parameter,
            "value": self.value,
            "lambda": self.lambda_,
            "target": self.options["lambda_"],
        }

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        import pandas as pd

        return {"calibration": pd.DataFrame([self._numbers()])}
