"""The papers by name."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from comparisons.jobs import runner
from comparisons.jobs.workers import Processes
from comparisons.papers import bighorn, hake, harem_matrix, harvest_slots, pike
from comparisons.papers.claims import Reproduction
from comparisons.runs.options import Options, Progress, silent
from comparisons.runs.study import Study
from scenario_spec.errors import InputError, suggestion
from scenario_spec.file.loading import load
from scenario_spec.file.settings import Settings

PAPERS = {
    "pike": pike.reproduce,
    "harem_matrix": harem_matrix.reproduce,
    "harvest_slots": harvest_slots.reproduce,
    "hake": hake.reproduce,
    "bighorn": bighorn.reproduce,
}
_SLOWEST_FIRST = ("harvest_slots", "bighorn", "harem_matrix", "pike", "hake")


def reproduce_papers(
    name: str, settings: Settings | None, data: Path | None, options: Options, progress: Progress
) -> dict[str, Reproduction]:
    """Run one paper's experiments, or those of "all"."""
    if name != "all" and name not in PAPERS:
        known = [*PAPERS, "all"]
        hint = suggestion(name, known) or f"; choose from {', '.join(known)}"
        raise InputError(f"{name}: no such paper{hint}")
    if name == "all" and settings:
        raise InputError("--set: needs one paper's name, not `all`")
    if data is not None and name not in ("hake", "all"):
        raise InputError("--data: only hake is fitted to data")
    survey = None if data is None else hake.read_survey(data)
    if name != "all":
        return {name: _reproduce((settings, survey, options, progress), name)}
    job = runner.current()
    pool, shared = job.pool, (settings, survey, options, progress)
    if pool is None and options.threads > 1:
        # Most of the time goes on the IPM in Python, which threads cannot share out.
        Study(load("soay"), options, progress).simulate({}, 1, n0=1, years=1)  # compile just once
        pool = Processes(min(options.threads, len(PAPERS)))
    if pool:
        each = 1 if job.pool else max(options.threads // len(PAPERS), 1)
        shared = (settings, survey, replace(options, workers=each), silent)
    papers: dict[str, Reproduction] = {}
    progress("Reproducing five papers", 0)
    with closing(job.map(_reproduce, shared, _SLOWEST_FIRST, "papers", pool)) as reproductions:
        for paper, done in zip(_SLOWEST_FIRST, reproductions, strict=True):
            papers[paper] = done
            progress("Reproducing five papers", len(papers) / len(PAPERS))
    return {paper: papers[paper] for paper in PAPERS}


def _reproduce(
    shared: tuple[Settings | None, pd.DataFrame | None, Options, Progress], paper: str
) -> Reproduction:
    settings, survey, options, progress = shared
    study = Study(load(paper, settings), options, progress)
    return hake.reproduce(study, survey) if paper == "hake" else PAPERS[paper](study)
