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


@command(
    parameter="NAME",
    lambda_="RATE",
    target="OUTPUT=VALUE|msy",
    observed="FILE",
    sampled="catch|stock",
    rounded="down|nearest",
    between="LOW HIGH",
)
def calibrate(
    *, out: str | None = None, overwrite: bool = False, json: bool = False, **given: Any
) -> None:
    """Solve for a growth rate or a reference point, or fit parameters to data."""
    show(twinpop.calibrate(progress=True, **given), out, overwrite, json)
