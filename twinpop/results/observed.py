"""The result of `calibrate --observed`."""

from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.analysis.calibration import Calibrated
from comparisons.charts import Chart, Panel, Series
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from twinpop.labels import key_name, measure_name
from twinpop.lazy import pd
from twinpop.reports.content import Section
from twinpop.reports.methods import IPM
from twinpop.results.calibrate import CalibrationResult
from twinpop.results.notes.long_run import per_recruit_line
from twinpop.results.notes.replacements import left_out_of_long_run
from twinpop.wording import amount, harvest_rule, listed, percent, size_label

if TYPE_CHECKING:
    from comparisons.fisheries.likelihood import Estimate, Likelihood


def _within(model: Model, estimate: "Estimate") -> str:
    low, high = (f"{x:.3g}" if np.isfinite(x) else "" for x in (estimate.low, estimate.high))
    interval = {
        (True, True): f"95% interval {low} to {high}",
        (True, False): f"at least {low}, with no upper limit found",
        (False, True): f"at most {high}, with no lower limit found",
        (False, False): "but the data do not fix it",
    }[bool(low), bool(high)]
    return f"{key_name(model, estimate.parameter).at(f'{estimate.value:.4g}')} ({interval})"


class ObservedResult(CalibrationResult):
    """Parameters fitted to data. `parameter` and `value` are those of the first.

    Attributes:
        values: Every fitted value, by name.
        estimates: Each with its 95% profile-likelihood interval.
        fit: The data beside what the fitted model expects.
        outputs: Every long-run measure of that model.
    """

    _TABLES, _FIGURES = ("estimates", "fit"), ("fit",)

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        fitted: "Likelihood",
        outputs: dict[str, float],
        if_nearest: dict[str, float] | None,
        **arguments: Any,
    ) -> None:
        first = fitted.estimates[0]
        found = Calibrated(first.value, np.nan, outputs["lambda"], None)
        super().__init__(scenario, options, found, **arguments)
        self.parameter, self.values, self.outputs = first.parameter, fitted.best, outputs
        self._fitted, self._observed = fitted, fitted.observed
        self._if_nearest = if_nearest
        self.estimates = pd.DataFrame(map(asdict, fitted.estimates))

    @cached_property
    def fit(self) -> "pd.DataFrame":
        seen, places = self._observed.values, self._observed.places
        both = {"observed": seen.ravel(), "expected": self._fitted.expected.ravel()}
        if self._observed.kind == "series":
            return pd.DataFrame({"year": places.astype(int), **both})
        sexes = np.repeat(SEXES if len(seen) == 2 else ["all"], seen.shape[1])
        low, high = (np.tile(edges, len(seen)) for edges in (places[:-1], places[1:]))
        return pd.DataFrame({"sex": sexes, "size_from": low, "size_to": high, **both})

    @property
    def _data(self) -> str:
        seen: Any = self._observed
        if seen.kind == "series":
            return f"The {seen.values.size} yearly values"
        what = "lengths" if seen.kind == "lengths" else "sexes at length"
        return (
            f"The {what} of {amount(seen.values.sum())} {self._model.noun} from the {seen.sampled}"
        )

    @property
    def headline(self) -> str:
        found = [_within(self._model, each) for each in self._fitted.estimates]
        text = f"{self._data} give {listed(found)}."
        if self.lambda_ < 1 - 1e-4:
            text += f" A population like that would shrink by {percent(1 - self.lambda_)} a year."
        return text + " But the model does not fit them: see the figure." * self._fitted.fits_poorly

    def _sections(self) -> list[Section]:
        fitted, settings = self._fitted, (f"--set {k}={x:.6g}" for k, x in self.values.items())
        if self._observed.kind == "series":
            fit = f"The values scatter around the IPM by about {percent(fitted.dispersion**0.5)}."
        elif np.isfinite(fitted.misfit_p):
            fit = f"Chance alone would give a worse fit with probability {fitted.misfit_p:.2g}."
        else:
            fit = "There are too few to test the fit."
        lines = [
            *filter(None, [self._observed.reading]),
            fit,
            *per_recruit_line(self.outputs),
            harvest_rule(self._model),
            f"Use the fit with `{' '.join(settings)}`, or as scenario.toml in the `--out` folder.",
        ]
        return [Section("The fit", lines, ["fit"])]

    def _method(self) -> str:
        names = listed([key_name(self._model, key).with_key for key in self.values])
        likelihood = {"series": "lognormal", "sex_ratio": "binomial"}.get(
            self._observed.kind, "multinomial"
        )
        return (
            f"{self._data} were used to estimate the {names} in {IPM}, by maximising a "
            f"{likelihood} likelihood. The intervals are from the profile likelihood."
        )

    @property
    def notes(self) -> list[str]:
        notes = ["The intervals take every other parameter as known, so the true doubt is greater."]
        if self._if_nearest:
            others = listed([f"{name} = {x:.3g}" for name, x in self._if_nearest.items()])
            notes.append(
                f"The lengths are taken as rounded down. Rounded to the nearest, they would give "
                f"{others}. Say which with `--rounded down` or `--rounded nearest`."
            )
        if self._observed.kind == "series":
            notes.append(
                "All scatter is taken as independent error of observation"
                + ", and random years as their mean" * self._model.random_environment
                + "."
            )
        else:
            notes.append(
                "The population is taken to have settled, under a steady harvest and recruitment."
            )
            if strays := self._observed.values[self._fitted.expected < 1e-3].sum():
                notes.append(
                    f"{amount(strays)} of those measured are of a sex and size that the model all "
                    "but rules out. Check the size limits and growth, as they can sway the fit."
                )
            notes += left_out_of_long_run([self._model], self._options.years)
        if self._fitted.fits_poorly:
            notes.append(
                f"The data scatter {self._fitted.dispersion:.3g} times as much as a random sample "
                "would, so the intervals are widened to match. That cannot mend a wrong model."
            )
        return notes

    def _numbers(self) -> dict[str, Any]:
        fitted = self._fitted
        return super()._numbers() | {
            "values": self.values,
            "estimates": list(map(asdict, fitted.estimates)),
            "data": self._observed.kind,
            "deviance": fitted.deviance,
            "dispersion": fitted.dispersion,
            "misfit_p": fitted.misfit_p,
            "outputs": self.outputs,
        }

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        return {"estimates": self.estimates, "fit": self.fit}

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        observed: Any = self._observed
        seen, expected, places = observed.values, self._fitted.expected, observed.places
        if observed.kind == "series":
            name = (
                "Index" if observed.is_index else measure_name(self._model, observed.output).heading
            )
            panel = Panel("", "Year", name, _pair(places, seen[0], expected[0]), x_ticks="years")
            return {"fit": Chart("The data, and the fitted IPM's path.", [panel])}
        used = np.flatnonzero((seen + expected).sum(axis=0) > 0.05)
        part, label = slice(used[0], used[-1] + 1), size_label(self._model)
        sizes, seen, expected = (
            (places[1:] + places[:-1])[part] / 2,
            seen[:, part],
            expected[:, part],
        )
        if observed.kind == "sex_ratio":
            with np.errstate(all="ignore"):
                shares = [each[0] / each.sum(axis=0) for each in (seen, expected)]
            sizes, *shares = (each[seen.any(axis=0)] for each in (sizes, *shares))
            panels = [Panel("", label, "Female share", _pair(sizes, *shares), y_ticks="percent")]
        else:
            titles = ["Females", "Males"] if len(seen) == 2 else [""]
            panels = [
                Panel(title, label, "Number in the size class", _pair(sizes, own, wanted))
                for title, own, wanted in zip(titles, seen, expected, strict=True)
            ]
        return {"fit": Chart("The sample, and what the fitted IPM expects of it.", panels)}


def _pair(x: Any, seen: Any, expected: Any) -> list[Series]:
    return [Series("Observed", x, seen, "rings", None), Series("Fitted", x, expected, "line")]
