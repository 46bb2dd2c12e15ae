"""Reading users' text files, however their editor or spreadsheet saved them."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator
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


class Sheet:
    """A CSV or TSV file, from the first row that has one of the expected headings.

    Headings match whatever their case or spacing. Blank rows among several columns are passed
    over, but a gap in a column is an error: closing it would move later values to the wrong rows.
    """

    def __init__(self, path: Path, *expected: str) -> None:
        self.path = path
        text = read_text(path)
        seen: list[str] = []
        readings = []
        for delimiter in ",;\t|":
            try:
                rows = list(
                    csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
                )
            except csv.Error as problem:
                raise InputError(f"{path}: is not a CSV file: {problem}") from None
            for line, row in enumerate(rows):
                if set(map(_plain, row)) & set(map(_plain, expected)):
                    readings.append((len(row), delimiter, line, rows))
                    break
            seen += [cell.strip() for row in rows[:5] for cell in row]
        if not readings:
            raise InputError(
                f"{path}: has no column `{expected[0]}`{suggestion(expected[0], seen)}"
            )
        width, self._delimiter, header, rows = max(readings, key=lambda reading: reading[0])
        commas = self._delimiter == ";" and re.search(r"\d,\d", text)
        #: The mark that might set off thousands here, so that 1?234 is in doubt.
        self._doubtful = "." if commas else "" if self._delimiter == ";" else ","
        self.headings = [cell.strip() for cell in rows[header]]
        filled = [line for line, row in enumerate(rows) if line > header and "".join(row).strip()]
        if not filled:
            raise InputError(f"{path}: has no values under its headings")
        lines = filled if width > 1 else range(filled[0], filled[-1] + 1)
        self._rows = {line + 1: [*rows[line], *[""] * width] for line in lines}
        for line, row in self._rows.items():
            if "".join(row[width:]).strip():
                problem_text = "has more values than headings; write decimals with a point"
                raise InputError(f"{path}: line {line}: {problem_text}")
        if _plain(row[0]).rstrip(":") in ("total", "totals", "sum", "mean", "average"):
            raise InputError(f"{path}: line {line}: looks like a `{row[0]}` row; remove it")

    def has(self, *names: str) -> bool:
        return any(_plain(name) in map(_plain, self.headings) for name in names)

    def __len__(self) -> int:
        return len(self._rows)

    def _cells(self, names: tuple[str, ...]) -> Iterator[tuple[str, str]]:
        """Each cell under one of these headings, and its place in words."""
        places = [place for place, heading in enumerate(self.headings) if heading == names[0]] or [
            place
            for place, heading in enumerate(self.headings)
            if _plain(heading) in map(_plain, names)
        ]
        if len(places) != 1:
            how_many = "more than one" if places else "no"
            raise InputError(f"{self.path}: has {how_many} column `{names[0]}`")
        for line, row in self._rows.items():
            yield row[places[0]], f"{self.path}: line {line}: `{self.headings[places[0]]}`"

    def numbers(self, *names: str, least: float = -math.inf, most: float = math.inf) -> list[float]:
        values = []
        for cell, where in self._cells(names):
            values.append(_number(cell, self._doubtful, where))
            if not least <= values[-1] <= most:
                wanted = f"from {least:g} to {most:g}" if most < math.inf else f"{least:g} or more"
                raise InputError(f"{where} is {values[-1]:g}, but must be {wanted}")
        return values

    def words(self, name: str, meanings: dict[str, int]) -> list[int]:
        values = []
        for cell, where in self._cells((name,)):
            if _plain(cell) not in meanings:
                raise InputError(f"{where} is `{cell}`, but must be one of {', '.join(meanings)}")
            values.append(meanings[_plain(cell)])
        return values


def read_column(path: Path, column: str) -> list[float]:
    return Sheet(path, column).numbers(column)


def _plain(heading: str) -> str:
    return " ".join(heading.replace("_", " ").casefold().split())


def _number(cell: str, doubtful: str, place: str) -> float:
    text = cell.strip().replace("−", "-")
    if doubtful and re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}[{doubtful}]\d{{3}}", text):
        raise InputError(f"{place} is `{cell}`; does that mark decimals or thousands? Rewrite it")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place} is {f'`{text}`' if text else 'empty'}, but must be a number")
    return value
