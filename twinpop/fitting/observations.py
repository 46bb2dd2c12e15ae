"""Field data as arrays, with an entry for each row."""

import os
import re
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from scenario_spec.data import cells
from scenario_spec.data.columns import Columns, packed
from scenario_spec.data.tables import Sheet
from scenario_spec.errors import InputError
from scenario_spec.file.pathways import MAX_AGE
from scenario_spec.records import Array
from twinpop.fitting.choices import Choices, flag

MAX_YEARS = 200
_FEWEST_ANIMALS = 5
#: Beyond this share of unreadable cells, it is the column that is wrong and not the rows.
_MOST_UNREADABLE = 0.2
#: A lower limit for coded columns, where a third code (as for dormancy) is seldom a typing slip.
_MOST_STRAY_WORDS = 0.02
_LARGEST = 1e15
_WORDS = {
    "survived": cells.FLAGS | {"dead": 0, "alive": 1},
    "breeds": cells.FLAGS,
    "sex": cells.SEXES,
}
_MAY_SHARE = ({"brood", "milt"}, {"brood", "breeds"})


@dataclass(frozen=True, eq=False)
class Observations:
    """The census records. A value is NaN where missing, and infinite where it cannot be read.

    Attributes:
        table: What they were read from.
        headings: The column of each role: an argument of `fit`, such as `size` or `survived`.
        values: By role. `sex` is 1 for males, and `year` is a place in `years`.
        years: The years' labels, in order.
        animal: Numbered from 0. A row with no id is an animal of its own.
    """

    table: Columns
    headings: dict[str, str]
    values: dict[str, Array]
    years: list[str]
    animal: Array

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, role: str) -> Array:
        return self.values[role] if role in self.values else np.full(len(self), np.nan)

    def known(self, role: str) -> Array:
        return np.isfinite(self[role])

    @property
    def female_broods(self) -> Array:
        """The brood in each row of a female with a size. With one sex, all count as females."""
        return self["brood"][self.known("size") & ((self["sex"] == 0) | (self.sexes == 1))]

    @property
    def sexes(self) -> int:
        return 2 if (self["sex"] == 0).any() and (self["sex"] == 1).any() else 1


def observe(data: "str | os.PathLike[str] | pd.DataFrame", choices: Choices) -> Observations:
    """Read the named columns, and raise if one of them cannot be what it is said to be."""
    if isinstance(data, pd.DataFrame):
        table = _from_frame(data, [*choices.columns.values(), *choices.ids])
    elif isinstance(data, str | os.PathLike):
        table = Sheet(Path(data), *choices.columns.values(), *choices.ids)
    else:
        raise InputError(f"data: must be a path or a DataFrame, not {type(data).__name__}")
    places = {role: table.place(heading) for role, heading in choices.columns.items()}
    for pair in combinations(places, 2):
        if places[pair[0]] == places[pair[1]] and set(pair) not in _MAY_SHARE:
            raise InputError(f"{flag(pair[0])} and {flag(pair[1])} name the same column")
    values: dict[str, Array] = {}
    years: list[str] = []
    for role, heading in choices.columns.items():
        if role in _WORDS:
            unknown = cells.UNSEXED if role == "sex" else ()
            values[role] = table.words_with_gaps(heading, _WORDS[role], unknown, _MOST_STRAY_WORDS)
        elif role == "year":
            values[role], years = _years(table, heading)
        else:
            values[role] = _numbers(table, role, heading)
        if role not in ("size_next", "brood", "milt") and not np.isfinite(values[role]).any():
            lost = "; Windows-1252 turns ♀ and ♂ into ?" if role == "sex" else ""
            raise InputError(f"{table.origin}: `{heading}` ({flag(role)}) has no values{lost}")
    headings = {role: table.headings[place] for role, place in places.items()}
    observations = Observations(table, headings, values, years, _animals(table, choices.ids))
    _check_sense(observations)
    return observations


def _from_frame(frame: pd.DataFrame, wanted: list[str]) -> Columns:
    if frame.empty:
        raise InputError("the DataFrame: has no rows")
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    headings, used = list(map(str, frame.columns)), set(map(cells.plain, wanted))
    columns: list[str | Array] = []
    for heading, (_, column) in zip(headings, frame.items(), strict=True):
        if cells.plain(heading) not in used:
            columns.append("")
        elif column.dtype.kind in "iufb" and _fits_a_float(column):
            columns.append(column.to_numpy(float, na_value=np.nan))
        else:
            items = column.astype(object).where(column.notna(), None)
            columns.append(packed(list(map(cells.as_text, items))))
    return Columns("the DataFrame", headings, columns, np.arange(len(frame)))


def _fits_a_float(column: pd.Series) -> bool:
    """Whether a column is exact as floats. Long tag numbers are not, and would merge."""
    return not (np.abs(column.to_numpy(float, na_value=np.nan)) > 2**53).any()


def _numbers(table: Columns, role: str, heading: str) -> Array:
    values = table.numbers_with_gaps(heading).copy()
    least = -_LARGEST if role.startswith("size") else 0
    wrong = (values < least) | (values > (MAX_AGE if role == "age" else _LARGEST))
    if wrong.sum() > max(_MOST_UNREADABLE * (~np.isnan(values)).sum(), 1):
        kind = "" if least else ", 0 or more"
        if role == "age":
            kind = f" of years, from 0 to {MAX_AGE:,}"
        problem = f", but must be a number{kind}; {wrong.sum():,} rows are like it"
        raise table.fault([heading], int(wrong.argmax()), problem)
    values[wrong] = np.inf
    return np.floor(values) if role == "age" else values


def _years(table: Columns, heading: str) -> tuple[Array, list[str]]:
    places, labels = table.labels(heading)
    if len(labels) > MAX_YEARS:
        raise InputError(
            f"{table.origin}: `{heading}` (--year) has {len(labels):,} different values, over "
            f"the limit of {MAX_YEARS}; give years, not dates"
        )
    ordered = sorted(labels, key=lambda text: (list(map(int, re.findall(r"\d{1,9}", text))), text))
    return np.array([*map(ordered.index, labels), np.nan])[places], ordered


def _animals(table: Columns, headings: list[str]) -> Array:
    own = np.arange(len(table))
    if not headings:
        return own
    animal, unnamed = np.zeros_like(own), np.zeros(len(table), bool)
    for heading in headings:
        places, labels = table.labels(heading)
        animal = pd.factorize(animal * (len(labels) + 1) + places + 1)[0]
        unnamed |= places < 0
    if len(pd.unique(animal[~unnamed])) < _FEWEST_ANIMALS:
        raise InputError(
            f"{table.origin}: --id names fewer than {_FEWEST_ANIMALS} animals, too few to resample"
        )
    return pd.factorize(np.where(unnamed, -1 - own, animal))[0]


def _check_sense(seen: Observations) -> None:
    origin, headings = seen.table.origin, seen.headings
    sizes = seen["size"][seen.known("size")]
    if len(sizes) > 1 and np.ptp(sizes) == 0:
        raise InputError(
            f"{origin}: `{headings['size']}` is {sizes[0]:g} in every row, so no rate can be "
            "fitted to size"
        )
    measured = seen.known("size_next") & (seen["size_next"] != 0)
    dead, alive = measured[seen["survived"] == 0], measured[seen["survived"] == 1]
    if dead.size and alive.size and dead.mean() > 0.5 > alive.mean():
        raise InputError(
            f"{origin}: most rows with a `{headings['size_next']}` have `{headings['survived']}` "
            "0, and most with 1 have none; does that column mark deaths? It must be 1 for survivors"
        )
