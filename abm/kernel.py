"""The compiled loop over replicates and steps. It can pause anywhere between two phases."""

from numba import typeof

from abm import layout
from abm.compiler.addresses import address_of, as_named
from abm.compiler.jit import cached, compiled, i64, inlined, pausing_garbage_collection
from abm.layout import (
    ADD_FOUNDERS,
    ADD_RECRUITS,
    CENSUS,
    CHANGE_SEXES,
    CLOSE_CENSUS,
    COUNT_FOUNDERS,
    END_STEP,
    LIVE,
    OPEN_CENSUS,
    SPAWNING,
    Books,
    Fish,
    Rules,
    Work,
)
from abm.processes import breeding, census, deaths, discrete, growth, recruitment, sex_change
from abm.processes.recruitment import FounderTable
from scenario_spec.records import Array

FINISHED, PAUSED, NEEDS_ROOM, NEEDS_CHUNKS, FAULT = range(5)
#: The precisions, in bytes, for which `entry` is ready.
_loaded: set[int] = set()


@compiled
def _live_one_step(rules: Rules, work: Work, fish: Fish, books: Books) -> None:
    """Everything between the census and spawning, in the scenario's order."""
    for place in range(rules.stage_count):
        stage = rules.stages[place]
        competing = stage == layout.SURVIVAL_STAGE and rules.harvest == layout.BY_ENCOUNTERS
        if stage == layout.HARVEST_STAGE or competing:
            deaths.harvest(rules, work, fish, books)
            continue
        for sex in range(rules.sexes):
            if stage == layout.BREEDING_STAGE:
                breeding.breed(rules, work, fish, books, sex)
            elif stage == layout.SURVIVAL_STAGE:
                deaths.survive(rules, work, fish, books, sex)
            elif stage == layout.ENTRY_STAGE:
                discrete.enter(rules, work, fish, books, sex)
            else:
                growth.grow(rules, work, fish, books, sex)
                growth.mature(rules, work, fish, books, sex, work.start[sex], layout.MATURATION)
    for sex in range(rules.sexes if rules.discrete else 0):
        start = work.count[sex]
        discrete.move_on(rules, work, fish, books, sex)
        growth.mature(rules, work, fish, books, sex, start, layout.MATURE_ON_EMERGING)


@compiled
def _has_room(rules: Rules, work: Work, fish: Fish) -> bool:
    lives = float(work.next_id)
    for sex in range(rules.sexes):
        arriving = work.arriving[sex, 0] + work.arriving[sex, 1]
        lives += arriving
        # Room for all in each table, so that they can move between stages.
        if not work.count[sex] + work.staged[sex] + arriving <= fish.size.shape[1]:
            return False
    return not rules.tracked or lives <= len(fish.lives)


@compiled
def _goes_by_chunks(rules: Rules, work: Work, founders: FounderTable) -> bool:
    if not rules.splits[work.phase] or (work.phase == ADD_FOUNDERS and founders.exact):
        return False
    if work.phase == ADD_FOUNDERS or work.phase == ADD_RECRUITS:
        arriving = work.arriving
        return arriving[0, 0] + arriving[0, 1] + arriving[1, 0] + arriving[1, 1] > 2 * rules.chunk
    return work.count[0] + work.count[1] > 2 * rules.chunk


def advance(
    rules: Rules, work: Work, fish: Fish, books: Books, founders: FounderTable, budget: int
) -> int:
    """Go on until the batch is done, or to the first census after `budget` animal-steps.

    A population large enough to split pauses at every census. The work of a chunk goes through
    one phase only.
    """
    # Numba takes in an array of one record far faster than the record.
    arguments = (rules.base, work.base, fish, books, founders, budget)
    if fish.size.itemsize not in _loaded:
        with pausing_garbage_collection():
            entry.compile(tuple(map(typeof, arguments)))
        _loaded.add(fish.size.itemsize)
    return entry(*arguments)


@cached
def entry(
    rules: Array, work: Array, fish: Fish, books: Books, founders: FounderTable, budget: int
) -> int:
    return _advance(
        rules[0],
        as_named(work[0]),
        address_of(fish),
        address_of(books),
        address_of(founders),
        budget,
    )


@inlined
def _advance(
    rules: Rules, work: Work, fish: Fish, books: Books, founders: FounderTable, budget: int
) -> int:
    while work.replicate < len(books.census):
        phase = work.phase
        if not work.is_chunk:
            if phase in (ADD_FOUNDERS, CHANGE_SEXES) and not _has_room(rules, work, fish):
                return NEEDS_ROOM
            if _goes_by_chunks(rules, work, founders):
                return NEEDS_CHUNKS
        work.phase += 1
        animals = work.count[0] + work.count[1] + work.staged[0] + work.staged[1]
        if phase == COUNT_FOUNDERS:
            work.step = work.next_id = work.count[0] = work.count[1] = 0
            work.staged[0] = work.staged[1] = 0
            recruitment.count_founders(rules, work, founders)
        elif phase == ADD_FOUNDERS:
            for sex in range(rules.sexes):
                recruitment.add_founders(rules, work, fish, books, founders, sex)
        elif phase == OPEN_CENSUS:
            census.open_census(rules, work, books)
        elif phase == CENSUS:
            census.take_census(rules, work, fish, books)
        elif phase == CLOSE_CENSUS:
            census.close_census(rules, work, books)
            if work.step == rules.steps:
                work.replicate += 1
                work.phase = COUNT_FOUNDERS
            else:
                work.individual_steps += animals
        elif phase == LIVE:
            _live_one_step(rules, work, fish, books)
        elif phase == SPAWNING:
            breeding.spawn(rules, work, fish, books)
            if rules.sex_change > 0 and (work.step + 1) % rules.steps_per_year == 0:
                sex_change.count_changers(rules, work, fish)
        elif phase == CHANGE_SEXES:
            if work.arriving[1, 1] > 0:
                sex_change.move_changers(rules, work, fish)
                work.arriving[1, 1] = 0
        elif phase == ADD_RECRUITS:
            for sex in range(rules.sexes):
                recruitment.add_recruits(rules, work, fish, books, sex)
        else:  # the end of the founding, or of a step
            work.step += i64(phase == END_STEP)
            work.arriving[0, 0] = work.arriving[0, 1] = 0
            work.arriving[1, 0] = work.arriving[1, 1] = 0
            work.phase = OPEN_CENSUS
            budget -= animals + 100
            if budget <= 0 or animals > 2 * rules.chunk:
                return PAUSED
        if work.fault_rate >= 0:
            return FAULT
        if work.is_chunk:
            break
    return FINISHED
