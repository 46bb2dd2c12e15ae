"""A converted model as the text of a scenario file.

The database's words reach only quoted strings, comments, and names of letters, digits and `_`.
"""

import textwrap
from collections.abc import Iterator
from typing import Any

import tomli_w

from scenario_spec.file.schema import FORMAT
from twinpop.padrino_models.conversion import Conversion, Table
from twinpop.reports.text import printable

_WIDTH = 100
CITATION = "Levin et al. 2022, doi:10.1111/2041-210X.13910"
_READING = (
    "The tables give each parent's mean young, and not which factor is a chance of breeding. Young "
    "are read as Poisson, so means are the paper's, but demographic variance is an assumption."
)


def scenario_text(converted: Conversion, title: str) -> str:
    entry, formulas = converted.model.entry, converted.formulas
    step = entry.about("periodicity")
    opening = [
        f"Converted from model {entry.id} of PADRINO ({CITATION}). Cite that and the paper below.",
        f"`size` is the paper's `{converted.model.size}`. {_READING}",
        *[f"The paper's step is {step} years. Each of twinpop's years is one such step."]
        * (step not in ("", "1")),
        *(f"Caution: {caution}" for caution in converted.cautions),
    ]
    source = "; ".join(filter(None, [entry.about("apa_citation"), entry.about("doi")]))
    blocks = ["\n#\n".join(map(_comment, opening))]
    blocks += ["\n".join(_lines({"format": FORMAT, "name": title, "source": source, "sexes": 1}))]
    named = {key: getattr(formulas, key) for key in ("parameters", "environment", "define")}
    for key, table in named.items():
        blocks += ["\n".join([f"[{key}]", *_lines(table, formulas.remarks)])] * bool(table)
    for key, table in converted.tables.items():
        for each in table if isinstance(table, list) else [table]:
            heading = f"[[{key}]]" if isinstance(table, list) else f"[{_key(key)}]"
            blocks.append("\n".join([heading, *_lines(each)]))
    return "\n\n".join(blocks) + "\n"


def _comment(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _key(dotted: str) -> str:
    return ".".join(tomli_w.dumps({part: 0}).removesuffix(" = 0\n") for part in dotted.split("."))


def _lines(table: Table, remarks: dict[str, str] | None = None) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict) and remarks is None:
            yield from _lines({f"{key}.{inner}": each for inner, each in value.items()})
        else:
            remark = f"  # {remarks[key]}" if remarks and key in remarks else ""
            yield f"{_key(key)} = {_value(value)}{remark}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(each)}' for key, each in value.items())} }}"
    if isinstance(value, list) and isinstance(value[0], dict):
        return "".join(["[\n", *(f"  {_value(each)},\n" for each in value), "]"])
    if isinstance(value, list):
        return textwrap.fill(f"[{', '.join(map(repr, value))}]", _WIDTH, subsequent_indent="  ")
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip()
