"""One replicate that runs a year at a time, with no last year, and can be edited between years."""

from dataclasses import replace
from typing import Any

import numpy as np

from abm import layout
from abm.population import OutOfRoomError, allocate
from abm.simulation import Setup, Simulation
from scenario_spec import records
from scenario_spec.records import Array, Records

#: An animal's table and row.
Place = tuple[int, int]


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
        """Resume from a state. Random streams are keyed by step, so nothing else is needed."""
        self.model, self.replicate = state["setup"].model, state["replicate"]
        self._found(state["setup"])
        self._worker.population, self._rules["tracked"] = state["population"], state["tracked"]
        for name, value in state["work"].items():
            self._work[name] = value
        past = slice(int(self._work["step"]))
        self._books.census[:, past] = state["books"].census[:, past]
        self._books.totals[:, past] = state["books"].totals[:, past]

    @property
    def counts(self) -> list[int]:
        """Individuals in each table."""
        return self._worker.counts.tolist()

    def columns(self, table: int) -> dict[str, Array]:
        """Views of one table's living rows, good until the next year or the next `add`."""
        population, rows = self._worker.population, (table, slice(self.counts[table]))
        columns = {name: getattr(population, name)[rows] for name in ("size", "age", "mature")}
        for trait, values in zip(self.model.traits, population.traits[rows].T, strict=True):
            columns[f"trait_{trait.name}"] = values
        if self.model.class_names:
            columns["class_name"] = population.label[rows]
        return columns

    def records(self) -> Records:
        """Every step so far, in individuals. The last is the census alone, without its totals."""
        step, books = int(self._work["step"]), self._books
        for sex in range(self.model.sexes):  # the engine takes this census when it goes on
            columns, line = self.columns(sex), books.census[0, step, sex]
            line[records.STAGED] = sum(self.counts[sex :: self.model.sexes][1:])
            line[records.COUNT] = self._work["count"][sex] + line[records.STAGED]
            line[records.MATURE] = np.count_nonzero(columns["mature"])
            line[records.SIZE_SUM] = columns["size"].sum(dtype=float)
        steps, years = slice(step + 1), slice(step // self.model.steps_per_year + 1)
        return Records(books.census[:, steps], books.totals[:, steps], books.environment[:, years])

    def live_a_year(self, followed: list[Place]) -> list[Place | str]:
        """Go on to the next yearly census. Give each followed animal's new place, or its fate.

        Raises:
            InputError: A rate left its bounds.
            OutOfRoomError: The animals outgrew their memory.
        """
        if self._work["step"] == self._rules["steps"]:
            longer = replace(self.setup, years=2 * self.setup.years)
            self.__setstate__(self.__getstate__() | {"setup": longer})
        first = np.cumsum([0, *self.counts])
        self._number_animals(first if followed else None)
        for _ in range(self.model.steps_per_year):
            next(self._steps)
        ids = [first[table] + row for table, row in followed]
        return self._places_of(ids) if ids else []

    def _number_animals(self, first: Array | None) -> None:
        """Give ids for one year, so that the list of lives does not grow without end.

        The plan stays that of an untracked run, which draws no parents for the sake of a pedigree.
        So ids change no random number.
        """
        worker, lives = self._worker, sum(self.counts)
        self._rules["tracked"] = tracked = first is not None
        room = len(worker.population.lives)
        if bool(room) != tracked or (tracked and room < lives):
            blank = allocate(self._rules, worker.population.size.shape[1], 2 * lives + 1)
            worker.population = worker.population._replace(id=blank.id, lives=blank.lives)
        if first is not None:
            for table, count in enumerate(self.counts):
                worker.population.id[table, :count] = np.arange(first[table], first[table + 1])
            worker.population.lives[:lives] = 0
            self._work["next_id"] = lives

    def _places_of(self, ids: list[int]) -> list[Place | str]:
        population, places = self._worker.population, np.full((self._work["next_id"], 2), -1)
        for table, count in enumerate(self.counts):
            places[population.id[table, :count]] = np.c_[np.full(count, table), np.arange(count)]
        fates = population.lives[ids, layout.LAST_FATE].astype(int).tolist()
        found = zip(places[ids].tolist(), fates, strict=True)
        return [(table, row) if row >= 0 else layout.FATES[fate] for (table, row), fate in found]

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
            worker.make_room(self.setup.memory, 1)
        worker.counts[table] += 1
        for column in self.columns(table).values():
            column[row] = 0
        return row
