"""Opening a saved run, whichever command and release made it."""

import inspect
import json
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from comparisons.charts import Chart, Field, Panel
from scenario_spec.errors import InputError
from scenario_spec.file import loading
from twinpop.lazy import pd
from twinpop.reports.text import printable
from twinpop.results.base import Result
from twinpop.saved_runs import encoding, folders
from twinpop.saved_runs.arguments import with_copies
from twinpop.saved_runs.folders import CHARTS, CHECKPOINT, DETAILS, RECORD, REPORT, SCENARIO
from twinpop.saved_runs.saving import FORMAT, check_folder
from twinpop.saved_runs.spreadsheets import read_table

_NEEDED = {"command": str, "options": dict, "versions": dict, "files": list, "result": dict}


def load(folder: str | os.PathLike[str]) -> "SavedRun":
    """Reopen what `--out` or `result.save` wrote. Nothing in the folder is run as code.

    Raises:
        InputError: It holds no whole run, or one in a newer format.
    """
    path = Path(folder)
    path = path.parent if path.name in (RECORD, REPORT) and os.path.isfile(path) else path
    if not os.path.isdir(path):
        raise InputError(f"{path}: no such folder")
    folders.finish_replacing(path)
    record = _read_record(path)
    if missing := [name for name in record["files"] if name not in os.listdir(path)]:
        if data := [name for name in missing if not str(name).endswith((".pdf", ".png", ".html"))]:
            raise InputError(f"{path}: {data[0]} is missing from this saved run")
        record["files"] = folders.listed_files(path)
    try:
        return SavedRun(path, record)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as problem:
        raise InputError(f"{path}: this saved run is damaged: {problem!r}") from None


def _read_record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    if not path.exists():
        unfinished = "; its run is unfinished, and goes on with --resume"
        raise InputError(f"{folder}: has no {RECORD}{unfinished * (folder / CHECKPOINT).exists()}")
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as problem:
        raise InputError(f"{path}: cannot be read: {problem}") from None
    version = record.get("format") if isinstance(record, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path}: format: is {version}, but this twinpop reads format {FORMAT}; upgrade twinpop"
        )
    if version != FORMAT or not all(isinstance(record.get(k), t) for k, t in _NEEDED.items()):
        raise InputError(f"{path}: is not the record of a twinpop run")
    return record


def _scenario(path: Path) -> loading.Scenario:
    try:
        return loading.load(path)
    except InputError as problem:
        try:  # a fitted one may have parameters that are still unset
            return loading.load_draft(path.read_text(encoding="utf-8"), str(path))
        except ValueError:
            raise problem from None


def _gives_a_result(function: Callable) -> bool:
    """Whether it is a command's function, and not some other that a folder has named."""
    kind = inspect.signature(function).return_annotation
    return getattr(kind, "command", None) == function.__name__


class SavedRun(Result):
    """A result read from its folder. Its tables and its JSON keys are also attributes.

    Attributes:
        command: The command that made it.
        folder: Where it lies.
        versions: Of twinpop and its libraries, then.
        options: As for any result, with the folder's copy in place of any file that was read.
    """

    def __init__(self, folder: Path, record: dict[str, Any]) -> None:
        self.folder, self._record, files = folder.absolute(), record, record["files"]
        self.command, self.versions = record["command"], record["versions"]  # type: ignore[misc]
        self._saved: dict[str, Any] = {}
        if DETAILS in files:
            self._saved = encoding.loads((folder / DETAILS).read_text(encoding="utf-8"))
        self._stored_charts = self._saved.get("charts", {})  # where 1.0.0 kept them
        if CHARTS in files:
            self._stored_charts = encoding.loads((folder / CHARTS).read_text(encoding="utf-8"))
        self.scenario = _scenario(folder / SCENARIO) if SCENARIO in files else None
        self.title, self.uncertainty = record["result"].get("scenario", ""), None
        inputs = record.get("inputs", {})
        copies = {key: str(self.folder / name) for key, name in inputs.items() if name in files}
        self.options = with_copies(self._saved.get("options", record["options"]), copies)
        self._asked = record.get("asked", {})
        self._read_tables = self._tables_in(files)

    def _tables_in(self, files: list[str]) -> "dict[str, pd.DataFrame]":
        written = {name[:-4]: self.folder / name for name in files if name.endswith(".csv")}
        tables = {}
        for name, columns in self._saved.get("columns", dict.fromkeys(written)).items():
            try:
                tables[name] = read_table(written.get(name), columns)
            except (ValueError, TypeError) as problem:
                raise InputError(
                    f"{written.get(name)}: is not as it was saved: {problem}"
                ) from None
        return tables

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            name = "sweep" if (self.command, name) == ("sweep", "table") else name
            for known in (self._read_tables, self._record["result"]):
                if (key := name.removesuffix("_")) in known:  # `lambda_`
                    return known[key]
        raise AttributeError(f"this saved run has no table or key `{name}`")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._read_tables, *self._record["result"]]

    @property
    def interrupted(self) -> bool:
        return bool(self._record.get("interrupted"))

    @property
    def headline(self) -> str:
        return self._record["result"].get("headline", "")

    @property
    def notes(self) -> list[str]:
        return self._record["result"].get("notes", [])

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(self._record["result"]))

    def _numbers(self) -> dict[str, Any]:
        return self.to_dict()

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        return self._read_tables

    @property
    def figures(self) -> list[str]:
        pictures = [name[:-4] for name in self._record["files"] if name.endswith(".png")]
        drawable = {*pictures, *self._stored_charts}
        return [name for name in self._record.get("figures", pictures) if name in drawable]

    def _chart(self, name: str) -> Chart:
        """A figure that was not saved as data is shown as its picture."""
        from matplotlib.image import imread

        if name in self._stored_charts:
            return self._stored_charts[name]
        picture = Field("", [], [], imread(self.folder / f"{name}.png"), "picture")
        return Chart("", [Panel("", "", "", surface=picture)])

    def __str__(self) -> str:
        return printable(self._saved["summary"]) if self._saved else super().__str__()

    def rerun(self, **changes: Any) -> Result:
        """Run it again, from its scenario and options. `changes` replace options."""
        from twinpop.api import (
            analysis,
            calibrating,
            field_data,
            literature,
            research,
            runs,
            studies,
        )

        topics = (runs, studies, research, analysis, calibrating, field_data, literature)
        function = next(
            (getattr(x, self.command) for x in topics if hasattr(x, self.command)), None
        )
        if not (inspect.isfunction(function) and _gives_a_result(function)):
            raise InputError(f"{self.folder}: this twinpop has no command `{self.command}`")
        takes = inspect.signature(function).parameters
        options = {key: value for key, value in self.options.items() if key in takes}
        options.pop("out", None)  # never saved, and not for a folder to choose
        options.pop("cluster", None)
        scenario = {"scenario": self.scenario} if "scenario" in takes else {}
        return function(**scenario | options | changes)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Copy the run to another folder, and return the report's path."""
        target = Path(folder)
        if not (target.exists() and target.samefile(self.folder)):
            files = self._record["files"]
            # No run has this option, so any run there counts as another, and needs `overwrite`.
            check_folder(target, self.command, files, None, {"saved run": True}, overwrite)
            with folders.replacing(target) as staging:
                for name in files:
                    shutil.copyfile(self.folder / name, staging / name)
        return target / REPORT
