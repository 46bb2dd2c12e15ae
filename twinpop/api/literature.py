"""Published models, from the PADRINO database."""

import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comparisons.jobs import runner
from comparisons.runs.options import Options, Progress
from scenario_spec.errors import InputError, suggestion
from twinpop.api.preparing import Folder, running
from twinpop.jobs.long_jobs import long_job, salvaging
from twinpop.results.padrino import PadrinoResult
from twinpop.saved_runs import folders

if TYPE_CHECKING:
    from twinpop.padrino_models.converting import Converted


@long_job
def padrino(
    folder: str | os.PathLike[str],
    *,
    id: str | Sequence[str] | None = None,
    check: bool = False,
    all_sets: bool = False,
    seed: int = 0,
    workers: int | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> PadrinoResult:
    """Turn PADRINO's published IPMs into scenarios, and check each against individuals.

    `docs/padrino.md` gives the method. Other arguments are those of `simulate`.

    Args:
        folder: Your download of the database's clean tables, such as Metadata.txt.
        id: A model's `ipm_id`; by default, every model.
        check: Whether to run each model's first parameter set through both engines.
        all_sets: Whether `check` takes every parameter set.
        seed: Fixes the random numbers.
        workers: Processes; by default one for each core. The numbers do not depend on it.
        out: A folder for the scenario files, and with `check` for the report.

    Raises:
        InputError: The tables cannot be read. A model that cannot convert is listed instead.
    """
    from twinpop.padrino_models.converting import convert
    from twinpop.padrino_models.tables import read_database

    options = Options(seed=seed, workers=workers)
    for flag, given in {"all-sets": all_sets, "resume": resume, "cluster": cluster}.items():
        if given and not check:
            raise InputError(f"--{flag}: needs --check")
    arguments = {"folder": os.fspath(folder), "id": id, "check": check, "all_sets": all_sets}
    converted, checks = list["Converted"](), dict[str, dict]()

    def finished() -> tuple[PadrinoResult, str] | None:
        extent = f"only the {len(checks):,} that had been checked"
        return (PadrinoResult(options, converted, checks, **arguments), extent) if checks else None

    with running(progress) as show, salvaging(finished):
        show("Reading")
        entries = read_database(Path(folder))
        wanted = list(dict.fromkeys([id] if isinstance(id, str) else id or entries))
        for done, name in enumerate(wanted):
            if name not in entries:
                raise InputError(f"--id {name}: is not in {folder}{suggestion(name, entries)}")
            show("Converting", done / len(wanted))
            converted += convert(entries[name])
        if out is not None:
            texts = {each.file: each.text for each in converted if each.text}
            folders.add_files(Path(out), texts, overwrite)
        if check:
            sets = [each for each in converted if not each.resamples]
            firsts = {each.entry.id: each for each in reversed(sets)}
            chosen = [each for each in sets if all_sets or each is firsts[each.entry.id]]
            _check(chosen, options, show, checks)
    return PadrinoResult(options, converted, checks, **arguments)


def _check(
    chosen: "list[Converted]", options: Options, show: Progress, checks: dict[str, dict]
) -> None:
    """Add each one's check as it comes, so that Ctrl-C keeps those that are done."""
    from comparisons.jobs.workers import Processes
    from twinpop.padrino_models.checking import check

    job, count = runner.current(), min(options.threads, len(chosen))
    pool = job.pool or (Processes(count) if count > 1 else None)
    show("Checking", 0)
    with closing(job.map(check, options.seed, chosen, options.seed, pool)) as results:
        for each, result in zip(chosen, results, strict=True):
            checks[each.file] = result
            show("Checking", len(checks) / len(chosen))
