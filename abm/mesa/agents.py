"""Animals as Mesa agents, each standing for one row of the compiled population."""

from collections.abc import Iterator
from typing import Any

import mesa
import numpy as np
from mesa.agent import AgentSet

from abm.mesa import attributes
from abm.mesa.replicate import LivingPopulation, Place
from scenario_spec.errors import InputError
from scenario_spec.records import Array


class Animal(mesa.Agent):
    """One animal. Setting its sex, size, age, maturity, class or a trait changes the population.

    Any other attribute is yours, and stays with the animal for life.

    Attributes:
        sex: "female" or "male".
        size: In the scenario's unit; NaN if it has none.
        stage: If the scenario has discrete stages: the name of the one it is in, or None.
        class_name: If the scenario has `classes`: the one that it is in.
        state: If the scenario is a [matrix]: the name of the state that it is in.
        age: In years.
        mature: Whether it breeds.
        fate: "alive", "removed", or how it died. The dead keep their values at the last census.
    """

    def __init__(self, model: mesa.Model, place: Place, values: dict[str, Any]) -> None:
        self.__dict__.update(values, fate="alive", _place=place)
        super().__init__(model)

    @property
    def alive(self) -> bool:
        return self.fate == "alive"

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "fate":
            raise InputError("fate: cannot be set; to kill an animal, call its remove()")
        if "model" in vars(self) and name in self.model._roll.names:
            self.model._roll.change(self, name, value)
        else:
            super().__setattr__(name, value)

    def remove(self) -> None:
        """Take this animal out of the population. Removing a dead one does nothing."""
        if self.alive:
            self.model._roll.remove(self)

    def __repr__(self) -> str:
        shown = [f"{name}={getattr(self, name)!r}" for name in ("sex", "age", "mature", "fate")]
        return f"<{type(self).__name__} {self.unique_id}: size={self.size:.4g}, {', '.join(shown)}>"


class Agents(AgentSet):
    """An AgentSet whose members can be removed or added inside a `for` loop over it."""

    def __iter__(self) -> Iterator[mesa.Agent]:
        return (agent for agent in list(super().__iter__()) if agent in self)


class Roll:
    """Keeps agents and rows in step. An animal has no agent until `complete` is called.

    Attributes:
        names: The attributes that the engine holds.
        removed: How many animals have ever been removed by hand.
    """

    def __init__(self, model: mesa.Model, population: LivingPopulation) -> None:
        self._mesa_model, self._population, self._model = model, population, population.model
        self._animals: dict[Place, Animal] = {}
        self.names = tuple(self.readable(0, []))
        self.removed = 0

    def __len__(self) -> int:
        return len(self._animals)

    def readable(self, table: int, rows: list[int] | slice) -> dict[str, Array]:
        """Some rows of a table, as a column for each attribute."""
        stored = {name: column[rows] for name, column in self._population.columns(table).items()}
        return attributes.readable(self._model, table, stored)

    def _values(self, table: int, rows: list[int]) -> Iterator[tuple[int, dict[str, Any]]]:
        columns = [column.tolist() for column in self.readable(table, rows).values()]
        for row, *line in zip(rows, *columns, strict=True):
            yield row, dict(zip(self.names, line, strict=True))

    def _enrol(self, table: int, rows: list[int]) -> None:
        model = self._mesa_model
        for row, values in self._values(table, rows):
            self._animals[table, row] = model.Animal(model, (table, row), values)

    def _refresh(self, table: int, rows: list[int]) -> None:
        for row, values in self._values(table, rows):
            self._animals[table, row].__dict__.update(values)

    def complete(self) -> None:
        """Make an agent for every animal that has none."""
        for table, count in enumerate(self._population.counts):
            self._enrol(table, [row for row in range(count) if (table, row) not in self._animals])

    def live_a_year(self) -> None:
        """Run a year, and bring the agents up to date."""
        places = self._population.live_a_year(list(self._animals))
        before, self._animals = self._animals, {}
        for animal, place in zip(before.values(), places, strict=True):
            if isinstance(place, str):
                self._strike_off(animal, place)
            else:
                self._put(animal, place)
        for table in range(len(self._population.counts)):
            self._refresh(table, [row for own, row in self._animals if own == table])

    def _put(self, animal: Animal, place: Place) -> None:
        self._animals[place] = animal
        animal.__dict__["_place"] = place

    def _strike_off(self, animal: Animal, fate: str) -> None:
        animal.__dict__["fate"] = fate
        mesa.Agent.remove(animal)

    def _vacate(self, table: int, row: int) -> None:
        del self._animals[table, row]
        if moved := self._animals.pop((table, self._population.remove(table, row)), None):
            self._put(moved, (table, row))

    def remove(self, animal: Animal) -> None:
        self._vacate(*animal._place)
        self._strike_off(animal, "removed")
        self.removed += 1

    def add(self, sex: str, values: dict[str, Any]) -> Animal:
        table = attributes.sex_code(self._model, sex)
        if unknown := set(values) - set(self.names):
            raise InputError(f"{min(unknown)}: animals here have only {', '.join(self.names)}")
        model = self._model
        stored = {"age": model.first_age} | attributes.to_store(model, values)
        if model.size and "size" not in stored:
            raise InputError(f"{'state' if model.states else 'size'}: is needed for a new animal")
        if len(model.class_names) > 1 and "class_name" not in stored:
            raise InputError("class_name: is needed for a new animal")
        row = self._population.add(table)
        self._write(table, row, stored)
        self._enrol(table, [row])
        return self._animals[table, row]

    def change(self, animal: Animal, name: str, value: Any) -> None:
        if not animal.alive:
            raise InputError(f"{name}: cannot be set, as this animal's fate is {animal.fate!r}")
        table, row = animal._place
        staged, sex = divmod(table, self._model.sexes)
        if staged and name in ("size", "mature"):
            raise InputError(f"{name}: cannot be set in the stage {animal.stage!r}")
        if name != "sex":
            stored = attributes.to_store(self._model, {name: value})
        elif change := attributes.sex_code(self._model, value) - sex:
            stored = {key: column[row] for key, column in self._population.columns(table).items()}
            place = (table + change, self._population.add(table + change))
            self._vacate(table, row)
            self._put(animal, place)
            table, row = place
        else:
            return
        self._write(table, row, stored)
        self._refresh(table, [row])

    def _write(self, table: int, row: int, stored: dict[str, Any]) -> None:
        columns, model = self._population.columns(table), self._model
        for name, value in stored.items():
            columns[name][row] = value
        if table < model.sexes and model.maturity_probability is None:
            least = model.maturity_size[table] if model.maturity_size else -np.inf
            columns["mature"][row] = columns["size"][row] >= columns["size"].dtype.type(least)
