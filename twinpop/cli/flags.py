"""The arguments and flags that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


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


def whole(description: str) -> Any:
    return typer.Option(parser=_count, metavar="N", help=description)


Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name or a file.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a dotted key or a parameter. Repeatable."
    ),
]
N0 = Annotated[int | None, whole("Founders of all ages. [default: 10,000, or the equilibrium]")]
Adults = Annotated[int | None, whole("Mature founders, with the young that go with them.")]
Start = Annotated[
    str | None,
    typer.Option(
        metavar="fished|FILE", help="Start from the fished structure, or measured animals."
    ),
]
Draws = Annotated[int | None, whole("Draws of the parameters under [uncertainty].")]
ExpectLambda = Annotated[
    str | None, typer.Option(metavar="RATE", help="Exit 1 unless lambda is this.")
]
ExpectKernel = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Exit 1 unless the kernel is this table.")
]
TotalRate = Annotated[
    float, typer.Option(metavar="RATE", help="The sum of the two sexes' harvest rates.")
]
Years = Annotated[int, whole("Years to run.")]
Replicates = Annotated[int | None, whole("Independent runs of individuals.")]
Seed = Annotated[int, whole("Fixes the random numbers.")]
Workers = Annotated[int | None, whole("Threads. [default: one for each core]")]
Track = Annotated[bool, typer.Option("--track", help="Keep life histories and a pedigree.")]
QuasiExtinction = Annotated[int, whole("A replicate is quasi-extinct below so many adults.")]
Memory = Annotated[float | None, typer.Option(metavar="GB", help="The most memory to use.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write tables, figures and a report.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace another run's files in DIR.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in DIR.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
