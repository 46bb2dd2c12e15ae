"""What each of the IPM's operators expects, given the animals that really entered its process."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from comparisons.step_check import births, sizes
from comparisons.step_check.ledger import Ledger
from comparisons.step_check.tallies import Tally, binomial, by_sex, exact
from ipm_reference.operators.births import Bearing
from ipm_reference.operators.growth import Growing
from ipm_reference.operators.harvest import Catch, Harvesting
from ipm_reference.operators.moves import MATURE, Maturing, Moving
from ipm_reference.operators.recruitment import Joining
from ipm_reference.operators.reproduction import Reproducing
from ipm_reference.operators.survival import Surviving
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Birth, Join, Move, Process, Reproduce
from scenario_spec.records import Array


def steady_processes(model: Model) -> set[int]:
    """The places in the schedule whose rates never change, so that one ledger can sum all steps."""

    def is_steady(process: Process) -> bool:
        if isinstance(process, Reproduce):
            mating = process.mating
            by_pool = mating and (
                mating.counts_adults or mating.needs_sire or mating.pools_by_class
            )
            without_sizes = replace(process.offspring, size=None)
            return not by_pool and model.is_steady((mating, without_sizes))
        if isinstance(process, Join):
            young = model.offspring.size, model.offspring.classes
            return model.is_steady((process, young, *model.processes(Move)))
        if isinstance(process, Birth):
            return model.is_steady(process)
        return process.is_proportional and model.is_steady(process)

    steady = {place for place, process in enumerate(model.schedule) if is_steady(process)}
    return set() if model.size_axis == "cohorts" else steady


def tallies(ledger: Ledger, processes: Collection[int]) -> Iterator[Tally]:
    """Observed sums, expectations and variances, for the processes at these places in a step."""
    for place, operator in enumerate(ledger.projection.operators):
        if place in processes:
            yield from _EXPECTED[type(operator)](operator, ledger)


def _of_survival(operator: Surviving, ledger: Ledger) -> Iterator[Tally]:
    stage = operator.process.of[0].stage
    if stage is None:
        process, page, now = "survival", records.SURVIVAL, ledger.at(records.SURVIVAL)
    else:
        process, page, now = f"stage {stage}", ledger.page_of(stage, records.IN_STAGE), ledger.now
    if operator.competing and not operator.process.is_proportional:
        exposed = ledger.field(page) * operator.alive_halfway(now) / operator.model.scale
        now = {**now, **operator.competing.quota_pool(exposed, now)}
    chance, catch = operator.chances(now)
    survived = ledger.field(page, records.SURVIVED)
    yield binomial(process, "survivors", survived, ledger.field(page), chance)
    if operator.competing:
        yield from _of_harvest(operator.competing, ledger, catch)
    elif stage is None and operator.model.harvest is None:
        yield from _impossible_catch(ledger.field(records.HARVEST, records.KEPT))
    if stage is None and operator.model.maturity_size:
        yield _adults(ledger)


def _adults(ledger: Ledger) -> Tally:
    """The census's adults, against those past the size at maturity before any have died."""
    harvest, mating = ledger.projection.model.harvest, ledger.projection.model.mating
    first = records.HARVEST if harvest and harvest.when == "before_survival" else records.SURVIVAL
    adults = ledger.field(first) * ledger.projection.rates.mature(ledger.at(first))
    if mating and mating.parent == "dies":
        adults += ledger.field(records.BREEDING, records.BRED)
    return exact("maturity", "adults", ledger.census[..., records.MATURE].sum(0), by_sex(adults))


def _impossible_catch(kept: Array) -> Iterator[Tally]:
    if kept.any():
        yield exact("harvest", "impossible catch", by_sex(kept), 0 * by_sex(kept))


