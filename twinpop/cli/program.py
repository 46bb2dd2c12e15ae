"""The program that the commands join, and how each shows and saves its result."""

import inspect
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

import twinpop
from twinpop.cli import flags
from twinpop.jobs.long_jobs import Interrupted, carry_out, result_type
from twinpop.reports.text import printable
from twinpop.saved_runs import folders

R = TypeVar("R", bound=twinpop.Result)
_COMMANDS: list[tuple[Callable[..., None], dict[str, str]]] = []


def command(**metavars: str) -> Callable[[Callable[..., None]], None]:
    """Add a command. It is called with the arguments of the public function of its name.

    `metavars` are what stand for its flags' values in `--help`.
    """
    return lambda function: _COMMANDS.append((function, metavars))


def run(words: list[str]) -> None:
    program = typer.Typer(
        callback=_about,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for function, metavars in _COMMANDS:
        name, call = function.__name__, partial(function)
        # Making a command's flags imports its public function, so only the one in use gets them.
        wanted = flags.signature(function, metavars) if name in words else inspect.Signature()
        # Typer reads a command's flags from these attributes.
        vars(call).update(__signature__=wanted, __annotations__={}, __name__=name)
        program.command(help=(function.__doc__ or "").partition("\n")[0])(call)
    program(words, prog_name="twinpop")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"twinpop {twinpop.__version__}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Run a population as individuals and as an integral projection model, and compare them."""


def run_job(function: Callable[..., R], given: dict[str, Any], as_json: bool) -> R:
    """Run a `long_job`, then show and save its result."""
    out = given["out"] if result_type(function)._is_saved(given) else None
    if out is not None and given["resume"] and _is_done(Path(out), function, dict(given)):
        result: Any = twinpop.load(out)  # which has the JSON keys of an R as attributes
        _print(as_json, result)
    else:
        try:
            result = carry_out(function, given | {"progress": True}, partial(_print, as_json))
        except Interrupted as stop:
            print(printable(f"\n{stop}"), file=sys.stderr)
            raise typer.Exit(130) from None
    _point_to_report(out, as_json)
    return result


def _is_done(out: Path, function: Callable[..., R], options: dict[str, Any]) -> bool:
    if (out / folders.CHECKPOINT).exists() or folders.record_in(out).get("interrupted"):
        return False
    scenario = None
    if "scenario" in options:
        scenario = twinpop.load_scenario(options.pop("scenario"), set=options.pop("set"))
    return folders.holds_run(out, result_type(function).command, scenario, options)


def show(result: R, out: str | None, overwrite: bool, as_json: bool) -> R:
    """Print a result, and save it even if that fails."""
    try:
        _print(as_json, result)
    finally:
        if out is not None:
            result.save(out, overwrite=overwrite)
    _point_to_report(out, as_json)
    return result


def _print(as_json: bool, result: twinpop.Result) -> None:
    print(json.dumps(result.to_dict()) if as_json else result, flush=True)


def _point_to_report(out: str | None, as_json: bool) -> None:
    if out is not None:
        line = printable(f"\nReport: {Path(out, folders.REPORT)}")
        print(line, file=sys.stderr if as_json else sys.stdout)
