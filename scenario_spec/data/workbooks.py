"""The rows of an .xlsx workbook's sheets, as text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scenario_spec.data.cells import as_text
from scenario_spec.errors import InputError, suggestion

SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 1_000_000_000
#: Real workbooks unpack to about 10 times their size.
MAX_PACKING = 100
_ALWAYS_UNPACKED = 10_000_000
_MAX_ROWS = 2**20  # a spreadsheet's own limit


def sheets(data: bytes, path: Path, chosen: str | None) -> dict[str, Iterator[list[str]]]:
    """The visible sheets by name, or the one that is `chosen`. Rows are read as they are used."""
    import openpyxl

    with _reading(path):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > min(MAX_UNPACKED_BYTES, max(MAX_PACKING * len(data), _ALWAYS_UNPACKED)):
            raise InputError(
                f"{path}: unpacks to {unpacked:,} bytes; the limits are {MAX_UNPACKED_BYTES:,} "
                f"bytes, and {MAX_PACKING} times the file's size"
            )
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
    found = {
        sheet.title: _rows(sheet, path)
        for sheet in book.worksheets
        if (
            sheet.title.casefold() == chosen.casefold()
            if chosen
            else sheet.sheet_state == "visible"
        )
    }
    if chosen and not found:
        hint = suggestion(chosen, book.sheetnames) or f"; it has {', '.join(book.sheetnames)}"
        raise InputError(f"{path}: has no sheet `{chosen}`{hint}")
    return found


def _rows(sheet: Any, path: Path) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = sheet.iter_rows(values_only=True)
    for _ in range(_MAX_ROWS + 1):
        with _reading(path):
            row = next(rows, None)
        if row is None:
            return
        yield ["" if value is None else as_text(value) for value in row]
    raise InputError(f"{path}: has more rows than a sheet's limit of {_MAX_ROWS:,}")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other parts not read
            yield
    except (InputError, MemoryError):
        raise
    except Exception as problem:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"{path}: is not an .xlsx workbook, or is damaged ({problem}); save it as .xlsx or CSV"
        ) from None
