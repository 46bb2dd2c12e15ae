"""One phase of a large population, cut into chunks of rows that threads can share.

The cuts depend on the number of animals alone, and what the chunks found is added up in their
order. So one thread gives the same numbers as many.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from abm import kernel, layout
from abm.layout import Books, Population, Work
from abm.plan import Plan
from abm.processes.founding import FounderTable
from abm.queueing import results_of
from scenario_spec.model.rates import FEMALE, SEXES
from scenario_spec.records import Array

#: Chunks for each thread between looks at Ctrl-C.
_BETWEEN_PAUSES = 16
_FAULT = ("fault_rate", "fault_value", "fault_traits")
#: The fields of `work` that a chunk returns.
_FOUND = ("count", "adults", "parent_count", "parent_weight", "young_per_egg", *_FAULT)
#: The books that a chunk adds to.
_BY_REPLICATE, _SUMMED = ("census", "totals", "below"), ("ledger", "final_sizes", "catch_sizes")


class Chunk(NamedTuple):
    """Some rows of one table, from `start`: either `present` animals, or room for `arriving` ones.

    Attributes:
        earlier: How many of this table's animals, or arrivals, belong to the chunks before.
        mature: 1 if the arrivals are mature.
    """

    table: int
    start: int
    earlier: int
    present: int = 0
    arriving: int = 0
    mature: int = 0


def _pieces(count: float, longest: int) -> Iterator[tuple[int, int]]:
    """Split `count` rows evenly into pieces of at most `longest`: each one's start and length."""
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


def _entries(books: Books, replicate: int, work: Work) -> list[Array]:
    """The parts of the books that the chunks of a phase add to."""
    step = work["step"]
    entries = [books.census[replicate, step], books.totals[replicate, step], books.ledger]
    entries.append(books.catch_sizes)
    if work["phase"] == layout.CENSUS:
        entries += [books.below[replicate], books.final_sizes]
    return entries


class Crew:
    """The threads of one population. Each has its own scratch space and blank books."""

    def __init__(
        self, plan: Plan, founders: FounderTable, books: Books, pool: Executor, threads: int
    ) -> None:
        self.plan, self.founders, self.books, self.pool = plan, founders, books, pool
        self.threads, self._own = threads, threading.local()

    def run_phase(self, work: Work, population: Population) -> Iterator[None]:
        """Do the phase that `work` has reached, pausing now and then if it is long."""
        rules = self.plan.rules
        adds_rows = rules["adds_rows"][work["phase"]]
        chunks = _cut(work, int(rules["chunk"]), adds_rows)
        ids = np.cumsum([work["next_id"], *(chunk.arriving * rules["tracked"] for chunk in chunks)])
        entries = _entries(self.books, work["replicate"], work)
        if not adds_rows:
            work["count"] = 0

        run, places = partial(self._run, work, population, chunks, ids), range(len(chunks))
        shared = results_of(partial(self.pool.submit, run), places, lambda: 2 * self.threads)
        for place, (found, sums) in shared if self.threads > 1 else enumerate(map(run, places)):
            for entry, addition in zip(entries, sums, strict=True):
                entry += addition
            _join(work, population, chunks[place], found)
            if (place + 1) % (_BETWEEN_PAUSES * self.threads) == 0:
                yield
        work["next_id"] = ids[-1]
        work["phase"] += 1

    def _run(
        self, work: Work, population: Population, chunks: list[Chunk], ids: Array, place: int
    ) -> tuple[dict[str, Any], list[Array]]:
        """Run one chunk. Return the `_FOUND` fields of its work, and what it adds to the books."""
        if not hasattr(self._own, "work"):
            blank = {name: np.zeros_like(getattr(self.books, name)[:1]) for name in _BY_REPLICATE}
            blank |= {name: np.zeros_like(getattr(self.books, name)) for name in _SUMMED}
            self._own.work, self._own.books = self.plan.new_work(), self.books._replace(**blank)
        chunk, named = chunks[place], len(self.plan.assembler.slots)
        own, books = self._own.work, self._own.books
        own["first_replicate"] = work["first_replicate"] + work["replicate"]
        own["step"], own["phase"], own["luck"] = work["step"], work["phase"], work["luck"]
        own["scalars"][:named] = work["scalars"][:named]
        own["is_chunk"], own["next_id"], own["fault_rate"] = True, ids[place], -1
        own["start"] = own["count"] = own["arriving"] = own["adults"] = own["parent_weight"] = 0
        own["start"][chunk.table], own["earlier"] = chunk.start, chunk.earlier
        own["count"][chunk.table], own["parent_count"] = chunk.start + chunk.present, own["start"]
        if chunk.arriving:
            own["arriving"][chunk.table, chunk.mature] = chunk.arriving
        entries = _entries(books, 0, work)
        for entry in entries:
            entry.fill(0)
        kernel.advance(self.plan.rules, own, population, books, self.founders)
        return {name: own[name].copy() for name in _FOUND}, [entry.copy() for entry in entries]


def _join(work: Work, population: Population, chunk: Chunk, found: dict[str, Any]) -> None:
    """Add a chunk's sums, and move its rows up behind those of the chunks before."""
    table, start = chunk.table, chunk.start
    *of_animals, parents, _, _ = population
    for count, columns in (("count", of_animals), ("parent_count", [parents.swapaxes(1, 2)])):
        kept, rows = work[count][table], found[count][table] - start
        for column in columns:
            if kept < start and column.size:
                column[table, kept : kept + rows] = column[table, start : start + rows]
        work[count][table] += rows
    for name in ("adults", "parent_weight"):
        work[name][table] += found[name][table]
    if found["adults"][FEMALE]:
        work["young_per_egg"] = found["young_per_egg"]
    for name in _FAULT if work["fault_rate"] < 0 else ():
        work[name] = found[name]
