"""Loading a scenario from a built-in name or a file."""

import os
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from scenario_spec.data.packing import as_toml, read_scenario_text
from scenario_spec.data.tables import Sheet, read_column
from scenario_spec.errors import InputError, suggestion
from scenario_spec.file.matrix_files import with_matrices
from scenario_spec.file.resolving import resolve
from scenario_spec.file.schema import FORMAT, UNSET, ScenarioFile
from scenario_spec.file.settings import Settings, Tables, merged, with_settings
from scenario_spec.model.population import Model

MAX_EXTENDS = 20
_BUILT_IN = Path(__file__).parents[1] / "builtin"
_TYPOS = {
    "[“”„‘’]": 'write straight quotes, "',
    "[\u00a0\u202f\u200b]": "it holds a no-break or zero-width space; retype it",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*[−–]": "write minus as -",
    r"\\": "write a path with /",
    r"""^[^=]*=\s*+(?!true|false|inf)[^"'#{]*([(*]|\b[a-z])""": "put a formula or word in quotes",
}


@dataclass(frozen=True)
class Scenario:
    """A checked scenario that stands alone: what it extends and reads has been merged in."""

    _tables: Tables = field(repr=False)
    _model: Model = field(repr=False, compare=False)
    #: The files beyond its own folder whose contents it took in.
    _outside: tuple[str, ...] = field(default=(), repr=False, compare=False, kw_only=True)

    @property
    def name(self) -> str:
        return self._model.name

    def to_toml(self) -> str:
        """The text of a file that loads as this scenario."""
        return as_toml(self._tables)

    def _to_show(self) -> str:
        """The text for a page, without the entries of any large matrix."""
        if "matrix" not in self._tables:
            return self.to_toml()
        return as_toml(self._tables, "(too large to show; see scenario.toml)")

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}>"


@dataclass(frozen=True, repr=False)
class Draft(Scenario):
    """A scenario that keeps its text, and may have unset parameters.

    Its model has stand-ins for those, and serves only to name it: `load` checks it afresh.
    """

    _text: str = field(compare=False)

    def to_toml(self) -> str:
        return self._text


Source = str | os.PathLike[str] | Scenario


def built_ins() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def load(source: Source, settings: Settings | None = None) -> Scenario:
    """Load and check a scenario, or raise InputError."""
    tables, origin, outside = _tables_of(source, settings)
    return Scenario(tables, _checked(tables, origin), _outside=outside)


def load_unfinished(source: Source, settings: Settings | None = None) -> Scenario:
    """As `load`, but one with unset parameters is a Draft, and no error."""
    tables, origin, outside = _tables_of(source, settings)
    if _unset(tables):
        return Draft(tables, _with_stand_ins(tables, origin), as_toml(tables), _outside=outside)
    return Scenario(tables, _checked(tables, origin), _outside=outside)


def load_draft(text: str, origin: str) -> Draft:
    """Check the text of a scenario that reads no other file, as far as its unset values allow."""
    tables = _parse(text, origin)
    return Draft(tables, _with_stand_ins(tables, origin), text)


def unset_names(scenario: Scenario) -> list[str]:
    return _unset(scenario._tables)


def _unset(tables: Tables) -> list[str]:
    given = tables.get("parameters")
    return [name for name, x in given.items() if x == UNSET] if isinstance(given, dict) else []


def _with_stand_ins(tables: Tables, origin: str) -> Model:
    if unset := _unset(tables):
        tables = {**tables, "parameters": tables["parameters"] | dict.fromkeys(unset, 0.5)}
    return _checked(tables, origin)


def _tables_of(source: Source, settings: Settings | None) -> tuple[Tables, str, tuple[str, ...]]:
    """The tables with settings made and data files read in; their name; and `Scenario._outside`."""
    if isinstance(source, Scenario):
        origin, tables, outside = source._model.origin, source._tables, source._outside
    else:
        origin, path, read = os.fspath(source), _locate(source, Path()), list[Path]()
        tables, homes = _read(path, (), read), (path.parent.resolve(), _BUILT_IN.resolve())
        beyond = (x for x in read[1:] if not any(map(x.resolve().is_relative_to, homes)))
        outside = tuple(dict.fromkeys(map(str, beyond)))
    return _with_columns(with_settings(tables, settings or {}), Path(), origin), origin, outside


def _data_files(entry: object) -> Iterator[str]:
    if isinstance(entry, dict):
        for key, value in entry.items():
            yield from [value] if key == "file" and isinstance(value, str) else _data_files(value)


def _checked(tables: Tables, origin: str) -> Model:
    try:
        file = ScenarioFile.model_validate(tables)
    except ValidationError as problems:
        lines = [f"{origin}: {_explain(problem, tables)}" for problem in problems.errors()]
        raise InputError("\n".join(lines[:10])) from None
    return resolve(file, origin)


def load_model(source: Source, settings: Settings | None = None) -> Model:
    return load(source, settings)._model


def _locate(source: str | os.PathLike[str], folder: Path, context: str = "") -> Path:
    known = built_ins()
    if isinstance(source, str) and source in known:
        return known[source]
    path = folder / source
    if not os.path.exists(path):
        if os.path.exists(f"{path}.toml"):
            hint = f"; did you mean `{source}.toml`?"
        else:
            hint = suggestion(str(source), known) or f"; the built-ins are {', '.join(known)}"
        raise InputError(f"{context}{path}: no such file or built-in scenario{hint}")
    return path


