"""The command that makes a scenario from field data."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import twinpop
from twinpop.cli.program import command, show

_COLUMNS = ("size", "size_next", "survived", "breeds", "brood", "milt", "sex", "age", "year", "id")


@command(
    **dict.fromkeys(_COLUMNS, "COL"),
    sex_effects="both|intercept|none",
    terms="RATE=A,B",
    cap="RATE=SIZE",
    growth_distribution="NAME",
    offspring_distribution="NAME",
    mating="RULE",
    name="TEXT",
    unit="TEXT",
)
def fit(
    *,
    out: str | None = None,
    overwrite: bool = False,
    json: bool = False,
    toml: bool = False,
    **given: Any,
) -> None:
    """Fit vital rates to field data, and write them as a scenario.

    Args:
        data: A CSV, TSV or workbook file.
        terms: One rate's terms, as brood=log_size,year.
        cap: Hold a rate level above a size.
        toml: Print the scenario, and the summary on standard error.
    """
    if json and toml:
        raise twinpop.InputError("--json and --toml both print the result; give one of them")
    if out is not None:
        twinpop.FitResult._check_folder(Path(out), None, {"data": given["data"]}, overwrite)
    result = twinpop.fit(progress=True, **given)
    with redirect_stdout(sys.stderr if toml else sys.stdout):
        show(result, out, overwrite, json)
    if toml:
        sys.stdout.buffer.write(result.scenario.to_toml().encode())  # UTF-8, whatever the locale
