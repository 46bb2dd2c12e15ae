"""One table's rows as numbers, with a column for each role."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from scenario_spec.data import cells
from scenario_spec.data.columns import Columns
from scenario_spec.errors import InputError
from scenario_spec.file.pathways import MAX_AGE
from scenario_spec.records import Array
from twinpop.censuses.formulas import MOST_UNREADABLE, Formula, resolve
from twinpop.censuses.reading import flag

#: A lower limit for coded columns, where a third code (as for dormancy) is seldom a typing slip.
_MOST_STRAY_WORDS = 0.02
_LARGEST = 1e15
_FEWEST_ANIMALS = 5
#: Flags that are often left blank for "no".
_TICKS = ("recruit", "dormant", "dormant_next")
_WORDS = dict.fromkeys(("breeds", "mature", "where", *_TICKS), cells.FLAGS) | {
    "survived": cells.FLAGS | {"dead": 0, "alive": 1},
    "sex": cells.SEXES,
}
_MAY_SHARE = ({"brood", "milt"}, {"brood", "breeds"}, {"breeds", "mature"})
_MAY_BE_EMPTY = ("size_next", "brood", "milt", *_TICKS)


@dataclass(eq=False)
class Records:
    """Rows of a census. A value is NaN where missing, and infinite where it cannot be read.

    Attributes:
        origin: The table's name in messages.
        frame: A column for each role; `year`, `class_` and covariates of words are categories.
            Also `line`; `animal` and `site`, numbered from 0, where −1 is no id; `kept`, by
            `--where`; `covariate NAME`; and `cell ROLE`, the text of cells that are not valid.
        headings: The column or formula of each role.
        unused: Every heading of the table.
    """

    origin: str
    frame: pd.DataFrame
    headings: dict[str, str]
    unused: list[str]
    notes: list[str] = field(default_factory=list)


def read_records(
    table: Columns,
    columns: dict[str, str],
    ids: list[str],
    covariates: dict[str, str],
    where: list[str],
) -> Records:
    """Raise if a column cannot be what it is said to be."""
    found = {role: resolve(table, text, flag(role)) for role, text in columns.items()}
    for pair in combinations(found, 2):
        if found[pair[0]] == found[pair[1]] and set(pair) not in _MAY_SHARE:
            raise InputError(f"{flag(pair[0])} and {flag(pair[1])} name the same column")
    headings = {role: x if isinstance(x, str) else columns[role] for role, x in found.items()}
    frame: dict[str, Any] = {"line": table.lines, **_individuals(table, ids)}
    for role, column in found.items():
        if role in ("year", "class_"):
            frame[role] = _categories(table, column)
            has_values = bool(len(frame[role].categories))
        else:
            frame[role] = _values(table, role, column, headings[role])
            has_values = bool(np.isfinite(frame[role]).any())
            if isinstance(column, str) and (wrong := np.isinf(frame[role])).any():
                frame[f"cell {role}"] = np.where(wrong, np.array(table.texts(column), object), "")
        if not has_values and role not in _MAY_BE_EMPTY:
            lost = "; Windows-1252 turns ♀ and ♂ into ?" if role == "sex" else ""
            problem = f"`{headings[role]}` ({flag(role)}) has no values{lost}"
            raise InputError(f"{table.origin}: {problem}")
    for name, text in covariates.items():
        frame[f"covariate {name}"] = _covariate(table, resolve(table, text, "--covariate"))
        headings[f"covariate {name}"] = text
    tests = [_values(table, "where", resolve(table, text, "--where"), text) for text in where]
    frame["kept"] = np.all([np.ones(len(table)), *(test == 1 for test in tests)], axis=0)
    records = Records(table.origin, pd.DataFrame(frame, copy=False), headings, table.headings)
    for text, test in zip(where, tests, strict=True):
        if unknown := int((~np.isfinite(test)).sum()):
            records.notes.append(
                f"--where {text} has no value in {unknown:,} of the rows of {table.origin}, as a "
                "cell is missing, and those are left out too."
            )
    return records


def _values(table: Columns, role: str, column: str | Formula, heading: str) -> Array:
    if role not in _WORDS:
        return _numbers(table, role, column, heading)
    if isinstance(column, str):
        unknown = cells.UNSEXED if role == "sex" else ()
        values = table.words_with_gaps(column, _WORDS[role], unknown, _MOST_STRAY_WORDS)
    else:
        values = column.values(table)
        if (other := np.isfinite(values) & (values != 0) & (values != 1)).any():
            raise InputError(
                f"{table.origin}: {table.unit} {table.lines[other.argmax()]}: {flag(role)} "
                f"{heading} is {values[other][0]:g}, but must be a test, such as `x > 0`"
            )
    return np.where(np.isnan(values), 0.0, values) if role in _TICKS else values


def _numbers(table: Columns, role: str, column: str | Formula, heading: str) -> Array:
    is_column = isinstance(column, str)
    values = table.numbers_with_gaps(column) if isinstance(column, str) else column.values(table)
    least = -_LARGEST if role.startswith("size") else 0
    wrong = (values < least) | (values > (MAX_AGE if role == "age" else _LARGEST))
    # The dead often have a size of 0, whose log is no fault of the formula.
    most = MOST_UNREADABLE if is_column or not role.startswith("size") else 0.9
    if wrong.sum() > max(most * (~np.isnan(values)).sum(), 1):
        kind = "" if least else ", 0 or more"
        if role == "age":
            kind = f" of years, from 0 to {MAX_AGE:,}"
        problem = f", but must be a number{kind}; {wrong.sum():,} rows are like it"
        if is_column:
            raise table.fault([heading], int(wrong.argmax()), problem)
        first = values[wrong][0]
        raise InputError(
            f"{table.origin}: {table.unit} {table.lines[wrong.argmax()]}: {flag(role)} {heading} "
            f"is {f'{first:g}' if np.isfinite(first) else 'undefined'}{problem}"
        )
    values = np.where(wrong, np.inf, values)
    return np.floor(values) if role == "age" else values


def _categories(table: Columns, column: str | Formula) -> pd.Categorical:
    if isinstance(column, str):
        return pd.Categorical.from_codes(*table.labels(column))
    values = column.values(table)
    codes, numbers = pd.factorize(np.where(np.isinf(values), np.nan, values))
    return pd.Categorical.from_codes(codes, [repr(x).removesuffix(".0") for x in numbers.tolist()])


def _covariate(table: Columns, column: str | Formula) -> Array | pd.Categorical:
    """Numbers; or categories, if the column is mostly words."""
    if isinstance(column, Formula):
        return column.values(table)
    values = table.numbers_with_gaps(column)
    wordy = np.isinf(values).sum() > MOST_UNREADABLE * (~np.isnan(values)).sum()
    return _categories(table, column) if wordy else values


def _individuals(table: Columns, ids: list[str]) -> dict[str, Array]:
    """The id with most values is the tag, which an individual must have. The rest are its site."""
    site = np.zeros(len(table), int)
    if not ids:
        return {"animal": site - 1, "site": site}
    columns = [_categories(table, resolve(table, text, "--id")) for text in ids]
    *others, tag = sorted(columns, key=lambda column: len(column.categories))
    for column in others:
        site = pd.factorize(site * (len(column.categories) + 1) + column.codes + 1)[0]
    animal = np.where(tag.codes < 0, -1, pd.factorize(site * len(tag.categories) + tag.codes)[0])
    if len(pd.unique(animal[animal >= 0])) < _FEWEST_ANIMALS:
        raise InputError(
            f"{table.origin}: --id names fewer than {_FEWEST_ANIMALS} individuals, too few to "
            "resample"
        )
    return {"animal": animal, "site": site}
