"""Writing a result to a folder."""

import base64
import io
import json
import os
import platform
import tempfile
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenario_spec.errors import InputError
from scenario_spec.loading import Scenario
from twinpop.results.base import Result

if TYPE_CHECKING:
    import pandas as pd

#: The version of the folder's layout and of `run.json`.
FORMAT = 1
_RECORD, _SCENARIO, _REPORT = "run.json", "scenario.toml", "report.html"
#: Options that do not change the numbers.
_INCIDENTAL = ("workers", "max_memory_gb")


def _files(tables: Iterable[str], figures: Iterable[str]) -> list[str]:
    images = [f"{name}.{suffix}" for name in figures for suffix in ("png", "pdf")]
    return [_RECORD, _SCENARIO, _REPORT, *(f"{name}.csv" for name in tables), *images]


def _earlier_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _versions() -> dict[str, str]:
    from twinpop import __version__

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pandas")}
    return {"twinpop": __version__, "python": platform.python_version(), **libraries}


def check_folder(
    folder: Path,
    kind: type[Result],
    scenario: Scenario | None,
    options: dict[str, Any],
    overwrite: bool,
    files: list[str] | None = None,
) -> None:
    """Raise unless this run can be saved there. Repeating the run that is there loses nothing."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out {folder}: {existing} is not a folder that can be written to")
    files = files or _files(kind._TABLES, kind._FIGURES)
    in_the_way = [name for name in files if os.path.lexists(folder / name)]
    if overwrite or not in_the_way:
        return
    earlier = _earlier_record(folder)
    before, saved = earlier.get("asked") or {}, folder / _SCENARIO
    same = (
        (earlier.get("command"), earlier.get("versions")) == (kind.command, _versions())
        and all(
            before.get(key) == value for key, value in options.items() if key not in _INCIDENTAL
        )
        and (
            scenario is None
            or (saved.is_file() and saved.read_bytes() == scenario.to_toml().encode())
        )
    )
    # A data file may have changed under the same name.
    from_file = options.get("data") or options.get("start") not in (None, "fished", "unharvested")
    if from_file or not same:
        raise InputError(
            f"--out {folder}: holds {in_the_way[0]} from another run; "
            "choose another folder, or add --overwrite"
        )


def save(result: Result, folder: Path, overwrite: bool) -> Path:
    """Write every file to one side first, so that a failure leaves the old run whole."""
    files = _files(result.tables, result.figures)
    check_folder(folder, type(result), result.scenario, result._asked, overwrite, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as staging:
            names = _write(result, Path(staging))
            for stale in _earlier_record(folder).get("files", []):
                if stale not in names and stale in os.listdir(folder):
                    (folder / stale).unlink()
            for name in names:
                os.replace(Path(staging) / name, folder / name)
    except OSError as problem:
        raise InputError(f"--out {folder}: cannot be written: {problem.strerror}") from None
    return folder / _REPORT


def _write(result: Result, folder: Path) -> list[str]:
    from matplotlib.figure import Figure

    from twinpop.figures.drawing import draw, styled
    from twinpop.report import render

    for name, table in result.tables.items():
        if len(table):
            _as_text(table).to_csv(folder / f"{name}.csv", index=False)
    images = {}
    for name in result.figures:
        figure, image = draw(result, [name], Figure), io.BytesIO()
        with styled():
            figure.savefig(image, format="png", dpi=200 if figure.get_figwidth() < 8 else 140)
            figure.set_layout_engine("none")  # it is laid out now
            figure.savefig(folder / f"{name}.pdf")
        (folder / f"{name}.png").write_bytes(image.getvalue())
        images[name] = base64.b64encode(image.getvalue()).decode()
    if result.scenario:
        (folder / _SCENARIO).write_bytes(result.scenario.to_toml().encode())
    (folder / _REPORT).write_text(render(result, images, _versions()), encoding="utf-8")
    names = [*sorted(path.name for path in folder.iterdir()), _RECORD]
    record = {
        "format": FORMAT,
        "command": result.command,
        "asked": result._asked,
        "options": result.options,
        "versions": _versions(),
        "files": names,
        "result": result.to_dict(),
    }
    (folder / _RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
    return names


def _as_text(table: "pd.DataFrame") -> "pd.DataFrame":
    """Put an apostrophe before text that a spreadsheet would run as a formula."""

    def inert(value: Any) -> Any:
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if formula else value

    table = table.rename(columns=inert)
    for name, dtype in table.dtypes.items():
        if dtype.kind == "O":
            table[name] = table[name].map(inert)
    return table
