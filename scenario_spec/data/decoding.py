"""Users' files as text, however their editor or spreadsheet saved them."""

import codecs
from pathlib import Path

from scenario_spec.errors import InputError

MAX_BYTES = 5_000_000
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "is an .xls workbook, or has a password; save it as plain .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"{\\rtf": "is rich text; save it as plain text",
}


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        if path.stat().st_size > limit:
            raise InputError(f"{path}: is larger than the limit of {limit:,} bytes")
        return path.read_bytes()
    except OSError as problem:
        raise InputError(f"{path}: cannot be read: {problem.strerror}") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path, MAX_BYTES), path)


def decode(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    for start, problem in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path}: {problem}")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding).replace("\ufeff", "").rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # Python's csv module doubles the CR on Windows unless it is told not to.
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not a text file; save it as UTF-8 text")


def _encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    # With no mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > 2 * low.count(0):
            return [encoding]
    return ["utf-8", "cp1252"]
