"""The result of `ipm`."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from comparisons.analysis.cross_check import Expectation
from comparisons.charts import Chart
from comparisons.runs.by_class import pool_ratios
from comparisons.runs.ipm_trajectory import Paths
from comparisons.runs.options import Options
from ipm_reference.analysis.diagnostics import Diagnostics
from ipm_reference.solve.refining import MESH_TOLERANCE, Reference
from ipm_reference.varying_years.long_run import VaryingGrowth
from scenario_spec import records
from scenario_spec.environment import years_vary
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from scenario_spec.model.states import has_named_states
from scenario_spec.outputs import outputs_by_year
from scenario_spec.records import Array, Records
from twinpop.labels import count_unit, measure_name
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.results.base import Result
from twinpop.results.census import charts, tables
from twinpop.results.census.classes import class_lines, class_totals
from twinpop.results.census.yearly import by_year
from twinpop.results.notes import methods, varying_years
from twinpop.results.notes.founders import founders_line, start_notes
from twinpop.results.notes.long_run import (
    breeders_sentence,
    expectation_numbers,
    level_words,
    mesh_warning,
    milt_shortage,
    per_recruit_line,
    seasons_lines,
    survivors_note,
    trend_words,
)
from twinpop.results.notes.replacements import ignored_by_ipm
from twinpop.wording import amount, counted, harvest_rule, listed, percent

#: Below this share evicted, only `analyse` spends time on trying a wider range.
_LEAST_EVICTION = 2e-5


class IpmResult(Result):
    """The deterministic projection.

    Attributes:
        lambda_: The long-run yearly growth rate, in the mean environment.
        breeders_lambda: The growth rate of those who can still breed; lower if others outlast them.
        lambda_final: The last year's ratio of totals.
        total: Abundance for years 0 to the last.
        total_by_class: Likewise for each named class, by its name.
        gamete_ratio: Milt batches per egg batch in the long run, over all pools.
        gamete_ratio_by_class: With separate pools, the same for each.
        male_share_of_catch: In the long run, by number.
        mesh_error: The estimated distance of `lambda_` from that of the continuous model.
        evicted: The share of drawn sizes that fall outside the size range, in the long run.
        converged: Whether the long run settled, and a mesh left to twinpop met its tolerance.
        long_run_outputs: The scenario's outputs, by name.
        stochastic_lambda: The geometric mean growth in the varying environment, if there is one.
        stochastic_lambda_se: Its standard error.
        matches: Whether it is as `expect_lambda` and `expect_kernel` said; None without them.
    """

    command = "ipm"
    _TABLES = (
        "census",
        "sizes",
        "stable_structure",
        "outputs",
        "by_class",
        "by_state",
        "catch_by_size",
    )
    _FIGURES = ("population", "sizes", "classes", "gametes")

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        reference: Reference,
        paths: Paths,
        growth: VaryingGrowth | InputError | None = None,
        expectations: Sequence[Expectation] = (),
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self.options = {
            name: self.options[name] for name in ("n0", "adults", "years", "seed", *arguments)
        }
        self._reference, self._solution, self._paths = reference, reference.own, paths
        long_run = reference.own.long_run
        self.total: Array = paths.records.counts[:, :: self._model.steps_per_year].mean(axis=0)
        self.total_by_class = class_totals(self._model, paths.records)
        self.lambda_ = long_run.growth_rate
        self.breeders_lambda = long_run.breeders_growth_rate
        self.lambda_final = float(self.total[-1] / self.total[-2]) if self.total[-2] else np.nan
        self.gamete_ratio = long_run.gamete_ratio
        self.gamete_ratio_by_class = pool_ratios(reference.own.model, long_run.totals)
        self.male_share_of_catch = long_run.male_share_of_catch
        self.mesh_error = reference.mesh_error
        self.evicted = long_run.evicted
        self.converged = reference.converged
        self.long_run_outputs = reference.own.outputs
        self._varying = varying_years.Years(self._model, options.years, growth)
        self.stochastic_lambda, self.stochastic_lambda_se = self._varying.rate_and_error
        self.matches: bool | None = expectation_numbers(expectations).get("matches")
        self._expectations = expectations
        self._diagnostics = Diagnostics(reference, _LEAST_EVICTION)

    @cached_property
    def _mean_path(self) -> Records:
        paths = self._paths.records
        census, totals = (each.mean(axis=0, keepdims=True) for each in (paths.census, paths.totals))
        return replace(paths, census=census, totals=totals)

    @cached_property
    def census(self) -> "pd.DataFrame":
        """By year and sex: count, mature, mean size, gametes, catch, recruits, limiting sex."""
        yearly = by_year(self._model, self._mean_path)
        return tables.census_table(self._model, yearly).drop(columns="replicate")

    @cached_property
    def by_class(self) -> "pd.DataFrame":
        """By year, class and sex: count; and with separate pools, gametes and limiting sex."""
        return tables.class_table(self._model, self._mean_path).drop(columns="replicate")

    @cached_property
    def by_state(self) -> "pd.DataFrame":
        """For a [matrix], the final census by state."""
        return tables.state_table(self._model, self.sizes)

    @cached_property
    def sizes(self) -> "pd.DataFrame":
        """The final census by sex and size."""
        grid, counts = self._solution.grid, self._paths.numbers.mean(axis=0)
        if grid.rule == "cohorts":
            sizes = self._paths.sizes.mean(axis=0)
            return tables.sizes_table(sizes, sizes, counts)
        table = tables.sizes_table(grid.edges[:-1], grid.edges[1:], counts)
        return tables.with_states(self._model, table) if self._model.size else table.iloc[:0]

    @cached_property
    def catch_by_size(self) -> "pd.DataFrame":
        """The number kept in the last year, by sex and size at capture."""
        return tables.catch_table(self._model, self._paths.catch)

    @cached_property
    def stable_structure(self) -> "pd.DataFrame":
        """The unharvested long-run shares by sex, age, maturity, size and class, as in year 0."""
        return tables.structure_table(self._solution)

    @cached_property
    def outputs(self) -> "pd.DataFrame":
        """The scenario's outputs by year."""
        return tables.outputs_table(self._solution, self._paths.records)

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        absent = tables.absent_tables(self._model)
        return {name: getattr(self, name) for name in self._TABLES if name not in absent}

    @property
    def _for_charts(self) -> charts.Tables:
        return charts.Tables(self.total[None], self.census, self.sizes, self.by_class)

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        return charts.run_charts(self._model, self._for_charts, None)

    @property
    def headline(self) -> str:
        first, last = amount(self.total[0]), amount(self.total[-1])
        years = counted(len(self.total) - 1, "year")
        path = f"In the IPM it goes from {first} to {last} {count_unit(self._model)} in {years}"
        if self._model.random_environment and years_vary(self._model):
            path += " if random values keep to their means"
        finding = self._varying.lead or self._mean_long_run()
        shortage = milt_shortage(self.long_run_outputs)
        return f"{mesh_warning(self._reference)}{finding} {path}.{shortage}"

    def _mean_long_run(self) -> str:
        model, run = self._model, self._solution.long_run
        if run.at_equilibrium:
            trend = f"{'fluctuates around' if run.cycles else 'settles at'} {level_words(run)}"
        elif self.lambda_ == 0:
            trend = "dies out"
        else:
            trend = trend_words(self.lambda_)
            if trend.startswith("shrinks") and model.density_dependent and run.converged:
                trend = f"dies out: once rare, it {trend}"
        setting = "Were every year the mean year, then in" if years_vary(model) else "In"
        held = varying_years.at_year(model, self._options.years)
        return (
            f"{setting} the long run{held and f',{held},'} the population {trend} "
            f"(lambda = {self.lambda_:.5f}).{breeders_sentence(run)}"
        )

    def _sections(self) -> list[Section]:
        solution, model = self._solution, self._model
        lines = [each.message for each in self._expectations]
        if self._varying.lead:
            lines += [*self._varying.details, self._mean_long_run()]
        lines += [harvest_rule(model), founders_line(solution), *class_lines(self.total_by_class)]
        outputs = [[measure_name(model, k).heading, x] for k, x in self.long_run_outputs.items()]
        title = "Outputs" + ", in the mean environment" * bool(self._varying.lead)
        return [
            Section("The path", lines, ["population", "sizes", "classes"], (), self._yearly_tables),
            Section(
                "The long run",
                self._long_run_lines() + seasons_lines(solution.long_run),
                ["gametes"],
                [Table(title, ["Output", "Value"], outputs, "its formula has no value there")],
            ),
            Section("How exact the IPM is", self._mesh_lines(), folded=True),
        ]

    def _yearly_tables(self) -> list[Table]:
        model, census = self._model, self.census
        headings = {"year": "Year", "class": "Class", "state": "State"}
        headings |= {"sex": "Sex"} if model.sexes == 2 else {}
        headings["count"] = f"Number ({count_unit(model)})"
        if model.maturity_size or model.maturity_probability:
            headings["mature"] = "Adults"
        if not has_named_states(model):
            headings["mean_size"] = measure_name(model, "mean_size").heading
        if model.mating and model.mating.has_milt:
            headings |= {"gametes": "Egg or milt batches", "limiting_sex": "Limiting sex"}
        headings |= {"catch": "Catch"} if model.harvest else {}
        headings |= {"recruits": "Recruits"} if census["recruits"].any() else {}
        why = "the run had ended, or there was nobody to count"
        frames = {"Each year": census, "Each class": self.by_class}
        frames["Each state, in the last year"] = self.by_state
        return [Table.of(title, frame, headings, why_none=why) for title, frame in frames.items()]

    def _method(self) -> str:
        text = (
            f"{methods.of_ipm(self._solution)} We projected {methods.of_founders(self._solution)} "
            f"for {counted(self._options.years, 'year')}, and found the long-run growth rate."
        )
        return text + self._varying.method(self._options.seed)

    def _growth_lines(self) -> list[str]:
        """The long run, for `compare`."""
        if lead := self._varying.lead:
            return [f"By the IPM, {lead[0].lower()}{lead[1:]}", self._mean_long_run()]
        held = varying_years.at_year(self._model, self._options.years)
        return [f"The IPM's long-run lambda{held} is {self.lambda_:.5f}."]

    def _long_run_lines(self) -> list[str]:
        lines = []
        setting = f"{'mean environment' if years_vary(self._model) else 'IPM'}'s long run"
        if ratios := self.gamete_ratio_by_class:
            each = [f"{ratio:.3g} in `{name}`" for name, ratio in ratios.items() if ratio >= 0]
            short = [f"`{name}`" for name, ratio in ratios.items() if ratio < 1]
            lines += [
                f"In the {setting} the milt batches to an egg batch are {listed(each)}, so milt "
                f"runs short in {listed(short) or 'no class'}."
            ] * bool(each)
        elif np.isfinite(self.gamete_ratio):
            ratio = round(self.gamete_ratio, 6)
            scarcer = "milt runs" if ratio < 1 else "eggs run"
            lines.append(
                f"In the {setting} there are {ratio:.3g} milt batches to an egg batch, so "
                f"{scarcer} short first."
                if ratio != 1
                else f"In the {setting} there is exactly enough milt for the eggs."
            )
        adults = self._solution.long_run.census[0, :, records.MATURE]
        if len(adults) == 2 and adults.sum() > 0:
            lines.append(f"Males are {percent(adults[1] / adults.sum())} of the long-run adults.")
        if self._model.harvest:
            lines += per_recruit_line(self.long_run_outputs)
        if np.isfinite(self.male_share_of_catch):
            lines.append(f"Males are {percent(self.male_share_of_catch)} of the long-run catch.")
        return lines

    def _mesh_lines(self) -> list[str]:
        grid = self._solution.grid
        if not grid.is_mesh:
            return []
        error = "an unknown amount" if np.isnan(self.mesh_error) else f"about {self.mesh_error:.1g}"
        return [
            f"The mesh has {len(grid.centres):,} cells, by the `{grid.rule}` rule. With ever finer "
            f"cells, lambda would change by {error}.",
            f"{percent(self.evicted) if self.evicted > 1e-4 else 'Under 0.01%'} of new sizes are "
            "evicted.",
        ]

    @property
    def notes(self) -> list[str]:
        notes = start_notes(self._solution) + self._varying.notes
        if not self._solution.long_run.converged:
            notes.append("The long run did not settle, so lambda and the outputs are approximate.")
        if self._solution.long_run.only_survivors:
            notes.append(survivors_note(self._solution.long_run))
        if not self._reference.refined.met_tolerance:
            notes.append(
                f"The mesh could not be refined until results were good to {MESH_TOLERANCE}, "
                "so it may be behind any gap with individuals."
            )
        notes += [finding.message for finding in self._diagnostics.findings]
        if self._model.no_individuals:
            notes.append(f"This model cannot be run as individuals. {self._model.no_individuals}.")
        return notes + ignored_by_ipm(self._model)

    def _numbers(self) -> dict[str, Any]:
        solution = self._solution
        return {
            "lambda": self.lambda_,
            "breeders_lambda": self.breeders_lambda,
            **self._varying.numbers,
            "lambda_final": self.lambda_final,
            "total": self.total,
            "total_by_class": self.total_by_class,
            "gamete_ratio": self.gamete_ratio,
            "gamete_ratio_by_class": self.gamete_ratio_by_class,
            "male_share_of_catch": self.male_share_of_catch,
            "mesh_error": self.mesh_error,
            "evicted": self.evicted,
            "converged": self.converged,
            "diagnostics": [asdict(finding) for finding in self._diagnostics.findings],
            **expectation_numbers(self._expectations),
            "cells": len(solution.grid.centres),
            "founders": solution.founders,
            "adult_founders": solution.founders * solution.adult_share,
            "outputs": self.long_run_outputs,
            "outputs_by_year": outputs_by_year(
                self._model, self._paths.records, solution.projection.baselines
            ),
        }
