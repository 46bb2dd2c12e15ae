"""The result of `calibrate`."""

from typing import Any, ClassVar

from comparisons.analysis.calibration import Calibrated
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.labels import key_name
from twinpop.lazy import pd
from twinpop.reports.content import Section
from twinpop.reports.methods import IPM
from twinpop.results.base import Result
from twinpop.results.notes import varying_years
from twinpop.wording import harvest_rule


class CalibrationResult(Result):
    """The value that gives a growth rate. `scenario` has it put in.

    Attributes:
        lambda_: The growth rate that it gives in the mean environment.
        stochastic_lambda: The rate in the scenario's varying years; None if it has no environment,
            unless that was asked for.
        stochastic_lambda_se: Its standard error.
        value_se: The value's standard error, if it was found in random years; else 0.
    """

    command = "calibrate"
    _TABLES: ClassVar[tuple[str, ...]] = ("calibration",)

    def __init__(
        self, scenario: Scenario, options: Options, found: Calibrated, **arguments: Any
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self.options = {name: self.options[name] for name in ("years", "seed", *arguments)}
        self.parameter: str = arguments["parameter"]
        self.value, self.value_se, self.lambda_ = found.value, found.value_se, found.growth_rate
        self._varying = varying_years.Years(self._model, options.years, found.growth)
        self.stochastic_lambda, self.stochastic_lambda_se = self._varying.rate_and_error

    @property
    def headline(self) -> str:
        setting, lead = self._setting(7), self._varying.lead
        held = varying_years.at_year(self._model, self._options.years)
        gives = f"lambda = {self.lambda_:.6f}{held}"
        if not lead:
            return f"With {setting}, the IPM has {gives}."
        if self.options["stochastic"]:
            return (
                f"With {setting}, the IPM has stochastic lambda = {self.stochastic_lambda:.6f} in "
                f"{varying_years.years_named(self._model).rstrip(',')}{held}."
            )
        return (
            f"With {setting}, {lead[0].lower()}{lead[1:]} That value gives {gives} only in the "
            "mean environment."
        )

    def _setting(self, figures: int) -> str:
        return key_name(self._model, self.parameter).at(f"{self.value:.{figures}g}")

    def _method(self) -> str:
        rate = f"{'stochastic' if self.options['stochastic'] else 'long-run'} growth rate"
        return (
            f"We solved for the {key_name(self._model, self.parameter).with_key} at which the "
            f"{rate} of {IPM} was {self.options['lambda_']:g}."
        ) + self._varying.method(self._options.seed)

    def _sections(self) -> list[Section]:
        lines = self._varying.details if self._varying.lead else []
        if self.value_se:
            lines.append(f"The value has a standard error of {self.value_se:.2g} from those years.")
        if self._varying.lead and self.options["stochastic"]:
            lines.append(f"Were every year the mean year, lambda would be {self.lambda_:.6f}.")
        return [Section("At that value", [*lines, harvest_rule(self._model), self._how_to_use()])]

    def _how_to_use(self) -> str:
        return (
            f"Use it with `--set {self.parameter}={self.value:.9g}`, or as scenario.toml in the "
            "`--out` folder."
        )

    @property
    def notes(self) -> list[str]:
        notes = self._varying.notes
        if self._varying.lead and not self.options["stochastic"]:
            notes.append(
                f"This value is for the mean environment, and the scenario's years vary. To reach "
                f"{self.options['lambda_']:g} in those years, add --stochastic."
            )
        return notes

    def _numbers(self) -> dict[str, Any]:
        return {
            "parameter": self.parameter,
            "value": self.value,
            "lambda": self.lambda_,
            "target": self.options["lambda_"],
            "stochastic": self.options["stochastic"],
            "value_se": self.value_se,
            **self._varying.numbers,
        }

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        row = {name: value for name, value in self._numbers().items() if name != "fluctuation"}
        return {"calibration": pd.DataFrame([row])}
