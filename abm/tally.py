"""Adding up batches of replicates as they arrive."""

from dataclasses import dataclass

import numpy as np

from scenario_spec.records import Array


@dataclass(frozen=True)
class Batch:
    """The results of consecutive replicates.

    Attributes:
        rows: Arrays with a row for each replicate.
        sums: Arrays that are added up over replicates.
    """

    rows: dict[str, Array]
    sums: dict[str, Array]


class Tally:
    """Replicates 0, 1, …, taken in order so that sums round the same way every time."""

    def __init__(self, replicates: int) -> None:
        self.replicates = replicates
        self._rows: dict[str, Array] = {}
        # One value, so that Ctrl-C cannot come between the count and its sums.
        self._so_far: tuple[int, dict[str, Array]] = (0, {})

    @property
    def done(self) -> int:
        return self._so_far[0]

    @property
    def sums(self) -> dict[str, Array]:
        return self._so_far[1]

    def rows(self, first: int = 0) -> dict[str, Array]:
        """The rows of the replicates that are done, from `first` on."""
        return {name: values[first : self.done] for name, values in self._rows.items()}

    def add(self, batch: Batch) -> None:
        done, sums = self._so_far
        for name, values in batch.rows.items():
            if name not in self._rows:
                self._rows[name] = np.zeros((self.replicates, *values.shape[1:]))
            self._rows[name][done : done + len(values)] = values
        added = {name: sums.get(name, 0) + values for name, values in batch.sums.items()}
        self._so_far = (done + len(values), sums | added)
