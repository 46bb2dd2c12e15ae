"""The result of `fit`."""

from functools import cached_property
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from comparisons.charts import Chart
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.fitting.regressions.forms import SHAPES
from twinpop.labels import opened, size_unit
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.results.base import Result
from twinpop.results.notes.dropped_rows import dropped_section
from twinpop.wording import counted, listed, within

if TYPE_CHECKING:
    from twinpop.fitting.candidates import Candidate
    from twinpop.fitting.regressions.estimates import FittedRate
    from twinpop.fitting.vital_rates import VitalRates

_RATES = ("survival", "growth", "breeding", "brood", "milt", "offspring_size", "female_share")
_OF_DORMANCY = ("dormancy", "dormant_survival", "emergence", "emergent_size")
_TERMS = {
    "size": "Slope on size",
    "size_squared": "Slope on size squared",
    "log_size": "Slope on the log of size",
    "male": "Added for males",
    "male_size": "Added to males' slope on size",
    "age": "Slope on age",
    "sd": "Standard deviation",
    "log_sd_intercept": "Log of the standard deviation: intercept",
    "log_sd_size": "Log of the standard deviation: slope on size",
    "df": "Degrees of freedom",
    "year_sd": "Standard deviation among years",
    "female_size": "Size from which females breed",
}
#: The scale of a rate's coefficients, by its kind of regression.
_SCALES = {"logistic": " (log odds)", "poisson": " (log)", "negative_binomial": " (log)"}


def _rate_words(rate: str) -> str:
    return {"offspring_size": "recruits' size"}.get(rate, rate.replace("_", " "))


