"""The compiled loop over replicates, steps and passes. It can pause between any two phases."""

from numba import typeof

from abm import layout
from abm.compiler.addresses import address_of, as_named
from abm.compiler.interpreter import evaluate, prepare
from abm.compiler.jit import cached, compiled, i64, inlined, pausing_garbage_collection
from abm.layout import BLOCK, Books, Population, Program, Rules, Work
from abm.processes import (
    births,
    blocks,
    breeding,
    census,
    deaths,
    founding,
    gear_quota,
    growth,
    moves,
    recruitment,
)
from abm.processes.founding import FounderTable
from abm.random import draws
from scenario_spec.records import Array

FINISHED, PAUSED, NEEDS_ROOM, NEEDS_CHUNKS, FAULT = range(5)
_REMOVING_NOBODY = (
    layout.SUM_TOTAL,
    layout.MATURATION,
    layout.MATURE_NEWCOMERS,
    layout.CHANGE,
    layout.BEAR,
    layout.WEIGH,
)
#: The precisions, in bytes, for which `entry` is ready.
_loaded: set[int] = set()


@inlined
def _sweep(
    rules: Rules, work: Work, population: Population, books: Books, program: Program
) -> None:
    """A pass over a table, a block at a time. A kind that removes animals sets their FATE."""
    table, kind = program.table, program.kind
    kept = start = work.settled[table] if kind == layout.MATURE_NEWCOMERS else work.start[table]
    prepare(rules, work, program)
    for first in range(start, work.count[table], BLOCK):
        work.first, n = first, min(BLOCK, work.count[table] - first)
        blocks.load(rules, work, population, program, first, n)
        evaluate(rules, work, program, n)
        draws.open_stream(rules, work, program.stream, work.earlier + first - start)
        if kind == layout.SURVIVE:
            deaths.survive(rules, work, books, program, n)
        elif kind == layout.HARVEST:
            deaths.harvest(rules, work, books, program, n)
        elif kind == layout.WEIGH:
            gear_quota.weigh(work, program, n)
        elif kind == layout.REMOVE_SPENT:
            breeding.die_if_spent(n, work.registers[layout.FATE], work.registers[layout.MATURE])
        elif kind == layout.GROW:
            growth.grow(rules, work, population, books, program, n)
        elif kind == layout.CHOOSE_ROUTES:
            moves.choose_routes(rules, work, population, books, program, n)
        elif kind == layout.CHANGE:
            moves.change(rules, work, population, books, program, n)
        elif kind == layout.BEAR:
            births.bear(rules, work, population, books, program, n)
        elif kind == layout.SUM_TOTAL:
            census.sum_total(rules, work, books, program, n)
        elif kind in (layout.MATURATION, layout.MATURE_NEWCOMERS):
            growth.mature(rules, work, books, program, population.mature[table][first:], n)
        else:
            raise NotImplementedError("the kernel has no pass of this kind")
        if kind in _REMOVING_NOBODY:
            kept += n
        else:
            kept = blocks.keep_living(rules, work, population, table, first, n, kept)
    work.count[table] = kept


@compiled
def _has_room(rules: Rules, work: Work, population: Population) -> bool:
    """Whether every table has room for its movers, and for all the arrivals of its sex."""
    for table in range(rules.tables):
        arriving = work.arriving[table % rules.sexes]
        rows = work.count[table] + work.moving[table] + arriving[0] + arriving[1]
        if not rows <= population.size.shape[1]:
            return False
    return not rules.tracked or work.next_id + _arriving(work) <= len(population.lives)


@inlined
def _arriving(work: Work) -> float:
    return work.arriving[0, 0] + work.arriving[0, 1] + work.arriving[1, 0] + work.arriving[1, 1]


def advance(
    rules: Rules, work: Work, population: Population, books: Books, founders: FounderTable
) -> int:
    """Go on until the batch is done, or to the first census after `work.budget` animal-steps.

    A population large enough to split pauses at every census. The work of a chunk goes through
    one phase only.
    """
    # Numba takes in an array of one record far faster than the record.
    arguments = (rules.base, work.base, population, books, founders)
    if population.size.itemsize not in _loaded:
        with pausing_garbage_collection():
            entry.compile(tuple(map(typeof, arguments)))
        _loaded.add(population.size.itemsize)
    return entry(*arguments)


@cached
def entry(
    all_rules: Array, all_work: Array, tables: Population, kept: Books, kinds: FounderTable
) -> int:
    rules, work = all_rules[0], as_named(all_work[0])
    population, books, founders = address_of(tables), address_of(kept), address_of(kinds)
    while work.replicate < len(books.census):
        phase, animals = work.phase, 0
        for table in range(rules.tables):
            work.settled[table] = work.count[table]
            animals += work.count[table]
        if not work.is_chunk:
            if rules.adds_rows[phase] and not _has_room(rules, work, population):
                return NEEDS_ROOM
            rows = _arriving(work) if rules.adds_rows[phase] else animals
            in_one_sweep = phase == layout.ADD_FOUNDERS and founders.exact
            if rules.splits[phase] and rows > 2 * rules.chunk and not in_one_sweep:
                return NEEDS_CHUNKS
        work.phase += 1
        for place in range(rules.phase_starts[phase], rules.phase_starts[phase + 1]):
            program = rules.programs[rules.schedule[place]]
            if program.kind == layout.FOUND:
                founding.add_founders(rules, work, population, founders, program)
            elif program.kind == layout.COUNT:
                census.count(rules, work, population, books, program)
            elif program.kind == layout.BREED:
                breeding.breed(rules, work, population, books, program)
            elif program.kind == layout.SET_QUOTAS:
                deaths.set_quotas(rules, work, population, program)
            elif program.kind == layout.AIM:
                gear_quota.aim(rules, work, program)
            elif program.kind == layout.SPAWN:
                breeding.spawn(rules, work, population, books, program)
            elif program.kind == layout.SUPPLY:
                births.supply(rules, work, books, program)
            elif program.kind == layout.GATHER_YOUNG:
                births.gather_young(rules, work)
            elif program.kind == layout.TRANSFER:
                moves.transfer(rules, work, population, program)
            elif program.kind == layout.RECRUIT:
                recruitment.add_recruits(rules, work, population, books, program)
            else:
                _sweep(rules, work, population, books, program)
        if phase == layout.COUNT_FOUNDERS:
            work.step = work.next_id = 0
            blocks.fill(work.count, 0, rules.tables)
            founding.count_founders(rules, work, founders)
        elif phase == layout.OPEN_CENSUS:
            census.open_census(rules, work, books, animals)
        elif phase == layout.CLOSE_CENSUS:
            census.close_census(rules, work, books)
            if work.step == rules.steps:
                work.replicate += 1
                work.phase = layout.COUNT_FOUNDERS
            else:
                work.individual_steps += animals
        elif phase in (layout.END_FOUNDING, rules.last_phase):
            work.step += i64(phase == rules.last_phase)
            work.arriving[0, 0] = work.arriving[0, 1] = 0
            work.arriving[1, 0] = work.arriving[1, 1] = 0
            blocks.fill(work.moving, 0, rules.tables)
            work.phase = layout.OPEN_CENSUS
            work.budget -= animals + 100
            if work.budget <= 0 or animals > 2 * rules.chunk:
                return PAUSED
        if work.fault_rate >= 0:
            return FAULT
        if work.is_chunk:
            break
    return FINISHED
