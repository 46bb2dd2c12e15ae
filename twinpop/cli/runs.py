"""The commands that run one scenario, and the one that lists them."""

import json
import sys
from typing import Annotated

import typer

import twinpop
from twinpop.cli.flags import (
    N0,
    Adults,
    Cluster,
    Draws,
    ExpectKernel,
    ExpectLambda,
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
    Track,
    Workers,
    Years,
    whole,
)
from twinpop.cli.program import app, run


@app.command()
def ipm(
    scenario: Source,
    set: Set = None,
    n0: N0 = None,
    adults: Adults = None,
    start: Start = None,
    years: Years = 20,
    draws: Draws = None,
    seed: Seed = 0,
    expect_lambda: ExpectLambda = None,
    expect_kernel: ExpectKernel = None,
    replicates: Annotated[int | None, whole("Has no effect on the IPM.")] = None,
    workers: Annotated[int | None, whole("Has no effect on the IPM.")] = None,
    cluster: Cluster = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Project a scenario deterministically, and find its long run."""
    arguments = {name: x for name, x in locals().items() if name not in ("replicates", "workers")}
    if run(twinpop.ipm, twinpop.IpmResult, **arguments).to_dict().get("matches") is False:
        raise typer.Exit(1)


@app.command()
def simulate(
    scenario: Source,
    set: Set = None,
    n0: N0 = None,
    adults: Adults = None,
    start: Start = None,
    years: Years = 20,
    replicates: Replicates = None,
    seed: Seed = 0,
    workers: Workers = None,
    track: Track = False,
    quasi_extinction: QuasiExtinction = 10,
    max_memory_gb: Memory = None,
    cluster: Cluster = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run a scenario as individuals."""
    run(twinpop.simulate, twinpop.SimulationResult, **locals())


@app.command()
def compare(
    scenario: Source,
    set: Set = None,
    n0: N0 = None,
    adults: Adults = None,
    start: Start = None,
    years: Years = 20,
    replicates: Replicates = None,
    seed: Seed = 0,
    workers: Workers = None,
    track: Track = False,
    quasi_extinction: QuasiExtinction = 10,
    max_memory_gb: Memory = None,
    draws: Draws = None,
    check: Annotated[bool, typer.Option("--check", help="Exit 1 unless they agree.")] = False,
    cluster: Cluster = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run both engines, and say whether they agree and why not."""
    arguments = {name: value for name, value in locals().items() if name != "check"}
    result = run(twinpop.compare, twinpop.ComparisonResult, **arguments)
    if check and result.verdict != "agree":
        raise typer.Exit(1)


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A built-in name.")] = None,
    as_json: Json = False,
) -> None:
    """List the built-in scenarios, or print one to copy."""
    if name is not None:
        text = twinpop.scenarios(name)
        output = json.dumps({"name": name, "text": text}) + "\n" if as_json else text
        sys.stdout.buffer.write(output.encode())  # TOML is UTF-8, whatever the locale
    elif as_json:
        print(json.dumps({"scenarios": twinpop.scenarios().to_dict("records")}))
    else:
        for row in twinpop.scenarios().itertuples():
            print(f"{row.name:<25}{row.title} ({row.source})")
