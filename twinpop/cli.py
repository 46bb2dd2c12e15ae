"""The command line: a thin call to each public function."""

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


def _count(text: str) -> int:
    """A whole number, which may be written 1e6."""
    try:
        return int(text)
    except ValueError:
        pass
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number")


def _whole(description: str) -> Any:
    return typer.Option(parser=_count, metavar="N", help=description)


Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name or a file.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a dotted key or a parameter. Repeatable."
    ),
]
N0 = Annotated[int | None, _whole("Founders of all ages. [default: 10,000, or the equilibrium]")]
Adults = Annotated[int | None, _whole("Mature founders, with the young that go with them.")]
Start = Annotated[
    str | None,
    typer.Option(
        metavar="fished|FILE", help="Start from the fished structure, or measured animals."
    ),
]
Draws = Annotated[int | None, _whole("Draws of the parameters under [uncertainty].")]
TotalRate = Annotated[
    float, typer.Option(metavar="RATE", help="The sum of the two sexes' harvest rates.")
]
Years = Annotated[int, _whole("Years to run.")]
Replicates = Annotated[int | None, _whole("Independent runs of individuals.")]
Seed = Annotated[int, _whole("Fixes the random numbers.")]
Workers = Annotated[int | None, _whole("Threads. [default: one for each core]")]
Track = Annotated[bool, typer.Option("--track", help="Keep life histories and a pedigree.")]
QuasiExtinction = Annotated[int, _whole("A replicate is quasi-extinct below so many adults.")]
Memory = Annotated[float | None, typer.Option(metavar="GB", help="The most memory to use.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write tables, figures and a report.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace another run's files in DIR.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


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


def _run(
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
    return _show(function(loaded, progress=True, **options), out, overwrite, as_json)


def _show(result: R, out: Path | None, overwrite: bool, as_json: bool) -> R:
    print(json.dumps(result.to_dict()) if as_json else result, flush=True)
    if out is not None:
        report = result.save(out, overwrite=overwrite)
        print(printable(f"\nReport: {report}"), file=sys.stderr if as_json else sys.stdout)
    return result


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
    replicates: Annotated[int | None, _whole("Has no effect on the IPM.")] = None,
    workers: Annotated[int | None, _whole("Has no effect on the IPM.")] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Project a scenario deterministically, and find its long run."""
    options = {
        "n0": n0,
        "adults": adults,
        "start": start,
        "years": years,
        "draws": draws,
        "seed": seed,
    }
    _run(twinpop.ipm, twinpop.IpmResult, scenario, set, out, overwrite, as_json, **options)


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
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run a scenario as individuals."""
    _run(twinpop.simulate, twinpop.SimulationResult, **locals())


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
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run both engines, and say whether they agree and why not."""
    arguments = {name: value for name, value in locals().items() if name != "check"}
    result = _run(twinpop.compare, twinpop.ComparisonResult, **arguments)
    if check and result.verdict != "agree":
        raise typer.Exit(1)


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
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run a grid of settings through either engine, or both."""
    _run(twinpop.sweep, twinpop.SweepResult, **locals())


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
    years: Annotated[int | None, _whole("Years of the check. [default: until it settles]")] = None,
    replicates: Replicates = None,
    seed: Seed = 0,
    workers: Workers = None,
    max_memory_gb: Memory = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find the best rule in the long run, and those nearly as good."""
    _run(twinpop.optimise, twinpop.OptimiseResult, **locals())


@app.command()
def threshold(
    scenario: Source,
    total_rate: TotalRate = 0.4,
    solve: Annotated[
        str | None, typer.Option(metavar="KEY=low:high", help="Vary this, and not the male rate.")
    ] = None,
    set: Set = None,
    n0: Annotated[list[int] | None, _whole("Founders of all ages. Repeatable.")] = None,
    adults: Annotated[list[int] | None, _whole("Mature founders. Repeatable.")] = None,
    start: Start = None,
    years: Years = 20,
    replicates: Replicates = None,
    draws: Draws = None,
    seed: Seed = 0,
    workers: Workers = None,
    quasi_extinction: QuasiExtinction = 10,
    max_memory_gb: Memory = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find where males become limiting, in the IPM and among individuals."""
    _run(twinpop.threshold, twinpop.ThresholdResult, **locals())


@app.command()
def audit(
    scenario: Source,
    total_rate: TotalRate = 0.4,
    set: Set = None,
    n0: Annotated[int | None, _whole("Founders whose risks are wanted. [default: 1,000]")] = None,
    adults: Adults = None,
    years: Years = 20,
    replicates: Replicates = None,
    seed: Seed = 0,
    workers: Workers = None,
    quasi_extinction: QuasiExtinction = 10,
    max_memory_gb: Memory = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Relax each of the IPM's assumptions, and find the smallest population that it suits."""
    _run(twinpop.audit, twinpop.AuditResult, **locals())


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
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Repeat a paper's experiments, and set its values beside ours."""
    options: dict[str, Any] = {
        "name": name,
        "data": data,
        "set": set,
        "seed": seed,
        "workers": workers,
    }
    if out is not None:
        check_folder(out, twinpop.ReproduceResult, None, options, overwrite)
    _show(twinpop.reproduce(progress=True, **options), out, overwrite, as_json)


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


def main() -> None:
    """Run the command line. Bad input exits 2 with its message alone."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="twinpop")
    except twinpop.InputError as problem:
        print(printable(f"Error: {problem}"), file=sys.stderr)
        sys.exit(2)
