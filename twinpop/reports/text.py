"""A report as plain text."""

import textwrap
from collections.abc import Iterable

from twinpop.glossary import Term, terms_in
from twinpop.reports.content import Report, Table

_WIDTH = 100


def printable(text: str) -> str:
    """Text with control characters replaced, so that a scenario cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def as_text(report: Report) -> str:
    """Each part is followed by the terms that it is the first to use."""
    defined: list[Term] = []

    def terms(texts: Iterable[str]) -> list[str]:
        defined.extend(new := terms_in(texts, defined))
        return [_wrapped(f"{term.name}: {term.meaning}.", "  * ", "    ") for term in new]

    parts = [[report.title], [_wrapped(report.headline, "", ""), *terms([report.headline])]]
    for section in report.sections:
        tables = [table for table in section.tables if table.rows]
        if section.lines or tables:
            texts = [section.title, *section.lines, *(x for each in tables for x in each.texts())]
            lines = [_wrapped(line, "  ", "    ") for line in section.lines]
            rows = [row for table in tables for row in _table(table)][not lines :]
            parts.append([section.title, *lines, *rows, *terms(texts)])
    notes = [_wrapped(f"Note: {note}", "", "  ") for note in report.notes]
    parts.append(notes + terms(report.notes))
    return printable("\n\n".join("\n".join(part) for part in parts if part))


def _wrapped(line: str, first: str, later: str) -> str:
    indents = {"initial_indent": first, "subsequent_indent": later}
    return textwrap.fill(line, _WIDTH, **indents, break_on_hyphens=False, break_long_words=False)  # type: ignore[arg-type]


def _table(table: Table) -> list[str]:
    """A blank line, and then the table. A long heading is wrapped over its column."""
    columns = []
    for (heading, _, numeric), *texts in zip(table.columns, *table.cells, strict=True):
        width = max(map(len, [*texts, *heading.split(), heading[:14]]))
        columns.append((textwrap.wrap(heading, width), texts, width, numeric))
    height = max(len(heading) for heading, *_ in columns)
    padded = [
        [
            text.rjust(width) if numeric else text.ljust(width)
            for text in [*[""] * (height - len(heading)), *heading, *texts]
        ]
        for heading, texts, width, numeric in columns
    ]
    rows = [f"    {'  '.join(row)}".rstrip() for row in zip(*padded, strict=True)]
    notes = [_wrapped(note, "    ", "      ") for note in table.footnotes]
    return ["", *[f"  {table.title}"] * bool(table.title), *rows, *notes]
