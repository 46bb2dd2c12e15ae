"""The commands for a classroom."""

import json
from pathlib import Path
from typing import Annotated

import typer

import twinpop
from twinpop.cli.flags import Json, Seed, Set, Source, Years, whole
from twinpop.cli.program import app
from twinpop.reports.text import printable


@app.command("app")
def serve(
    scenario: Source = "pike",
    set: Set = None,
    n0: Annotated[int | None, whole("Founders. [default: 2,000, or the equilibrium]")] = None,
    years: Years = 20,
    seed: Seed = 0,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. There is no password.")
    ] = "127.0.0.1",
    port: Annotated[int | None, whole("0 is any that is free. [default: 8765, if free]")] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Explore a scenario with sliders, in a live page."""
    twinpop.app(
        scenario, set=set, n0=n0, years=years, seed=seed, host=host, port=port, browser=browser
    )


@app.command()
def practical(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    scenario: Source = "pike",
    set: Set = None,
    seed: Seed = 0,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files of the same names in DIR.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a worksheet, its answer key, and an explorer that needs only a browser."""
    files = twinpop.practical(
        scenario, out=out, set=set, seed=seed, overwrite=overwrite, progress=True
    )
    if as_json:
        print(json.dumps({name: str(path) for name, path in files.items()}))
    else:
        for name, path in files.items():
            print(printable(f"{name.replace('_', ' ').capitalize()}: {path}"))
