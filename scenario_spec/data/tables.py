"""Finding the table in a user's text file or workbook."""

import csv
import io
import os
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenario_spec.data import cells, workbooks
from scenario_spec.data.columns import Columns, no_column, packed
from scenario_spec.data.decoding import decode, read_bytes
from scenario_spec.errors import InputError
from scenario_spec.records import Array

MAX_TABLE_BYTES = 500_000_000
MAX_ROWS = 20_000_000
MAX_CELLS = 200_000_000
#: How far into a file its headings are sought.
_TITLE_ROWS, _TITLE_CHARACTERS = 1000, 500_000
_CELLS_AT_ONCE, _SAMPLE_LINES = 10_000, 200
SUMMARY = re.compile(r"\0 *((?:grand |sub-?)?totals?|sum|mean|average):? *(?=\0)", re.IGNORECASE)
#: A sentinel line after the last, which an unclosed quotation swallows. `decode` removes any other.
_END = "\ufeff"

Rows = Iterator[list[str]]


class _Header(NamedTuple):
    """The row with the most of the expected headings, and how many those are."""

    matches: int
    line: int
    headings: list[str]


class Sheet(Columns):
    """The table under the row that has the most of the expected headings.

    Blank rows among several columns are passed over, but a gap in a lone column stays: closing it
    would move later values to the wrong rows. `book.xlsx#NAME` picks one of a workbook's sheets.
    """

    unit = "line"

    def __init__(self, path: Path, *expected: str, may_be_empty: bool = False) -> None:
        origin, (path, chosen) = str(path), _file_and_sheet(path)
        data = read_bytes(path, MAX_TABLE_BYTES)
        if data.startswith(workbooks.SIGNATURE):
            header, rows = _in_workbook(workbooks.sheets(data, path, chosen), origin, expected)
            delimiter = ""
        else:
            header, rows, delimiter = _in_text(decode(data, path), origin, expected)
        columns, lines = _columns(_records(rows, header, origin), len(header.headings))
        if not (len(lines) or may_be_empty):
            raise InputError(f"{origin}: has no values under its headings")
        columns = columns or [packed([])] * len(header.headings)
        headings = list(map(cells.tidy, header.headings))
        super().__init__(origin, headings, columns, lines, "," if delimiter == ";" else ".")
        self._refuse_summaries(columns)

    def _refuse_summaries(self, columns: list[str]) -> None:
        """A row of totals would count as one more animal, or year."""
        first = next((column for column in columns if column.strip("\0")), "")
        ends = [column[column.rfind("\0", 0, -1) :] for column in columns]
        last = next((cell for cell in ends if cell.strip("\0 ")), "")
        if found := SUMMARY.search(first):
            line = self.lines[first.count("\0", 0, found.start())]
        elif found := SUMMARY.search(last):
            line = self.lines[-1]
        else:
            return
        raise InputError(f"{self.origin}: line {line}: looks like a `{found[1]}` row; remove it")


def read_column(path: Path, column: str) -> list[float]:
    return Sheet(path, column).numbers(column)


def bare_rows(path: Path) -> Rows:
    """Every row of a file, or of a workbook's one sheet, that need have no headings."""
    origin, (path, chosen) = str(path), _file_and_sheet(path)
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(workbooks.SIGNATURE):
        sheets = workbooks.sheets(data, path, chosen)
        tops = {name: list(islice(rows, _TITLE_ROWS)) for name, rows in sheets.items()}
        used = [name for name, top in tops.items() if any(_filled(row) > 1 for row in top)]
        if len(used) > 1:
            raise InputError(f"{origin}: has several sheets; choose one, as `{origin}#{used[0]}`")
        return chain(*(chain(tops[name], sheets[name]) for name in used))
    text = decode(data, path)
    lines = text[:_TITLE_CHARACTERS].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    return _text_rows(text, max("\t;|, ", key=lambda mark: _numbers_parted(lines, mark)), origin)


def _numbers_parted(lines: list[str], delimiter: str) -> tuple[int, int]:
    """How well a delimiter suits a table of numbers: by the numbers, then by the fewest words."""
    found: list[float] = []
    with suppress(csv.Error):  # it is raised again if this delimiter is the right one
        for row in _reader(iter(lines), delimiter):
            found += cells.numbers(row, "")
    return int(np.isfinite(found).sum()), -int(np.isinf(found).sum())


def _file_and_sheet(path: Path) -> tuple[Path, str | None]:
    named = re.fullmatch(r"(.+\.(?:xls[xm]?|ods))#(.+)", str(path), re.IGNORECASE)
    return (Path(named[1]), named[2]) if named and not os.path.exists(path) else (path, None)


