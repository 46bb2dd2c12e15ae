"""The commands that analyse and calibrate a scenario."""

from pathlib import Path
from typing import Any

import typer

import twinpop
from twinpop.cli.program import command, show


@command(against="SCENARIO", against_set="KEY=VALUE")
def analyse(
    *, out: str | None = None, overwrite: bool = False, json: bool = False, **given: Any
) -> None:
    """Find R0, life histories and elasticities, and check the mesh."""
    scenario = twinpop.load_scenario(given.pop("scenario"), set=given.pop("set"))
    if out is not None:
        twinpop.AnalysisResult._check_folder(Path(out), scenario, given, overwrite)
    result = twinpop.analyse(scenario, progress=True, **given)
    if show(result, out, overwrite, json).matches is False:
        raise typer.Exit(1)


@command(parameter="NAME", lambda_="RATE", between="LOW HIGH")
def calibrate(
    *, out: str | None = None, overwrite: bool = False, json: bool = False, **given: Any
) -> None:
    """Solve for the value of one parameter that gives a growth rate."""
    show(twinpop.calibrate(progress=True, **given), out, overwrite, json)
