"""Writing a result to a folder."""

import base64
import io
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from twinpop.results.base import Result
from twinpop.saved_runs import encoding, folders
from twinpop.saved_runs.arguments import input_files, plain
from twinpop.saved_runs.folders import CHECKPOINT, DETAILS, RECORD, REPORT, SCENARIO
from twinpop.versions import versions

if TYPE_CHECKING:
    from twinpop.saved_runs.checkpoints import Checkpoint

#: The version of the folder's layout and of `run.json`. Additions do not raise it.
FORMAT = 1
#: Longer tables would keep Ctrl-C waiting.
_MOST_ROWS_IN_HASTE = 50_000


def _files(tables: Iterable[str], figures: Iterable[str]) -> list[str]:
    images = [f"{name}.{suffix}" for name in figures for suffix in ("png", "pdf")]
    return [RECORD, SCENARIO, REPORT, DETAILS, *(f"{name}.csv" for name in tables), *images]


def check_folder(
    folder: Path,
    kind: type[Result] | Result,
    scenario: Scenario | None,
    options: Mapping[str, Any],
    overwrite: bool,
    files: list[str] | None = None,
    *,
    job: "Checkpoint | None" = None,
) -> None:
    """Raise unless this run can be saved there. Repeating the run that is there loses nothing.

    `job` is the folder's checkpoint, if this run holds it.
    """
    folders.check_writable(folder)
    folders.finish_replacing(folder)
    if overwrite:
        return
    if job is None and os.path.lexists(folder / CHECKPOINT):
        raise InputError(
            f"--out {folder}: holds an unfinished run; choose another folder, or add --overwrite"
        )
    files = [*(files or _files(kind._TABLES, kind._FIGURES))]
    files += [copy.name for copy in input_files(options).values()]
    in_the_way = [name for name in files if os.path.lexists(folder / name)]
    if job and job.is_own and folders.record_in(folder).get("interrupted"):
        in_the_way = [name for name in in_the_way if name not in folders.listed_files(folder)]
    if in_the_way and not folders.holds_run(folder, kind.command, scenario, options):
        raise InputError(
            f"--out {folder}: holds {in_the_way[0]} from another run; "
            "choose another folder, or add --overwrite"
        )


def save(
    result: Result,
    folder: Path,
    overwrite: bool,
    *,
    job: "Checkpoint | None" = None,
    in_haste: bool = False,
) -> Path:
    """Write the run, all or none of it. `in_haste` leaves out figures, report and long tables."""
    figures = [] if in_haste else result.figures
    tables = {
        name: table
        for name, table in result.tables.items()
        if not in_haste or len(table) <= _MOST_ROWS_IN_HASTE
    }
    files = _files(tables, figures)
    check_folder(folder, result, result.scenario, result._asked, overwrite, files, job=job)
    with folders.replacing(folder) as staging:
        details = {
            "options": result.options,
            "summary": str(result),
            "columns": _write_tables(tables, staging),
            "charts": _chart_data(result, figures),
        }
        (staging / DETAILS).write_text(encoding.dumps(details), encoding="utf-8")
        if not in_haste:
            _write_figures_and_report(result, staging)
        if result.scenario:
            (staging / SCENARIO).write_bytes(result.scenario.to_toml().encode())
        for name, content in result._inputs.values():
            (staging / name).write_bytes(content)
        record = {
            "format": FORMAT,
            "command": result.command,
            "interrupted": result.interrupted,
            "asked": plain(result._asked),
            "options": plain(result.options),
            "inputs": {key: copy.name for key, copy in result._inputs.items()},
            "versions": versions(),
            "files": [*sorted(os.listdir(staging)), RECORD],
            "figures": figures,
            "result": result.to_dict(),
        }
        (staging / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
    return folder / REPORT


def _write_tables(tables: dict[str, Any], folder: Path) -> dict[str, list]:
    """Write those that have rows, and describe the columns of all."""
    from twinpop.saved_runs.spreadsheets import describe_columns, write_table

    for name, table in tables.items():
        if len(table):
            write_table(table, folder / f"{name}.csv")
    return {name: describe_columns(table) for name, table in tables.items()}


def _chart_data(result: Result, figures: list[str]) -> dict[str, Any]:
    """The figures that can be redrawn from their numbers. The rest reopen as pictures."""
    charts = {}
    for name in figures:
        with suppress(KeyError, TypeError):
            encoding.dumps(chart := result._charts[name])
            charts[name] = chart
    return charts


def _write_figures_and_report(result: Result, folder: Path) -> None:
    from matplotlib.figure import Figure

    from twinpop.reports.figures.drawing import draw, styled
    from twinpop.reports.html import render

    images = {}
    for name in result.figures:
        figure, png, pdf = draw(result, [name], Figure), io.BytesIO(), io.BytesIO()
        with styled():
            figure.savefig(png, format="png", dpi=200 if figure.get_figwidth() < 8 else 140)
            figure.set_layout_engine("none")  # it is laid out now
            figure.savefig(pdf, format="pdf")
        (folder / f"{name}.png").write_bytes(png.getvalue())
        (folder / f"{name}.pdf").write_bytes(pdf.getvalue())
        images[name] = base64.b64encode(png.getvalue()).decode()
    (folder / REPORT).write_text(render(result, images, versions()), encoding="utf-8")
