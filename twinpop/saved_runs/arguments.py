"""A run's arguments as they are recorded, and the files that they name."""

import math
import os
from collections.abc import Mapping, Set
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

#: The arguments that do not change the numbers.
INCIDENTAL = ("workers", "max_memory_gb", "cluster", "out", "resume", "overwrite", "progress")
#: The arguments that may name a file, and the words that they take in its place.
_FILES = {
    "start": ("fished", "unharvested"),
    **dict.fromkeys(("data", "recruits", "also", "expect_kernel", "observed"), ()),
}
_LARGEST_COPY = 500e6


class InputFile(NamedTuple):
    """A file that a run read, under the name of its copy in a saved run."""

    name: str
    content: bytes


def plain(value: Any, infinite: bool = False) -> Any:
    """The value in JSON's types. Numbers that are not finite are None, unless `infinite`."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: plain(item, infinite) for key, item in value.items()}
    if isinstance(value, list | tuple | range | Set):
        return [plain(item, infinite) for item in value]
    if isinstance(value, float) and not (math.isfinite(value) or infinite):
        return None
    return value


def named_files(arguments: Mapping[str, Any]) -> dict[str, Path]:
    """By argument. Those of a list are `also_1`, `also_2` and so on."""
    files = {}
    for key, words in _FILES.items():
        given = arguments.get(key)
        several = enumerate(given, start=1) if isinstance(given, list | tuple) else ()
        for name, value in [(key, given), *((f"{key}_{place}", x) for place, x in several)]:
            if isinstance(value, str | os.PathLike) and value not in words:
                files[name] = Path(value)
    return files


def with_copies(arguments: Mapping[str, Any], copies: Mapping[str, str]) -> dict[str, Any]:
    """The arguments with other paths for some of their `named_files`."""
    changed = dict(arguments)
    for key in _FILES:
        if isinstance(given := arguments.get(key), list):
            changed[key] = [copies.get(f"{key}_{place}", x) for place, x in enumerate(given, 1)]
        elif key in copies:
            changed[key] = copies[key]
    return changed


def input_files(arguments: Mapping[str, Any]) -> dict[str, InputFile]:
    """A copy of each named file. An unreadable one is skipped, for the run itself to report."""
    files = {}
    for key, path in named_files(arguments).items():
        with suppress(OSError, ValueError):
            if path.is_file() and path.stat().st_size < _LARGEST_COPY:
                files[key] = InputFile(f"input_{key}{path.suffix}", path.read_bytes())
    return files
