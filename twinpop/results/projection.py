"""The result of `ipm`."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.options import Options
from comparisons.paths import Paths
from comparisons.transcription import Expectation
from ipm_reference.analysis.diagnostics import Diagnostics
from ipm_reference.solution import MESH_TOLERANCE, Reference, Solution
from scenario_spec import records
from scenario_spec.loading import Scenario
from scenario_spec.model import Model
from scenario_spec.outputs import outputs_by_year
from scenario_spec.records import Array
from twinpop.results.base import Result
from twinpop.results.checks import expectation_numbers
from twinpop.wording import amount, counted, harvest_rule, listed, percent
from twinpop.yearly import by_year

if TYPE_CHECKING:
    import pandas as pd

#: Below this share evicted, only `analyse` spends time on trying a wider range.
_LEAST_EVICTION = 2e-5


class IpmResult(Result):
    """The deterministic projection.

    Attributes:
        lambda_: The long-run yearly growth rate, in the mean environment.
        lambda_final: The last year's ratio of totals.
        total: Abundance for years 0 to the last.
        gamete_ratio: Milt batches per egg batch in the long run.
        male_share_of_catch: In the long run, by number.
        mesh_error: The estimated distance of `lambda_` from that of the continuous model.
        evicted: The share of drawn sizes that fall outside the size range, in the long run.
        converged: Whether the long run settled, and a mesh left to twinpop met its tolerance.
        long_run_outputs: The scenario's outputs, by name.
        stochastic_lambda: The geometric mean growth in the varying environment, if there is one.
        matches: Whether it is as `expect_lambda` and `expect_kernel` said; None without them.
    """

    command = "ipm"
    _TABLES = ("census", "sizes", "stable_structure", "outputs")
    _FIGURES = ("population", "sizes", "gametes")

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        reference: Reference,
        paths: Paths,
        stochastic: tuple[float, float] | None = None,
        expectations: Sequence[Expectation] = (),
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self.options = {
            name: self.options[name] for name in ("n0", "adults", "years", "seed", *arguments)
        }
        self._reference, self._solution, self._paths = reference, reference.own, paths
        long_run = reference.own.long_run
        counts = paths.records.census[:, :: self._model.steps_per_year, :, records.COUNT]
        self.total: Array = counts.sum(axis=2).mean(axis=0)
        self.lambda_ = long_run.growth_rate
        self.lambda_final = float(self.total[-1] / self.total[-2]) if self.total[-2] else np.nan
        self.gamete_ratio = long_run.gamete_ratio
        self.male_share_of_catch = long_run.male_share_of_catch
        self.mesh_error = reference.mesh_error
        self.evicted = long_run.evicted
        self.converged = reference.converged
        self.long_run_outputs = reference.own.outputs
        self.stochastic_lambda = stochastic[0] if stochastic else None
        self.stochastic_lambda_se = stochastic[1] if stochastic else None
        self.matches: bool | None = expectation_numbers(expectations).get("matches")
        self._expectations, self._diagnostics = (
            expectations,
            Diagnostics(reference, _LEAST_EVICTION),
        )

    @cached_property
    def census(self) -> "pd.DataFrame":
        """By year and sex: count, mature, mean size, gametes, catch, recruits, limiting sex."""
        from twinpop import tables

        yearly = by_year(self._model, self._paths.records.census.mean(axis=0, keepdims=True))
        return tables.census_table(self._model, yearly).drop(columns="replicate")

    @cached_property
    def sizes(self) -> "pd.DataFrame":
        """The final census by sex and size."""
        from twinpop import tables

        grid, counts = self._solution.grid, self._paths.numbers.mean(axis=0)
        if grid.rule == "cohorts":
            sizes = self._paths.sizes.mean(axis=0)
            return tables.sizes_table(sizes, sizes, counts)
        table = tables.sizes_table(grid.edges[:-1], grid.edges[1:], counts)
        return table if self._model.size else table.iloc[:0]

    @cached_property
    def stable_structure(self) -> "pd.DataFrame":
        """The unharvested long-run shares by sex, age, maturity and size, from which runs start."""
        from twinpop import tables

        return tables.structure_table(self._solution)

    @cached_property
    def outputs(self) -> "pd.DataFrame":
        """The scenario's outputs by year."""
        from twinpop import tables

        return tables.outputs_table(self._solution, self._paths.records)

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        return {name: getattr(self, name) for name in self._TABLES}

    def _own_figures(self) -> list[str]:
        return applicable(self._FIGURES, self._model)

    @property
    def headline(self) -> str:
        if self._solution.long_run.at_equilibrium:
            level = amount(self._solution.long_run.totals[0])
            verb = "fluctuates around" if self._solution.long_run.cycles else "settles at"
            trend = f"the population {verb} {level}"
        elif self.lambda_ == 0:
            trend = "the population dies out"
        elif abs(self.lambda_ - 1) < 1e-8:
            trend = "the population holds steady"
        else:
            verb = "grows" if self.lambda_ > 1 else "shrinks"
            trend = f"the population {verb} by {percent(abs(self.lambda_ - 1))} a year"
        setting = "mean environment's long run" if self._model.environment else "long run"
        return (
            f"In the {setting} {trend} (lambda = {self.lambda_:.5f}). From {amount(self.total[0])} "
            f"it goes to {amount(self.total[-1])} in {counted(len(self.total) - 1, 'year')}."
        )

    def _details(self) -> list[str]:
        solution = self._solution
        lines = [each.message for each in self._expectations]
        lines += [harvest_rule(self._model), founders_line(solution), *self._long_run_lines()]
        return lines + [f"{name} = {value:.6g}" for name, value in self.long_run_outputs.items()]

    def _long_run_lines(self) -> list[str]:
        lines = []
        if np.isfinite(self.gamete_ratio):
            scarcer = "milt" if self.gamete_ratio < 1 else "eggs"
            lines.append(
                f"In the IPM's long run there are {self.gamete_ratio:.3g} milt batches to an egg "
                f"batch, so {scarcer} run{'s' * (scarcer == 'milt')} short first."
            )
        if np.isfinite(self.male_share_of_catch):
            lines.append(f"Males are {percent(self.male_share_of_catch)} of the long-run catch.")
        if self.stochastic_lambda is not None:
            lines.append(
                f"In the varying environment lambda is {self.stochastic_lambda:.4f} "
                f"(standard error {self.stochastic_lambda_se:.2g})."
            )
        grid = self._solution.grid
        if grid.is_mesh:
            lines.append(
                f"The mesh has {len(grid.centres):,} cells ({grid.rule} rule). Mesh error in "
                f"lambda: {self.mesh_error:.1g}. Share evicted: {self.evicted:.1g}. "
                f"Converged: {'yes' if self.converged else 'no'}."
            )
        return lines

    @property
    def notes(self) -> list[str]:
        notes = start_notes(self._solution)
        if not self._solution.long_run.converged:
            notes.append("The long run did not settle, so lambda and the outputs are approximate.")
        if self._solution.long_run.only_survivors:
            notes.append(
                "The long run holds only animals that leave no young, such as males that outlast "
                "the females, or young that never mature. Lambda is their survival; the breeding "
                "population falls faster."
            )
        if not self._reference.refined.met_tolerance:
            notes.append(
                f"The mesh could not be refined until results were good to {MESH_TOLERANCE}, "
                "so it may be behind any gap with individuals. A narrower size range helps."
            )
        notes += [finding.message for finding in self._diagnostics.findings]
        traits = [f"the trait {trait.name}" for trait in self._model.for_individuals.traits]
        if ignored := [*self._model.departures.in_force(), *traits]:
            notes.append(f"The IPM ignores [individuals]: here, {listed(ignored)}.")
        return notes

    def _numbers(self) -> dict[str, Any]:
        solution = self._solution
        varying = self.stochastic_lambda is not None
        stochastic = ("stochastic_lambda", "stochastic_lambda_se") if varying else ()
        return {
            "lambda": self.lambda_,
            **{name: getattr(self, name) for name in stochastic},
            "lambda_final": self.lambda_final,
            "total": self.total,
            "gamete_ratio": self.gamete_ratio,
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

    def _report_tables(self) -> "dict[str, pd.DataFrame]":
        return {"Census by year and sex": self.census}


def applicable(figures: tuple[str, ...], model: Model) -> list[str]:
    """The figures that this model has the makings of."""
    has = {"sizes": model.size, "gametes": model.mating and model.mating.has_milt}
    return [name for name in figures if has.get(name, True)]


def founders_line(solution: Solution) -> str:
    adults, scale = solution.founders * solution.adult_share, solution.model.scale
    exact = solution.start.adults is not None or solution.adult_share > 1 - 1e-9
    number = f"{adults:,.0f}" if exact or adults >= 10 else f"{adults:.2g}"
    origin = (
        ""
        if solution.start.origin is None
        else " from the fished stock"
        if solution.start.origin == "fished"
        else " as measured"
    )
    line = (
        f"Of {solution.founders:,.0f} founders{origin}, {'' if exact else 'about '}{number} "
        "are adults."
    )
    if solution.model.maturity_size is None and solution.model.maturity_probability is None:
        line += " With no [maturity], the young count too."
    return line if scale == 1 else f"{line} Abundance is in units of {scale:,g} individuals."


def start_notes(solution: Solution) -> list[str]:
    notes, run = [], solution.unharvested
    if not run.converged:
        notes.append(
            "The unharvested population has no stable structure; runs start from its last "
            "year found."
        )
    level = run.state.total * solution.model.scale
    if (
        run.at_equilibrium
        and solution.start.origin is None
        and abs(solution.founders / level - 1) > 0.2
    ):
        notes.append(
            f"The founders are far from the {amount(level)} individuals that this scenario returns "
            "to. For a population of another size, change its own parameter or individuals.scale."
        )
    return notes