def _read(path: Path, extended_by: tuple[Path, ...], read: list[Path]) -> Tables:
    """A file's tables, over those that it extends. Each file that it opens is added to `read`."""
    if path.resolve() in extended_by:
        raise InputError(f"{path}: extends: the files extend each other in a cycle")
    if len(extended_by) > MAX_EXTENDS:
        raise InputError(f"{path}: extends: the chain is longer than the limit of {MAX_EXTENDS}")
    # The built-ins are UTF-8, and detecting that would add 0.1 s to every start.
    text = path.read_text("utf-8") if path.parent == _BUILT_IN else read_scenario_text(path)
    tables = _parse(text, str(path))
    read += [path, *(path.parent / name for name in _data_files(tables))]
    if (parent := tables.pop("extends", None)) is not None:
        if not isinstance(parent, str):
            raise InputError(f"{path}: extends: must be a built-in name or a path, in quotes")
        parent_path = _locate(parent, path.parent, f"{path}: extends: ")
        tables = merged(_read(parent_path, (*extended_by, path.resolve()), read), tables)
    return _with_columns(tables, path.parent, str(path))


def _parse(text: str, origin: str) -> Tables:
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as problem:
        raise InputError(f"{origin}: is not valid TOML: {problem}{_typo(text, problem)}") from None
    version = tables.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{origin}: format: is {version}, but this twinpop reads format {FORMAT}; "
            "upgrade twinpop"
        )
    return tables


def _typo(text: str, problem: Exception) -> str:
    """The line that TOML refused, and its likely cause."""
    place = re.search(r"at line (\d+)", str(problem))
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    cause = next((f"; {mend}" for sign, mend in _TYPOS.items() if re.search(sign, line)), "")
    return f": `{line.strip()[:80]}`{cause}"


def _with_draws(tables: Tables, folder: Path, origin: str) -> Tables:
    uncertainty, parameters = tables.get("uncertainty"), tables.get("parameters")
    if not (isinstance(uncertainty, dict) and isinstance(uncertainty.get("file"), str)):
        return tables
    names = parameters if isinstance(parameters, dict) else {}
    priors = {name: prior for name, prior in uncertainty.items() if name != "file"}
    try:
        sheet = Sheet(folder / uncertainty["file"], *(names or ["a parameter"]))
        for name in sheet.headings:
            if name in names:
                priors[name] = {"draws": sheet.numbers(name)}
            elif name not in ("", "draw"):
                raise InputError(f"the column `{name}` is no parameter")
    except InputError as problem:
        raise InputError(f"{origin}: uncertainty.file: {problem}") from None
    return {**tables, "uncertainty": priors}


def _with_columns(tables: Tables, folder: Path, origin: str) -> Tables:
    """Replace the data files named under [uncertainty], [matrix] and [environment]."""
    tables = with_matrices(_with_draws(tables, folder, origin), folder, origin)
    environment = tables.get("environment")
    if not isinstance(environment, dict):
        return tables
    values = dict(environment)
    for name, entry in environment.items():
        if isinstance(entry, dict) and {"file", "column"} & set(entry):
            file, column = entry.get("file"), entry.get("column", name)
            try:
                texts = isinstance(file, str) and isinstance(column, str)
                if not texts or set(entry) - {"file", "column", "order"}:
                    raise InputError('write it as { file = "name.csv", column = "heading" }')
                values[name] = read_column(folder / str(file), str(column))
                if "order" in entry:
                    values[name] = {"values": values[name], "order": entry["order"]}
            except InputError as problem:
                raise InputError(f"{origin}: environment.{name}: {problem}") from None
    return {**tables, "environment": values}


def _explain(problem: Any, tables: Tables) -> str:
    """Word one of pydantic's errors by the file's own keys."""
    kind, context = problem["type"], problem.get("ctx", {})
    keys = []
    inside: Any = tables
    for part in problem["loc"]:  # which also holds the tags of unions
        if isinstance(inside, dict) and part in inside:
            keys.append(part)
            inside = inside[part]
        elif isinstance(inside, list) and isinstance(part, int) and isinstance(inside[part], dict):
            inside = inside[part]
            keys.append(str(inside.get("name", part + 1)))
    if kind == "missing":
        keys.append(problem["loc"][-1])
    elif kind.startswith("union_tag"):
        keys.append(context["discriminator"].strip("'"))
    if kind in ("missing", "union_tag_not_found"):
        text = "is missing"
    elif kind in ("literal_error", "union_tag_invalid"):
        given = context.get("tag", problem["input"])
        choices = context.get("expected") or context["expected_tags"]
        hint = suggestion(str(given), choices.split("'")[1::2])
        text = f"is {given!r}, but must be one of {choices}{hint}"
    elif kind in ("model_type", "dict_type", "model_attributes_type"):
        text = f"must be a table, not {problem['input']!r}"
    else:
        text = str(context.get("error", problem["msg"].replace("Input should", "must")))
    return f"{'.'.join(keys)}: {text}" if keys else text
