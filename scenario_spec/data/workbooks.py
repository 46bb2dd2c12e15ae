"""The rows of an .xlsx, .xls or .ods workbook's sheets, as text."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from python_calamine import CalamineSheet, PasswordError, SheetVisibleEnum, load_workbook

from scenario_spec.data.cells import as_text
from scenario_spec.errors import InputError, suggestion

#: A workbook's first bytes: those of a zip archive (.xlsx, .ods), or of an .xls file.
SIGNATURE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_BYTES = 1_000_000_000
#: Real workbooks unpack to about 10 times their size.
MAX_PACKING = 100


def sheets(data: bytes, path: Path, chosen: str | None) -> dict[str, Iterator[list[str]]]:
    """The rows of each visible sheet by its name, or of the one that is `chosen`."""
    with _reading(path):
        book = load_workbook(_unpacked(data) if data.startswith(SIGNATURE[0]) else io.BytesIO(data))
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if chosen:
            names = [name for name in book.sheet_names if name.casefold() == chosen.casefold()]
        found = {name: _rows(book.get_sheet_by_name(name), path) for name in names}
    if chosen and not found:
        hint = suggestion(chosen, book.sheet_names) or f"; it has {', '.join(book.sheet_names)}"
        raise InputError(f"{path}: has no sheet `{chosen}`{hint}")
    return found


def _unpacked(data: bytes) -> io.BytesIO:
    """The archive uncompressed, if it is within the limits, with error cells retyped as text.

    Calamine reads an error such as #DIV/0! as an empty cell, which would pass for a missing value.
    """
    packed, unpacked = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    size = sum(part.file_size for part in packed.infolist())
    if size > min(MAX_UNPACKED_BYTES, max(MAX_PACKING * len(data), 10_000_000)):
        raise ValueError(
            f"it unpacks to {size:,} bytes, and the limits are {MAX_UNPACKED_BYTES:,} bytes and "
            f"{MAX_PACKING} times the file's size"
        )
    with zipfile.ZipFile(unpacked, "w") as copy:
        for part in packed.infolist():
            content = packed.open(part).read(part.file_size)
            copy.writestr(part.filename, content.replace(b' t="e"', b' t="str"'))
    unpacked.seek(0)
    return unpacked


def _rows(sheet: CalamineSheet, path: Path) -> Iterator[list[str]]:
    """Each row from column A to its last value."""
    margin = [""] * (sheet.start or (0, 0))[1]
    with _reading(path):
        for values in sheet.iter_rows():
            row = [*margin, *map(as_text, values)]
            while row and not row[-1]:
                row.pop()
            yield row


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise InputError(f"{path}: has a password; save it without one") from None
    except (KeyboardInterrupt, MemoryError, GeneratorExit):
        raise
    except BaseException as problem:  # a panic in calamine is no Exception
        raise InputError(
            f"{path}: cannot be read as an .xlsx, .xls or .ods workbook: {problem}; save it as CSV"
        ) from None
