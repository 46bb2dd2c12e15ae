"""A result as plain text."""

import textwrap
from typing import TYPE_CHECKING, Any

from twinpop.results.base import Result

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 100


def printable(text: str) -> str:
    """Text with control characters replaced, so that a scenario cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def cell(value: Any) -> str:
    """A table's entry for reading; the CSV files keep every digit."""
    import pandas as pd

    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.5g}"


def as_cells(table: "pd.DataFrame") -> tuple[list[str], list[list[str]], list[bool]]:
    """The headings, the rows, and which columns are numbers."""
    headings = [str(name).replace("_", " ") for name in table.columns]
    rows = [[cell(value) for value in row] for row in table.itertuples(index=False)]
    return headings, rows, [dtype.kind in "iuf" for dtype in table.dtypes]


def as_text(result: Result) -> str:
    def wrapped(lines: list[str]) -> str:
        return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in lines)

    parts = [
        result.title,
        textwrap.fill(result.headline, _WIDTH),
        wrapped(result._all_details()),
    ]
    for title, table in result._all_shown_tables().items():
        headings, rows, numeric = as_cells(table.drop(columns="note", errors="ignore"))
        notes = list(dict.fromkeys(filter(None, table.get("note", []))))
        for row, note in zip(rows, table.get("note", []), strict=False):
            row[-1] += f" [{notes.index(note) + 1}]" if note else ""
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        lines = [
            "  ".join(
                text.rjust(width) if right else text.ljust(width)
                for text, width, right in zip(row, widths, numeric, strict=True)
            ).rstrip()
            for row in [headings, *rows]
        ]
        lines += [f"[{number}] {note}" for number, note in enumerate(notes, start=1)]
        parts.append("\n  ".join([title, *lines]))
    parts.append(wrapped([f"Note: {note}" for note in result.notes]))
    return printable("\n\n".join(filter(None, parts)))
