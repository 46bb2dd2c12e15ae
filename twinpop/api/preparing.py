"""What the public functions share: checking their arguments, and setting up a run."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from comparisons.runs.options import Options, Progress, whole_number
from scenario_spec.data.measured_founders import Measured, read_measured
from scenario_spec.file.loading import Scenario, load
from twinpop.jobs.progress import shown

#: "unharvested" or None, "fished", or a file of measured animals.
Origin = str | os.PathLike[str] | None
Folder = str | os.PathLike[str] | None


@contextmanager
def running(progress: bool) -> Iterator[Progress]:
    """Show progress if wanted, and hold BLAS to one thread: its idle ones spin on our cores."""
    with threadpool_limits(1, "blas"), shown(progress) as show:
        yield show


def prepare(arguments: Mapping[str, Any]) -> tuple[Scenario, Options]:
    """The scenario and the `Options` among a public function's `locals()`, both checked."""
    scenario, settings = arguments["scenario"], arguments["set"]
    # A command has loaded its scenario already. A `Draft` has yet to be checked in full.
    loaded = scenario if type(scenario) is Scenario and not settings else load(scenario, settings)
    shared = {f.name: arguments[f.name] for f in fields(Options) if f.name in arguments}
    return loaded, Options(**shared, origin=origin_of(arguments.get("start"), loaded))


def origin_of(start: Origin, scenario: Scenario) -> Literal["fished"] | Measured | None:
    if start is None or start == "unharvested":
        return None
    return "fished" if start == "fished" else read_measured(Path(start), scenario._model)


def checked_draws(draws: int | None, scenario: Scenario) -> int | None:
    if draws is None:
        return None
    from comparisons.uncertainty.parameter_draws import check_uncertain

    check_uncertain(scenario._model)
    return whole_number("draws", draws, 2, 100_000)
