"""The program that the commands join, and how each shows and saves its result."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

import twinpop
from twinpop.saving import check_folder
from twinpop.summary import printable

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
    loaded = twinpop.load_scenario(scenario, set=set)
    if out is not None:  # before the run, which may be long
        check_folder(out, kind, loaded, options, overwrite)
    return show(function(loaded, progress=True, **options), out, overwrite, as_json)


def show(result: R, out: Path | None, overwrite: bool, as_json: bool) -> R:
    print(json.dumps(result.to_dict()) if as_json else result, flush=True)
    if out is not None:
        report = result.save(out, overwrite=overwrite)
        print(printable(f"\nReport: {report}"), file=sys.stderr if as_json else sys.stdout)
    return result
