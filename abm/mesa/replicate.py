"""One replicate that runs a year at a time, with no last year, and can be edited between years."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm import layout
from abm.layout import Population
from abm.population import OutOfRoomError, allocate, enlarged
from abm.simulation import Setup, Simulation
from scenario_spec import records
from scenario_spec.records import Array, Records

#: An animal's table and row.
Place = tuple[int, int]
#: The parts of Population that say what an animal is. The others are the engine's working notes.
_COLUMNS = tuple(name for name in Population._fields if name not in ("id", "parents", "lives"))


@dataclass(frozen=True)
class Moves:
    """What a year did to the animals that began it, who are in order of table and row.

    Attributes:
        first: [table]: where that table's animals start in the other arrays.
        table: Each one's table now, and
        row: its row, or −1 if it died,
        fate: of this, as an index of `layout.FATES`.
    """

    first: Array
    table: Array
    row: Array
    fate: Array


class LivingPopulation:
    """A replicate at a yearly census. Left unedited, it draws what `Simulation.run` would.

    Args:
        setup: What to simulate. Its `years` are only those that the books first have room for.
        replicate: Which replicate this is.
    """

    def __init__(self, setup: Setup, replicate: int) -> None:
        self.model, self.replicate = setup.model, replicate
        self._found(setup)

    def _found(self, setup: Setup) -> None:
        """Open new books, and go as far as the founders' census."""
        self.setup, simulation = setup, Simulation(setup)
        if simulation.bytes_per_worker > setup.memory:
            raise OutOfRoomError(0)
        batch = range(self.replicate, self.replicate + 1)
        self._books, self._worker = simulation.new_books(batch), simulation.new_worker()
        self._rules, self._work = simulation.plan.rules, self._worker.work
        self._steps = self._worker.advance(batch, self._books, 0, setup.memory)
        next(self._steps)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "setup": self.setup,
            "replicate": self.replicate,
            "population": self._worker.population,
            "work": {name: self._work[name] for name in layout.WORK.names or ()},
            "tracked": self._rules["tracked"],
            "books": self._books,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Carry on from a state. Random streams are keyed by step, so nothing else is needed."""
        self.model, self.replicate = state["setup"].model, state["replicate"]
        self._found(state["setup"])
        self._worker.population, self._rules["tracked"] = state["population"], state["tracked"]
        for name, value in state["work"].items():
            self._work[name] = value
        past = slice(int(self._work["step"]))
        self._books.census[:, past] = state["books"].census[:, past]
        self._books.totals[:, past] = state["books"].totals[:, past]

    @property
    def year(self) -> int:
        return int(self._work["step"]) // self.model.steps_per_year

    @property
    def counts(self) -> list[int]:
        """Individuals in each table."""
        return self._worker.counts.tolist()

    def columns(self, table: int) -> dict[str, Array]:
        """Views of one table's living rows, good until the next year or the next `add`."""
        population, count = self._worker.population, self.counts[table]
        return {
            name: column[table, :count]
            for name in _COLUMNS
            if (column := getattr(population, name)).shape[1]
        }

    def records(self) -> Records:
        """Every step so far, in individuals. The last is the census alone, without its totals."""
        step, books = int(self._work["step"]), self._books
        for sex in range(self.model.sexes):  # the engine takes this census when it goes on
            columns, line = self.columns(sex), books.census[0, step, sex]
            line[records.STAGED] = sum(self.counts[sex :: self.model.sexes][1:])
            line[records.COUNT] = self._work["count"][sex] + line[records.STAGED]
            line[records.MATURE] = np.count_nonzero(columns["mature"])
            line[records.SIZE_SUM] = columns["size"].sum(dtype=float)
        return Records(
            books.census[:, : step + 1],
            books.totals[:, : step + 1],
            books.environment[:, : self.year + 1],
        )

    def live_a_year(self, follow: bool) -> Moves | None:
        """Go on to the next yearly census, and if asked, say where each animal went.

        Raises:
            InputError: A rate left its bounds.
            OutOfRoomError: The animals outgrew their memory.
        """
        if self.year == self.setup.years:
            longer = replace(self.setup, years=2 * self.year)
            self.__setstate__(self.__getstate__() | {"setup": longer})
        first = np.cumsum([0, *self.counts])
        self._number_animals(first if follow else None)
        for _ in range(self.model.steps_per_year):
            next(self._steps)
        return self._moves(first) if follow else None

    def _number_animals(self, first: Array | None) -> None:
        """Give ids for one year, so that the list of lives does not grow without end.

        The plan stays that of an untracked run, which draws no parents for the sake of a pedigree.
        So ids change no random number.
        """
        population, lives = self._worker.population, sum(self.counts)
        self._rules["tracked"] = tracked = first is not None
        if bool(len(population.lives)) != tracked or (tracked and len(population.lives) < lives):
            blank = allocate(self._rules, population.size.shape[1], 2 * lives + 1)
            population = self._worker.population = population._replace(
                id=blank.id, lives=blank.lives
            )
        if first is not None:
            for table, count in enumerate(self.counts):
                population.id[table, :count] = np.arange(first[table], first[table + 1])
            population.lives[:lives] = 0
            self._work["next_id"] = lives

    def _moves(self, first: Array) -> Moves:
        population, began = self._worker.population, first[-1]
        tables, rows = np.zeros(began, int), np.full(began, -1)
        for table, count in enumerate(self.counts):
            ids = population.id[table, :count]
            survivors = np.flatnonzero(ids < began)
            tables[ids[survivors]], rows[ids[survivors]] = table, survivors
        return Moves(first, tables, rows, population.lives[:began, layout.LAST_FATE].astype(int))

    def remove(self, table: int, row: int) -> int:
        """Take an animal out by moving the last row into its place. Return that last row."""
        for column in self.columns(table).values():
            column[row] = column[-1]
        self._worker.counts[table] -= 1
        return self.counts[table]

    def add(self, table: int) -> int:
        """Add a row of zeros, and return it."""
        worker, row = self._worker, self.counts[table]
        if row == worker.population.size.shape[1]:
            self._work["moving"][table] = 1
            try:
                worker.population = enlarged(
                    self._rules, self._work, worker.population, self.setup.memory
                )
            finally:
                self._work["moving"][table] = 0
        worker.counts[table] += 1
        for column in self.columns(table).values():
            column[row] = 0
        return row
