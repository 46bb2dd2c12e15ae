"""The commands that run one scenario, and the one that lists them."""

import sys
from json import dumps
from typing import Any

import typer

import twinpop
from twinpop.cli.program import command, run_job


@command()
def ipm(
    *, replicates: int | None = None, workers: int | None = None, json: bool = False, **given: Any
) -> None:
    """Project a scenario deterministically, and find its long run.

    Args:
        replicates: Has no effect on the IPM.
        workers: Has no effect on the IPM.
    """
    if run_job(twinpop.ipm, given, json).to_dict().get("matches") is False:
        raise typer.Exit(1)


@command()
def simulate(*, json: bool = False, **given: Any) -> None:
    """Run a scenario as individuals."""
    run_job(twinpop.simulate, given, json)


@command()
def compare(*, check: bool = False, json: bool = False, **given: Any) -> None:
    """Run both engines, and say whether they agree and why not.

    Args:
        replicates: Independent runs of individuals. By default, enough for a verdict.
        check: Exit 1 unless they agree.
    """
    if run_job(twinpop.compare, given, json).verdict != "agree" and check:
        raise typer.Exit(1)


@command(name="[NAME]")
def scenarios(name: str | None = None, *, json: bool = False) -> None:
    """List the built-in scenarios, or print one to copy.

    Args:
        name: A built-in name.
    """
    if name is not None:
        text = twinpop.scenarios(name)
        output = dumps({"name": name, "text": text}) + "\n" if json else text
        sys.stdout.buffer.write(output.encode())  # TOML is UTF-8, whatever the locale
    elif json:
        print(dumps({"scenarios": twinpop.scenarios().to_dict("records")}))
    else:
        for row in twinpop.scenarios().itertuples():
            print(f"{row.name:<25}{row.title} ({row.source})")
