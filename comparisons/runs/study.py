"""One scenario, run at many settings."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from comparisons.jobs import runner
from comparisons.runs.options import Options, Progress, only_compiling, silent
from ipm_reference.mesh.grid import COHORTS, make_grid
from ipm_reference.solve.refining import Reference, reference, refine, solve
from ipm_reference.solve.solution import Solution
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load_model
from scenario_spec.model.population import Departures, Model
from scenario_spec.records import Array, Founders

if TYPE_CHECKING:
    from comparisons.runs.individuals import Run
    from comparisons.runs.replicates import Reduce

T = TypeVar("T")
Point = Mapping[str, Any]
#: For a point that needs a mesh, when the first did not.
_FALLBACK_BINS = 1024
_PATHS_KEPT = 64


class Study:
    """Solves and simulates variations of a scenario, reusing its unharvested state where it can."""

    def __init__(self, scenario: Scenario, options: Options, progress: Progress = silent) -> None:
        self.scenario = scenario
        self.options = options
        self.progress = progress
        # A Start caches one unharvested solution, so `solve` and `founding` each need their own.
        self._start, self._founding_start = options.start, options.start
        #: The founders' mesh, once it is chosen: its bins, cohorts and spacing.
        self._mesh: tuple[int, int, str] | None = None
        self._expected: dict[tuple, Array] = {}

    def __reduce__(self) -> tuple:
        """Another process gets the scenario and the mesh, and solves the rest for itself."""
        alone = replace(self.options, workers=1)
        return Study, (self.scenario, alone), {"_mesh": self._mesh}

    def remember(self, key: Any, work: Callable[[], T]) -> T:
        """Return `work()`, or on resuming what it gave for this key."""
        return runner.current().remember((self.scenario._tables, key), work)

    def map(
        self,
        task: str,
        function: "Callable[[Study, Any], T]",
        items: Sequence[Any],
        simulates: bool = False,
    ) -> Generator[T, None, None]:
        """Yield `function(study, item)` for each item in order, on the job's cluster if it has one.

        Each result is checkpointed. Call `settle_mesh` first if the function needs founders. Where
        it `simulates` and items are too few to fill the cluster, their replicates go there instead.
        """
        job = runner.current()
        pool = None if job.pool and simulates and len(items) < job.pool.slots() else job.pool
        if items:
            self.progress(task, 0)
        with closing(job.map(function, self, items, self.scenario._tables, pool)) as results:
            for done, result in enumerate(results, start=1):
                self.progress(task, done / len(items))
                yield result

    def model(self, point: Point) -> Model:
        return load_model(self.scenario, point)

    def solve(self, point: Point) -> Solution:
        """The IPM on the scenario's own mesh."""
        return solve(self.model(point), self._start)

    def reference(self, point: Point) -> Reference:
        """As `solve`, with the refined solution that gives its mesh error."""
        return reference(self.model(point), self._start)

    def mesh_for_many(self) -> Point:
        """Settings for a quarter of the converged mesh's cells, where the file leaves it open."""
        solution = self.founding({})
        if not solution.grid.is_mesh or solution.model.mesh_bins is not None:
            return {}
        spacing = {"mesh.spacing": "log"} if solution.grid.spacing == "log" else {}
        return {"mesh.bins": max(solution.grid.bins // 4, 256), **spacing}

    def settle_mesh(self, point: Point) -> None:
        """Choose the founders' mesh now, lest it depend on which point is run first."""
        if self._mesh is None:
            self.founding(point)

    def founding(self, point: Point, **options: Any) -> Solution:
        """The solution that founders come from, on the mesh that converged for the first point."""
        model, chosen = self.model(point), replace(self.options, **options)
        start = replace(
            self._founding_start, n0=chosen.n0, adults=chosen.adults, years=chosen.years
        )
        if self._mesh is None:
            grid = refine(model, start).solution.grid
            self._mesh = grid.bins, max(len(grid.ages) - 1, COHORTS), grid.spacing
        bins, cohorts, spacing = self._mesh
        spaced = replace(model, mesh_spacing=spacing)
        return Solution(model, make_grid(spaced, "cell", bins or _FALLBACK_BINS, cohorts), start)

    def expected(self, solution: Solution) -> Array:
        """Individuals [step, sex] by the IPM, kept for runs that differ only in departures."""
        from comparisons.runs.individuals import expected_individuals

        start = solution.start
        plain = replace(solution.model, departures=Departures())
        key = plain, start.n0, start.adults, start.years
        if key not in self._expected:
            if len(self._expected) >= _PATHS_KEPT:
                self._expected.clear()
            self._expected[key] = expected_individuals(solution, start.years)
        return self._expected[key]

    def simulate(
        self, point: Point, replicates: int, *, tracked: bool = False, **options: Any
    ) -> "Run":
        """Individuals, with common random numbers for all points. `options` replace the study's."""
        from comparisons.runs.individuals import Extras, as_far_as_memory_allows, run_individuals

        solution, chosen = self.founding(point, **options), replace(self.options, **options)

        def run(fitting: Options) -> "Run":
            expected = self.expected(solution)[: fitting.years * solution.model.steps_per_year + 1]
            extras = Extras(tracked, expected=expected)
            return run_individuals(solution, fitting, replicates, extras, self.only_compiling)

        return as_far_as_memory_allows(solution.model, chosen, run)

    def reduce(
        self,
        solution: Solution,
        replicates: int,
        reduce: "Reduce",
        seed: int,
        founders: Founders | None = None,
    ) -> Array:
        """Simulate from a `founding`, keeping only `reduce`'s summary of each replicate."""
        from abm.population import OutOfRoomError
        from comparisons.runs.individuals import Extras, prepare

        options = replace(self.options, years=solution.start.years, seed=seed)
        extras = Extras(founders=founders, expected=self.expected(solution))
        running = prepare(solution, options, replicates, extras, self.only_compiling, reduce)
        try:
            running.run(options.threads)
        except OutOfRoomError as stopped:
            year = stopped.steps // solution.model.steps_per_year + 1
            problem = f"memory ran out in year {year}; lower --n0 or --years"
            raise InputError(f"{solution.model.origin}: {problem}") from None
        return running.tally.rows()["reduced"]

    @property
    def only_compiling(self) -> Progress:
        return partial(only_compiling, self.progress)


@contextmanager
def blamed_on(flag: str, point: Point, style: str = "") -> Iterator[None]:
    """Put the flag and the point's settings, formatted in this style, before any InputError."""
    try:
        yield
    except runner.JobError:
        raise
    except InputError as problem:
        at = ", ".join(f"{key} = {value:{style}}" for key, value in point.items())
        raise InputError(f"{flag} at {at}: {problem}") from None
