"""The commands that make a scenario from field data, and check one against them."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import twinpop
from scenario_spec.file.loading import load_unfinished
from twinpop.censuses.reading import ROLES
from twinpop.cli.program import command, show

_COLUMNS = (*ROLES, "id", "covariate", "recruit_size", "also_size")
_CENSUS = dict.fromkeys(_COLUMNS, "COL") | {
    "layout": "pairs|long|wide",
    "where": "TEST",
    "missing": "CODE",
    "recruits": "FILE",
    "also": "FILE",
    "interval": "YEARS",
}


def _files(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in ("data", "recruits", "also")}


@command(
    **_CENSUS,
    smooth="RATE",
    year_effects="fixed|random|none",
    brood_distribution="NAME",
    parent="WHEN",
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
        data: A CSV, TSV, workbook or R file.
        terms: One rate's terms, as brood=log_size,year.
        cap: Hold a rate level above a size.
        toml: Print the scenario, and the summary on standard error.
    """
    if json and toml:
        raise twinpop.InputError("--json and --toml both print the result; give one of them")
    if out is not None:
        twinpop.FitResult._check_folder(Path(out), None, _files(given), overwrite)
    result = twinpop.fit(progress=True, **given)
    with redirect_stdout(sys.stderr if toml else sys.stdout):
        show(result, out, overwrite, json)
    if toml:
        sys.stdout.buffer.write(result.scenario.to_toml().encode())  # UTF-8, whatever the locale


@command(**_CENSUS)
def validate(
    *, out: str | None = None, overwrite: bool = False, json: bool = False, **given: Any
) -> None:
    """Check whether a scenario describes the individuals in field data.

    Args:
        data: A CSV, TSV, workbook or R file.
    """
    if out is not None:
        scenario = load_unfinished(given["scenario"], given["set"])
        twinpop.ValidationResult._check_folder(Path(out), scenario, _files(given), overwrite)
    show(twinpop.validate(progress=True, **given), out, overwrite, json)
