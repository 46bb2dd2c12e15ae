"""Starting individuals from the IPM's stable structure, and keeping them within memory."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from abm.population import OutOfRoomError
from abm.simulation import Outcome, Setup, Simulation
from abm.tracking import Lives, follow
from comparisons.departures import as_individuals
from comparisons.memory import usable_bytes
from comparisons.options import Options, Progress
from comparisons.paths import expected_path
from ipm_reference.solution import Solution
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.model import Departures, Model
from scenario_spec.records import Array

T = TypeVar("T")
#: Individual-steps that a default run aims at; fewer where each costs several times as much.
_BUDGET, _COSTLY_BUDGET = 3e8, 1e8
#: Bytes in a run's tables, temporary copies included: for a replicate's step, and a tracked row.
_BYTES_PER_RECORD = 1200
_BYTES_PER_TRACKED_ROW = 500
_EXPECTED: dict[tuple, Array] = {}
_REMEMBERED = 64


@dataclass(frozen=True)
class Run:
    """Finished replicates, with the solution that their founders came from."""

    solution: Solution
    simulation: Simulation
    outcome: Outcome
    lives: Lives | None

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
    """

    tracked: bool = False
    ledger: bool = False
    cuts: Array = field(default_factory=lambda: np.empty(0))
    model: Model | None = None


def expected_individuals(solution: Solution, years: int) -> Array:
    """Individuals [step, sex] by the IPM, remembered for runs that differ only in departures."""
    model, start, grid = solution.model, solution.start, solution.grid
    size = (start.n0, start.adults, start.years, start.origin)
    key = (replace(model, departures=Departures()), grid.rule, grid.bins, size, years)
    if (expected := _EXPECTED.get(key)) is None:
        census = expected_path(solution, years).records.census
        if len(_EXPECTED) >= _REMEMBERED:
            _EXPECTED.clear()
        expected = _EXPECTED[key] = census[0, :, :, records.COUNT] * model.scale
    return expected


def affordable_replicates(solution: Solution, years: int) -> int:
    model = solution.model
    costly = len(model.totals) > 1 or model.parent_sizes or model.mother_matters
    budget = _COSTLY_BUDGET if costly else _BUDGET
    return round(budget / max(expected_individuals(solution, years)[:-1].sum(), 1))


def run_individuals(
    solution: Solution, options: Options, replicates: int, extras: Extras, progress: Progress
) -> Run:
    """Run the replicates.

    Raises:
        InputError: The IPM says that they will not fit in memory, or a rate left its bounds.
        OutOfRoomError: They did not fit after all.
    """
    model, founders = as_individuals(solution, extras.model or solution.model)
    years = options.years
    expected = expected_individuals(solution, years)
    memory = min(usable_bytes(), (options.max_memory_gb or np.inf) * 1e9)
    tables = replicates * len(expected) * _BYTES_PER_RECORD
    if extras.tracked:
        tables += replicates * expected[:: model.steps_per_year].sum() * _BYTES_PER_TRACKED_ROW
    setup = Setup(
        model=model,
        founders=founders,
        baselines=solution.projection.baselines,
        years=years,
        seed=options.seed,
        expected=expected,
        memory=memory - tables,
        tracked=extras.tracked,
        ledger=solution.grid.ledger_axes() if extras.ledger else None,
        cuts=extras.cuts,
    )
    simulation = Simulation(setup)
    if simulation.bytes_per_worker + tables > memory:
        raise InputError(
            f"{model.origin}: this run would need about "
            f"{(simulation.bytes_per_worker + tables) / 1e9:.3g} GB of memory, and has "
            f"{memory / 1e9:.3g} GB. The IPM expects up to {expected.sum(axis=1).max():.3g} "
            f"individuals in each of {replicates:,} replicate(s); "
            "lower --n0, --years or --replicates"
        )
    simulation.compile(lambda: progress("Compiling the engine; this happens once"))
    outcome = simulation.run(replicates, options.threads, lambda done: progress("Simulating", done))
    lives = follow(simulation, replicates) if extras.tracked else None
    return Run(solution, simulation, outcome, lives)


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
