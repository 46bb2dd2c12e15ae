"""The result of `analyse`."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.analysis.cross_check import Expectation
from comparisons.analysis.long_run import Analysis, Side
from comparisons.analysis.ltre import Response
from comparisons.analysis.varying_years import stochastic_slopes
from comparisons.charts import SEX_GROUPS, Chart, Panel, Series
from comparisons.runs.options import Options
from ipm_reference.analysis.transients import transients
from scenario_spec.file.loading import Scenario
from scenario_spec.model.rates import FEMALE, SEXES
from scenario_spec.records import Array
from twinpop.labels import measure_name, opened
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.reports.methods import INDIVIDUALS
from twinpop.results.analyse import diagnostics
from twinpop.results.analyse import sensitivities as slopes
from twinpop.results.analyse.cautions import cautions
from twinpop.results.analyse.extinction import extinction_lines, extinction_table
from twinpop.results.analyse.kernels import Kernels
from twinpop.results.base import Result
from twinpop.results.notes import methods, varying_years
from twinpop.results.notes.long_run import (
    breeders_sentence,
    expectation_numbers,
    level_words,
    mesh_warning,
    seasons_lines,
    trend_words,
)
from twinpop.wording import amount, counted, harvest_rule, listed, within

if TYPE_CHECKING:
    from comparisons.analysis.among_individuals import Measuring

#: Kernels of up to this many states are saved as tables.
_MOST_SAVED_STATES = 1000
_NO_YOUNG = 1e-9


class AnalysisResult(Result):
    """The long run, analysed. `docs/analysis.md` defines each quantity; undefined ones are NaN.

    Attributes:
        lambda_: The long-run yearly growth rate, in the mean environment.
        breeders_lambda: That of those who can still breed. It is lower if others outlast them, and
            then R0, the damping ratio and the elasticities are the breeders'.
        r0: The net reproductive rate R0, or growth per generation.
        generation_time: ln R0 / ln λ, in years.
        damping_ratio: λ / |λ₂|, the factor by which a small disturbance shrinks in a year.
        reactivity: The most that a start off the stable structure can outrun λ in a year;
            `inertia` likewise in the long run, and `greatest_amplification` in any year.
        r0_by_pathway: The parts of R0 that come by "mating" and by each of [[births]].
        demographic_variance: The variance of one individual's yearly contribution to the total
            reproductive value.
        life_expectancy: By sex, in years from the first census; infinite if some never die.
        elasticities: Of λ, by parameter.
        stochastic_lambda: The growth rate in the scenario's own years; λ if they are all alike.
        stochastic_lambda_se: Its standard error.
        stochastic_elasticities: Of that rate, by parameter.
        lambda_of_mean: The growth rate of the mean over all possible years.
        kernels: "P", "F", "K", "jacobian", "sensitivity" and "elasticity", as arrays [to, from].
        matches: Whether it is as `expect_lambda` and `expect_kernel` said; None without them.
    """

    command = "analyse"
    _TABLES = ("states", "life_table", "sensitivities", "extinction")
    _FIGURES = ("structure", "kernels", "life_table", "elasticities", "diagnostics")

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        analysis: Analysis,
        measured: "Measuring | None",
        response: Response | None,
        expectations: Sequence[Expectation],
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, **arguments)
        del self.options["quasi_extinction"], self.options["max_memory_gb"]
        self._analysis, self._measured, self._response = analysis, measured, response
        self._expectations, self._history = expectations, analysis.own.history
        self._lives, year = self._history.whole_lives, analysis.own.year
        self.lambda_ = analysis.run.growth_rate if analysis.run.converged else np.nan
        self.breeders_lambda = analysis.run.breeders_growth_rate
        self.r0, self.generation_time = self._history.r0, self._history.generation_time
        self.damping_ratio = year.damping_ratio
        self._transients = transients(year)
        self.reactivity, self.inertia = self._transients.reactivity, self._transients.inertia
        self.greatest_amplification = self._transients.greatest_amplification
        self.r0_by_pathway = self._history.r0_by_pathway
        self.demographic_variance = year.demographic_variance
        self.life_expectancy = _by_sex(self._lives.years)
        self.elasticities = slopes.by_name(analysis.own.slopes, "parameter")
        self._varying = varying_years.Years(self._model, options.years, analysis.growth)
        self.stochastic_lambda, self.stochastic_lambda_se = self._varying.rate_and_error
        self.lambda_of_mean = self._varying.of_mean[0]
        self._stochastic = slopes.StochasticResponse(*stochastic_slopes(analysis))
        self.stochastic_elasticities = slopes.by_name(self._stochastic.slopes, "parameter")
        self.kernels = Kernels(self._history)
        self.matches: bool | None = expectation_numbers(expectations).get("matches")

    @property
    def states(self) -> "pd.DataFrame":
        """The kernels' states, with their stable share, reproductive value and life expectancy."""
        return self.kernels.states

    @cached_property
    def sensitivities(self) -> "pd.DataFrame":
        """A row for each parameter and each rate."""
        table = slopes.slope_table(self._analysis, self._stochastic.slopes)
        return table.assign(**self._stochastic.columns()) if self._varying.lead else table

    @cached_property
    def life_table(self) -> "pd.DataFrame":
        """By sex and age: survivorship, the year's survival, and daughters per living female."""
        alive, daughters = self._history.table.survivorship, self._history.table.daughters
        parts, years = [], len(alive)
        for sex, survivorship in enumerate(alive.T):
            with np.errstate(all="ignore"):
                columns: dict[str, Any] = {
                    "sex": SEXES[sex],
                    "age": self._model.first_age + np.arange(years),
                    "survivorship": survivorship,
                    "survival": np.r_[survivorship[1:] / survivorship[:-1], np.nan],
                    "daughters": daughters / survivorship if sex == FEMALE else np.nan,
                }
            for name, found in self._measured.life_table.items() if self._measured else ():
                for suffix, values in zip(("abm", "se"), found, strict=True):
                    of_sex = values[sex] if name == "survivorship" else values
                    known = np.isfinite(columns[name])
                    columns[f"{name}_{suffix}"] = np.where(known, _padded(of_sex, years), np.nan)
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def extinction(self) -> "pd.DataFrame":
        """The chance of extinction within `years` by the diffusion approximation, by founders.

        It is empty for a model with density dependence.
        """
        return extinction_table(self._analysis, self._options)

    @cached_property
    def individuals(self) -> "pd.DataFrame | None":
        """With `individuals`: each quantity beside its measured value and simultaneous interval."""
        if self._measured is None:
            return None
        measured, rows = self._measured, []
        for each, (low, high) in zip(measured.measurements, measured.intervals, strict=True):
            # Individuals keep sizes in single precision.
            inside = low - 1e-6 * abs(low) <= each.ipm <= high + 1e-6 * abs(high)
            verdict = "inside" if inside else "outside" if np.isfinite(high) else "not seen"
            verdict = "not computed" if np.isnan(each.ipm) else verdict
            notes = [f"Over a life's first {counted(each.years, 'year')}."] if each.years else []
            notes += ["The IPM's value is an approximation."] * (not each.exact)
            judged = {"low": low, "high": high, "verdict": verdict, "note": " ".join(notes)}
            rows.append(asdict(each) | judged)
        columns = ["name", "ipm", "abm", "low", "high", "se", "exact", "verdict", "note"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def _diagnostic_tables(self) -> "dict[str, pd.DataFrame]":
        return diagnostics.diagnostic_tables(self._analysis.diagnostics)

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        tables = {name: getattr(self, name) for name in self._TABLES} | self._diagnostic_tables
        if self.individuals is not None:
            tables["individuals"] = self.individuals
        if self._response:
            tables["ltre"] = slopes.ltre_table(self._response)
        for name in "PFK" if len(self.states) <= _MOST_SAVED_STATES else "":
            tables[f"kernel_{name}"] = pd.DataFrame(self.kernels[name]).add_prefix("from_")
        return tables

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        charts = self.kernels.charts() | {"life_table": self._life_chart()}
        charts |= slopes.slope_charts(self._model, self.sensitivities)
        if self._response:
            charts["ltre"] = slopes.ltre_chart(self._model, self._response)
        charts |= diagnostics.diagnostic_charts(self._analysis.diagnostics)
        return {name: chart for name, chart in charts.items() if chart.panels}

    def _life_chart(self) -> Chart:
        panels = []
        titles = {
            "survivorship": "Share alive",
            "daughters": "Daughters per living female per year",
        }
        for column, title in titles.items():
            series = []
            for sex, rows in self.life_table.dropna(subset=column).groupby("sex"):
                group = SEX_GROUPS[sex]
                whose = f"{sex.capitalize()}s, " * (self._model.sexes == 2)
                label = f"{whose}IPM" if self._measured else whose.rstrip(", ")
                series.append(
                    Series(
                        label, rows["age"], rows[column], ("line", "dashed")[sex == "male"], group
                    )
                )
                if self._measured:
                    seen = rows[rows["survivorship_abm"] > 3 * rows["survivorship_se"]]
                    seen = seen.iloc[:: len(seen) // 30 + 1]
                    mean, se = seen[f"{column}_abm"], seen[f"{column}_se"]
                    label = opened(f"{whose}individuals")
                    series.append(Series(label, seen["age"], mean, "individuals", group, se))
            if series:
                log_y = column == "survivorship"
                panels.append(Panel("", "Age (years)", title, series, log_y=log_y))
        return Chart("The life table of one year's recruits, from their first census.", panels)

    @property
    def headline(self) -> str:
        finding = self._varying.lead or self._mean_long_run()
        return mesh_warning(self._analysis.reference) + finding

    def _mean_long_run(self) -> str:
        finding = self._finding()
        when = ["were every year the mean year"] * bool(self._varying.lead)
        when += filter(None, [varying_years.at_year(self._model, self._options.years).strip()])
        if not when:
            return finding
        return f"{', '.join(when).capitalize()}, {finding[0].lower()}{finding[1:]}"

    def _finding(self) -> str:
        run, trend = self._analysis.run, trend_words(self.lambda_)
        trend += f" (lambda = {self.lambda_:.5f}).{breeders_sentence(run)}"
        opening = f"In the long run the population {trend}"
        if np.isnan(self.lambda_):
            opening = "The population dwindles to those that leave no young, at no steady rate."
        elif self.lambda_ == 0:
            opening = "The population dies out altogether (lambda is 0)."
        if run.at_equilibrium:
            opening = f"The population settles at {level_words(run)}."
        elif self._model.density_dependent and 0 < self.lambda_ < 1:
            opening = f"The population dies out. Once it is rare, it {trend}"
            if self.r0 < _NO_YOUNG:  # it then only reflects how rare the solver let it become
                return f"{opening} R0 falls to 0."
        if np.isnan(self.r0):
            return opening
        if np.isnan(self.generation_time):
            return f"{opening} R0 is {'infinite' if np.isinf(self.r0) else f'{self.r0:.4g}'}."
        who = "the breeders' numbers change" if run.breeders else "it changes"
        return (
            f"{opening} In a generation of {amount(self.generation_time)} years {who} by a factor "
            f"of {self.r0:.4g} (R0)."
        )

    def _sections(self) -> list[Section]:
        analysis, model = self._analysis, self._model
        lines = [harvest_rule(model), *(each.message for each in self._expectations)]
        if self._varying.lead:
            lines[:0] = [*self._varying.details, self._mean_long_run()]
        if analysis.limiting and not analysis.sides:
            lines.append(f"Spawning is limited by {analysis.limiting}.")
        whose = ", for the breeders" + " unless stochastic" * bool(self._varying.lead)
        largest = slopes.largest_table(
            model, self.sensitivities, whose * bool(analysis.run.breeders)
        )
        return [
            Section(
                "What matters most" if largest.rows else "The setting",
                lines,
                ["elasticities"],
                [largest],
                lambda: slopes.whole_tables(model, self.sensitivities),
            ),
            *slopes.ltre_sections(model, self._response, bool(self._varying.lead)),
            Section(
                "The long run, and a life in it",
                seasons_lines(analysis.run) + extinction_lines(self.extinction, model),
                ["structure", "life_table"],
                [self._quantities_table()],
                self._life_tables,
            ),
            *self._beside_individuals(),
            Section(
                "The kernels", figures=["kernels"], long_tables=self.kernels.tables, folded=True
            ),
            Section("How exact the IPM is", figures=["diagnostics"], folded=True),
        ]

    def _quantities_table(self) -> Table:
        def rows(name: str, value: Any) -> list[list]:
            if isinstance(value, dict):
                return [row for part, x in value.items() for row in rows(f"{name}_{part}", x)]
            known = isinstance(value, float) and not np.isnan(value)
            return [[measure_name(self._model, name).heading, value]] if known else []

        hidden = [] if self._analysis.run.breeders else ["breeders_lambda"]
        if not self._model.environment:
            hidden += ["stochastic_lambda", "stochastic_lambda_se", "environmental_variance"]
        hidden += ["lambda_of_mean"] * (not self._model.random_environment)
        hidden += ["r0_by_pathway"] * (len(self.r0_by_pathway) < 2)
        shown = [(name, x) for name, x in self._quantities().items() if name not in hidden]
        title = "In the mean environment, unless stochastic" * bool(self._varying.lead)
        return Table(title, ["Quantity", "Value"], [row for each in shown for row in rows(*each)])

    def _life_tables(self) -> list[Table]:
        headings = {"sex": "Sex"} if self._model.sexes == 2 else {}
        headings |= {"age": "Age (years)", "survivorship": "Share alive"}
        headings |= {"survival": "Chance of surviving the year"}
        headings |= {"daughters": "Daughters per living female"}
        why = "the table has ended" + ", or the row is of males" * (self._model.sexes == 2)
        return [Table.of("The life table", self.life_table, headings, why_none=why)]

    def _beside_individuals(self) -> list[Section]:
        if (table := self.individuals) is None:
            return []
        names = [measure_name(self._model, name) for name in table["name"]]
        outside = [
            (x.words, exact)
            for x, exact, verdict in zip(names, table["exact"], table["verdict"], strict=True)
            if verdict == "outside"
        ]
        lines = ["Every exact quantity of the IPM lies inside the individuals' interval."]
        if wrong := listed([name for name, exact in outside if exact]):
            lines = [f"The IPM lies outside the individuals' interval for: {wrong}."]
        if rough := listed([name for name, exact in outside if not exact]):
            lines.append(f"Its approximation is outside for: {rough}. Trust the individuals there.")
        rows = [
            [name.heading, row.ipm, within(row.abm, row.low, row.high), row.verdict]
            for name, row in zip(names, table.itertuples(), strict=True)
        ]
        headings = ["Quantity", "IPM", "Individuals", "The IPM is"]
        title = "With 95% intervals that hold for all rows at once"
        why = "it was not seen, or could not be worked out"
        shown = Table(title, headings, rows, why, list(table["note"]))
        return [Section("The same, measured on individuals", lines, tables=[shown])]

    def _method(self) -> str:
        text = (
            f"{methods.of_ipm(self._analysis.solution)} We found its long-run growth, life history "
            "and elasticities from the model linearised at its long-run state (Caswell 2001). "
            "Generation time is ln R0 / ln lambda."
        )
        if self._measured:
            text += (
                f" We measured the same quantities in {INDIVIDUALS}, with jackknife errors over "
                f"replicates (random seed {self._options.seed})."
            )
        return text + self._varying.method(self._options.seed)

    @property
    def notes(self) -> list[str]:
        notes = list(cautions(self._analysis, _MOST_SAVED_STATES, self._measured, self._response))
        return notes + self._varying.notes + self._stochastic.notes() * bool(self._varying.lead)

    def _quantities(self) -> dict[str, Any]:
        lives, diffusion = self._lives, self._analysis.diffusion
        survival = self._analysis.survival_elasticity
        return {
            "lambda": self.lambda_,
            "breeders_lambda": self.breeders_lambda,
            "damping_ratio": self.damping_ratio,
            **asdict(self._transients),
            "r0": self.r0,
            "r0_by_pathway": self.r0_by_pathway,
            "generation_time": self.generation_time,
            "mean_age_of_mothers": self._history.mean_age_of_mothers,
            "cohort_generation_time": lives.cohort_age,
            "life_expectancy": self.life_expectancy,
            "share_maturing": _by_sex(lives.share_maturing),
            "age_at_maturity": _by_sex(lives.age_at_maturity),
            "lifetime_offspring": {"mean": lives.offspring, "variance": lives.offspring_variance},
            "kernel_elasticities": {"P": survival, "F": 1 - survival},
            "demographic_variance": self.demographic_variance,
            "environmental_variance": diffusion.environmental,
            "stochastic_lambda": diffusion.stochastic_lambda,
            "stochastic_lambda_se": diffusion.se,
            "lambda_of_mean": self.lambda_of_mean,
        }

    def _numbers(self) -> dict[str, Any]:
        analysis = self._analysis
        numbers = self._quantities() | slopes.slope_numbers(analysis.own.slopes)
        numbers |= self._varying.numbers | self._stochastic.numbers()
        numbers |= {
            "generation_time_definition": "ln(r0) / ln(lambda)",
            "only_survivors": analysis.run.only_survivors,
            "life_expectancy_infinite": {k: x == np.inf for k, x in self.life_expectancy.items()},
            "r0_infinite": self.r0 == np.inf,
            "life_table_complete": self._history.table.complete,
            "converged": analysis.reference.converged,
            "limited_by": analysis.limiting,
            "one_sided": {name: _side_numbers(side) for name, side in analysis.sides.items()}
            or None,
            "extinction": self.extinction.to_dict("records"),
            "life_table": self.life_table.to_dict("records"),
            "states": self.states.astype(object).to_dict("list"),
            "mesh_error": analysis.reference.mesh_error,
            "evicted": analysis.run.evicted,
            "diagnostics": [asdict(finding) for finding in analysis.diagnostics.findings],
        }
        if "lambda_by_bins" in self._diagnostic_tables:
            numbers["lambda_by_bins"] = self._diagnostic_tables["lambda_by_bins"].to_dict("records")
        if analysis.abundance:
            numbers |= slopes.slope_numbers(analysis.abundance, "abundance_")
        if self._response:
            numbers["ltre"] = asdict(self._response) | {"remainder": self._response.remainder}
        if self.individuals is not None:
            numbers["individuals"] = self.individuals.to_dict("records")
        return numbers | expectation_numbers(self._expectations)


def _side_numbers(side: Side) -> dict[str, Any]:
    return {
        "lambda": side.year.growth_rate,
        "damping_ratio": side.year.damping_ratio,
        "demographic_variance": side.year.demographic_variance,
        **slopes.slope_numbers(side.slopes),
        "reproductive_value": side.year.reproductive_value.ravel(),
    }


def _by_sex(values: Array) -> dict[str, float]:
    return dict(zip(SEXES, map(float, values), strict=False))


def _padded(values: Any, length: int) -> Array:
    return np.r_[values, np.full(length, np.nan)][:length]
