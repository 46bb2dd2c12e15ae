"""Room for the animals."""

import numpy as np

from abm import layout
from abm.layout import Fish, Rules, Work


class OutOfRoomError(MemoryError):
    """A replicate outgrew its share of memory during the step after `steps` whole ones."""

    def __init__(self, steps: int) -> None:
        super().__init__(f"out of memory after {steps} steps")
        self.steps = steps


def allocate(rules: Rules, rows: int, lives: int) -> Fish:
    """Empty tables, with so many rows for each sex."""
    tables = int(rules["sexes"]) * (2 if rules["discrete"] else 1)

    def column(dtype: type, needed: bool = True, *width: int) -> np.ndarray:
        return np.empty((tables, rows if needed else 0, *width), dtype)

    return Fish(
        size=column(layout.real_type(rules)),
        age=column(np.uint16),
        mature=column(np.uint8),
        traits=column(layout.real_type(rules), True, rules["traits"]),
        id=column(np.int64, rules["tracked"]),
        parents=column(np.float64, rules["draws_parents"], layout.PARENT_TRAITS + rules["traits"]),
        lives=np.empty((lives if rules["tracked"] else 0, layout.LIFE_COLUMNS)),
    )


def bytes_needed(rules: Rules, rows: float, lives: float) -> float:
    *columns, life = allocate(rules, 1, 1)
    return rows * sum(column.nbytes for column in columns) + lives * life.nbytes


def enlarged(rules: Rules, work: Work, fish: Fish, limit: float) -> Fish:
    """Tables with room for those who are arriving, and some to spare, within `limit` bytes.

    The old tables count against the limit too, since both exist while rows are copied.
    """
    arriving = work["arriving"].sum(axis=1)
    needed = np.array(
        [(work["count"] + work["staged"] + arriving).max(), work["next_id"] + arriving.sum()]
    )
    room = np.array([fish.size.shape[1], len(fish.lives)])
    least = np.maximum(needed, room)
    spare = (limit - sum(column.nbytes for column in fish)) / bytes_needed(rules, *least)
    if not spare >= 1:
        raise OutOfRoomError(int(work["step"]))
    # The list of lives grows every year, and must not take the tables of the living with it.
    rows, lives = np.where(needed > room, least * min(spare, 1.25), room)
    try:
        larger = allocate(rules, int(rows), int(lives))
    except MemoryError:
        raise OutOfRoomError(int(work["step"])) from None
    counts = np.r_[work["count"][: rules["sexes"]], work["staged"]]
    for old, new in zip(fish[:-1], larger[:-1], strict=True):
        for table in range(len(old)):
            used = old.shape[1] if old is fish.parents else min(counts[table], old.shape[1])
            new[table, :used] = old[table, :used]
    larger.lives[: len(fish.lives)] = fish.lives
    return larger
