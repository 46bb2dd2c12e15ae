"""Writing a run to a folder."""

import io
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comparisons.charts import Chart
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from twinpop.lazy import pd
from twinpop.reports.content import Report
from twinpop.saved_runs import encoding, folders
from twinpop.saved_runs.arguments import InputFile, input_files, plain
from twinpop.saved_runs.folders import CHARTS, CHECKPOINT, DETAILS, RECORD, REPORT, SCENARIO
from twinpop.saved_runs.spreadsheets import describe_columns, write_table
from twinpop.versions import versions

if TYPE_CHECKING:
    from twinpop.saved_runs.checkpoints import Checkpoint

#: The version of the folder's layout and of `run.json`. Additions do not raise it.
FORMAT = 1


@dataclass(frozen=True)
class Run:
    """All that is saved of a result.

    Attributes:
        asked: The arguments as they were given, which tell one run from another.
        options: The same with defaults settled, which repeat it.
        inputs: Copies of the files that it read, by argument.
        result: What `--json` prints.
        summary: What is printed otherwise.
        report: None, to leave out the figures and the HTML page.
    """

    command: str
    scenario: Scenario | None
    asked: dict[str, Any]
    options: dict[str, Any]
    inputs: dict[str, InputFile]
    result: dict[str, Any]
    summary: str
    tables: "dict[str, pd.DataFrame]"
    report: Report | None


def file_names(tables: Iterable[str], figures: Iterable[str]) -> list[str]:
    images = [f"{name}.{suffix}" for name in figures for suffix in ("png", "pdf")]
    return [RECORD, SCENARIO, REPORT, DETAILS, CHARTS, *(f"{name}.csv" for name in tables), *images]


def check_folder(
    folder: Path,
    command: str,
    files: list[str],
    scenario: Scenario | None,
    options: Mapping[str, Any],
    overwrite: bool,
    job: "Checkpoint | None" = None,
) -> None:
    """Raise unless these files can be saved there. A run may be saved over itself.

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
    files = files + [copy.name for copy in input_files(options).values()]
    in_the_way = [name for name in files if os.path.lexists(folder / name)]
    if job and job.is_own and folders.record_in(folder).get("interrupted"):
        in_the_way = [name for name in in_the_way if name not in folders.listed_files(folder)]
    if in_the_way and not folders.holds_run(folder, command, scenario, options):
        raise InputError(
            f"--out {folder}: holds {in_the_way[0]} from another run; "
            "choose another folder, or add --overwrite"
        )


def save(run: Run, folder: Path, overwrite: bool, job: "Checkpoint | None" = None) -> Path:
    """Write the run, all or none of it, and return the report's path."""
    charts = run.report.charts if run.report else {}
    files = file_names(run.tables, charts)
    check_folder(folder, run.command, files, run.scenario, run.asked, overwrite, job)
    with folders.replacing(folder) as staging:
        for name, table in run.tables.items():
            if len(table):
                write_table(table, staging / f"{name}.csv")
        columns = {name: describe_columns(table) for name, table in run.tables.items()}
        details = {"options": run.options, "summary": run.summary, "columns": columns}
        (staging / DETAILS).write_text(encoding.dumps(details), encoding="utf-8")
        (staging / CHARTS).write_text(encoding.dumps(_storable(charts)), encoding="utf-8")
        if run.report:
            _write_figures_and_report(run, run.report, staging)
        if run.scenario:
            (staging / SCENARIO).write_bytes(run.scenario.to_toml().encode())
        for name, content in run.inputs.values():
            (staging / name).write_bytes(content)
        record = {
            "format": FORMAT,
            "command": run.command,
            "interrupted": run.result.get("interrupted", False),
            "asked": plain(run.asked),
            "options": plain(run.options),
            "inputs": {key: copy.name for key, copy in run.inputs.items()},
            "versions": versions(),
            "files": [*sorted(os.listdir(staging)), RECORD],
            "figures": list(charts),
            "result": run.result,
        }
        (staging / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
    return folder / REPORT


def _storable(charts: dict[str, Chart]) -> dict[str, Chart]:
    """The charts that `encoding` can keep. The rest reopen as pictures."""
    kept = {}
    for name, chart in charts.items():
        with suppress(TypeError):
            encoding.dumps(chart)
            kept[name] = chart
    return kept


def _write_figures_and_report(run: Run, report: Report, folder: Path) -> None:
    from matplotlib.figure import Figure

    from twinpop.reports.figures import draw, styled
    from twinpop.reports.html import render
    from twinpop.saved_runs.repeating import repeat

    images = {}
    for name, chart in report.charts.items():
        figure, png, pdf = draw([chart], Figure), io.BytesIO(), io.BytesIO()
        with styled():
            figure.savefig(png, format="png", dpi=200 if figure.get_figwidth() < 8 else 140)
            figure.set_layout_engine("none")  # it is laid out now
            figure.savefig(pdf, format="pdf")
        (folder / f"{name}.png").write_bytes(png.getvalue())
        (folder / f"{name}.pdf").write_bytes(pdf.getvalue())
        images[name] = png.getvalue()
    again = repeat(run.command, run.options, {key: copy.name for key, copy in run.inputs.items()})
    page = render(report, run.scenario, images, again, run.result.get("verdict", ""))
    (folder / REPORT).write_text(page, encoding="utf-8")
