"""The commands that run a scenario at many settings."""

from typing import Annotated

import typer

import twinpop
from twinpop.cli.flags import (
    N0,
    Adults,
    Cluster,
    Draws,
    Json,
    Memory,
    Out,
    Overwrite,
    QuasiExtinction,
    Replicates,
    Resume,
    Seed,
    Set,
    Source,
    Start,
    TotalRate,
    Workers,
    Years,
    whole,
)
from twinpop.cli.program import app, run, run_job


@app.command()
def sweep(
    scenario: Source,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=a:b:step|x,y,z", help="A key's values. Repeatable.")
    ],
    engine: Annotated[
        str, typer.Option(metavar="ipm|individuals|both", help="What to run.")
    ] = "ipm",
    output: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="What to show and draw. Repeatable.")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="line|heatmap|contour", help="How to draw it.")
    ] = None,
    set: Set = None,
    n0: N0 = None,
    adults: Adults = None,
    start: Start = None,
    years: Years = 20,
    replicates: Replicates = None,
    seed: Seed = 0,
    workers: Workers = None,
    max_memory_gb: Memory = None,
    cluster: Cluster = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run a grid of settings through either engine, or both."""
    run(twinpop.sweep, twinpop.SweepResult, **locals())


@app.command()
def optimise(
    scenario: Source,
    over: Annotated[
        list[str], typer.Option(metavar="KEY=low:high", help="A key to choose. Repeatable.")
    ],
    maximise: Annotated[
        str | None, typer.Option(metavar="OUTPUT", help="What to make largest.")
    ] = None,
    minimise: Annotated[str | None, typer.Option(metavar="OUTPUT", help="Or, smallest.")] = None,
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUT<=VALUE", help="A condition on the rule. Repeatable."),
    ] = None,
    draws: Draws = None,
    quasi_extinction: QuasiExtinction = 10,
    individuals: Annotated[bool, typer.Option(help="Check the best rule with individuals.")] = True,
    set: Set = None,
    n0: N0 = None,
    adults: Adults = None,
    start: Start = None,
    years: Annotated[int | None, whole("Years of the check. [default: until it settles]")] = None,
    replicates: Replicates = None,
    seed: Seed = 0,
    workers: Workers = None,
    max_memory_gb: Memory = None,
    cluster: Cluster = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find the best rule in the long run, and those nearly as good."""
    run(twinpop.optimise, twinpop.OptimiseResult, **locals())


@app.command()
def threshold(
    scenario: Source,
    total_rate: TotalRate = 0.4,
    solve: Annotated[
        str | None, typer.Option(metavar="KEY=low:high", help="Vary this, and not the male rate.")
    ] = None,
    set: Set = None,
    n0: Annotated[list[int] | None, whole("Founders of all ages. Repeatable.")] = None,
    adults: Annotated[list[int] | None, whole("Mature founders. Repeatable.")] = None,
    start: Start = None,
    years: Years = 20,
    replicates: Replicates = None,
    draws: Draws = None,
    seed: Seed = 0,
    workers: Workers = None,
    quasi_extinction: QuasiExtinction = 10,
    max_memory_gb: Memory = None,
    cluster: Cluster = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find where males become limiting, in the IPM and among individuals."""
    run(twinpop.threshold, twinpop.ThresholdResult, **locals())


@app.command()
def audit(
    scenario: Source,
    total_rate: TotalRate = 0.4,
    set: Set = None,
    n0: Annotated[int | None, whole("Founders whose risks are wanted. [default: 1,000]")] = None,
    adults: Adults = None,
    years: Years = 20,
    replicates: Replicates = None,
    seed: Seed = 0,
    workers: Workers = None,
    quasi_extinction: QuasiExtinction = 10,
    max_memory_gb: Memory = None,
    cluster: Cluster = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Relax each of the IPM's assumptions, and find the smallest population that it suits."""
    run(twinpop.audit, twinpop.AuditResult, **locals())


@app.command()
def reproduce(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="pike, harem_matrix, harvest_slots, hake, bighorn or all."
        ),
    ],
    data: Annotated[
        str | None, typer.Option(metavar="FILE", help="For hake: sex at length, to fit.")
    ] = None,
    set: Set = None,
    seed: Seed = 0,
    workers: Workers = None,
    cluster: Cluster = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Repeat a paper's experiments, and set its values beside ours."""
    run_job(twinpop.reproduce, twinpop.ReproduceResult, **locals())
