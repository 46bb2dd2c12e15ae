"""Reading users' text files, however their editor or spreadsheet saved them."""

import codecs
import csv
import io
import math
import re
from pathlib import Path

from scenario_spec.errors import InputError, suggestion

MAX_BYTES = 5_000_000


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or Windows-1252, with any line ends."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as problem:
        raise InputError(f"{path}: cannot be read: {problem.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES:,} bytes")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if wide else ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not a text file; save it as UTF-8 text")


def read_column(path: Path, column: str) -> list[float]:
    """Read the numbers under one heading of a CSV or TSV file.

    Rows above the heading, and blank rows among several columns, are passed over. A gap in the column is an error, since
    closing it would move later values to the wrong years.
    """
    text = read_text(path)
    headings: list[str] = []
    found = []
    for delimiter in ",;\t|":
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
        except csv.Error as problem:
            raise InputError(f"{path}: is not a CSV file: {problem}") from None
        for line, row in enumerate(rows):
            cells = [_plain(cell) for cell in row]
            if _plain(column) in cells:
                found.append((len(cells), delimiter, line, rows))
                break
        headings += [cell.strip() for row in rows[:5] for cell in row]
    if not found:
        raise InputError(f"{path}: has no column `{column}`{suggestion(column, headings)}")
    width, delimiter, header, rows = max(found, key=lambda reading: reading[0])
    names = [_plain(cell) for cell in rows[header]]
    if names.count(_plain(column)) > 1:
        raise InputError(f"{path}: has more than one column `{column}`")
    place = names.index(_plain(column))
    values = []
    while not any(cell.strip() for cell in rows[-1]):
        rows.pop()
    for line, row in enumerate(rows[header + 1 :], start=header + 2):
        if any(cell.strip() for cell in row[width:]):
            problem_text = "has more values than headings; write decimals with a point"
            raise InputError(f"{path}: line {line}: {problem_text}")
        if any(cell.strip() for cell in row) or (width == 1 and values):
            cell = row[place] if place < len(row) else ""
            values.append(_number(cell, delimiter, f"{path}: line {line}: `{column}`"))
    if not values:
        raise InputError(f"{path}: has no values under `{column}`")
    return values


def _plain(heading: str) -> str:
    return " ".join(heading.replace("_", " ").casefold().split())


def _number(cell: str, delimiter: str, place: str) -> float:
    text = cell.strip().replace("−", "-")
    if delimiter != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{place} is `{cell}`; is that comma decimal? Write it with a point")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place} is {f'`{text}`' if text else 'empty'}, but must be a number")
    return value
