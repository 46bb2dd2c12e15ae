"""The program that the commands join, and how each shows and saves its result."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

import twinpop
from twinpop.jobs.long_jobs import Interrupted, carry_out
from twinpop.reports.text import printable
from twinpop.saved_runs import folders
from twinpop.saved_runs.saving import check_folder

R = TypeVar("R", bound=twinpop.Result)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"twinpop {twinpop.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Run a population as individuals and as an integral projection model, and compare them."""


def run(
    function: Callable[..., R],
    kind: type[R],
    scenario: str,
    set: list[str] | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> R:
    """Run a command on a scenario, then show and save its result."""
    loaded = twinpop.load_scenario(scenario, set=set)
    if "resume" in options:
        return run_job(function, kind, out, overwrite, as_json, scenario=loaded, **options)
    if out is not None:  # before the run, which may be long
        check_folder(out, kind, loaded, options, overwrite)
    return show(function(loaded, progress=True, **options), out, overwrite, as_json)


def run_job(
    function: Callable[..., R],
    kind: type[R],
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **arguments: Any,
) -> R:
    """Likewise for a function that is a `long_job`."""
    options = {key: value for key, value in arguments.items() if key != "scenario"}
    if (
        out is not None
        and options["resume"]
        and _is_done(out, kind, arguments.get("scenario"), options)
    ):
        result: Any = twinpop.load(out)  # which has the JSON keys of an R as attributes
        _print(as_json, result)
    else:
        given = {**arguments, "out": out, "overwrite": overwrite, "progress": True}
        try:
            result = carry_out(function, kind, given, partial(_print, as_json))
        except Interrupted as stop:
            print(printable(f"\n{stop}"), file=sys.stderr)
            raise typer.Exit(130) from None
    if out is not None:
        _point_to(out / folders.REPORT, as_json)
    return result


def _is_done(
    out: Path, kind: type[R], scenario: twinpop.Scenario | None, options: dict[str, Any]
) -> bool:
    unfinished = (out / folders.CHECKPOINT).exists() or folders.record_in(out).get("interrupted")
    return not unfinished and folders.holds_run(out, kind.command, scenario, options)


def show(result: R, out: Path | None, overwrite: bool, as_json: bool) -> R:
    """Print a result, and save it even if that fails."""
    try:
        _print(as_json, result)
    finally:
        if out is not None:
            report = result.save(out, overwrite=overwrite)
    if out is not None:
        _point_to(report, as_json)
    return result


def _print(as_json: bool, result: twinpop.Result) -> None:
    print(json.dumps(result.to_dict()) if as_json else result, flush=True)


def _point_to(report: Path, as_json: bool) -> None:
    print(printable(f"\nReport: {report}"), file=sys.stderr if as_json else sys.stdout)
