"""A simulation's replicates, run here or on a cluster, and checkpointed as they finish."""

import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property

from abm.population import OutOfRoomError
from abm.simulation import Outcome, Setup, Simulation
from abm.tally import Batch, Tally
from comparisons.jobs import runner
from comparisons.jobs.fingerprints import fingerprint
from comparisons.jobs.limits import usable_bytes
from scenario_spec.records import Array, Records

#: Turns records into the few numbers wanted of each replicate.
Reduce = Callable[[Records], Array]
_SECONDS_BETWEEN_CHECKPOINTS = 1.0


class Replicates:
    """Replicates 0, 1, … of a simulation. Their numbers do not depend on where they run.

    Args:
        simulation: What to run.
        count: How many.
        reduce: If given, only its summary of each replicate's censuses is kept.
    """

    def __init__(self, simulation: Simulation, count: int, reduce: Reduce | None = None) -> None:
        self.simulation, self.reduce = simulation, reduce
        self.tally, self.seconds = Tally(count), 0.0
        self._job, self._saved = runner.current(), 0

    @property
    def outcome(self) -> Outcome:
        """The records of the replicates that have finished."""
        return self.simulation.outcome(self.tally, self.seconds)

    def run(self, threads: int, progress: Callable[[float], None] = lambda _: None) -> None:
        """Run those that are not in the job's checkpoint."""
        self._restore()
        started = time.perf_counter() - self.seconds
        due = time.perf_counter() + _SECONDS_BETWEEN_CHECKPOINTS
        try:
            with closing(self._remaining(threads, progress)) as batches:
                for batch in batches:
                    self.tally.add(batch)
                    self.seconds = time.perf_counter() - started
                    if time.perf_counter() >= due:
                        self._save()
                        due = time.perf_counter() + _SECONDS_BETWEEN_CHECKPOINTS
        except KeyboardInterrupt:
            with suppress(runner.JobError):
                self._save()
            raise
        if self._job.part_of is None:  # otherwise the enclosing piece is about to be saved
            self._save()

    def _remaining(
        self, threads: int, progress: Callable[[float], None]
    ) -> Generator[Batch, None, None]:
        count, pool = self.tally.replicates, self._job.pool
        batches = [b for b in self.simulation.batches(count) if b.start >= self.tally.done]
        if pool is None:
            with closing(self.simulation.run_batches(batches, threads, progress)) as here:
                yield from (_reduced(batch, self.reduce) for batch in here)
            return
        remote = _Remote(self.simulation.setup, self.reduce)
        with closing(pool.map(_Remote.run, remote, batches, True)) as arrivals:
            for place, batch in arrivals:
                if isinstance(batch, int):
                    raise OutOfRoomError(batch)
                progress(batches[place].stop / count)
                yield batch

    @cached_property
    def _name(self) -> str:
        setup = replace(self.simulation.setup, memory=0)
        return fingerprint((setup, self.tally.replicates, self.reduce))

    def _save(self) -> None:
        """Add the new rows to the checkpoint, and replace its sums."""
        tally, journal = self.tally, self._job.journal
        if journal is not None and tally.done > self._saved:
            pieces = {
                f"{self._name} from {self._saved}": tally.rows(self._saved),
                self._name: (tally.done, tally.sums, self.seconds),
            }
            journal.write(pieces, self._job.part_of)
            self._saved = tally.done

    def _restore(self) -> None:
        tally, journal = self.tally, self._job.journal
        if journal is None or self._name not in journal:
            return
        self._saved, sums, self.seconds = journal[self._name]
        while tally.done < self._saved:
            rows = journal[f"{self._name} from {tally.done}"]
            last = tally.done + len(next(iter(rows.values()))) == self._saved
            tally.add(Batch(rows, sums if last else {}))


def _reduced(batch: Batch, reduce: Reduce | None) -> Batch:
    if reduce is None:
        return batch
    run = Records(*(batch.rows[name] for name in ("census", "totals", "environment")))
    return Batch({"reduced": reduce(run)}, {})


class _Remote:
    """A simulation as it is sent to a cluster's worker."""

    def __init__(self, setup: Setup, reduce: Reduce | None) -> None:
        self.setup, self.reduce = setup, reduce

    @cached_property
    def simulation(self) -> Simulation:
        memory = min(self.setup.memory, usable_bytes())
        simulation = Simulation(replace(self.setup, memory=memory))
        if simulation.bytes_per_worker > memory:
            raise runner.JobError(
                f"--cluster: a replicate needs about {simulation.bytes_per_worker / 1e9:.3g} GB "
                f"of memory, and a worker has {memory / 1e9:.3g} GB"
            )
        return simulation

    def run(self, replicates: range) -> Batch | int:
        """The batch, or the steps after which it outgrew memory."""
        try:
            (batch,) = self.simulation.run_batches([replicates])
        except OutOfRoomError as stopped:
            return stopped.steps
        return _reduced(batch, self.reduce)
