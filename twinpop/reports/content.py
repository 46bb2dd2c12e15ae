"""What a report holds, whether it is printed as text or written as a page."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

from comparisons.charts import Chart
from twinpop.lazy import pd

#: What stands in a table in place of a blank.
NONE = "none"


def cell(value: Any) -> str:
    """A table's entry for reading, or "" if it has none. The CSV files keep every digit."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)  # it may be a year
    if isinstance(value, float):
        if not math.isfinite(value):
            return "" if math.isnan(value) else "−" * (value < 0) + "infinite"
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0:.5g}"
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Table:
    """A table for reading. A column with no entries is left out, and any other blank says "none".

    Attributes:
        why_none: The reason for its blanks, which is given below it.
        notes: A footnote, or "", for each row.
    """

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    why_none: str = "it has no value there"
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls, title: str, frame: "pd.DataFrame", headings: Mapping[str, str], **more: Any
    ) -> "Table":
        """Those of the columns that the frame has, under these headings."""
        kept = [column for column in headings if column in frame]
        values = frame[kept].astype(object)
        rows = values.where(values.notna(), None).to_numpy().tolist()
        return cls(title, [headings[column] for column in kept], rows, **more)

    @cached_property
    def columns(self) -> list[tuple[str, list[str], bool]]:
        """Each one's heading and entries, and whether they are numbers."""
        columns = []
        for heading, *values in zip(self.headings, *self.rows, strict=True):
            if any(texts := list(map(cell, values))):
                numeric = all(isinstance(x, Real | None) and type(x) is not bool for x in values)
                columns.append((heading, texts, numeric))
        return columns

    @property
    def cells(self) -> list[list[str]]:
        """The rows as text, each with the number of any footnote after its first entry."""
        marks = {note: f" [{place}]" for place, note in enumerate(self._notes, start=1)}
        rows = [
            [text or NONE for text in row]
            for row in zip(*(c[1] for c in self.columns), strict=True)
        ]
        for row, note in zip(rows, self.notes, strict=False):
            row[0] += marks.get(note, "")
        return rows

    @property
    def _notes(self) -> list[str]:
        return list(dict.fromkeys(filter(None, self.notes)))

    @property
    def footnotes(self) -> list[str]:
        has_blanks = not all(all(texts) for _, texts, _ in self.columns)
        numbered = [f"[{place}] {note}" for place, note in enumerate(self._notes, start=1)]
        return numbered + [f"Where it says “{NONE}”, {self.why_none}."] * has_blanks

    def texts(self) -> Iterator[str]:
        """All its words, for finding the terms among them."""
        yield self.title
        for heading, texts, numeric in self.columns:
            yield from [heading] if numeric else [heading, *texts]
        yield from self.footnotes


@dataclass(frozen=True)
class Section:
    """One part of a report. One with nothing to show is left out.

    Attributes:
        figures: The names of the charts that the page shows here, if the result has them.
        long_tables: Makes the tables that only the page shows, and folds away.
        folded: Whether the page shows only the title, until that is clicked.
    """

    title: str
    lines: Sequence[str] = ()
    figures: Sequence[str] = ()
    tables: Sequence[Table] = ()
    long_tables: Callable[[], Iterable[Table]] = tuple
    folded: bool = False


@dataclass(frozen=True)
class Report:
    """The answer, then the evidence. Text leaves out `charts` and `method`.

    Attributes:
        notes: Cautions.
        method: What was done, in sentences for a paper.
    """

    title: str
    headline: str
    sections: list[Section]
    notes: list[str]
    method: str = ""
    charts: dict[str, Chart] = field(default_factory=dict)
