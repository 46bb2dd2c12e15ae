"""The result of `simulate`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import Chart
from comparisons.runs.by_class import has_separate_pools
from comparisons.runs.chances import events_of
from comparisons.runs.options import Options
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from scenario_spec.outputs import outputs_by_year
from scenario_spec.records import Array
from twinpop.labels import count_unit
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.results.base import Result
from twinpop.results.census import charts, tables
from twinpop.results.census.classes import class_lines, class_totals
from twinpop.results.census.output_spread import CHANCE_COLUMNS, OutputSpread
from twinpop.results.census.yearly import by_year, risks, years_males_limit
from twinpop.results.notes import methods
from twinpop.results.notes.effective_size import success_lines
from twinpop.results.notes.founders import founders_line, start_notes
from twinpop.wording import amount, counted, harvest_rule, percent, percent_within, shares_within

if TYPE_CHECKING:
    from abm.tracking import Lives
    from comparisons.analysis.effective_size import Success
    from comparisons.runs.individuals import Run

#: What follows a risk's name, for its share and the ends of its interval.
_ENDS = ("", "_low", "_high")
_RISK_HEADINGS = {
    "extinct": "Died out",
    "quasi_extinct": "Quasi-extinct",
    "no_females": "No females",
    "no_males": "No males",
    "males_limit": "Males limit, of those with eggs",
}


class SimulationResult(Result):
    """Replicates of individuals. Extinct replicates stay in every mean.

    Attributes:
        total_mean: Mean abundance for years 0 to the last.
        total_sd: Its standard deviation across replicates.
        total_mean_by_class: The mean abundance of each named class, by its name.
        individual_years: Individuals at each census but the last, summed over replicates.
        seconds: The time taken by the simulation alone.
        stopped_early: Whether memory ran out, so that `years` is fewer than was asked.
    """

    command = "simulate"
    _TRACKED = ("life_histories", "pedigree", "lifetime_offspring", "effective_size")
    _OF_OUTPUTS = ("outputs_by_replicate", "outputs_summary", "chances")
    _TABLES = (
        "census",
        "summary",
        "risk",
        "sizes",
        "outputs",
        "by_class",
        "by_state",
        "catch_by_size",
        *_OF_OUTPUTS,
        *_TRACKED,
    )
    _FIGURES = ("population", "sizes", "classes", "gametes", "risk", "outputs")

    def __init__(self, scenario: Scenario, options: Options, run: "Run", **arguments: Any) -> None:
        super().__init__(scenario, options, track=run.simulation.setup.tracked, **arguments)
        self.options["replicates"] = run.replicates
        self._run = run
        self._yearly = by_year(self._model, run.outcome.records)
        self._totals = self._yearly[..., records.COUNT].sum(axis=2)
        self._risks = risks(self._model, self._yearly, options.quasi_extinction)
        self._males_limit = years_males_limit(self._model, self._yearly)
        self.years, self.replicates = run.years, run.replicates
        self.total_mean: Array = self._totals.mean(axis=0)
        self.total_sd: Array = np.full(run.years + 1, np.nan)
        if run.replicates > 1:
            self.total_sd = self._totals.std(axis=0, ddof=1)
        self.total_mean_by_class = class_totals(self._model, run.outcome.records)
        self.individual_years = run.outcome.individual_years
        self.seconds = run.outcome.seconds
        self._spread = OutputSpread(run, events_of(arguments.get("risk"), run.solution))
        self.stopped_early = run.years < options.years

    @cached_property
    def census(self) -> "pd.DataFrame":
        """By replicate, year and sex: count, mature, mean size, gametes, catch, limiting sex."""
        return tables.census_table(self._model, self._yearly)

    @cached_property
    def by_class(self) -> "pd.DataFrame":
        """By replicate, year, class and sex: count; and with separate pools, gametes."""
        return tables.class_table(self._model, self._run.outcome.records)

    @cached_property
    def by_state(self) -> "pd.DataFrame":
        """For a [matrix], the mean final census by state."""
        return tables.state_table(self._model, self.sizes)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """The mean, sd and quantiles across replicates of each variable, by year and sex."""
        return tables.summary_table(self._model, self._yearly)

    @cached_property
    def risk(self) -> "pd.DataFrame":
        """By year, the shares extinct, quasi-extinct, of one sex, or short of milt.

        Each has a 95% interval, in the columns NAME_low and NAME_high.
        """
        return pd.DataFrame({"year": np.arange(self.years + 1), **self._risks})

    @cached_property
    def sizes(self) -> "pd.DataFrame":
        """The mean final census by sex and size."""
        size, counts = self._model.size, self._run.outcome.final_sizes
        edges = np.linspace(size.min, size.max, counts.shape[1] + 1) if size else np.zeros(1)
        return tables.with_states(self._model, tables.sizes_table(edges[:-1], edges[1:], counts))

    @cached_property
    def catch_by_size(self) -> "pd.DataFrame":
        """The mean number kept in the last year, by sex and size at capture."""
        return tables.catch_table(self._model, self._run.outcome.catch_sizes)

    @cached_property
    def outputs(self) -> "pd.DataFrame":
        """The scenario's outputs by year, from totals pooled over replicates."""
        return tables.outputs_table(self._run.solution, self._run.outcome.records)

    @cached_property
    def outputs_by_replicate(self) -> "pd.DataFrame":
        """By replicate and year: each output, and the total, the adults and the catch."""
        return self._spread.by_replicate()

    @cached_property
    def outputs_summary(self) -> "pd.DataFrame":
        """Their mean, sd and quantiles across replicates, by year."""
        return self._spread.summary()

    @property
    def chances(self) -> "pd.DataFrame":
        """For each `risk`, its chance in any year and in the last, with 95% intervals."""
        return pd.DataFrame(self._spread.chances, columns=CHANCE_COLUMNS)

    @property
    def extinct(self) -> Array:
        """By year, the share of replicates with no individual left."""
        return self._risks["extinct"]

    @property
    def _lives(self) -> "Lives":
        if self._run.lives is None:
            raise InputError("individuals were not followed; run with track=True (--track)")
        return self._run.lives

    @property
    def life_histories(self) -> "pd.DataFrame":
        """With `track`: each individual at each census, and what the next year brought it."""
        return self._lives.histories

    @property
    def pedigree(self) -> "pd.DataFrame":
        """With `track`: everyone who lived, with mother, father, birth and fate."""
        return self._lives.pedigree

    @cached_property
    def _success(self) -> "Success":
        from comparisons.analysis.effective_size import reproductive_success

        return reproductive_success(self._model, self.pedigree, self.life_histories, self.years)

    @property
    def lifetime_offspring(self) -> "pd.DataFrame":
        """With `track`: the mean and variance of a recruit's recruits, by replicate and sex."""
        return self._success.by_sex

    @property
    def effective_size(self) -> "pd.DataFrame":
        """With `track`: each replicate's effective population size, and what it rests on."""
        return self._success.by_replicate

    @property
    def snapshots(self) -> "pd.DataFrame":
        """With `track`: the living at every yearly census."""
        columns = ["replicate", "year", "id", "sex", "age", "size", "mature"]
        columns += [name for name in ("class", "state") if name in self.life_histories]
        return self.life_histories[columns].sort_values(columns[:3], ignore_index=True)

    def snapshot(self, year: int, replicate: int = 0) -> "pd.DataFrame":
        """With `track`: the living at one census of one replicate."""
        if not (0 <= year <= self.years and 0 <= replicate < self.replicates):
            raise InputError(
                f"years run from 0 to {self.years}, replicates to {self.replicates - 1}"
            )
        living = self.snapshots
        wanted = (living["year"] == year) & (living["replicate"] == replicate)
        return living[wanted].reset_index(drop=True)

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        absent = tables.absent_tables(self._model) + [*self._TRACKED] * (not self._run.lives)
        absent += ["chances"] * (not self._spread.chances)
        absent += [*self._OF_OUTPUTS[:2]] * (not self._model.outputs)
        return {name: getattr(self, name) for name in self._TABLES if name not in absent}

    @property
    def _for_charts(self) -> charts.Tables:
        return charts.Tables(self._totals, self.census, self.sizes, self.by_class)

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        risk = charts.risk_chart(self.risk, self._options.quasi_extinction)
        found = charts.run_charts(self._model, None, self._for_charts)
        return found | {"risk": risk} | self._spread.charts()

    @property
    def headline(self) -> str:
        after = f"After {counted(self.years, 'year')}"
        mean = f"{amount(self.total_mean[-1])} {count_unit(self._model)}"
        if self.replicates == 1:
            return f"{after} the one replicate has {mean}."
        of_all = f"Of {self.replicates:,} replicates, {self._final_risk('extinct')} died out."
        if self.extinct[-1] == 1:
            return f"{after} no {self._model.noun} are left. {of_all}"
        low, high = map(amount, np.quantile(self._totals[:, -1], [0.05, 0.95]))
        return (
            f"{after} the mean population is {mean}, and nine replicates in ten lie between {low} "
            f"and {high}. {of_all}"
        )

    @property
    def _final_cv(self) -> float:
        return float(self.total_sd[-1] / self.total_mean[-1]) if self.total_mean[-1] else np.nan

    def _final_risk(self, name: str) -> str:
        return percent_within(*(self._risks[name + end][-1] for end in _ENDS))

    def _setting_lines(self) -> list[str]:
        times = f"{counted(self.replicates, 'replicate')} of {counted(self.years, 'year')}"
        return [
            harvest_rule(self._model),
            f"The run has {times}. {founders_line(self._run.solution)}",
        ]

    def _risk_section(self) -> Section:
        lines = [
            f"{self._final_risk('extinct')} of the replicates died out, and "
            f"{self._final_risk('quasi_extinct')} had fewer than "
            f"{counted(self._options.quasi_extinction, 'adult')} in some year."
        ]
        if np.isfinite(self._final_cv):
            lines.append(f"Their numbers at the end have a CV of {percent(self._final_cv)}.")
        lines += [
            f"At the end {self._final_risk(f'no_{sex}')} had no {sex}."
            for sex in ("females", "males")
            if self._risks[f"no_{sex}"][-1] > self.extinct[-1]
        ]
        if np.isfinite(self._males_limit[0]):
            share = percent_within(*self._males_limit)
            where = ", in at least one class," * has_separate_pools(self._model)
            lines.append(f"Males limited spawning{where} in {share} of the years with eggs.")
        lines += self._spread.lines() + (success_lines(self._success) if self._run.lives else [])
        figures = ["risk"] * bool(self._risks["quasi_extinct"].any() or self.extinct.any())
        return Section(
            "What becomes of single populations", lines, figures, (), self._yearly_tables
        )

    def _yearly_tables(self) -> list[Table]:
        counts = self.summary.query("variable == 'count' and sex == 'all'")
        headings = {"year": "Year", "mean": "Mean", "sd": "Standard deviation", "median": "Median"}
        headings |= {"q05": "1 replicate in 20 is below", "q95": "1 in 20 is above"}
        totals = Table.of(f"The population by year ({count_unit(self._model)})", counts, headings)
        names = [name for name in self._risks if f"{name}_low" in self._risks]
        if self._model.sexes == 1:
            names.remove("no_females")
        rows = [
            [year, *(shares_within(*(self._risks[x + end][year] for end in _ENDS)) for x in names)]
            for year in range(self.years + 1)
        ]
        shares = [_RISK_HEADINGS[name] for name in names]
        title, why = (
            "Shares of replicates by year, with 95% intervals",
            "no eggs were laid in that year",
        )
        return [totals, Table(title, ["Year", *shares], rows, f"{why}, or the run had ended")]

    def _sections(self) -> list[Section]:
        lines = self._setting_lines() + class_lines(self.total_mean_by_class)
        return [
            Section("The population", lines, ["population", "sizes", "classes"]),
            self._risk_section(),
            Section("The outputs", [], ["outputs"], self._spread.tables()),
            Section("Eggs and milt", figures=["gametes"], folded=True),
        ]

    def _method(self) -> str:
        return f"{methods.of_individuals(self._run, self._options.seed)} {methods.SHARES}"

    @property
    def notes(self) -> list[str]:
        notes = start_notes(self._run.solution)
        if self.stopped_early:
            notes.append(
                f"A replicate outgrew memory, so the run stops at year {self.years} of "
                f"{self._options.years}."
            )
        return notes

    def _numbers(self) -> dict[str, Any]:
        solution = self._run.solution
        outputs = outputs_by_year(
            self._model, self._run.outcome.records, solution.projection.baselines
        )
        return {
            "total_mean": self.total_mean,
            "total_sd": self.total_sd,
            "total_mean_by_class": self.total_mean_by_class,
            **self._risks,
            "years_males_limit": dict(
                zip(("share", "low", "high"), self._males_limit, strict=True)
            ),
            "individual_years": self.individual_years,
            "seconds": self.seconds,
            "founders": solution.founders,
            "adult_founders": solution.founders * solution.adult_share,
            "years": self.years,
            "replicates": self.replicates,
            "seed": self._options.seed,
            "stopped_early": self.stopped_early,
            "precision": self._run.simulation.precision,
            "outputs_by_year": outputs,
            "outputs_quantiles": self._spread.quantiles,
            "chances": self._spread.chances,
            **(self._success.numbers if self._run.lives else {}),
        }
