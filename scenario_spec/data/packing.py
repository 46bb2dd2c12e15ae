"""Large matrices packed as text, so that a scenario stands alone.

One of 2,000 states takes up to 43 MB. That is kept from the TOML writer and from the detection of
encodings, which go a character at a time, and it does not count against a scenario's limit.
"""

import base64
import math
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from scenario_spec.data.decoding import MAX_BYTES, decode, read_bytes
from scenario_spec.data.matrices import MAX_STATES
from scenario_spec.errors import InputError
from scenario_spec.records import Array

_MAX_PACKED_BYTES = 2 * 11 * MAX_STATES**2
_ENTRY, _EMPTY = r"packed = '[A-Za-z0-9+/=]*'", "packed = ''"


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


def read_scenario_text(path: Path) -> str:
    data = read_bytes(path, MAX_BYTES + _MAX_PACKED_BYTES)
    entries = (entry.decode() for entry in re.findall(_ENTRY.encode(), data))
    rest = re.sub(_ENTRY.encode(), _EMPTY.encode(), data)
    if len(rest) > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES:,} bytes")
    return re.sub(_EMPTY, lambda _: next(entries, _EMPTY), decode(rest, path))


def as_toml(tables: dict[str, Any], in_place_of_packed: str | None = None) -> str:
    """A scenario's text. Packed matrices come last, as literal strings, which are quick to read."""
    matrix = dict(tables.get("matrix", {}))
    large = {name: matrix.pop(name) for name in ("P", "F") if isinstance(matrix.get(name), dict)}
    text = tomli_w.dumps(tables | {"matrix": matrix} if large else tables)
    for name, entry in large.items():
        text += f"\n[matrix.{name}]\npacked = '{in_place_of_packed or entry['packed']}'\n"
    return text
