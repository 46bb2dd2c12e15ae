"""The public functions for research: male limitation, the IPM's assumptions, and five papers."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from comparisons.runs.options import Options
from comparisons.sweeps.ranges import Ranges, intervals
from scenario_spec.errors import InputError
from scenario_spec.file import loading
from scenario_spec.file.loading import Source
from scenario_spec.file.settings import Settings
from twinpop.api.preparing import Folder, Origin, checked_draws, prepare, running
from twinpop.jobs.long_jobs import long_job, without_draws
from twinpop.results.audit import AuditResult
from twinpop.results.reproduce import ReproduceResult
from twinpop.results.threshold import ThresholdResult
from twinpop.results.uncertainty import Uncertainty


def _checked_rate(total_rate: float) -> float:
    if not (isinstance(total_rate, Real) and 0 < total_rate <= 1):
        raise InputError(f"--total-rate: is {total_rate!r}, but must be above 0 and at most 1")
    return float(total_rate)


def _check_effort(options: Options) -> None:
    if options.years < 2:
        raise InputError("--years: must be 2 or more, as the second half of the run is judged")
    if options.replicates and options.replicates < 20:
        raise InputError("--replicates: must be 20 or more, or the intervals would be too narrow")


def _several(counts: int | Sequence[int] | None) -> list:
    return [] if counts is None else list(np.ravel(np.array(counts, dtype=object)))


@long_job
def threshold(
    scenario: Source,
    *,
    total_rate: float | None = None,
    solve: Ranges | None = None,
    set: Settings | None = None,
    n0: int | Sequence[int] | None = None,
    adults: int | Sequence[int] | None = None,
    start: Origin = None,
    years: int = 20,
    replicates: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    quasi_extinction: int = 10,
    max_memory_gb: float | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> ThresholdResult:
    """Find where males become limiting, in the IPM and among individuals.

    Other arguments are those of `compare`.

    Args:
        total_rate: Vary the male harvest rate, with the two sexes' rates adding up to this, in
            place of the scenario's own. That is done with 0.4 by default; but for gear, encounters,
            sex change or a harvest of one sex, the one parameter that sets the fishing is varied.
        solve: One key to vary instead, as {"ejaculate_ml": (0.01, 0.2)} or "KEY=low:high".
        n0: One or more numbers of founders. By default 1,000, 10,000 and 100,000, or the
            scenario's own equilibrium or measured stock.
        adults: In place of `n0`: one or more numbers of mature founders.
        replicates: Runs of individuals at each point near a threshold.
    """
    from comparisons.runs.study import Study
    from comparisons.thresholds.in_the_ipm import MALE_RATE, Dial, obvious_dial
    from comparisons.thresholds.male_limitation import find_thresholds
    from comparisons.uncertainty import outcomes

    loaded, options = prepare(locals() | {"n0": None, "adults": None})  # there may be several
    dial = Dial(MALE_RATE, 0, _checked_rate(0.4 if total_rate is None else total_rate))
    if solve is None and total_rate is None:
        dial = obvious_dial(loaded) or dial
    if solve is not None:
        if len(bounds := intervals(solve, "--solve")) > 1:
            raise InputError("--solve: takes one key")
        ((key, (low, high)),) = bounds.items()
        dial = Dial(key, low, high)
    _check_effort(options)
    chosen = [replace(options, n0=count) for count in _several(n0)] + [
        replace(options, adults=count) for count in _several(adults)
    ]
    draws = checked_draws(draws, loaded)
    arguments = {"total_rate": total_rate, "solve": solve, "n0": n0, "adults": adults}
    with running(progress) as show:
        study = Study(loaded, options, show)
        found = find_thresholds(study, dial, chosen)
        result = ThresholdResult(loaded, options, found, **arguments, start=start, draws=draws)
        if draws:
            with without_draws(result):
                result.uncertainty = Uncertainty(outcomes.of_threshold(study, draws, dial))
    return result


@long_job
def audit(
    scenario: Source,
    *,
    total_rate: float = 0.4,
    set: Settings | None = None,
    n0: int | None = None,
    adults: int | None = None,
    years: int = 20,
    replicates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    quasi_extinction: int = 10,
    max_memory_gb: float | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> AuditResult:
    """Relax each of the IPM's assumptions in turn, and find the smallest population that it suits.

    Other arguments are those of `compare`.

    Args:
        total_rate: The sum of the two sexes' harvest rates, while the male rate is varied.
        n0: The population whose variance and extinction risk are wanted. By default 1,000, or the
            scenario's own equilibrium.
        replicates: Runs of individuals, except in the search for the smallest population.
    """
    from comparisons.assumptions import audit as auditing
    from comparisons.runs.study import Study
    from comparisons.thresholds.in_the_ipm import (
        MALE_RATE,
        Dial,
        find_crossing,
        why_not_by_male_rate,
    )

    loaded, options = prepare(locals())
    _check_effort(options)
    model, dial = loaded._model, Dial(MALE_RATE, 0, _checked_rate(total_rate))
    with running(progress) as show:
        study = Study(loaded, options, show)
        show("Solving the IPM")
        pool = model.has_gamete_pool
        obstacle = why_not_by_male_rate(loaded) if pool else None
        by_rate = pool and not obstacle
        audited = auditing.Audit(study, dial, find_crossing(study, dial) if by_rate else None)
        effects, adequacy = list(audited.effects()), list(audited.adequacy())
        milt = auditing.milt_factors(study, dial if by_rate else None) if pool else []
    skipped = auditing.not_applicable(model)
    return AuditResult(
        loaded, options, audited, effects, adequacy, milt, skipped, obstacle, total_rate=total_rate
    )


@long_job
def reproduce(
    name: str,
    *,
    data: str | os.PathLike[str] | None = None,
    set: Settings | None = None,
    seed: int = 0,
    workers: int | None = None,
    cluster: Any = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> ReproduceResult:
    """Repeat a paper's experiments with both engines, and set its published values beside ours.

    Other arguments are those of `simulate`.

    Args:
        name: "pike", "harem_matrix", "harvest_slots", "hake", "bighorn" or "all".
        data: For hake: a CSV with columns length_cm, females and males, to fit its scenarios to.
        set: Changes to the scenario, beneath those that each experiment makes.
        seed: Fixes the random numbers.
    """
    from comparisons.papers.catalogue import reproduce_papers

    options = Options(seed=seed, workers=workers)
    with running(progress) as show:
        papers = reproduce_papers(name, set, None if data is None else Path(data), options, show)
    scenario = None if name == "all" else loading.load(name, set)
    return ReproduceResult(
        scenario, options, papers, name=name, data=data and os.fspath(data), set=set
    )
