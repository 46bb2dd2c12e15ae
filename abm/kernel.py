"""The compiled loop over replicates, steps and passes. It can pause between any two phases."""

from numba import typeof

from abm import layout
from abm.compiler.addresses import address_of, as_named
from abm.compiler.dispatch import one_of
from abm.compiler.jit import cached, compiled, i64, inlined, pausing_garbage_collection
from abm.layout import Books, Population, Rules, Work
from abm.processes import blocks, breeding, census, deaths, growth, moves, recruitment
from abm.processes.recruitment import FounderTable
from scenario_spec.records import Array

FINISHED, PAUSED, NEEDS_ROOM, NEEDS_CHUNKS, FAULT = range(5)
#: The precisions, in bytes, for which `entry` is ready.
_loaded: set[int] = set()

_run_pass = one_of(
    {
        layout.COUNT: census.count,
        layout.SUM_TOTAL: census.sum_total,
        layout.BREED: breeding.breed,
        layout.SURVIVE: deaths.survive,
        layout.SET_QUOTAS: deaths.set_quotas,
        layout.HARVEST: deaths.harvest,
        layout.GROW: growth.grow,
        layout.MATURATION: growth.mature,
        layout.MATURE_NEWCOMERS: growth.mature,
        layout.CHOOSE_ROUTES: moves.choose_routes,
        layout.COUNT_MOVERS: moves.count_movers,
        layout.TRANSFER: moves.transfer,
        layout.SPAWN: breeding.spawn,
        layout.RECRUIT: recruitment.add_recruits,
    }
)


@compiled
def _has_room(rules: Rules, work: Work, population: Population) -> bool:
    """Founders and recruits may begin in any table of their sex."""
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
    rules: Rules,
    work: Work,
    population: Population,
    books: Books,
    founders: FounderTable,
    budget: int,
) -> int:
    """Go on until the batch is done, or to the first census after `budget` animal-steps.

    A population large enough to split pauses at every census. The work of a chunk goes through
    one phase only.
    """
    # Numba takes in an array of one record far faster than the record.
    arguments = (rules.base, work.base, population, books, founders, budget)
    if population.size.itemsize not in _loaded:
        with pausing_garbage_collection():
            entry.compile(tuple(map(typeof, arguments)))
        _loaded.add(population.size.itemsize)
    return entry(*arguments)


@cached
def entry(
    all_rules: Array,
    all_work: Array,
    tables: Population,
    kept: Books,
    kinds: FounderTable,
    budget: int,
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
                recruitment.add_founders(rules, work, population, founders, program)
                if rules.moves:
                    moves.transfer(rules, work, population, books, program)
            else:
                _run_pass(program.kind, rules, work, population, books, program)
        if phase == layout.COUNT_FOUNDERS:
            work.step = work.next_id = 0
            blocks.fill(work.count, 0, rules.tables)
            recruitment.count_founders(rules, work, founders)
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
            work.phase = layout.OPEN_CENSUS
            budget -= animals + 100
            if budget <= 0 or animals > 2 * rules.chunk:
                return PAUSED
        if work.fault_rate >= 0:
            return FAULT
        if work.is_chunk:
            break
    return FINISHED
