"""A table's columns as numbers, words or labels. Where a cell is in doubt, it says why."""

import copy
import math
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from scenario_spec.data import cells
from scenario_spec.errors import InputError, suggestion
from scenario_spec.records import Array

#: Numbers that loggers and old databases write for a missing value.
_STAND_INS = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999)
_MOST_NAMED = 30


def packed(texts: Sequence[str]) -> str:
    """Cells as one string, which takes a tenth of the memory of a list and can be searched."""
    return "\0".join(["", *texts, ""])


class Columns:
    """Columns under headings, which match whatever their case or spacing.

    Args:
        origin: The table's name in messages.
        headings: One for each column.
        columns: Each one's `packed` cells, or its numbers with NaN for the missing.
        lines: Where the user will find each row.
        decimal: The decimal mark that the file's form suggests.
    """

    #: What `lines` counts.
    unit = "row"
    _other_remedy = ""

    def __init__(
        self,
        origin: str,
        headings: list[str],
        columns: Sequence[str | Array],
        lines: Array,
        decimal: str = ".",
    ) -> None:
        self.origin = origin
        self.headings = headings
        self.lines = lines
        self._columns = columns
        self._decimal = decimal

    def __len__(self) -> int:
        return len(self.lines)

    def take_as_missing(self, codes: Sequence[str], remedy: str) -> None:
        """Blank the cells that hold one of these codes. An error offers `remedy` for any other."""
        self._other_remedy = remedy
        if not codes:
            return
        words = "|".join(re.escape(code.strip()) for code in codes)
        pattern = re.compile(rf"(?<=\0)\s*(?:{words})(?:[.,]0+)?\s*(?=\0)", re.IGNORECASE)
        numbers = [x for x in cells.numbers(codes, "") if math.isfinite(x)]
        self._columns = [
            pattern.sub("", x) if isinstance(x, str) else np.where(np.isin(x, numbers), np.nan, x)
            for x in self._columns
        ]

    def end_to_end(self, places: Sequence[int | None]) -> str | Array:
        """Some columns as one, with blanks for None."""
        parts = [np.full(len(self), np.nan) if i is None else self._columns[i] for i in places]
        if not any(isinstance(part, str) for part in parts):
            return np.concatenate(parts)
        return packed([text for part in parts for text in _texts(part)])

    def like(self, columns: Mapping[str, str | Array], lines: Array) -> "Columns":
        """Other columns from the same file."""
        other = copy.copy(self)
        other.headings, other._columns, other.lines = list(columns), list(columns.values()), lines
        other._decimal = self._file_decimal()
        return other

    def has(self, *names: str) -> bool:
        return any(cells.plain(name) in map(cells.plain, self.headings) for name in names)

    def place(self, *names: str) -> int:
        """The index of the column with one of these headings, preferring the first as spelt."""
        wanted = set(map(cells.plain, names))
        places = [i for i, heading in enumerate(self.headings) if heading == names[0]] or [
            i for i, heading in enumerate(self.headings) if cells.plain(heading) in wanted
        ]
        if not places:
            raise no_column(self.origin, names[0], self.headings)
        if len(places) > 1:
            which = " and ".join(f"{i + 1} (`{self.headings[i]}`)" for i in places[:3])
            raise InputError(
                f"{self.origin}: has more than one column `{names[0]}`: columns {which}; rename one"
            )
        return places[0]

    def texts(self, *names: str) -> list[str]:
        return _texts(self._columns[self.place(*names)])

    def fault(self, names: Sequence[str], row: int, problem: str) -> InputError:
        """The error for one cell."""
        heading, text = self.headings[self.place(*names)], self.texts(*names)[row].strip()
        shown = f"`{text[:60]}`" if text else "empty"
        return InputError(
            f"{self.origin}: {self.unit} {self.lines[row]}: `{heading}` is {shown}{problem}"
        )

    def numbers(self, *names: str, least: float = -math.inf, most: float = math.inf) -> list[float]:
        """A column of numbers within the bounds, with none missing."""
        values = self.numbers_with_gaps(*names)
        wanted = f"from {least:g} to {most:g}" if most < math.inf else f"{least:g} or more"
        for wrong, what in (
            (~np.isfinite(values), "a number"),
            ((values < least) | (values > most), wanted),
        ):
            if wrong.any():
                raise self.fault(names, int(wrong.argmax()), f", but must be {what}")
        return values.tolist()

    def numbers_with_gaps(self, *names: str) -> Array:
        """NaN where a value is missing, and infinity where it is no finite number."""
        values = self._columns[self.place(*names)]
        if isinstance(values, str):
            thousands = self._thousands_mark(names, values)
            values = np.array(cells.numbers(self.texts(*names), thousands))
        stand_in = np.isin(values, _STAND_INS)
        others = values[np.isfinite(values) & ~stand_in]
        if stand_in.any() and others.size:
            stand_in &= values < min(others.min() - np.ptp(others), 2 * others.min())
            if stand_in.any():
                problem = ", far below the rest; if that means a missing value, write NA"
                problem += self._other_remedy
                raise self.fault(names, int(stand_in.argmax()), problem)
        return values

    def _thousands_mark(self, names: Sequence[str], column: str) -> str:
        """The mark that sets off thousands in a column, if any. Raise if that is ambiguous."""
        found = ""
        for mark in (mark for mark in ".," if mark in column):
            groups = cells.THOUSANDS[mark].search(column)
            found += mark if groups else ""
            doubtful = cells.DOUBTFUL[mark].search(column) or groups
            if not doubtful:
                continue
            if cells.DECIMAL[mark].search(column):
                settled = not groups
            else:
                settled = bool(groups) or self._file_decimal() == mark
            if not settled:
                problem = "; does that mark decimals or thousands? Write numbers as 1234 or 1.2340"
                raise self.fault(names, column.count("\0", 0, doubtful.start()), problem)
        return found

    def _file_decimal(self) -> str:
        """The decimal marks that any cell shows beyond doubt, or else the one expected."""
        texts = [column for column in self._columns if isinstance(column, str)]
        shown = (m for m in ".," if any(m in t and cells.DECIMAL[m].search(t) for t in texts))
        return "".join(shown) or self._decimal

    def words(self, name: str, meanings: Mapping[str, int]) -> list[int]:
        """The code in `meanings` of each word in a column, with none missing."""
        values = self.words_with_gaps(name, meanings)
        if (gaps := np.isnan(values)).any():
            raise self.fault([name], int(gaps.argmax()), _must_be(meanings, ""))
        return values.astype(int).tolist()

    def words_with_gaps(
        self,
        name: str,
        meanings: Mapping[str, int],
        unknown: Collection[str] = (),
        strays: float = 0,
    ) -> Array:
        """NaN where missing or `unknown`; infinity for other words, up to a share of `strays`."""
        texts, known = self.texts(name), dict.fromkeys(["", *unknown], math.nan) | dict(meanings)
        by_text = {text: known.get(cells.word(text), math.inf) for text in set(texts)}
        values = np.array([by_text[text] for text in texts], float)
        if (wrong := np.isinf(values)).sum() > strays * (~np.isnan(values)).sum():
            row = int(wrong.argmax())
            raise self.fault([name], row, _must_be(meanings, cells.word(texts[row])))
        return values

    def labels(self, name: str) -> tuple[Array, list[str]]:
        """A column as a factor: each row's level (−1 if missing), and the levels' names."""
        found: dict[str, int] = {}
        places = [
            found.setdefault(label, len(found)) if label else -1
            for label in map(cells.label, self.texts(name))
        ]
        return np.array(places), list(found)


def _texts(column: str | Array) -> list[str]:
    if isinstance(column, str):
        return column.split("\0")[1:-1]
    return list(map(cells.as_text, column.tolist()))


def no_column(origin: str, name: str, headings: Sequence[str]) -> InputError:
    named = [heading[:40] for heading in headings if heading]
    known = f"; the columns are {', '.join(named[:_MOST_NAMED])}" if named else ""
    return InputError(f"{origin}: has no column `{name}`{suggestion(name, named) or known}")


def _must_be(meanings: Mapping[str, int], word: str) -> str:
    problem = f", but must be one of {', '.join(meanings)}"
    if word.isdigit() and meanings is cells.SEXES:
        return f"{problem}. Sex coded as a number is ambiguous: either code may be the females"
    return problem
