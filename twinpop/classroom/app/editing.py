"""A scenario as text in the page's editor, from where it can name none of the server's files."""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from scenario_spec.data.decoding import MAX_BYTES, read_text
from scenario_spec.errors import InputError, suggestion
from scenario_spec.file.loading import Scenario, built_ins, load
from scenario_spec.file.settings import merged

#: Tables whose keys are the user's own names, so that one called `file` is only a formula.
_OF_FORMULAS = ("parameters", "define", "baseline", "totals", "outputs")


def as_text(scenario: Scenario) -> str:
    """Its own file, comments and all, if that stands alone. Otherwise with everything merged in."""
    origin = scenario._model.origin
    try:
        text = read_text(built_ins().get(origin) or Path(origin))
        if tomllib.loads(text) == scenario._tables:
            return text
    except ValueError:
        pass
    return scenario.to_toml()


def from_text(text: str, like: Scenario) -> Scenario:
    """Check what was typed in place of `like`, or raise InputError."""
    if len(text) > MAX_BYTES:
        raise InputError(f"The text is longer than the limit of {MAX_BYTES:,} characters")
    try:
        tables = tomllib.loads(text.removeprefix("\ufeff"))
        if "extends" in tables:
            tables = merged(_built_in(tables.pop("extends"))._tables, tables)
        for name, table in tables.items():
            if name not in _OF_FORMULAS:
                _refuse_files(table, name)
        return load(replace(like, _tables=tables))
    except InputError:
        raise
    except ValueError as problem:
        raise InputError(f"This is not valid TOML: {problem}") from None
    except RecursionError:
        raise InputError("This is nested too deeply to be a scenario") from None


def without_origin(problem: Exception, scenario: Scenario) -> str:
    """A message for the page, which has no use for the path of the server's file."""
    start = f"{scenario._model.origin}: "
    lines = str(problem).splitlines()
    return "\n".join(line.removeprefix(start).removeprefix("--set ") for line in lines)


def _built_in(name: Any) -> Scenario:
    known = built_ins()
    if not isinstance(name, str) or name not in known:
        hint = suggestion(str(name), known) or f": {', '.join(known)}"
        raise InputError(f"extends: in this page, must be the name of a built-in{hint}")
    return load(name)


def _refuse_files(value: Any, key: str) -> None:
    if isinstance(value, dict):
        if isinstance(value.get("file"), str):
            raise InputError(
                f"{key}.file: this page reads no files; write the values here, or start "
                "`twinpop app` with a scenario that names the file"
            )
        for name, inner in value.items():
            _refuse_files(inner, f"{key}.{name}")
    elif isinstance(value, list):
        for inner in value:
            _refuse_files(inner, key)
