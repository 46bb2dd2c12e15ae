"""Writing a practical: a worksheet, its answer key, and an explorer that needs only a browser."""

import os
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader

from comparisons.runs.options import whole_number
from scenario_spec.errors import InputError
from scenario_spec.file import loading
from scenario_spec.file.loading import Source
from scenario_spec.file.settings import Settings
from twinpop.api.preparing import running
from twinpop.reports.text import printable

if TYPE_CHECKING:
    from twinpop.classroom.practical.precomputing import Runs

_PAGES = ("worksheet", "explorer", "answer_key")
_STATIC = Path(__file__).parents[1] / "static"


def practical(
    scenario: Source = "pike",
    *,
    out: str | os.PathLike[str],
    set: Settings | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Path]:
    """Write a two-hour practical for students without Python.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        out: The folder to write to. Other files in it are left alone.
        set: Changes to the scenario; see `load_scenario`.
        seed: Fixes the random numbers, and so the answers.
        overwrite: Whether to replace files of the same names.
        progress: Whether to show on standard error the progress, and then what the practical
            replaces in the scenario. The pages always say that.

    Returns:
        The paths of the "worksheet", the "explorer" and the "answer_key".

    Raises:
        InputError: The scenario cannot be run, a file is in the way, or `out` cannot be written.
    """
    from twinpop.classroom.practical.precomputing import precompute

    loaded, folder = loading.load(scenario, set), Path(out)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    paths = {name: folder / f"{name}.html" for name in _PAGES}
    _check_free(folder, paths, overwrite)  # before the runs, and again after them
    with running(progress) as show:
        runs = precompute(loaded, seed, show)
        pages = render(runs)
    for note in runs.notes if progress else ():
        print(printable(f"Note: {note}"), file=sys.stderr)
    _check_free(folder, paths, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as staging:
            for name, page in pages.items():
                (Path(staging) / name).write_text(page, encoding="utf-8")
            for name, path in paths.items():
                os.replace(Path(staging) / name, path)
    except OSError as problem:
        raise InputError(f"--out {folder}: cannot be written: {problem.strerror}") from None
    return paths


def _check_free(folder: Path, paths: dict[str, Path], overwrite: bool) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out {folder}: {existing} is not a folder that can be written to")
    for path in paths.values():
        if path.is_dir():
            raise InputError(f"--out {folder}: holds a folder called {path.name}")
        if os.path.lexists(path) and not overwrite:
            raise InputError(
                f"--out {folder}: already holds {path.name}; choose another folder, or add "
                "--overwrite"
            )


def render(runs: "Runs") -> dict[str, str]:
    """The three pages, by name."""
    from twinpop.classroom.practical.questions import exercises
    from twinpop.classroom.practical.readings import numbers, readings
    from twinpop.classroom.terms import page_terms
    from twinpop.versions import __version__

    templates = Environment(
        loader=PackageLoader("twinpop.classroom"), autoescape=True, trim_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    terms = page_terms(runs.scenario._model, "standard error, CV")
    templates.globals |= {
        "terms": terms,
        "runs": runs,
        "model": runs.scenario._model,
        "version": __version__,
        "readings": readings,
        "static": lambda name: (_STATIC / name).read_text(encoding="utf-8"),
    }
    grid = {
        "name": runs.scenario.name,
        "terms": [vars(term) for term in terms],
        "dials": [vars(dial) for dial in runs.dials.values()],
        "results": [
            run | {"readings": readings(run), "numbers": numbers(run)} for run in runs.results
        ],
    }
    sheet, parts = templates.get_template("worksheet.html"), exercises(runs)
    return {
        "worksheet": sheet.render(exercises=parts, answers=False),
        "explorer": templates.get_template("explorer.html").render(grid=grid),
        "answer_key": sheet.render(exercises=parts, answers=True),
    }