def _of_harvest(
    operator: Harvesting, ledger: Ledger, catch: Catch | None = None
) -> Iterator[Tally]:
    harvest, now = operator.process, ledger.at(records.HARVEST)
    exposed, _, kept, discarded, captures = np.moveaxis(ledger.pages[records.HARVEST], -1, 0)
    if harvest.illegal.always(0):
        yield from _impossible_catch(kept * ~operator.legal(now))
    if catch is None:  # a quota is in the scenario's units
        catch = operator.catch({**now, **operator.quota_pool(exposed / operator.model.scale, now)})
    yield binomial("harvest", "catch", kept, exposed, catch.kept)
    if not harvest.release_mortality.always(0):
        yield binomial("harvest", "dead discards", discarded, exposed, catch.discarded)
    if harvest.method == "encounters":
        mean = exposed * catch.captures
        most_variance = mean * (1 + operator.rate(harvest.amount, now))
        yield Tally("harvest", "captures", True, captures, mean, most_variance, mean, exposed)
    # Each process is tested given who entered it, so their order needs its own test.
    elif harvest.when == "before_survival":
        left = exposed - kept - discarded
        yield exact("harvest", "timing", by_sex(ledger.field(records.SURVIVAL)), by_sex(left))
    elif harvest.when != "with_survival":
        into_stages = ledger.over_stages(records.ENTERING, records.ENTERED)
        growing = ledger.field(records.GROWTH) + into_stages
        before = growing + kept + discarded if harvest.when == "before_growth" else growing
        survived = ledger.field(records.SURVIVAL, records.SURVIVED)
        yield exact("harvest", "timing", by_sex(before), by_sex(survived))


def _of_maturing(operator: Maturing, ledger: Ledger) -> Iterator[Tally]:
    page = ledger.pages[records.MATURING].copy()
    if not operator.process.afresh:
        page[:, :, MATURE] = 0
    matured, tested = page[..., records.MATURED], page[..., records.PRESENT]
    chance = operator.rate(operator.process.chance, ledger.at(records.MATURING))
    yield binomial("maturity", "matured", matured, tested, chance)


def _of_moves(operator: Moving, ledger: Ledger) -> Iterator[Tally]:
    """Those who change sex or class, enter each stage from the size axis, or emerge from one."""
    if not operator.process.waits:
        for place, way in enumerate(operator.process.routes.ways):
            page = ledger.layout.route(operator.model.routes.index(way.name))
            moved, chance = ledger.field(page, records.ENTERED), operator.chances(ledger.at(page))
            yield binomial(f"move {way.name}", "moved", moved, ledger.field(page), chance[place])
        return
    if (stage := operator.process.of[0].stage) is not None:
        emerged, alive = (ledger.in_stage(stage, f) for f in (records.EMERGED, records.SURVIVED))
        emerges = operator.chances(ledger.now)[-1]
        yield binomial(f"stage {stage}", "emerged", emerged, alive, emerges)
        return
    chances = operator.chances(ledger.at(records.ENTERING))
    for way, chance in zip(operator.process.routes.ways, chances, strict=True):
        page = ledger.page_of(stage := way.to[0].stage, records.ENTERING)
        entered = ledger.field(page, records.ENTERED)
        yield binomial(f"stage {stage}", "entered", entered, ledger.field(page), chance)


def _of_joining(operator: Joining, ledger: Ledger) -> Iterator[Tally]:
    """Recruits' sizes; and for each stage, who joined it and at what sizes its members left."""
    yield from births.of_recruits(ledger)
    leaving = [
        (ledger.in_stage(stage, records.SURVIVED), each.chances(ledger.now))
        for each in ledger.projection.operators
        if isinstance(each, Moving) and (stage := each.process.of[0].stage) is not None
    ]
    for place, stage in enumerate(operator.model.stages):
        process, share = f"stage {stage}", operator.young_shares(ledger.now)[:, place]
        young = ledger.field(ledger.page_of(stage, records.EMERGING), records.BORN_INTO)
        yield binomial(process, "young", by_sex(young), ledger.born, share)
        moved = ledger.in_stage(stage, records.MOVED_IN)
        parts = [
            binomial(process, "moved in", moved, alive, ways[place]) for alive, ways in leaving
        ]
        mean, variance = np.sum([(part.expected, part.variance) for part in parts], axis=0)
        yield Tally(process, "moved in", True, moved, mean, variance, mean, mean)
        yield from sizes.of_emerging(ledger, place)


_EXPECTED: dict[type, Callable[[Any, Ledger], Iterator[Tally]]] = {
    Reproducing: births.of_breeding,
    Bearing: births.of_pathway,
    Surviving: _of_survival,
    Harvesting: _of_harvest,
    Growing: sizes.of_growth,
    Maturing: _of_maturing,
    Moving: _of_moves,
    Joining: _of_joining,
}
