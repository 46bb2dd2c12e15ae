"""Running replicates: in batches on threads, or one step at a time."""

import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from numba.core import event

from abm.compiler.fusing import fuse
from abm.compiler.precision import needs_double
from abm.layout import Books, Population, real_type
from abm.plan import Plan
from abm.population import bytes_needed
from abm.processes.founding import ready_to_draw
from abm.queueing import COMPILER, PATIENCE, results_of, wait_for_one
from abm.tally import Batch, Tally
from abm.worker import Worker
from scenario_spec import records
from scenario_spec.environment import draw_years
from scenario_spec.model.population import Model
from scenario_spec.records import Array, Founders, LedgerAxes, Records

#: Animal-steps between looks at progress and at Ctrl-C.
_BETWEEN_PAUSES = 5_000_000
#: Animal-steps over which fused loops save the time that they take to compile.
_WORTH_FUSING = 2e7
#: Animal-steps after which replicates keep no ledger, which would double their cost.
_LEDGER_STEPS = 3e8
#: A long run has about so many batches, and a short one enough to be shared among threads.
_USUAL_BATCHES, _FEWEST_BATCHES = 200, 10
#: The most animal-steps (about a second's work) and replicates that share a batch.
_LONGEST_BATCH, _WIDEST_BATCH = 2e8, 2000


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
    """The results of a set of replicates.

    Attributes:
        ledger: [page, sex, age, kind, cell, field] in individuals, summed over the steps of the
            replicates that are `Simulation.in_ledger`.
        below: [replicate, cut]: the final census below each of `cuts`, in the scenario's units.
        final_sizes: [sex, bin] over the size range: the mean final census, likewise.
        catch_sizes: [sex, bin] over `SizeRange.catch_edges`: the last year's mean catch, likewise.
    """

    records: Records
    ledger: Array
    below: Array
    final_sizes: Array
    catch_sizes: Array
    individual_years: float
    seconds: float


@dataclass(frozen=True)
class Pause:
    """A replicate just before the census of `step`. Its arrays change when the run goes on.

    Attributes:
        count: The living rows of each table.
        ledger: The step before this one, alone.
    """

    step: int
    count: Array
    lives: int
    population: Population
    books: Books
    ledger: Array


