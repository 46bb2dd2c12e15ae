"""A census table, from a text file, a workbook, an R file or a DataFrame."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenario_spec.data import cells
from scenario_spec.data.columns import Columns, packed
from scenario_spec.data.decoding import read_bytes
from scenario_spec.data.tables import MAX_TABLE_BYTES, Sheet
from scenario_spec.errors import InputError
from scenario_spec.records import Array
from twinpop.extras import require
from twinpop.wording import listed

_R_FILE = re.compile(r"(.+\.(rda|rdata|rds))(?:#(.+))?", re.IGNORECASE | re.DOTALL)


def open_table(source: Any, expected: Sequence[str]) -> Columns:
    """The table that has some of the `expected` headings."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, expected, "the DataFrame", first_row=0)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"data: must be a path or a DataFrame, not {type(source).__name__}")
    if named := _R_FILE.fullmatch(os.fspath(source)):
        frames = _r_data_frames(Path(named[1]), single=named[2].lower() == "rds")
        return _from_frame(_chosen(frames, named[1], named[3], expected), expected, named[0], 1)
    return Sheet(Path(source), *expected)


def _r_data_frames(path: Path, single: bool) -> dict[str, pd.DataFrame]:
    require("fit", "rdata")
    import rdata

    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        # It warns of each R class that it reads as a plainer one, as a tibble for a data frame.
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(data, extension=".rds" if single else ".rda")
            found = rdata.conversion.convert(parsed, default_encoding="utf_8")
    except Exception as problem:  # a damaged file can fail anywhere in the parser
        raise InputError(
            f"{path}: cannot be read as an R file ({str(problem)[:80] or 'it is damaged'}); "
            "in R, save the data frame with write.csv"
        ) from None
    objects = found if isinstance(found, dict) else {path.stem: found}
    return {str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}


def _chosen(
    frames: dict[str, pd.DataFrame], origin: str, name: str | None, expected: Sequence[str]
) -> pd.DataFrame:
    if not frames:
        raise InputError(f"{origin}: holds no data frame")
    if name is not None:
        if name not in frames:
            raise InputError(f"{origin}: has no data frame `{name}`, only {listed(list(frames))}")
        return frames[name]
    wanted = set(map(cells.plain, expected))
    matches = {
        name: len(wanted & {cells.plain(str(heading)) for heading in frame.columns})
        for name, frame in frames.items()
    }
    best = [name for name, count in matches.items() if count == max(matches.values())]
    if len(best) > 1:
        raise InputError(
            f"{origin}: has the data frames {listed(best)}; choose one, as `{origin}#{best[0]}`"
        )
    return frames[best[0]]


def _from_frame(frame: pd.DataFrame, wanted: Sequence[str], origin: str, first_row: int) -> Columns:
    if frame.empty:
        raise InputError(f"{origin}: has no rows")
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    headings, used = list(map(str, frame.columns)), set(map(cells.plain, wanted))
    columns: list[str | Array] = []
    for heading, (_, column) in zip(headings, frame.items(), strict=True):
        if cells.plain(heading) not in used:
            columns.append("")
        elif column.dtype.kind in "iufb" and _fits_a_float(column):
            columns.append(column.to_numpy(float, na_value=np.nan))
        else:
            items = column.astype(object).where(column.notna(), None)
            columns.append(packed(list(map(cells.as_text, items))))
    return Columns(origin, headings, columns, first_row + np.arange(len(frame)))


def _fits_a_float(column: pd.Series) -> bool:
    """Whether a column is exact as floats. Long tag numbers are not, and would merge."""
    return not (np.abs(column.to_numpy(float, na_value=np.nan)) > 2**53).any()
