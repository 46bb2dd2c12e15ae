"""Changing a scenario's tables: by `extends`, and by settings such as `--set`."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from scenario_spec.errors import InputError, suggestion
from scenario_spec.file.schema import DESCRIPTIONS, LABELLED, ScenarioFile
from scenario_spec.formulas.language import NAME
from scenario_spec.model.rates import SEXES

Tables = dict[str, Any]
Settings = Mapping[str, Any] | Iterable[str]
#: The tables whose keys are the user's own names.
_TABLES_OF_NAMES = (*LABELLED, "baseline", "labels")


class SettingError(InputError):
    """A key that cannot be set. Its `args` are the key and the reason."""

    def __str__(self) -> str:
        return "--set {}: {}".format(*self.args)


def merged(base: Tables, changes: Tables, path: tuple[str, ...] = ()) -> Tables:
    """Lay one file's tables over another's. A new `rule` or `distribution` replaces its table."""
    of_names = len(path) == 1 and path[0] in _TABLES_OF_NAMES
    if path[:1] in (("environment",), ("matrix",)) and len(path) == 2:
        is_listed = "values" in changes or ("values" in base and "order" not in changes)
        if is_listed or {"file", "packed"} & set(changes):
            return changes
    for tag in ("rule", "distribution"):
        if not of_names and tag in base and tag in changes and base[tag] != changes[tag]:
            return changes
    result = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        if isinstance(new, dict) and new and set(new) <= set(SEXES):
            old = _by_sex(old)
        if path == ("environment",) and isinstance(new, dict) and set(new) == {"order"}:
            old = _as_listed(old)
        if path == ("parameters",):
            new = _as_choice(old, new)
        both_tables = (
            isinstance(old, dict) and isinstance(new, dict) and (*path, key) != ("uncertainty",)
        )
        result[key] = merged(old, new, (*path, key)) if both_tables else new  # type: ignore[arg-type]
    return result


def parse_setting(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML; anything else is a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text}: write it as KEY=VALUE")
    try:
        parsed = tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        try:
            return key, float(value)  # .5 and 5. are numbers to everyone but TOML
        except ValueError:
            return key, value
    return key, parsed["value"] if len(parsed) == 1 else value


def as_mapping(settings: Settings | None) -> dict[str, Any]:
    if isinstance(settings, Mapping):
        return dict(settings)
    return dict(map(parse_setting, [settings] if isinstance(settings, str) else settings or ()))


def with_settings(tables: Tables, settings: Settings) -> Tables:
    """Return a copy with each dotted key, or parameter, set."""
    tables = _as_toml(tables)
    if isinstance(settings, str):
        settings = [settings]
    pairs = settings.items() if isinstance(settings, Mapping) else map(parse_setting, settings)
    before = {table: set(_table(tables, table)) for table in ("parameters", "define")}
    labelled = _labelled(tables)
    for key, value in pairs:
        _set(tables, key, _as_toml(value))
        if key.endswith(".male") and tables.get("sexes") == 1:
            raise SettingError(key, "this scenario has no males")
    for table, known in before.items():
        for name in set(_table(tables, table)) - known:
            if name not in names_in({k: x for k, x in tables.items() if k not in DESCRIPTIONS}):
                raise SettingError(
                    f"{table}.{name}", f"no formula reads `{name}`{suggestion(name, known)}"
                )
    for name in labelled - _labelled(tables):  # a label goes with what it names
        _table(tables, "labels").pop(name, None)
    return tables


def _labelled(tables: Tables) -> set[str]:
    """The names that can have a label."""
    return {name for table in LABELLED for name in _table(tables, table)}


def _table(tables: Tables, name: str) -> Tables:
    return tables[name] if isinstance(tables.get(name), dict) else {}


def texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


def names_in(value: Any) -> set[str]:
    """Every name in the formulas, and other strings, of a value or table."""
    return {name for text in texts_in(value) for name in re.findall(NAME, text)}


def _set(tables: Tables, key: str, value: Any) -> None:
    parameters = _table(tables, "parameters")
    path = ["parameters", key] if key in parameters else key.split(".")
    if path[0] not in ScenarioFile.model_fields:
        hint = suggestion(path[0], [*parameters, *ScenarioFile.model_fields])
        known = f"; the parameters are {', '.join(parameters)}" if parameters else ""
        raise SettingError(key, f"`{path[0]}` is no parameter or table{hint or known}")
    table = tables
    for depth, (part, inner) in enumerate(pairwise(path), 1):
        if inner == "order" and part in table:
            table[part] = _as_listed(table[part])
        if isinstance(entries := table.get(part), list) and all(type(x) is dict for x in entries):
            table = by_name(entries)
            if inner not in table or path[-2:] == [part, inner]:
                example = ".".join([*path[:depth], next(iter(table), "NAME"), "KEY"])
                hint = "" if inner in table else suggestion(inner, table)
                raise SettingError(key, f"name an entry and then a key, as `{example}`{hint}")
            continue
        if inner in SEXES and part in table:
            table[part] = _by_sex(table[part])
        table = table.setdefault(part, {})
        if not isinstance(table, dict):
            raise SettingError(key, f"`{part}` is a value, so has no key `{inner}`")
    if value is None:
        table.pop(path[-1], None)
    else:
        table[path[-1]] = _as_choice(table.get(path[-1]), value) if table is parameters else value


def by_name(entries: list[Tables]) -> Tables:
    """A list of tables, keyed as results name them: births by name, and parts by number."""
    return {
        f"{each['from']}_to_{each['to']}"
        if "probability" in each and {"from", "to"} <= set(each)
        else str(each.get("name", place)): each
        for place, each in enumerate(entries, 1)
    }


def _as_listed(value: Any) -> Any:
    return {"values": value} if isinstance(value, list) else value


def _by_sex(value: Any) -> Any:
    """Spell one value out for both sexes, so that one of them can change."""
    return dict.fromkeys(SEXES, value) if isinstance(value, int | float | str) else value


def _as_choice(old: Any, new: Any) -> Any:
    return {**old, "value": new} if isinstance(old, dict) and isinstance(new, str) else new


def _as_toml(value: Any) -> Any:
    """A deep copy in TOML's own types."""
    if type(value) in (str, int, float):
        return value
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    return value
