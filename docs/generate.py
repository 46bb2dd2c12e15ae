"""Write the scenario reference, its JSON Schema and the glossary, from the code that has them."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scenario_spec.file.schema import ScenarioFile
from twinpop.glossary import TOPICS

Json = dict[str, Any]
_EXTENDS = (
    "A built-in name, or a path from this file. Tables merge, but one whose `rule` or "
    "`distribution` changes is replaced whole. (`--set` changes only the key that it names.)"
)
_OPENING = """# Scenario reference

Every key of format 1. [Scenario files](scenarios.md) explains rates, formulas and a step's order,
and [Life cycles](life_cycles.md) has examples of classes, moves, births and distributions.
For completion and checking in an editor with a TOML language server, copy
[scenario.schema.json](scenario.schema.json) beside your file, and begin the file with
`#:schema ./scenario.schema.json`. `python docs/generate.py` writes that schema and this page.
"""
_GLOSSARY_OPENING = """# Glossary

[Reports](reports.md), the app and this manual use these terms in the same sense.
`python docs/generate.py` writes this page from `twinpop/glossary.py`.
"""


def merged_schema() -> Json:
    """The schema of a file into which all that it extends has been merged."""
    schema = ScenarioFile.model_json_schema()
    schema["properties"]["extends"] = {"type": "string", "description": _EXTENDS}
    return schema


def editor_schema() -> Json:
    """That of a file as it is written: any key may be inherited, and data may be in files."""
    schema, text = merged_schema(), {"type": "string"}
    order = schema["$defs"]["ListedYears"]["properties"]["order"]

    def table_of(**keys: Json) -> Json:
        return {"type": "object", "properties": keys, "additionalProperties": False}

    for name in ("P", "F"):
        schema["$defs"]["Matrix"]["properties"][name]["oneOf"].append(table_of(file=text))
    others = {
        "environment": [table_of(file=text, column=text, order=order)],
        "uncertainty": [{"type": "array", "minItems": 2, "maxItems": 2}, text],
        "parameters": [text],
    }
    for table, forms in others.items():
        entry = schema["properties"][table]
        entry["additionalProperties"] = {"anyOf": [entry["additionalProperties"], *forms]}
    about = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "twinpop scenario"}
    return about | _loosened(schema) | {"description": "A twinpop scenario file, format 1."}


def _loosened(part: Any) -> Any:
    if isinstance(part, list):
        return [_loosened(item) for item in part if item != {"type": "null"}]
    if not isinstance(part, dict):
        return part
    dropped = ("required", "discriminator", "title")
    return {
        "anyOf" if name == "oneOf" else name: _loosened(value)
        for name, value in part.items()
        if name not in dropped and value is not None
    }


def _tables_in(part: Any, schema: Json) -> Iterator[Json]:
    """The tables that a key can be, other than values by sex."""
    if isinstance(part, dict) and "$ref" in part:
        yield schema["$defs"][part["$ref"].rpartition("/")[2]]
    elif isinstance(part, dict | list):
        for item in part.values() if isinstance(part, dict) else part:
            yield from _tables_in(item, schema)


def _rows(table: Json, names: list[str]) -> Iterator[str]:
    yield from ("| Key | Default | Meaning |", "|---|---|---|")
    for name in names:
        entry = table["properties"][name]
        default = entry.get("default")
        shown = (
            "required"
            if name in table.get("required", ())
            else ""
            if default in (None, "")
            else f"`{default}`"
        )
        options = ", ".join(f"`{word}`" for word in entry.get("enum", ()))
        meaning = entry["description"] + f". One of {options}" * bool(options)
        yield f"| `{name}` | {shown} | {meaning} |"
    yield ""


def _section(name: str, forms: list[Json], repeats: bool) -> Iterator[str]:
    heading = f"[{name}]" if repeats else name + ".NAME" * (name == "stages")
    yield f"## `[{heading}]`\n"
    described = [
        [key for key, entry in form["properties"].items() if "description" in entry]
        for form in forms
    ]
    common = [key for key in described[0] if all(key in keys for keys in described)]
    if len(forms) == 1:
        yield textwrap.fill(forms[0]["description"], 100) + "\n"
    yield from _rows(forms[0], common)
    for form, keys in zip(forms, described, strict=True) if len(forms) > 1 else ():
        tag, entry = next(item for item in form["properties"].items() if item[0] not in keys)
        values = " or ".join(f'`"{word}"`' for word in entry.get("enum", [entry.get("const")]))
        yield textwrap.fill(f"**`{tag}` = {values}.** {form['description']}", 100) + "\n"
        if own := [key for key in keys if key not in common]:
            yield from _rows(form, own)


def reference_page() -> str:
    schema = merged_schema()
    keys = schema["properties"]
    tables = {
        name: forms
        for name, entry in keys.items()
        if "description" not in entry and (forms := list(_tables_in(entry, schema)))
    }
    lines = [
        _OPENING,
        "## Top level\n",
        *_rows(schema, [name for name in keys if name not in tables]),
    ]
    for name, forms in tables.items():
        lines += _section(name, forms, keys[name].get("type") == "array")
    return "\n".join(lines)


def glossary_page() -> str:
    lines = [_GLOSSARY_OPENING]
    for topic, terms in TOPICS.items():
        rows = [f"| **{term.name}** | {term.meaning} |" for term in terms]
        lines += [f"## {topic}\n", "| Term | Meaning |", "|---|---|", *rows, ""]
    return "\n".join(lines)


def files() -> dict[Path, str]:
    here = Path(__file__).parent
    schema = json.dumps(editor_schema(), ensure_ascii=False, separators=(",", ":"))
    return {
        here / "reference.md": reference_page(),
        here / "scenario.schema.json": schema + "\n",
        here / "glossary.md": glossary_page(),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8", newline="\n")
