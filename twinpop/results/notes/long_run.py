"""Sentences on the IPM's long run, which `ipm` and `analyse` share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from comparisons.analysis.cross_check import Expectation
from ipm_reference.solve.long_run import LongRun
from ipm_reference.solve.refining import Reference
from scenario_spec import records
from scenario_spec.environment import years_vary
from scenario_spec.model.rates import FEMALE
from twinpop.labels import count_unit
from twinpop.wording import amount, percent


def mesh_warning(reference: Reference) -> str:
    """A warning to open the headline if even the finest mesh is too coarse; otherwise empty."""
    unsure = reference.own.grid.is_mesh and not reference.refined.resolved
    return "Do not trust this, as even the finest mesh is too coarse (see the cautions). " * unsure


def trend_words(growth_rate: float) -> str:
    """Such as "grows by 3.9% a year"."""
    if abs(growth_rate - 1) < 1e-8:
        return "holds steady"
    return f"{'grows' if growth_rate > 1 else 'shrinks'} by {percent(abs(growth_rate - 1))} a year"


def level_words(run: LongRun) -> str:
    """An equilibrium's total at the year's first census, which is the one that runs report."""
    level = f"{amount(run.census[0, :, records.COUNT].sum())} {count_unit(run.projection.model)}"
    return f"{level} at the year's first census" if len(run.census) > 1 else level


def seasons_lines(run: LongRun) -> list[str]:
    if not run.at_equilibrium or len(run.census) == 1:
        return []
    return [
        f"Long-run totals and outputs are means over the year's {len(run.census)} censuses; that "
        f"mean of the population is {amount(run.totals[0])}."
    ]


def expectation_numbers(expectations: Sequence[Expectation]) -> dict[str, Any]:
    if not expectations:
        return {}
    return {
        "matches": all(each.matches for each in expectations),
        "expectations": [asdict(each) for each in expectations],
    }


def _survivors(run: LongRun) -> str:
    """Who is left, in a long run that holds only animals that leave no young."""
    noun = run.projection.model.noun
    if not run.breeders:
        return f"{noun} that leave no young"
    if run.state.counts()[FEMALE].sum() < 1e-6 * run.state.total:
        return "males that outlast the females"
    return f"{noun} that no longer breed, or never will"


def breeders_sentence(run: LongRun) -> str:
    """Where λ is only the survival of non-breeders, a sentence that says so; otherwise empty."""
    if not run.only_survivors:
        return ""
    opening = f" That is only the survival of {_survivors(run)}"
    if not run.breeders:
        return f"{opening}."
    rate = run.breeders.growth_rate
    return f"{opening}: the breeders shrink by {percent(1 - rate)} a year (lambda = {rate:.6f})."


def survivors_note(run: LongRun) -> str:
    setting = "mean environment's long run" if years_vary(run.projection.model) else "long run"
    note = f"The {setting} holds only those that leave no young, and lambda is their survival."
    if not run.breeders:
        return note
    return f"{note} For whether the population can replace itself, read the breeders' lambda."


def per_recruit_line(outputs: Mapping[str, float]) -> list[str]:
    """The spawning potential ratios in a sentence, if there are any."""
    if not math.isfinite(outputs.get("spr", math.nan)):
        return []
    line = (
        f"The spawning potential ratio (SPR) is {percent(outputs['spr'])}: a recruit lays that "
        "share of the eggs that it would with no harvest."
    )
    if "spr_male" in outputs and "spr_fertilised" in outputs:
        line += (
            f" The share is {percent(outputs['spr_male'])} for milt, and "
            f"{percent(outputs['spr_fertilised'])} for fertilised eggs."
        )
        if outputs["spr_fertilised"] > 1.01 * outputs["spr"]:
            line += " That is more, as with no harvest a greater share of eggs goes unfertilised."
    return [line]


def milt_shortage(outputs: Mapping[str, float]) -> str:
    """A warning, where `spr` hides a loss of fertilisation."""
    spr, fertilised = (outputs.get(name, math.nan) for name in ("spr", "spr_fertilised"))
    if not fertilised < 0.99 * spr:
        return ""
    return (
        f" Males are short, so the spawning potential ratio ({spr:.3g}) overstates spawning: "
        f"for fertilised eggs it is {fertilised:.3g}."
    )
