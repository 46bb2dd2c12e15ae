"""Starting individuals from the IPM's stable structure, and keeping them within memory."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from abm.population import OutOfRoomError
from abm.simulation import Outcome, Setup, Simulation
from comparisons.departures.individual_model import as_individuals
from comparisons.jobs.limits import usable_bytes
from comparisons.runs.ipm_trajectory import expected_path
from comparisons.runs.options import COMPILING, Options, Progress
from comparisons.runs.replicates import Reduce, Replicates
from comparisons.step_check.shapes import ledger_axes
from ipm_reference.solve.solution import Solution
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.records import Array, Founders

if TYPE_CHECKING:
    from abm.tracking import Lives

T = TypeVar("T")
#: Individual-steps that a default run aims at; fewer where each costs several times as much.
_BUDGET, _COSTLY_BUDGET = 3e8, 1e8
#: Bytes in a run's tables, temporary copies included: for a replicate's step, and a tracked row.
_BYTES_PER_RECORD = 1200
_BYTES_PER_TRACKED_ROW = 500
#: Likewise for a replicate of which only a few sums are kept.
_BYTES_PER_REDUCED = 400


class TooLargeError(InputError):
    """The IPM says that a run will not fit in memory. Within `years`, its work would be usual."""

    years = 0


@dataclass(frozen=True)
class Run:
    """Finished replicates, with the solution that their founders came from."""

    solution: Solution
    simulation: Simulation
    outcome: Outcome
    lives: "Lives | None" = None

    @property
    def years(self) -> int:
        return self.simulation.setup.years

    @property
    def replicates(self) -> int:
        return len(self.outcome.records.census)


@dataclass(frozen=True)
class Extras:
    """What a run records beside its censuses.

    Attributes:
        model: What the individuals follow, if not the solution's own model.
        founders: Whom they start from, if not the solution's own.
        expected: The solution's `expected_individuals`, if they are known already.
        keep: A callback for the finished replicates, so that Ctrl-C does not lose them.
    """

    tracked: bool = False
    ledger: bool = False
    cuts: Array = field(default_factory=lambda: np.empty(0))
    model: Model | None = None
    founders: Founders | None = None
    expected: Array | None = None
    keep: Callable[[Run], None] = lambda _: None


def expected_individuals(solution: Solution, years: int) -> Array:
    """The number of individuals [step, sex] that the IPM expects, for sizing a run."""
    census = expected_path(solution, years).records.census
    return census[0, :, :, records.COUNT] * solution.model.scale


def affordable_replicates(solution: Solution, years: int) -> int:
    model = solution.model
    costly = len(model.totals) > 1 or model.parent_sizes or model.mother_matters
    budget = _COSTLY_BUDGET if costly else _BUDGET
    return round(budget / max(expected_individuals(solution, years).sum(), 1))


def run_individuals(
    solution: Solution, options: Options, replicates: int, extras: Extras, progress: Progress
) -> Run:
    """Run the replicates.

    Raises:
        InputError: The IPM says that they will not fit in memory, or a rate left its bounds.
        OutOfRoomError: They did not fit after all.
    """
    running = prepare(solution, options, replicates, extras, progress)
    try:
        running.run(options.threads, lambda done: progress("Simulating", done))
    except KeyboardInterrupt:
        if running.tally.done:
            extras.keep(Run(solution, running.simulation, running.outcome))
        raise
    extras.keep(run := Run(solution, running.simulation, running.outcome))
    if extras.tracked:
        from abm.tracking import follow

        extras.keep(run := replace(run, lives=follow(run.simulation, replicates)))
    return run


def prepare(
    solution: Solution,
    options: Options,
    replicates: int,
    extras: Extras,
    progress: Progress,
    reduce: Reduce | None = None,
) -> Replicates:
    """The replicates, compiled and ready to run, if their animals and tables fit in memory."""
    model, founders = as_individuals(solution, extras.model or solution.model)
    years, expected = options.years, extras.expected
    if expected is None:
        expected = expected_individuals(solution, years)
    memory = min(usable_bytes(), (options.max_memory_gb or np.inf) * 1e9)
    tables = replicates * (_BYTES_PER_REDUCED if reduce else len(expected) * _BYTES_PER_RECORD)
    if extras.tracked:
        tables += replicates * expected[:: model.steps_per_year].sum() * _BYTES_PER_TRACKED_ROW
    setup = Setup(
        model=model,
        founders=extras.founders or founders,
        baselines=solution.projection.baselines,
        years=years,
        seed=options.seed,
        expected=expected,
        memory=memory - tables,
        tracked=extras.tracked,
        ledger=ledger_axes(solution) if extras.ledger else None,
        cuts=extras.cuts,
    )
    simulation = Simulation(setup)
    if simulation.bytes_per_worker + tables > memory:
        refusal = TooLargeError(
            f"{model.origin}: this run would need about "
            f"{(simulation.bytes_per_worker + tables) / 1e9:.3g} GB of memory, and has "
            f"{memory / 1e9:.3g} GB. The IPM expects up to {expected.sum(axis=1).max():.3g} "
            f"individuals in each of {replicates:,} replicate(s); "
            "lower --n0, --years or --replicates"
        )
        so_far = replicates * expected.sum(axis=1).cumsum()[:: model.steps_per_year]
        refusal.years = min(int((so_far[1:] <= _BUDGET).sum()), years - 1)
        raise refusal
    simulation.compile(lambda: progress(COMPILING))
    return Replicates(simulation, replicates, reduce)


def as_far_as_memory_allows(model: Model, options: Options, run: Callable[[Options], T]) -> T:
    """Call `run`, and if a replicate outgrows memory, again with the years that fitted.

    Random streams are keyed by step, so the shorter run repeats those years exactly.
    """
    while True:
        try:
            return run(options)
        except OutOfRoomError as stopped:
            years = stopped.steps // model.steps_per_year
        if years == 0:
            raise InputError(f"{model.origin}: memory ran out in the first year; lower --n0")
        options = replace(options, years=years)


def in_years_that_fit(options: Options, run: Callable[[Options], T]) -> T:
    """Call `run`, and while the IPM says that it would outgrow memory, again with fewer years."""
    while True:
        try:
            return run(options)
        except TooLargeError as refusal:
            if options.years == 1:
                raise
            options = replace(options, years=max(refusal.years, 1))
