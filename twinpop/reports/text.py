"""What a result shows, and that as plain text."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

from comparisons.charts import Chart
from twinpop.lazy import pd

_WIDTH = 100


@dataclass(frozen=True)
class Report:
    """A result's sentences, and its tables by title. Text leaves out `long_tables` and `charts`."""

    title: str
    headline: str
    details: list[str]
    tables: "dict[str, pd.DataFrame]"
    notes: list[str]
    long_tables: "dict[str, pd.DataFrame]" = field(default_factory=dict)
    charts: dict[str, Chart] = field(default_factory=dict)


def printable(text: str) -> str:
    """Text with control characters replaced, so that a scenario cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def cell(value: Any) -> str:
    """A table's entry for reading; the CSV files keep every digit."""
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


def as_text(report: Report) -> str:
    def wrapped(lines: list[str]) -> str:
        return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in lines)

    parts = [report.title, textwrap.fill(report.headline, _WIDTH), wrapped(report.details)]
    for title, table in report.tables.items():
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
    parts.append(wrapped([f"Note: {note}" for note in report.notes]))
    return printable("\n\n".join(filter(None, parts)))
