"""One scenario, run at many settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from comparisons.options import Options, Progress, silent
from ipm_reference.grid import make_grid
from ipm_reference.solution import Reference, Solution, reference, refine, solve
from scenario_spec.errors import InputError
from scenario_spec.loading import Scenario, load_model
from scenario_spec.model import Model

if TYPE_CHECKING:
    from comparisons.individuals import Run

Point = Mapping[str, Any]
#: For a point that needs a mesh, when the first did not.
_FALLBACK_BINS = 1024


class Study:
    """Solves and simulates variations of a scenario, reusing its unharvested state where it can."""

    def __init__(self, scenario: Scenario, options: Options, progress: Progress = silent) -> None:
        self.scenario = scenario
        self.options = options
        self.progress = progress
        # Two, as each remembers one unharvested model, and the two uses would evict each other.
        self._start, self._founding_start = options.start, options.start
        self._bins: int | None = None

    def model(self, point: Point) -> Model:
        return load_model(self.scenario, point)

    def solve(self, point: Point) -> Solution:
        """The IPM on the scenario's own mesh."""
        return solve(self.model(point), self._start)

    def reference(self, point: Point) -> Reference:
        """The same, with what its mesh error is found from."""
        return reference(self.model(point), self._start)

    def mesh_for_many(self) -> Point:
        """Settings for a quarter of the converged mesh's cells, where the file leaves it open."""
        solution = self.founding({})
        open_mesh = solution.grid.is_mesh and solution.model.mesh_bins is None
        return {"mesh.bins": max(solution.grid.bins // 4, 256)} if open_mesh else {}

    def founding(self, point: Point, **options: Any) -> Solution:
        """The solution that founders come from, on the mesh that converged for the first point."""
        model, chosen = self.model(point), replace(self.options, **options)
        start = replace(
            self._founding_start, n0=chosen.n0, adults=chosen.adults, years=chosen.years
        )
        if self._bins is None:
            self._bins = refine(model, start).solution.grid.bins
        return Solution(model, make_grid(model, "cell", self._bins or _FALLBACK_BINS), start)

    def simulate(
        self,
        point: Point,
        replicates: int,
        *,
        tracked: bool = False,
        whole: bool = False,
        **options: Any,
    ) -> "Run":
        """Individuals, all points sharing their random numbers.

        `options` replace the study's. With `whole`, running out of memory is an error.
        """
        from comparisons.individuals import Extras, as_far_as_memory_allows, run_individuals

        solution, chosen = self.founding(point, **options), replace(self.options, **options)
        run = as_far_as_memory_allows(
            solution.model,
            chosen,
            lambda fitting: run_individuals(
                solution, fitting, replicates, Extras(tracked), self.only_compiling
            ),
        )
        if whole and run.years < chosen.years:
            raise InputError(
                f"{solution.model.origin}: memory ran out in year {run.years + 1}; lower "
                "--n0 or --years"
            )
        return run

    def only_compiling(self, task: str, done: float | None = None) -> None:
        """Progress for one point of many, which is not worth showing."""
        if task.startswith("Compiling"):
            self.progress(task)
