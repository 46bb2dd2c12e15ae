"""The papers by name."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from comparisons.options import Options, Progress, silent
from comparisons.papers import bighorn, hake, harem_matrix, harvest_slots, pike
from comparisons.papers.claims import Reproduction
from comparisons.study import Study
from scenario_spec.errors import InputError, suggestion
from scenario_spec.loading import load
from scenario_spec.settings import Settings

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
    names = list(PAPERS) if name == "all" else [name]
    if len(names) == 1 or options.threads == 1:
        return dict(_reproduce(paper, settings, survey, options, progress) for paper in names)
    # Most of the time goes on the IPM in Python, which threads cannot share out.
    Study(load("soay"), options, progress).simulate({}, 1, n0=1, years=1)  # compile just once
    alone = replace(options, workers=max(options.threads // len(names), 1))
    jobs = (delayed(_reproduce)(paper, settings, survey, alone, silent) for paper in _SLOWEST_FIRST)
    papers: dict[str, Reproduction] = {}
    progress("Reproducing five papers", 0)
    for paper, done in Parallel(min(options.threads, len(names)), return_as="generator_unordered")(
        jobs
    ):
        papers[paper] = done
        progress("Reproducing five papers", len(papers) / len(names))
    return {paper: papers[paper] for paper in names}


def _reproduce(
    paper: str,
    settings: Settings | None,
    survey: pd.DataFrame | None,
    options: Options,
    progress: Progress,
) -> tuple[str, Reproduction]:
    study = Study(load(paper, settings), options, progress)
    return paper, hake.reproduce(study, survey) if paper == "hake" else PAPERS[paper](study)
