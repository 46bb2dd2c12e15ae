"""One scenario, run at many settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from comparisons.individuals import Extras, Run, as_far_as_memory_allows, run_individuals
from comparisons.options import Options, Progress, silent
from ipm_reference.solution import Reference, Solution, reference, refine, solve
from scenario_spec.loading import Scenario, load_model
from scenario_spec.model import Model

Point = Mapping[str, Any]


class Study:
    """Solves and simulates variations of a scenario, reusing its unharvested state where it can."""

    def __init__(self, scenario: Scenario, options: Options, progress: Progress = silent) -> None:
        self.scenario = scenario
        self.options = options
        self.progress = progress
        self._start = options.start

    def model(self, point: Point) -> Model:
        return load_model(self.scenario, point)

    def solve(self, point: Point) -> Solution:
        """The IPM on the scenario's own mesh."""
        return solve(self.model(point), self._start)

    def reference(self, point: Point) -> Reference:
        """The same, with what its mesh error is found from."""
        return reference(self.model(point), self._start)

    def simulate(
        self, point: Point, replicates: int, *, tracked: bool = False, **options: Any
    ) -> Run:
        """Individuals, all points sharing their random numbers. `options` replace the study's."""
        model, chosen = self.model(point), replace(self.options, **options)
        start = replace(self._start, n0=chosen.n0, adults=chosen.adults, years=chosen.years)
        solution, extras = refine(model, start).solution, Extras(tracked)
        return as_far_as_memory_allows(
            model,
            chosen,
            lambda fitting: run_individuals(
                solution, fitting, replicates, extras, self.only_compiling
            ),
        )

    def only_compiling(self, task: str, done: float | None = None) -> None:
        """Progress for one point of many, which is not worth showing."""
        if task.startswith("Compiling"):
            self.progress(task)
