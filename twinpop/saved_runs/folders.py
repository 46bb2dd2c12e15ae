"""The folder of a saved run: which run it holds, and replacing its files atomically."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from comparisons.jobs.runner import JobError
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from twinpop.saved_runs.arguments import INCIDENTAL, input_files, named_files, plain
from twinpop.versions import versions

RECORD, DETAILS, SCENARIO, REPORT = "run.json", "details.json", "scenario.toml", "report.html"
CHARTS, CHECKPOINT = "charts.json", "checkpoint.sqlite"
#: Files are written in the first. Once it is renamed as the second, the new run stands.
_WRITING, _WRITTEN = ".writing-", ".written"
#: Within the second, for the files that it replaces.
_OLD = ".old"


def record_in(folder: Path) -> dict[str, Any]:
    """The folder's `run.json`, or nothing."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def listed_files(folder: Path) -> list[str]:
    """The files that the folder's run says are its own, and that are there."""
    listed, there = record_in(folder).get("files"), os.listdir(folder)
    return [name for name in listed if name in there] if isinstance(listed, list) else []


def holds_run(
    folder: Path, command: str, scenario: Scenario | None, options: Mapping[str, Any]
) -> bool:
    """Whether the run saved there is this one, from the same code and files."""
    earlier, inputs = record_in(folder), input_files(options)
    before = earlier.get("asked")
    contents = dict(inputs.values()) | ({SCENARIO: scenario.to_toml().encode()} if scenario else {})
    with suppress(OSError):
        return (
            (earlier.get("command"), earlier.get("versions")) == (command, versions())
            and isinstance(before, dict)
            and all(
                before.get(key) == plain(value)
                for key, value in options.items()
                if key not in (*INCIDENTAL, *inputs)
            )
            and list(inputs) == list(named_files(options)) == list(earlier.get("inputs", []))
            and all((folder / name).read_bytes() == content for name, content in contents.items())
        )
    return False


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out {folder}: {existing} is not a folder that can be written to")


def unwritable(folder: Path, cause: object) -> JobError:
    return JobError(f"--out {folder}: cannot be written: {cause}. What it held is unharmed")


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Give a place to write a run. It takes that of the folder's old run only if all goes well."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        finish_replacing(folder)
        with _staging(folder) as staging:
            yield staging
            for path in staging.iterdir():
                if (folder / path.name).is_dir():
                    raise unwritable(folder, f"{path.name} is a folder")
                with path.open("rb+") as file:
                    os.fsync(file.fileno())  # where some file systems first say that they are full
            staging.rename(folder / _WRITTEN)
        finish_replacing(folder)
    except OSError as problem:
        raise unwritable(folder, problem.strerror or problem) from None


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A folder within, with the usual rights: on Windows, files keep those of a temporary one."""
    staging = folder / f"{_WRITING}{uuid.uuid4().hex[:8]}"
    staging.mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def add_files(folder: Path, texts: Mapping[str, str], overwrite: bool) -> None:
    """Write files that belong to no run. None is written if one would replace other contents."""
    check_writable(folder)
    contents = {folder / name: text.encode() for name, text in texts.items()}
    try:
        changed = [path for path, x in contents.items() if path.exists() and path.read_bytes() != x]
        if changed and not overwrite:
            raise InputError(
                f"--out {folder}: holds another {changed[0].name}; choose another folder, or add "
                "--overwrite"
            )
        folder.mkdir(parents=True, exist_ok=True)
        with _staging(folder) as staging:
            for path, content in contents.items():
                Path(staging, path.name).write_bytes(content)
            for path in contents:
                Path(staging, path.name).replace(path)
    except OSError as problem:
        raise unwritable(folder, problem.strerror or problem) from None


def finish_replacing(folder: Path) -> None:
    """Move a written run into place, or finish doing so for a process that was killed.

    The old run goes before the new one comes, its record last, so the two are never seen mixed.
    """
    written = folder / _WRITTEN
    if not os.path.isdir(written) or written.is_symlink():
        return
    if (written / RECORD).exists():
        new = sorted(set(os.listdir(written)) - {_OLD}, key=lambda name: name == RECORD)
        _set_aside(folder, sorted({*listed_files(folder), *new}, key=lambda name: name == RECORD))
        try:
            for name in new:
                os.replace(written / name, folder / name)
        except OSError as problem:
            raise JobError(
                f"--out {folder}: cannot be written: {problem.strerror}. The rest of the new run "
                f"is in {_WRITTEN} there, and is moved into place when the folder is next used"
            ) from None
    shutil.rmtree(written, ignore_errors=True)


def _set_aside(folder: Path, names: list[str]) -> None:
    """Move all these files out of the way; or if one is locked, none, and drop the new run."""
    old, name = folder / _WRITTEN / _OLD, _OLD
    try:
        old.mkdir(exist_ok=True)
        for name in names:
            if os.path.lexists(folder / name):
                os.replace(folder / name, old / name)
    except OSError as problem:
        for moved in os.listdir(old) if old.is_dir() else ():
            os.replace(old / moved, folder / moved)
        shutil.rmtree(old.parent, ignore_errors=True)
        cause = f"{name} cannot be replaced ({problem.strerror}); if it is open, close it"
        raise unwritable(folder, cause) from None


def clear_leftovers(folder: Path) -> None:
    """Remove what killed runs had half written."""
    for staging in folder.glob(f"{_WRITING}*"):
        shutil.rmtree(staging, ignore_errors=True)
