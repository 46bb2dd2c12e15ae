"""Running replicates: in batches on threads, or one step at a time."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np
from numba.core import event

from abm import population
from abm.layout import Books, Fish
from abm.plan import Plan
from abm.stages.arrivals import ready_to_draw
from abm.worker import Worker
from scenario_spec import records
from scenario_spec.environment import draw_years
from scenario_spec.model import Model
from scenario_spec.records import Array, Founders, LedgerAxes, Records

#: Animal-steps between looks at progress and at Ctrl-C, and in a batch of small replicates.
_BETWEEN_PAUSES = 5_000_000
#: So that a short run can still be shared among threads.
_FEWEST_BATCHES = 10


@dataclass(frozen=True)
class Setup:
    """What to simulate.

    Attributes:
        baselines: The value of each `baseline(name)` that the model reads.
        expected: Individuals [step, sex] to make room for; more is found when needed.
        memory: Bytes that the animals of all threads may take.
        ledger: The axes of a ledger to keep, if any.
        cuts: Sizes below which to count each final census.
    """

    model: Model
    founders: Founders
    baselines: Mapping[str, float]
    years: int
    seed: int
    expected: Array
    memory: float = np.inf
    tracked: bool = False
    ledger: LedgerAxes | None = None
    cuts: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Outcome:
    """What a set of replicates did.

    Attributes:
        ledger: [stage, sex, age, mature, cell, field] in individuals, summed over everything.
        below: [replicate, cut], in the scenario's units.
        final_sizes: [sex, bin] over the size range: the mean final census, likewise.
    """

    records: Records
    ledger: Array
    below: Array
    final_sizes: Array
    individual_years: float
    seconds: float


@dataclass(frozen=True)
class Pause:
    """A replicate just before the census of `step`. Its arrays change when the run goes on.

    Attributes:
        ledger: The step before this one, alone.
        staged: By sex, those in discrete stages, who are not in the `count`.
    """

    step: int
    count: Array
    lives: int
    fish: Fish
    books: Books
    ledger: Array
    staged: Array


class Simulation:
    """Individuals under one setup."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.model = model = setup.model
        self.plan = Plan(model, setup.baselines, setup.tracked)
        self.founders = ready_to_draw(setup.founders)
        self.steps = setup.years * model.steps_per_year
        rules, axes = self.plan.rules, setup.ledger
        rules["seed"], rules["steps"] = setup.seed, self.steps
        if axes:
            rules["ledger_ages"], rules["ledger_maturities"] = axes.ages, axes.maturities
            rules["loads_age"] |= axes.ages * axes.maturities > 1
        self._ledger_shape = (
            (axes.ages, axes.maturities, len(axes.edges) - 1) if axes else (0, 0, 0)
        )
        edges = axes.edges if axes else np.zeros(2)
        self._edges = np.r_[edges[:-1], np.inf].astype(np.float32)
        step = (edges[-1] - edges[0]) / (32 * len(edges))
        just_below = edges[0] + step * (np.arange(32 * len(edges) + 1) - 0.5)
        self._cell_guide = np.searchsorted(edges[1:-1], just_below, "left").astype(np.uint32)
        peak = float(setup.expected.max())
        self._rows = 1.05 * peak + 30 * peak**0.5 + 100
        self._lives = float(setup.expected[:2].sum()) + 100

    def with_ledger(self, axes: LedgerAxes) -> "Simulation":
        """The same replicates, with a ledger that has the census too."""
        simulation = Simulation(replace(self.setup, ledger=axes))
        simulation.plan.rules["ledger_census"] = True
        return simulation

    @property
    def bytes_per_worker(self) -> float:
        """Memory for the animals of one replicate that goes as expected."""
        return population.bytes_needed(self.plan.rules, self._rows, self._lives)

    def compile(self, on_compile: Callable[[], None]) -> None:
        """Load the kernel, calling `on_compile` first if it has to be compiled."""

        class Notice(event.Listener):
            given = False

            def on_start(self, _: object) -> None:
                if not self.given:
                    self.given = True
                    on_compile()

            def on_end(self, _: object) -> None:
                """Numba requires this."""

        worker = Worker(self.plan, self.founders, 2, 2)
        with event.install_listener("numba:compile", Notice()):
            list(worker.advance(range(0), self._books(range(0)), 0, np.inf))

    def run(
        self, replicates: int, workers: int = 1, progress: Callable[[float], None] | None = None
    ) -> Outcome:
        """Run replicates 0, 1, …. The numbers do not depend on `workers`.

        Raises:
            InputError: A rate left its bounds.
            OutOfRoomError: A replicate outgrew its share of memory.
        """
        started = time.perf_counter()
        at_once = max(1, int(_BETWEEN_PAUSES / (self.setup.expected.sum() + 100 * self.steps)))
        at_once = min(at_once, -(-replicates // _FEWEST_BATCHES))
        batches = [range(replicates)[i : i + at_once] for i in range(0, replicates, at_once)]
        workers = int(
            max(1, min(workers, len(batches), self.setup.memory / self.bytes_per_worker / 3))
        )
        whole = self._books(range(replicates))
        steps_done: dict[range, int] = {}
        own, stop = threading.local(), threading.Event()

        def run_batch(batch: range) -> tuple[Books, int]:
            if not hasattr(own, "worker"):
                own.worker = self._new_worker()
            part = slice(batch.start, batch.stop)
            books = whole._replace(
                census=whole.census[part],
                totals=whole.totals[part],
                environment=whole.environment[part],
                below=whole.below[part],
                ledger=np.zeros_like(whole.ledger),
                final_sizes=np.zeros_like(whole.final_sizes),
            )
            work, limit = own.worker.work, self.setup.memory / workers
            for _ in own.worker.advance(batch, books, _BETWEEN_PAUSES, limit):
                steps_done[batch] = work["replicate"] * self.steps + work["step"]
                if stop.is_set():
                    break
            return books, int(work["individual_steps"])

        individual_steps = 0
        with ThreadPoolExecutor(workers) as pool:
            waiting = deque(batches)
            running: deque[tuple[range, Future[tuple[Books, int]]]] = deque()
            try:
                while waiting or running:
                    while waiting and len(running) < 2 * workers:
                        batch = waiting.popleft()
                        running.append((batch, pool.submit(run_batch, batch)))
                    batch, future = running[0]
                    if progress:
                        under_way = sum(steps_done.get(part, 0) for part, _ in running)
                        progress((batch.start + under_way / self.steps) / replicates)
                    try:
                        books, steps = future.result(timeout=0.2)
                    except TimeoutError:
                        continue
                    running.popleft()  # in order, so that sums round the same way every time
                    whole.ledger[:] += books.ledger
                    whole.final_sizes[:] += books.final_sizes
                    individual_steps += steps
            finally:
                stop.set()
                pool.shutdown(cancel_futures=True)
        return self._outcome(whole, individual_steps, time.perf_counter() - started)

    def step_by_step(self, replicate: int) -> Iterator[Pause]:
        """Run one replicate, as `run` would, pausing before each census."""
        batch = range(replicate, replicate + 1)
        books, worker = self._books(batch), self._new_worker()
        work = worker.work
        for _ in worker.advance(batch, books, 0, self.setup.memory):
            step, lives = int(work["step"]), int(work["next_id"])
            ledger = self._unfolded(books)
            yield Pause(step, work["count"], lives, worker.fish, books, ledger, work["staged"])
            books.ledger[:] = 0

    def _outcome(self, books: Books, individual_steps: float, seconds: float) -> Outcome:
        """Close the books, turning individuals into the scenario's units."""
        scale = self.model.scale
        books.census[:] /= scale
        return Outcome(
            Records(books.census, books.totals, books.environment),
            self._unfolded(books),
            books.below / scale,
            books.final_sizes / scale / len(books.census),
            individual_steps / self.model.steps_per_year,
            seconds,
        )

    def _unfolded(self, books: Books) -> Array:
        return books.ledger.reshape(
            *books.ledger.shape[:2], *self._ledger_shape, records.LEDGER_FIELDS
        )

    def _new_worker(self, threads: int = 1) -> Worker:
        return Worker(self.plan, self.founders, int(self._rows), int(self._lives), threads)

    def _books(self, replicates: range) -> Books:
        model, setup = self.model, self.setup
        steps = (len(replicates), self.steps + 1)
        states = int(np.prod(self._ledger_shape))
        bins = (model.size.classes or records.SIZE_BINS) if model.size else 0
        return Books(
            census=np.zeros((*steps, model.sexes, records.CENSUS_FIELDS)),
            totals=np.zeros((*steps, len(model.totals))),
            environment=draw_years(model, setup.years, setup.seed, replicates),
            ledger=np.zeros(
                (records.ledger_pages(model), model.sexes, states, records.LEDGER_FIELDS)
            ),
            edges=self._edges,
            cell_guide=self._cell_guide,
            cuts=setup.cuts.astype(np.float32),
            below=np.zeros((len(replicates), len(setup.cuts))),
            final_sizes=np.zeros((model.sexes, bins)),
        )
