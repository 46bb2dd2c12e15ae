"""One phase of a large population, cut into chunks of rows that threads can share.

The cuts depend on the number of animals alone, and what the chunks found is added up in their
order. So one thread gives the same numbers as many.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor, wait
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from abm import kernel, layout
from abm.layout import Books, Population, Work
from abm.plan import Plan
from abm.processes.recruitment import FounderTable
from scenario_spec.model.rates import FEMALE, SEXES
from scenario_spec.records import Array

#: Chunks for each thread between looks at Ctrl-C.
_BETWEEN_PAUSES = 16
#: What a chunk hands back from its work.
_SUMS = ("count", "adults", "parent_count", "parent_weight", "young_per_egg")
_FAULT = ("fault_rate", "fault_value", "fault_traits")


class Chunk(NamedTuple):
    """Some rows of one table, from `start`: either `present` animals, or room for `arriving` ones.

    Attributes:
        earlier: How many of this table's animals, or arrivals, belong to the chunks before.
        mature: Whether the arrivals are.
    """

    table: int
    start: int
    earlier: int
    present: int = 0
    arriving: int = 0
    mature: int = 0


def _pieces(count: float, longest: int) -> Iterator[tuple[int, int]]:
    """Where each begins, and its length."""
    pieces = -(-int(count) // longest)
    cuts = [int(count) * piece // max(pieces, 1) for piece in range(pieces + 1)]
    return ((first, last - first) for first, last in pairwise(cuts))


def _cut(work: Work, longest: int, adds_rows: bool) -> list[Chunk]:
    """The chunks of the phase. The tables take turns, as the first rows are the old and costly."""
    chunks = []
    for table, count in enumerate(work["count"][: len(SEXES) if adds_rows else None].tolist()):
        if not adds_rows:
            chunks += [Chunk(table, first, first, n) for first, n in _pieces(count, longest)]
            continue
        earlier = 0
        for mature, arriving in enumerate(work["arriving"][table]):
            for _, n in _pieces(arriving, longest):
                chunks.append(Chunk(table, count + earlier, earlier, arriving=n, mature=mature))
                earlier += n
    return sorted(chunks, key=lambda chunk: chunk.earlier)


@dataclass(frozen=True)
class _Found:
    """What a chunk left in its own work and books."""

    work: dict[str, Any]
    books: list[Array]


def _entries(books: Books, replicate: int, work: Work) -> list[Array]:
    """The parts of the books that the chunks of a phase add to."""
    step = work["step"]
    entries = [books.census[replicate, step], books.totals[replicate, step], books.ledger]
    if work["phase"] == layout.CENSUS:
        entries += [books.below[replicate], books.final_sizes]
    return entries


class _Desk:
    """One thread's scratch space, and blank books."""

    def __init__(self, plan: Plan, books: Books) -> None:
        self.work = plan.new_work()
        self.work["is_chunk"] = True
        self.books = books._replace(
            census=np.zeros_like(books.census[:1]),
            totals=np.zeros_like(books.totals[:1]),
            below=np.zeros_like(books.below[:1]),
            ledger=np.zeros_like(books.ledger),
            final_sizes=np.zeros_like(books.final_sizes),
        )


class Crew:
    """The threads of one population: the caller's own, and `threads` − 1 from the pool."""

    def __init__(
        self, plan: Plan, founders: FounderTable, books: Books, pool: Executor, threads: int
    ) -> None:
        self.plan, self.founders, self.books, self.pool = plan, founders, books, pool
        self.desks = [_Desk(plan, books) for _ in range(threads)]

    def run_phase(self, work: Work, population: Population) -> Iterator[None]:
        """Do the phase that `work` has reached, pausing now and then if it is long."""
        phase = _Phase(self, work, population)
        chunks = list(enumerate(phase.chunks))
        at_once = _BETWEEN_PAUSES * len(self.desks)
        for first in range(0, len(chunks), at_once):
            if first:
                yield
            waiting = iter(chunks[first : first + at_once])
            others = self.desks[1 : len(chunks) - first]
            helping = [self.pool.submit(phase.take_chunks, desk, waiting) for desk in others]
            try:
                phase.take_chunks(self.desks[0], waiting)
            finally:
                wait(helping)
            for helper in helping:
                helper.result()
        work["next_id"] = phase.first_ids[-1]
        work["phase"] += 1


