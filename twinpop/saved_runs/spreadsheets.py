"""Tables as CSV in which text stays text, and back again."""

import re
from pathlib import Path
from typing import Any

from twinpop.lazy import pd

#: What a spreadsheet would run as a formula. Apostrophes before it get one more, to be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r\n]")


def _escaped(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _unescaped(value: Any) -> Any:
    escaped = isinstance(value, str) and value.startswith("'") and _FORMULA.match(value)
    return value[1:] if escaped else value


def write_table(table: "pd.DataFrame", path: Path) -> None:
    table = table.rename(columns=_escaped)
    texts = [str(name) for name in table.columns]
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(place, column := table.iloc[:, place].map(_escaped))
            texts += map(str, column if column.dtype == object else column.unique())
    # A carriage return would start a new row unless quoted, which it is only if lines end in one.
    ending = "\r\n" if any("\r" in text for text in texts) else "\n"
    table.to_csv(path, index=False, lineterminator=ending)


def describe_columns(table: "pd.DataFrame") -> list[dict[str, Any]]:
    """What CSV loses: each column's type, and the values themselves where cells are ambiguous."""
    columns = []
    for name, column in table.items():
        about: dict[str, Any] = {"name": name, "dtype": str(column.dtype)}
        if isinstance(column.dtype, pd.CategoricalDtype):
            about["categories"], about["ordered"] = list(column.cat.categories), column.cat.ordered
        texts = column.dropna().unique() if pd.api.types.infer_dtype(column) == "string" else None
        if "categories" in about:
            texts = about["categories"]
        clear = texts is not None and all(
            isinstance(t, str) and t and t.isprintable() for t in texts
        )
        if column.dtype.kind not in "biuf" and not clear:
            about["values"] = [_storable(value) for value in column.tolist()]
        columns.append(about)
    return columns


def _storable(value: Any) -> Any:
    if value is None or isinstance(value, int | float | str | list | tuple | dict):
        return value
    return None if pd.isna(value) else value.item() if hasattr(value, "item") else str(value)


def read_table(path: Path | None, columns: list[dict[str, Any]] | None) -> "pd.DataFrame":
    """Undo `write_table`. With no path there are no rows; with no columns, types are guessed."""
    exact: dict[str, Any] = {"keep_default_na": False, "na_values": [""]}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # later ones are exact unasked
        exact["float_precision"] = "round_trip"
    if columns is None:
        table = pd.read_csv(path, low_memory=False, **exact).rename(columns=_unescaped)
        return table.apply(lambda c: c.map(_unescaped) if c.dtype.kind == "O" else c)
    types = [
        object if "values" in about or "categories" in about else about["dtype"]
        for about in columns
    ]
    places = range(len(columns))
    cells = pd.DataFrame(columns=places)
    if path is not None:
        headings = pd.read_csv(path, header=None, nrows=1, dtype=str, keep_default_na=False).iloc[0]
        if list(headings) != [str(_escaped(about["name"])) for about in columns]:
            raise ValueError("its headings have changed")
        cells = pd.read_csv(
            path, header=0, names=places, dtype=dict(enumerate(types)), index_col=False, **exact
        )
    for place, about in enumerate(columns):
        column, dtype = cells[place], about["dtype"]
        if "values" in about:
            if len(about["values"]) != len(column):
                raise ValueError("its rows have changed")
            column = pd.Series(about["values"], dtype=object)
        elif column.dtype.kind == "O":
            column = column.map(_unescaped)
        if "categories" in about:
            dtype = pd.CategoricalDtype(about["categories"], about["ordered"])
            if not column.dropna().isin(dtype.categories).all():
                raise ValueError(f"`{about['name']}` has changed")
        cells[place] = column.astype(dtype)
    return cells.set_axis([about["name"] for about in columns], axis=1)
