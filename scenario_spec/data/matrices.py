"""A square matrix from a user's file, as R, Python or a spreadsheet saves one."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenario_spec.data import cells
from scenario_spec.data.columns import packed
from scenario_spec.data.tables import SUMMARY, bare_rows
from scenario_spec.errors import InputError
from scenario_spec.records import Array

MAX_STATES = 2000
#: Room for headings, titles and footnotes, beyond the matrix's own rows.
_OTHER_ROWS = 100


class LabelledMatrix(NamedTuple):
    """The entries, and the states' names or sizes if the file has any that do more than count."""

    values: Array
    states: list[str] | list[float] | None


class _Row(NamedTuple):
    """A row's `packed` cells and their numbers, up to the last that is filled."""

    line: int
    text: str
    numbers: Array

    @property
    def cells(self) -> list[str]:
        return list(map(cells.tidy, self.text.split("\0")[1:-1]))

    @property
    def indent(self) -> int:
        return self.text.count("\0", 0, len(self.text) - len(self.text.lstrip("\0 \t\xa0"))) - 1

    def cell(self, column: int) -> str:
        found = self.text.split("\0", column + 2)
        return cells.tidy(found[column + 1]) if column + 1 < len(found) else ""


def read_matrix(path: Path, most_states: int = MAX_STATES) -> LabelledMatrix:
    """The matrix, with or without a row of headings, a column of names, titles and footnotes."""
    above, body = _table(path, most_states)
    left, width = min(row.indent for row in body), max(len(row.numbers) for row in body)
    names = [row.cell(left) for row in body]
    heading = above.cells if above and len(above.numbers) >= width - 1 else []
    if _heads_with_numbers(body, names, left, width):
        heading, body, names = body[0].cells, body[1:], names[1:]
    filled = [cell for cell in heading if cell]
    numbers = np.array(cells.numbers(names, ""))
    one_more = len(body) == width - left - 1
    has_corner = len(filled) == width - left - 1
    has_names = (
        np.isinf(numbers).all()
        or (one_more and (has_corner or _are_labels(numbers) or filled[1:] == names))
        or (has_corner and _are_labels(numbers))  # and then a row is missing, or is one too many
    )
    for name in (names[-1], *filled[-1:]):
        if SUMMARY.search(packed([name])):
            raise InputError(f"{path}: has a `{name}` row or column; remove it")
    start = left + bool(has_names)
    values = _entries(path, body, start, width)
    if len(body) != width - start:
        raise InputError(
            f"{path}: has {len(body):,} rows of {width - start:,} numbers, but must be square"
        )
    if len(body) > most_states:
        raise _too_large(path, most_states)
    headings = filled[-len(body) :] if len(filled) >= len(body) else []
    names = names if has_names else []
    if headings != names and sorted(headings) == sorted(names):
        raise InputError(f"{path}: its rows and its columns have the states in different orders")
    return LabelledMatrix(values, _states(names) or _states(headings))


def _too_large(path: Path, most_states: int) -> InputError:
    return InputError(f"{path}: is larger than the limit of {most_states:,} states")


def _table(path: Path, most_states: int) -> tuple[_Row | None, list[_Row]]:
    """The rows from the first of numbers to the last, after the row above them if there is one."""
    rows: list[_Row] = []
    for line, row in enumerate(bare_rows(path), start=1):
        while row and not cells.tidy(row[-1]):
            row.pop()
        if max(len(row), len(rows)) > most_states + _OTHER_ROWS:
            raise _too_large(path, most_states)
        if row and (rows or row[0].partition(" ")[0] != "#"):
            rows.append(_Row(line, packed(row), np.array(cells.numbers(row, ""))))
    # A title may hold a year, but has more words than the one name of a row of the matrix.
    numeric = [
        place
        for place, row in enumerate(rows)
        for words, numbers in [(np.isinf(row.numbers).sum(), np.isfinite(row.numbers).sum())]
        if numbers >= max(words, 1)
    ]
    if not numeric:
        raise InputError(f"{path}: holds no table of numbers")
    first, last = numeric[0], numeric[-1]
    return rows[first - 1] if first else None, rows[first : last + 1]


def _rise(numbers: Array) -> bool:
    return bool(np.isfinite(numbers).all() and (np.diff(numbers) > 0).all())


def _are_labels(numbers: Array) -> bool:
    """Whether these count the states or are their sizes, beyond what a few rates do by chance."""
    steps = np.diff(numbers) if _rise(numbers) else None
    if steps is None or len(numbers) < 3:
        return numbers.tolist() in ([1], [0, 1], [1, 2])
    return len(numbers) >= 10 or bool(np.allclose(steps, steps[0], 1e-2, 0))


def _heads_with_numbers(body: Sequence[_Row], names: list[str], left: int, width: int) -> bool:
    """Whether the first row of numbers only labels the columns, by their sizes or their places."""
    top, count = body[0].numbers[left:], len(body) - 1
    if not count or not _rise(labels := top[-count:]) or len(labels) < count:
        return False
    if count == width - left:
        return _are_labels(labels)
    has_corner = len(top) == count or not np.isfinite(top[0])
    beside = np.array(cells.numbers(names[1:], ""))
    counted = (beside == np.arange(count) + 1).all()
    named = np.isinf(beside).all() or counted or np.allclose(beside, labels)
    return count == width - left - 1 and has_corner and bool(named)


def _entries(path: Path, body: Sequence[_Row], start: int, width: int) -> Array:
    values = np.full((len(body), width - start), np.nan)
    for entries, row in zip(values, body, strict=True):
        entries[: len(row.numbers[start:])] = row.numbers[start:]
        for column in start + np.flatnonzero(~np.isfinite(entries))[:1]:
            text = row.cell(column)[:60]
            fault = f"`{text}` is not a number" if text else "has an empty cell; write 0 for none"
            raise InputError(f"{path}: line {row.line}, column {column + 1}: {fault}")
    if any("," in row.text for row in body):
        _refuse_thousands(path, body, start)
    return values


def _refuse_thousands(path: Path, body: Sequence[_Row], start: int) -> None:
    """1,234 is a decimal only if other entries use that mark, and no other, for decimals."""
    texts = ["\0" + row.text.split("\0", start + 1)[-1] for row in body]
    shown = [m for m in ".," if any(m in text and cells.DECIMAL[m].search(text) for text in texts)]
    for mark in (mark for mark in ",." if [mark] != shown and (shown or mark == ",")):
        for row, text in zip(body, texts, strict=True):
            if mark in text and (found := cells.DOUBTFUL[mark].search(text)):
                raise InputError(
                    f"{path}: line {row.line}: does `{found[0][1:].strip()}` mark decimals or "
                    "thousands? Write numbers as 1234 or 1.2340"
                )


def _states(labels: list[str]) -> list[str] | list[float] | None:
    """Labels as names or sizes, unless they repeat or only count, as 1, 2, 3 and V1, V2, V3 do."""
    places = [re.sub(r"^(V|X|\[,?)|,?\]$", "", label) for label in labels]
    counts = ([str(first + place) for place in range(len(labels))] for first in (0, 1))
    if len(set(labels)) < len(labels) or places in counts:
        return None
    numbers = cells.numbers(labels, "")
    return numbers if _rise(np.array(numbers)) else labels