class _Phase:
    """The chunks of one phase, and the joining up of what they leave."""

    def __init__(self, crew: Crew, work: Work, population: Population) -> None:
        self.crew, self.work, self.population = crew, work, population
        self.adds_rows = bool(crew.plan.rules["adds_rows"][work["phase"]])
        self.chunks = _cut(work, int(crew.plan.rules["chunk"]), self.adds_rows)
        born = [chunk.arriving * crew.plan.rules["tracked"] for chunk in self.chunks]
        self.first_ids = np.cumsum([work["next_id"], *born])
        self._entries = _entries(crew.books, work["replicate"], work)
        self._found: dict[int, _Found] = {}
        self._joined = 0
        self._lock = threading.Lock()
        if work["phase"] != layout.CENSUS and not self.adds_rows:
            work["count"] = 0

    def take_chunks(self, desk: _Desk, waiting: Iterator[tuple[int, Chunk]]) -> None:
        own, work, named = desk.work, self.work, len(self.crew.plan.assembler.slots)
        own["first_replicate"] = work["first_replicate"] + work["replicate"]
        own["step"], own["scalars"][:named] = work["step"], work["scalars"][:named]
        entries = _entries(desk.books, 0, work)
        for place, chunk in waiting:
            found = self._run(desk, place, chunk, entries)
            with self._lock:
                self._found[place] = found
                while self._joined in self._found:
                    self._join(self.chunks[self._joined], self._found.pop(self._joined))
                    self._joined += 1

    def _run(self, desk: _Desk, place: int, chunk: Chunk, entries: list[Array]) -> _Found:
        own, table, crew = desk.work, chunk.table, self.crew
        own["phase"], own["next_id"] = self.work["phase"], self.first_ids[place]
        own["start"] = own["count"] = own["arriving"] = own["adults"] = own["parent_weight"] = 0
        own["start"][table], own["count"][table] = chunk.start, chunk.start + chunk.present
        if self.adds_rows:
            own["arriving"][table, chunk.mature] = chunk.arriving
        own["parent_count"], own["earlier"], own["fault_rate"] = own["start"], chunk.earlier, -1
        status = kernel.advance(crew.plan.rules, own, self.population, desk.books, crew.founders, 0)
        names = _SUMS + _FAULT if status == kernel.FAULT else _SUMS
        found = _Found({name: own[name].copy() for name in names}, [e.copy() for e in entries])
        for entry in entries:
            entry.fill(0)
        return found

    def _join(self, chunk: Chunk, found: _Found) -> None:
        """Add a chunk's sums, and move its rows up behind those of the chunks before."""
        work, population, table = self.work, self.population, chunk.table
        for entry, addition in zip(self._entries, found.books, strict=True):
            entry += addition
        if "fault_rate" in found.work and work["fault_rate"] < 0:
            for name in _FAULT:
                work[name] = found.work[name]
        if work["phase"] == layout.CENSUS:
            return
        self._move_up(population[:-2], "count", chunk, found)  # all but parents and lives
        self._move_up((population.parents,), "parent_count", chunk, found)
        for name in ("adults", "parent_weight"):
            work[name][table] += found.work[name][table]
        if table == FEMALE and found.work["adults"][table]:
            work["young_per_egg"] = found.work["young_per_egg"]

    def _move_up(self, columns: tuple[Array, ...], count: str, chunk: Chunk, found: _Found) -> None:
        table, start, kept = chunk.table, chunk.start, int(self.work[count][chunk.table])
        rows = int(found.work[count][table]) - start
        for column in columns:
            if kept < start and column.size:
                column[table, kept : kept + rows] = column[table, start : start + rows]
        self.work[count][table] = kept + rows