class Simulation:
    """Individuals under one setup."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.model = model = setup.model
        double = needs_double(model, setup.founders, setup.baselines)
        self.plan = Plan(model, setup.baselines, setup.tracked, double)
        self._real = real_type(self.plan.rules)
        self.founders = ready_to_draw(model, setup.founders, self._real)
        self.steps = setup.years * model.steps_per_year
        rules, axes = self.plan.rules, setup.ledger
        rules["seed"], rules["steps"] = setup.seed, self.steps
        for (place, _), value in zip(model.recalled, setup.founders.last_harvest, strict=False):
            rules["last_harvest"][place] = value
        if axes:
            rules["ledger_ages"], rules["ledger_maturities"] = axes.ages, axes.maturities
            rules["quantiles"][: len(axes.quantiles)] = axes.quantiles
            rules["loads_age"] |= axes.ages * axes.maturities * axes.classes > 1
        self._ledger_shape = (
            (axes.ages, axes.classes * axes.maturities, len(axes.edges) - 1) if axes else (0, 0, 0)
        )
        edges = axes.edges if axes else np.zeros(2)
        self._edges = np.r_[edges[:-1], np.inf].astype(self._real)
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
    def precision(self) -> str:
        return "double" if self.plan.rules["double"] else "single"

    @property
    def bytes_per_worker(self) -> float:
        """Memory for the animals of one replicate that goes as expected."""
        return bytes_needed(self.plan.rules, self._rows, self._lives)

    def compile(self, on_compile: Callable[[], None]) -> None:
        """Load the kernel, calling `on_compile` first if it has to be compiled."""

        class Notice(event.Listener):
            def on_start(self, _: object) -> None:
                tell_once()

            def on_end(self, _: object) -> None:
                """Numba requires this."""

        def load() -> None:
            try:
                list(worker.advance(range(0), self.new_books(range(0)), 0, np.inf))
            except BaseException as problem:
                problems.append(problem)

        worker, tell_once = Worker(self.plan, self.founders, 2, 2), cache(on_compile)
        problems: list[BaseException] = []
        # On a thread of its own, as the compiler is deaf to Ctrl-C for many seconds at a time.
        compiler = threading.Thread(target=load, name=COMPILER, daemon=True)
        with event.install_listener("numba:compile", Notice()):
            compiler.start()
            while compiler.is_alive():
                compiler.join(PATIENCE)
        if problems:
            raise problems[0]

    def run(
        self, replicates: int, workers: int = 1, progress: Callable[[float], None] | None = None
    ) -> Outcome:
        """Run replicates 0, 1, …. The numbers do not depend on `workers`.

        Raises:
            InputError: A rate left its bounds.
            OutOfRoomError: A replicate outgrew its share of memory.
        """
        tally, started = Tally(replicates), time.perf_counter()
        with closing(self.run_batches(self.batches(replicates), workers, progress)) as batches:
            for batch in batches:
                tally.add(batch)
        return self.outcome(tally, time.perf_counter() - started)

    @property
    def _work_of_each(self) -> float:
        """A replicate's animal-steps, with a step's own cost counted as 100 animals."""
        return self.setup.expected.sum() + 100 * self.steps

    def batches(self, replicates: int) -> list[range]:
        """How replicates are shared out. Sums round by batch, so this must not read the machine."""
        each = self._work_of_each
        steps = np.clip(each * replicates / _USUAL_BATCHES, _BETWEEN_PAUSES, _LONGEST_BATCH)
        most = min(-(-replicates // _FEWEST_BATCHES), _WIDEST_BATCH)
        size = int(np.clip(steps / each, 1, most))
        return [range(replicates)[i : i + size] for i in range(0, replicates, size)]

    def _keeps_ledger(self, batch: range) -> bool:
        return batch.start * self.setup.expected.sum() < _LEDGER_STEPS

    def in_ledger(self, replicates: int) -> int:
        """How many of so many replicates are in their ledger: the first."""
        return max(batch.stop for batch in self.batches(replicates) if self._keeps_ledger(batch))

    @cached_property
    def _without_ledger(self) -> "Simulation":
        plain = Simulation(replace(self.setup, ledger=None))
        fuse(plain.plan.rules)
        return plain

    def run_batches(
        self,
        batches: Sequence[range],
        workers: int = 1,
        progress: Callable[[float], None] | None = None,
    ) -> Generator[Batch, None, None]:
        """Run consecutive batches on threads, and yield them in order.

        Threads that have no population of their own, for want of replicates or of memory, help
        with the others'. `progress` is told the share done of all replicates up to the last.
        """
        if self._work_of_each * sum(map(len, batches)) > _WORTH_FUSING:
            fuse(self.plan.rules)
        room = self.setup.memory / self.bytes_per_worker / 3
        populations = int(max(1, min(workers, len(batches), room)))
        steps_done: dict[range, int] = {}
        own, stop = threading.local(), threading.Event()

        def run_batch(batch: range) -> Batch:
            is_past_ledger = self.setup.ledger and not self._keeps_ledger(batch)
            kind = self._without_ledger if is_past_ledger else self
            if not hasattr(own, "worker") or own.worker.plan is not kind.plan:
                own.worker = kind.new_worker(workers // populations)
            books, work = kind.new_books(batch), own.worker.work
            limit = self.setup.memory / populations
            for _ in own.worker.advance(batch, books, _BETWEEN_PAUSES, limit):
                steps_done[batch] = work["replicate"] * self.steps + work["step"]
                if stop.is_set():
                    break
            closed = kind._closed(books, int(work["individual_steps"]))
            if is_past_ledger:
                del closed.sums["ledger"]
            return closed

        def report() -> None:
            if progress:
                under_way = sum(list(steps_done.values())) / self.steps
                progress((finished + under_way) / batches[-1].stop)

        def wait(running: list[Future]) -> None:
            report()
            wait_for_one(running)

        def submit(batch: range) -> Future[Batch]:
            return pool.submit(run_batch, batch)

        finished = batches[0].start if batches else 0
        with ThreadPoolExecutor(populations) as pool:
            try:
                for batch, result in results_of(submit, batches, lambda: 2 * populations, wait):
                    finished = batch.stop
                    steps_done.pop(batch, None)
                    yield result
            finally:
                stop.set()
                pool.shutdown(cancel_futures=True)

    def step_by_step(self, replicate: int) -> Iterator[Pause]:
        """Run one replicate, as `run` would, pausing before each census."""
        batch = range(replicate, replicate + 1)
        books, worker = self.new_books(batch), self.new_worker()
        work = worker.work
        for _ in worker.advance(batch, books, 0, self.setup.memory):
            step, lives = int(work["step"]), int(work["next_id"])
            yield Pause(step, worker.counts, lives, worker.population, books, self._unfolded(books))
            books.ledger[:] = 0

    def outcome(self, tally: Tally, seconds: float) -> Outcome:
        rows, sums = tally.rows(), tally.sums
        return Outcome(
            Records(rows["census"], rows["totals"], rows["environment"]),
            sums["ledger"],
            rows["below"],
            sums["final_sizes"] / self.model.scale / tally.done,
            sums["catch_sizes"] / self.model.scale / tally.done,
            float(sums["individual_steps"]) / self.model.steps_per_year,
            seconds,
        )

    def _closed(self, books: Books, individual_steps: int) -> Batch:
        """A batch's books, with each replicate's individuals turned into the scenario's units."""
        scale = self.model.scale
        return Batch(
            rows={
                "census": books.census / scale,
                "totals": books.totals,
                "environment": books.environment,
                "below": books.below / scale,
            },
            sums={
                "ledger": self._unfolded(books),
                "final_sizes": books.final_sizes,
                "catch_sizes": books.catch_sizes,
                "individual_steps": np.array(individual_steps),
            },
        )

    def _unfolded(self, books: Books) -> Array:
        return books.ledger.reshape(
            *books.ledger.shape[:2], *self._ledger_shape, records.LEDGER_FIELDS
        )

    def new_worker(self, threads: int = 1) -> Worker:
        return Worker(self.plan, self.founders, int(self._rows), int(self._lives), threads)

    def new_books(self, replicates: range) -> Books:
        model, setup = self.model, self.setup
        steps = (len(replicates), self.steps + 1)
        pages, states = model.pages.count, int(np.prod(self._ledger_shape))
        bins = (model.size.classes or records.SIZE_BINS) if model.size else 0
        return Books(
            census=np.zeros((*steps, model.sexes, records.CENSUS_FIELDS)),
            totals=np.zeros((*steps, len(model.totals))),
            environment=draw_years(model, setup.years, setup.seed, replicates),
            ledger=np.zeros((pages, model.sexes, states, records.LEDGER_FIELDS)),
            edges=self._edges,
            cell_guide=self._cell_guide,
            tables=self.plan.tables,
            cuts=setup.cuts.astype(self._real),
            below=np.zeros((len(replicates), len(setup.cuts))),
            final_sizes=np.zeros((model.sexes, bins)),
            catch_sizes=np.zeros(
                (model.sexes, len(model.size.catch_edges) - 1 if model.size else 0)
            ),
        )
