"""The command that makes a scenario from field data."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import twinpop
from twinpop.cli.flags import Json, Out, Overwrite, Seed, whole
from twinpop.cli.program import app, show
from twinpop.saved_runs.saving import check_folder

_OF_OUTPUT = ("out", "overwrite", "as_json", "as_toml")


def _option(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description)


@app.command()
def fit(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV or workbook file.")],
    size: Annotated[str, _option("COL", "Size at this census.")],
    size_next: Annotated[str, _option("COL", "Size a year later.")],
    survived: Annotated[str, _option("COL", "Whether it lived that year.")],
    breeds: Annotated[str | None, _option("COL", "Whether it bred.")] = None,
    brood: Annotated[str | None, _option("COL", "Its eggs, seeds or young.")] = None,
    milt: Annotated[str | None, _option("COL", "How much brood a male could fertilise.")] = None,
    sex: Annotated[str | None, _option("COL", "F or M, for a model of two sexes.")] = None,
    age: Annotated[
        str | None, _option("COL", "Age in years, for age effects and recruits.")
    ] = None,
    year: Annotated[str | None, _option("COL", "The year, for year effects.")] = None,
    id: Annotated[list[str] | None, _option("COL", "The animal's mark. Repeatable.")] = None,
    sex_effects: Annotated[
        str, _option("both|intercept|none", "Males' own intercept and slope.")
    ] = "both",
    curvature: Annotated[
        bool, typer.Option("--curvature", help="Add the square of size to each rate.")
    ] = False,
    size_variance: Annotated[
        bool, typer.Option("--size-variance", help="Let growth's sd change with size.")
    ] = False,
    terms: Annotated[
        list[str] | None,
        _option("RATE=A,B", "One rate's terms, as brood=log_size,year. Repeatable."),
    ] = None,
    cap: Annotated[
        list[str] | None, _option("RATE=SIZE", "Hold a rate level above a size. Repeatable.")
    ] = None,
    growth_distribution: Annotated[
        str, _option("NAME", "normal next sizes, or lognormal or gamma increments.")
    ] = "normal",
    offspring_distribution: Annotated[
        str, _option("NAME", "normal, lognormal or gamma, for recruits' sizes.")
    ] = "normal",
    mating: Annotated[
        str, _option("RULE", "For two sexes: gamete_pool, or female if males never limit.")
    ] = "gamete_pool",
    name: Annotated[str | None, _option("TEXT", "The scenario's title.")] = None,
    unit: Annotated[str, _option("TEXT", "The unit of size.")] = "",
    bootstrap: Annotated[int, whole("Bootstrap draws; 0 for none.")] = 200,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    as_toml: Annotated[
        bool, typer.Option("--toml", help="Print the scenario, and the summary on standard error.")
    ] = False,
) -> None:
    """Fit vital rates to field data, and write them as a scenario."""
    arguments = {key: value for key, value in locals().items() if key not in _OF_OUTPUT}
    if as_json and as_toml:
        raise twinpop.InputError("--json and --toml both print the result; give one of them")
    if out is not None:
        check_folder(out, twinpop.FitResult, None, {"data": str(data)}, overwrite)
    result = twinpop.fit(progress=True, **arguments)
    if not as_toml:
        show(result, out, overwrite, as_json)
        return
    with redirect_stdout(sys.stderr):
        show(result, out, overwrite, as_json)
    sys.stdout.buffer.write(result.scenario.to_toml().encode())  # UTF-8, whatever the locale
