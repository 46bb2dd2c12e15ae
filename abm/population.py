"""Allocating the population's tables, and enlarging them."""

import numpy as np

from abm import layout
from abm.layout import LITTER_TRAITS, PARENT_TRAITS, Population, Rules, Work


class OutOfRoomError(MemoryError):
    """A replicate outgrew its share of memory during the step after `steps` whole ones."""

    def __init__(self, steps: int) -> None:
        super().__init__(f"out of memory after {steps} steps")
        self.steps = steps


def allocate(rules: Rules, rows: int, lives: int, steps: int = 0) -> Population:
    """Empty tables, each with so many rows. `steps` is for the error if memory runs out."""

    def empty(dtype: type, *shape: int) -> np.ndarray:
        try:
            return np.empty(shape, dtype)
        except MemoryError:
            raise OutOfRoomError(steps) from None

    tables, real, traits = rules["tables"], layout.real_type(rules), rules["traits"]
    return Population(
        size=empty(real, tables, rows),
        age=empty(np.uint16, tables, rows),
        mature=empty(np.uint8, tables, rows),
        label=empty(np.uint8, tables, rows if rules["labels"] else 0),
        traits=empty(real, tables, rows, traits),
        id=empty(np.int64, tables, rows if rules["tracked"] else 0),
        parents=empty(float, tables, PARENT_TRAITS + traits, rows if rules["draws_parents"] else 0),
        litters=empty(float, rules["litters"], rules["sexes"] * rows, LITTER_TRAITS + traits),
        lives=empty(float, lives if rules["tracked"] else 0, layout.LIFE_COLUMNS),
    )


def bytes_needed(rules: Rules, rows: float, lives: float) -> float:
    *columns, life = allocate(rules, 1, 1)
    return rows * sum(column.nbytes for column in columns) + lives * life.nbytes


def enlarged(
    rules: Rules, work: Work, population: Population, limit: float, more: int
) -> Population:
    """Larger tables, within `limit` bytes: for all arrivals, `more` rows, and up to 25% spare.

    The old tables count against the limit too, since both exist while rows are copied.
    """
    arriving, counts = work["arriving"].sum(axis=1), work["count"][: rules["tables"]]
    by_sex = (counts + more + work["moving"][: len(counts)]).reshape(-1, rules["sexes"]).max(axis=0)
    needed = np.array([(by_sex + arriving[: len(by_sex)]).max(), work["next_id"] + arriving.sum()])
    room = np.array([population.size.shape[1], len(population.lives)])
    least = np.maximum(needed, room)
    spare = (limit - sum(column.nbytes for column in population)) / bytes_needed(rules, *least)
    if not spare >= 1:
        raise OutOfRoomError(int(work["step"]))
    # The list of lives grows every year, and must not take the tables of the living with it.
    rows, lives = np.where(needed > room, least * min(spare, 1.25), room)
    larger = allocate(rules, int(rows), int(lives), int(work["step"]))
    for old, new in zip(population[:-3], larger[:-3], strict=True):
        for table, count in enumerate(counts):
            new[table, : min(count, old.shape[1])] = old[table, :count]
    listed = min(max(work["parent_count"].max(), work["groups"]), population.parents.shape[2])
    larger.parents[..., :listed] = population.parents[..., :listed]
    for place, count in enumerate(work["litter_count"][: rules["litters"]]):
        larger.litters[place, :count] = population.litters[place, :count]
    larger.lives[: len(population.lives)] = population.lives
    return larger
