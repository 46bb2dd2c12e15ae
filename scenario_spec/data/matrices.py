"""Square matrices: from a user's file, and packed small enough to keep in a scenario."""

import base64
import math
import zlib
from itertools import islice
from pathlib import Path

import numpy as np

from scenario_spec.data import cells
from scenario_spec.data.tables import bare_rows
from scenario_spec.errors import InputError
from scenario_spec.records import Array

MAX_STATES = 2000


def read_matrix(path: Path) -> Array:
    """The numbers of a file, less any row of headings and column of names, as R writes them."""
    filled = (row for row in bare_rows(path) if "".join(row).strip())
    rows = [_trimmed(row) for row in islice(filled, MAX_STATES + 100)]
    width = max(map(len, rows), default=0)
    rows = [row for row in rows if width <= 2 or len(row) > 1]  # titles and footnotes
    if max(len(rows), width) > MAX_STATES + 1:
        raise InputError(f"{path}: is larger than the limit of {MAX_STATES:,} states")
    if not rows:
        raise InputError(f"{path}: is empty")
    short = len(rows[0]) == width - 1
    corner = short or not np.isfinite(cells.numbers(rows[0][:1], "")).all()
    has_headings = corner if len(rows) == width else len(rows) == width + 1 and _names(rows[0])
    names = [row[0] for row in rows[has_headings:]]
    has_names = len(names) == width - 1 and _names(names)
    count = len(names)
    if count != width - has_names or not count:
        raise InputError(f"{path}: has {len(rows):,} rows and {width:,} columns, so is not square")
    headings, names = (list(map(cells.tidy, each)) for each in (rows[0][-count:], names))
    if has_headings and has_names and headings != names and sorted(headings) == sorted(names):
        raise InputError(f"{path}: its rows and its columns have the states in different orders")
    matrix = np.empty((count, count))
    for place, row in enumerate(rows[has_headings:]):
        texts = (row + [""] * (width - len(row)))[has_names:]
        matrix[place] = cells.numbers(texts, "")
        for column in np.flatnonzero(~np.isfinite(matrix[place]))[:1]:
            shown = f"`{texts[column][:60]}`" if texts[column].strip() else "empty"
            raise InputError(
                f"{path}: row {place + 1}, column {column + 1} of the matrix is {shown}, but must "
                "be a number"
            )
    return matrix


def _trimmed(row: list[str]) -> list[str]:
    return row[: max(place for place, cell in enumerate(row) if cell.strip()) + 1]


def _names(texts: list[str]) -> bool:
    """Whether these label states: as words, or as rising numbers."""
    numbers = np.array(cells.numbers(texts, ""))
    return bool(np.isinf(numbers).any() or (np.diff(numbers) > 0).all())


def packed(matrix: Array) -> str:
    return base64.b64encode(zlib.compress(matrix.astype("<f8").tobytes(), 1)).decode()


def unpacked(text: str) -> Array:
    try:
        stream = zlib.decompressobj()
        values = np.frombuffer(
            stream.decompress(base64.b64decode(text), 8 * MAX_STATES**2 + 1), "<f8"
        )
        if stream.eof and values.size:
            return values.reshape(2 * [math.isqrt(values.size)])
    except (ValueError, zlib.error):
        pass
    raise InputError("`packed` is damaged; name the matrix's file again")