class FitResult(Result):
    """Vital rates from field data.

    `scenario` runs in any command once `set` gives its unset parameters, and `scenario.to_toml()`
    is its file.
    """

    command = "fit"
    scenario: Scenario
    _TABLES = ("coefficients", "unset", "dropped", "year_effects", "draws", "candidates")
    _FIGURES = (*_RATES[:-1], "dormancy")

    def __init__(
        self, scenario: Scenario, options: Options, found: "VitalRates", **arguments: Any
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self.options = {name: self.options[name] for name in (*arguments, "seed")}
        self._found = found
        share = found.repeatability
        #: The animals' share of the variance in growth; None without repeated animals.
        self.growth_repeatability = share.value if share else None

    @cached_property
    def coefficients(self) -> "pd.DataFrame":
        """Each fitted parameter, with the model's standard error and a 95% bootstrap interval."""
        return pd.DataFrame(
            [
                (f"{rate}_{term}", rate, term, e.value, e.se, e.low, e.high, len(fitted.rows))
                for rate, fitted in self._found.fitted.items()
                for term, e in fitted.estimates.items()
            ],
            columns=["parameter", "rate", "term", "estimate", "se", "low", "high", "n"],
        )

    @cached_property
    def unset(self) -> "pd.DataFrame":
        """The parameters that the data cannot give: `name`, `meaning` and `reason`."""
        from twinpop.fitting.writing import unset_parameters

        return pd.DataFrame(unset_parameters(self._found))

    @cached_property
    def dropped(self) -> "pd.DataFrame":
        """Every row that was left out, the rates that it was left out of, and why."""
        return self._found.selection.table()

    @cached_property
    def _ranked(self) -> "list[Candidate]":
        from twinpop.fitting.candidates import candidates

        with threadpool_limits(1, "blas"):
            return candidates(self._found)

    @cached_property
    def candidates(self) -> "pd.DataFrame":
        """Other forms of each rate, best first by AIC, with the `options` that fit each."""
        columns = ["rate", "model", "options", "n", "aic", "delta_aic"]
        return pd.DataFrame(self._ranked, columns=columns)

    @cached_property
    def brood_beyond_data(self) -> float | None:
        """The share of the brood from mothers larger than any measured, where λ is 1.

        It is None unless `first_year_survival` is the one unset value, and can make λ 1.
        """
        from twinpop.fitting.extrapolation import brood_beyond_data

        with threadpool_limits(1, "blas"):
            return brood_beyond_data(self.scenario) if len(self.unset) == 1 else None

    @cached_property
    def year_effects(self) -> "pd.DataFrame":
        """What each year adds to each rate's linear predictor."""
        rows = [
            (rate, year, effect)
            for rate, fitted in self._found.fitted.items()
            for year, effect in self._by_year(fitted).items()
        ]
        return pd.DataFrame(rows, columns=["rate", "year", "effect"])

    @cached_property
    def draws(self) -> "pd.DataFrame":
        """The bootstrap's joint draws, with a column for each parameter."""
        return pd.DataFrame(
            {
                f"{rate}_{term}": estimate.draws
                for rate, fitted in self._found.fitted.items()
                for term, estimate in fitted.estimates.items()
                if estimate.draws.size
            }
        )

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        from twinpop.fitting.charts import charts

        return charts(self._found, size_unit(self._model))

    @property
    def headline(self) -> str:
        rates = listed(list(map(_rate_words, self._found.fitted)))
        unset = listed([f"`{name}`" for name in self.unset["name"]])
        return (
            f"The {counted(len(self._found.seen), 'row')} of data give {rates}. They cannot give "
            f"{unset}, which you must supply before the scenario will run."
        )

    @cached_property
    def notes(self) -> list[str]:
        from twinpop.fitting.candidates import better_fits
        from twinpop.fitting.cautions import cautions
        from twinpop.fitting.extrapolation import beyond_notes

        beyond = beyond_notes(self.scenario, self.brood_beyond_data)
        return [*beyond, *cautions(self._found), *better_fits(self._ranked)]

    def _sections(self) -> list[Section]:
        unset = [
            f"`{row.name}` ({row.meaning}) is unset: {row.reason}."
            for row in self.unset.itertuples()
        ]
        unset.append(
            "The scenario is scenario.toml in the `--out` folder, and `--toml` prints it. Give the "
            "unset values with `--set`, or solve for the last with `twinpop calibrate`."
        )
        lines = []
        if share := self._found.repeatability:
            lines.append(
                f"Growth repeatability is {share.value:.2f} (95% interval {share.low:.2f} to "
                f"{share.high:.2f})."
                + f" To audit it, add `--set individuals.growth_repeatability={share.value:.3f}`."
                * (share.value >= 0.001)
            )
        rows = [
            [
                opened(_rate_words(row.rate)) + _SCALES.get(self._found.fitted[row.rate].kind, ""),
                _TERMS.get(row.term) or opened(row.term.replace("_", " ")),
                within(row.estimate, row.low, row.high),
                row.n,
            ]
            for row in self.coefficients.itertuples()
        ]
        estimate = "Estimate" + " (95% interval)" * bool(self.options["bootstrap"])
        table = Table("Coefficients", ["Rate", "Term", estimate, "Rows"], rows)
        return [
            Section("What is still needed", unset),
            Section(
                "The fitted rates", lines, list(self._found.fitted), [table], self._long_tables
            ),
            dropped_section(self.dropped),
        ]

    def _long_tables(self) -> list[Table]:
        ranked, years = (
            table.assign(rate=[opened(_rate_words(rate)) for rate in table["rate"]])
            for table in (self.candidates, self.year_effects)
        )
        ranked["options"] = [f"`{options}`" * bool(options) for options in ranked["options"]]
        forms = {"rate": "Rate", "model": "Form", "delta_aic": "AIC above the best"}
        forms["options"] = "Options that fit it"
        effects = {"rate": "Rate", "year": "Year", "effect": "Added to its intercept"}
        why = "it is the form that was fitted"
        return [
            Table.of("Other forms of each rate, best first", ranked, forms, why_none=why),
            Table.of("The effect of each year", years, effects),
        ]

    def _method(self) -> str:
        kinds: dict[str, list[str]] = {}
        for rate, fitted in self._found.fitted.items():
            kind = fitted.kind.replace("_", " ").replace("poisson", "Poisson")
            kinds.setdefault(kind, []).append(_rate_words(rate))
        fits = "; ".join(f"{listed(rates)} by a {kind} model" for kind, rates in kinds.items())
        draws = self.options["bootstrap"]
        return (
            f"We fitted its rates to {counted(len(self._found.seen), 'record')}, with statsmodels "
            f"{version('statsmodels')} (Seabold and Perktold 2010) and SciPy: {fits}."
        ) + (
            f" The intervals are from {draws:,} draws of a Bayesian bootstrap (random seed "
            f"{self._options.seed})."
        ) * bool(draws)

    def _by_year(self, fitted: "FittedRate") -> dict[str, float]:
        return {self._found.seen.years[place]: x for place, x in fitted.year_effects.items()}

    def _rate(self, rate: str) -> dict[str, Any] | None:
        from twinpop.fitting.writing import formula

        if not (fitted := self._found.fitted.get(rate)):
            return None
        numbers = {
            "kind": fitted.kind,
            "n": len(fitted.rows),
            "formula": formula(self._found, rate),
            "coefficients": {term: e.value for term, e in fitted.coefficients.items()},
            "standard_errors": {term: e.se for term, e in fitted.estimates.items()},
            "intervals": {term: [e.low, e.high] for term, e in fitted.estimates.items()},
            "penalised": fitted.penalised,
            "aic": fitted.aic,
            "year_effects": self._by_year(fitted),
            "year_sd": fitted.year_sd,
            "years": fitted.form.years if fitted.year_effects else "none",
        }
        shape = {term: e.value for term, e in fitted.shape.items()}
        if fitted.kind != "linear":
            k = {"dispersion": shape.get("dispersion")} if rate == "brood" else {}
            return numbers | {"pearson_dispersion": fitted.dispersion} | k
        size = self._found.seen["size"][fitted.rows]
        size = np.where(np.isfinite(size), size, 0)  # recruits and the dormant have none
        middle = np.median(size, keepdims=True)
        at_middle = {name: fitted.parameter(name, middle)[0] for name in SHAPES[fitted.form.family]}
        return numbers | {
            "residual_sd": np.sqrt(np.mean(fitted.sd(size) ** 2)),
            "spread": {term: e.value for term, e in fitted.spread.items()},
            "shape": at_middle | shape,
        }

    def _numbers(self) -> dict[str, Any]:
        share = self._found.repeatability
        return {
            "rows": len(self._found.seen),
            **{rate: self._rate(rate) for rate in (*_RATES, *_OF_DORMANCY)},
            "growth_repeatability": self.growth_repeatability,
            "growth_repeatability_interval": [share.low, share.high] if share else None,
            "recruits": self._found.selection.recruits.known_as
            if "offspring_size" in self._found.fitted
            else None,
            "parent": "must_survive" if self._found.must_survive else "at_census",
            "brood_beyond_data": self.brood_beyond_data,
            "candidates": self.candidates.to_dict("records"),
            "unset": self.unset.to_dict("records"),
            "dropped": self.dropped.to_dict("records"),
            "scenario_toml": self.scenario.to_toml(),
        }