def _header(rows: list[list[str]], expected: tuple[str, ...]) -> _Header:
    """The row of headings; if none matches, the likeliest one, for the error to quote."""
    wanted, best = set(map(cells.plain, expected)), _Header(0, 0, [])
    for line, row in enumerate(rows, start=1):
        matches = len(wanted.intersection(map(cells.plain, filter(None, row))))
        # Of rows that match alike, a title above the headings is the one with a single cell.
        under_title = _filled(best.headings) <= 1 < _filled(row) and line <= best.line + 5
        if matches > best.matches or (matches == best.matches and (under_title or not best.line)):
            best = _Header(matches, line, row)
    return best


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _in_workbook(
    sheets: dict[str, Rows], origin: str, expected: tuple[str, ...]
) -> tuple[_Header, Rows]:
    found = {}
    for name, rows in sheets.items():
        top = list(islice(rows, _TITLE_ROWS))
        found[name] = (_header(top, expected), chain(top, rows))
    most = max((header.matches for header, _ in found.values()), default=0)
    if not most:
        headings = [cell for header, _ in found.values() for cell in header.headings]
        raise no_column(origin, expected[0], headings)
    plausible = [name for name, (header, _) in found.items() if header.matches >= min(most, 2)]
    if len(plausible) > 1:
        raise InputError(
            f"{origin}: more than one sheet has these columns: {', '.join(plausible)}; "
            f"choose one, as in `{origin}#{plausible[0]}`"
        )
    return found[plausible[0]]


def _in_text(text: str, origin: str, expected: tuple[str, ...]) -> tuple[_Header, Rows, str]:
    if not text.strip():
        raise InputError(f"{origin}: is empty")
    start = text[:_TITLE_CHARACTERS]
    headers: dict[str, _Header] = {}
    for delimiter in "\t,;| ":  # a lone column is read with the first, which keeps 1,5 whole
        if delimiter == " " and any(header.matches for header in headers.values()):
            break
        top: list[list[str]] = []
        with suppress(csv.Error):  # it is raised again if this delimiter is the right one
            top.extend(islice(_reader(io.StringIO(start), delimiter), _TITLE_ROWS))
        header = _header(top, expected)
        # Any title has spaces, so they part columns only if the next row is as wide.
        widths = {_filled(row) for row in top[header.line - 1 : header.line + 1]}
        if delimiter != " " or (header.matches and len(widths) == 1):
            headers[delimiter] = header
    delimiter = max(headers, key=lambda d: (headers[d].matches, len(headers[d].headings)))
    if not headers[delimiter].matches:
        raise no_column(origin, expected[0], list(map(cells.tidy, headers[delimiter].headings)))
    return headers[delimiter], _text_rows(text, delimiter, origin), delimiter


def _reader(lines: Iterator[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _text_rows(text: str, delimiter: str, origin: str) -> Rows:
    """The rows, or an error where a stray quotation mark would swallow some."""
    reader, line = _reader(chain(io.StringIO(text), [_END]), delimiter), 0
    try:
        for row in reader:
            if row == [_END]:
                return
            if reader.line_num > line + 1:
                longest = max(row, key=lambda cell: cell.count("\n"))
                row_like = longest.count(delimiter) >= longest.count("\n") * max(len(row) - 1, 2)
                if row_like or row[-1].endswith(_END):
                    raise csv.Error('has a " that is not closed')
            line = reader.line_num
            yield row
    except csv.Error as problem:
        cause = (
            'has a very long cell, or a " that is not closed'
            if "limit" in str(problem)
            else problem
        )
        raise InputError(f"{origin}: line {line + 1}: {cause}") from None


def _records(rows: Rows, header: _Header, origin: str) -> Iterator[tuple[int, list[str]]]:
    """The line and cells of each row of data, without blank rows, comments and footnotes."""
    width, cell_count, begun = len(header.headings), 0, False
    notes: list[tuple[int, list[str]]] = []  # rows that count only if values follow them
    for line, row in islice(enumerate(rows, start=1), header.line, None):
        cell_count += max(width, len(row)) if row else 0
        if line > MAX_ROWS or cell_count > MAX_CELLS:
            raise InputError(
                f"{origin}: is larger than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
            )
        if len(row) != width:
            if "".join(row[width:]).strip():
                problem = "has more values than headings; write decimals with a point"
                raise InputError(f"{origin}: line {line}: {problem}")
            row = row[:width] + [""] * (width - len(row)) if row or width == 1 else [""]
        if not "".join(row[1:]).strip():
            first = row[0].strip()
            if first.startswith("# ") or (not first and (width > 1 or not begun)):
                continue
            if not first or _is_prose(first):
                notes.append((line, row))
                continue
        if row != header.headings:  # which recur in files joined end to end
            yield from notes
            yield line, row
            notes, begun = [], True


def _columns(records: Iterator[tuple[int, list[str]]], width: int) -> tuple[list[str], Array]:
    """Each column's `packed` cells, and each row's line. Batches keep the memory small."""
    lines, batches = array("q"), []
    while batch := list(islice(records, 1 + _CELLS_AT_ONCE // width)):
        numbers, rows = zip(*batch, strict=True)
        lines.extend(numbers)
        batches.append(list(map("\0".join, zip(*rows, strict=True))))
    return list(map(packed, zip(*batches, strict=True))), np.array(lines)


def _is_prose(cell: str) -> bool:
    """Whether a cell alone in its row is a footnote, as in "Source: the 2019 survey"."""
    return len(re.findall(r"[^\W\d]{3,}", cell)) > 1
