"""The commands that analyse and calibrate a scenario."""

from typing import Annotated

import typer

import twinpop
from twinpop.cli.flags import (
    N0,
    Adults,
    ExpectKernel,
    ExpectLambda,
    Json,
    Out,
    Overwrite,
    Seed,
    Set,
    Source,
    Workers,
    whole,
)
from twinpop.cli.program import app, run, show


@app.command()
def analyse(
    scenario: Source,
    set: Set = None,
    individuals: Annotated[
        bool, typer.Option("--individuals", help="Measure each quantity on individuals too.")
    ] = False,
    against: Annotated[
        str | None, typer.Option(metavar="SCENARIO", help="A second scenario, for an LTRE.")
    ] = None,
    against_set: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Change the second, or a copy of the first."),
    ] = None,
    expect_lambda: ExpectLambda = None,
    expect_kernel: ExpectKernel = None,
    n0: N0 = None,
    adults: Adults = None,
    years: Annotated[int, whole("The horizon of extinction.")] = 50,
    replicates: Annotated[
        int | None, whole("Populations in which cohorts are followed. [default: 20]")
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find R0, life histories and elasticities, and check the mesh."""
    if run(twinpop.analyse, twinpop.AnalysisResult, **locals()).matches is False:
        raise typer.Exit(1)


@app.command()
def calibrate(
    scenario: Source,
    parameter: Annotated[str, typer.Option(metavar="NAME", help="A parameter, or a dotted key.")],
    lambda_: Annotated[
        float, typer.Option("--lambda", metavar="RATE", help="The yearly growth rate to reach.")
    ],
    set: Set = None,
    between: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Where to look.")
    ] = None,
    years: Annotated[int, whole("The long run holds `year` at the last of these.")] = 20,
    stochastic: Annotated[
        bool,
        typer.Option("--stochastic", help="Reach it in the varying years, not in their mean."),
    ] = False,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Solve for the value of one parameter that gives a growth rate."""
    result = twinpop.calibrate(
        scenario,
        parameter=parameter,
        lambda_=lambda_,
        set=set,
        between=between,
        years=years,
        stochastic=stochastic,
        seed=seed,
        progress=True,
    )
    show(result, out, overwrite, as_json)
