"""Users' files as text, however their editor or spreadsheet saved them."""

from contextlib import suppress
from pathlib import Path

from scenario_spec.errors import InputError

MAX_BYTES = 5_000_000
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_NOT_TEXT = {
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
    import chardet

    for start, problem in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path}: {problem}")
    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    with suppress(UnicodeDecodeError):
        text = data.decode(found["encoding"] or "utf-8").replace("\ufeff", "").rstrip("\0\x1a")
        if "\0" not in text:
            # Python's csv module doubles the CR on Windows unless it is told not to.
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not a text file; save it as UTF-8 text")
