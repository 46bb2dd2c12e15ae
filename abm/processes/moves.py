"""Changes of class: into a discrete stage such as a seed bank, out of one, or of sex.

An animal that chooses a route is marked, in its `mature` column, with the class that it is going
to. `transfer` then moves the marked rows. Those who wait for the joining stay marked in the table
of the discrete stages, where they belong to no stage and only age.
"""

from operator import itemgetter

from abm import layout
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import as_real, compiled, i64, inlined
from abm.compiler.loops import list_equal, set_to
from abm.compiler.parts import part
from abm.layout import BLOCK, FATE, OUTCOMES, Books, Population, Program, Rules, Work
from abm.processes import blocks
from abm.processes.sizes import draw_sizes, enter_shape
from abm.random import draws
from scenario_spec import records
from scenario_spec.records import PAGES_PER_STAGE

#: A marked animal's `mature` is MARK·(class + 1) + mature.
MARK = 2
#: A register with the way that each of the block takes, or else one of the next two.
_WAY = OUTCOMES + 1
_STAYS, _EVICTED = -1, -2
_if_any_move = part(itemgetter("moves"))


@inlined
def _is_member(population: Population, program: Program, row: int) -> bool:
    is_unmarked = population.mature[program.table, row] < MARK
    return program.stage < 0 or (
        is_unmarked and population.size[program.table, row] == program.stage
    )


@compiled
def _tally(
    rules: Rules, work: Work, books: Books, sex: int, stage: int, i: int, field: int
) -> None:
    """Count an animal of the block on a discrete stage's page of the ledger."""
    if rules.ledger_ages:
        state = blocks.first_state(rules, work, books, i)
        books.ledger[records.IN_STAGE + PAGES_PER_STAGE * stage, sex, state, field] += 1


@_if_any_move
def survive_in_stage(
    rules: Rules,
    work: Work,
    population: Population,
    books: Books,
    program: Program,
    first: int,
    n: int,
) -> None:
    """Keep the FATE drawn for the members of the program's stage, and spare the rest."""
    for i in range(n):
        if not _is_member(population, program, first + i):
            work.registers[FATE, i] = layout.ALIVE
            continue
        _tally(rules, work, books, program.sex, program.stage, i, i64(records.PRESENT))
        if work.registers[FATE, i] == layout.ALIVE:
            _tally(rules, work, books, program.sex, program.stage, i, i64(records.SURVIVED))


@compiled
def _choose(work: Work, program: Program, i: int) -> int:
    """Draw one of the ways, whose chances are an evaluated program's results."""
    luck = draws.uniform(work)
    for way in range(program.count):
        luck -= result(work, program, way)[i]
        if luck < 0:
            return way
    return _STAYS


@_if_any_move
def choose_routes(
    rules: Rules, work: Work, population: Population, books: Books, program: Program
) -> None:
    """Mark those who leave the program's class."""
    table, ways, kept = program.table, work.registers[_WAY], i64(0)
    for first in range(0, work.count[table], BLOCK):
        n = min(BLOCK, work.count[table] - first)
        blocks.load(rules, work, population, table, first, n)
        prepare(rules, work, program)  # for each block, as the programs for sizes share registers
        evaluate(rules, work, program, n)
        draws.open_stream(rules, work, program.stream, first)
        for i in range(n):
            ways[i] = (
                _choose(work, program, i) if _is_member(population, program, first + i) else _STAYS
            )
        for way in range(program.count):
            stage = rules.stage_of[program.to[way]]
            if program.stage >= 0:
                _leave_stage(rules, work, books, program, way, population.size[table][first:], n)
            elif stage >= 0 and rules.ledger_ages:
                for i in range(n):
                    work.registers[OUTCOMES, i] = ways[i] == way
                page = records.ENTERING + PAGES_PER_STAGE * stage
                blocks.enter(rules, work, books, page, program.sex, n, 1)
        for i in range(n):
            work.registers[FATE, i] = layout.EVICTED if ways[i] == _EVICTED else layout.ALIVE
            if ways[i] >= 0:
                population.mature[table, first + i] += MARK * (program.to[i64(ways[i])] + 1)
        kept = blocks.keep_living(rules, work, population, table, first, n, kept)
    work.count[table] = kept


@inlined
def _leave_stage(
    rules: Rules, work: Work, books: Books, program: Program, way: int, sizes: records.Array, n: int
) -> None:
    """Give those of the block who take one way their `sizes` (0 for none), and record them."""
    ways, size, fate = work.registers[_WAY], work.registers[layout.NEXT_SIZE], work.registers[FATE]
    taken, sex = list_equal(n, work.living, ways, way), program.sex
    on_arrival, stage = rules.programs[program.others[way]], rules.stage_of[program.to[way]]
    set_to(n, size, 0)
    set_to(n, fate, layout.ALIVE)
    if taken and on_arrival.parameters:
        prepare(rules, work, on_arrival)
        draw_sizes(rules, work, on_arrival, n)
        for i in range(n):
            fate[i] = fate[i] if ways[i] == way else layout.MOVED  # the others drew in vain
        if rules.ledger_ages:
            enter_shape(rules, work, books, on_arrival, n)
    for place in range(taken):
        i = i64(work.living[place])
        sizes[i] = size[i]
        if stage >= 0:
            _tally(rules, work, books, sex, stage, i, i64(records.MOVED_IN))
            continue
        _tally(rules, work, books, sex, program.stage, i, i64(records.EMERGED))
        if fate[i] != layout.ALIVE:
            ways[i] = _EVICTED
        elif rules.ledger_ages:
            line = books.ledger[records.EMERGING + PAGES_PER_STAGE * program.stage, sex, 0]
            line[records.PRESENT] += 1
            line[records.SIZES] += size[i]
            line[records.SQUARED_SIZES] += (size[i] - as_real(work, rules.size_min)) ** 2


@_if_any_move
def divert_young(
    rules: Rules,
    work: Work,
    population: Population,
    books: Books,
    program: Program,
    first: int,
    n: int,
) -> None:
    """Send their share of a block of recruits along each route, whatever size they drew."""
    prepare(rules, work, program)
    for i in range(n):
        if (way := _choose(work, program, i)) != _STAYS:
            _move_row(rules, work, population, program, first + i, i64(program.to[way]))
            work.registers[FATE, i] = layout.MOVED
            if rules.ledger_ages:
                page = records.EMERGING + PAGES_PER_STAGE * rules.stage_of[program.to[way]]
                books.ledger[page, program.sex, 0, records.BORN_INTO] += 1


@inlined
def _table_for(rules: Rules, program: Program, to: int) -> int:
    return rules.sized_tables + program.sex if program.waits else rules.table_of[to]


@compiled
def _move_row(
    rules: Rules, work: Work, population: Population, program: Program, row: int, to: int
) -> bool:
    """Put an animal in class `to`, or where it waits for that. Return whether it left the table."""
    table, target, place = program.table, _table_for(rules, program, to), row
    if target != table:
        place = work.count[target]
        work.count[target] += 1
        population.size[target, place] = population.size[table, row]
        population.age[target, place] = population.age[table, row]
        population.mature[target, place] = population.mature[table, row]
        blocks.copy(population.traits[target, place], population.traits[table, row], rules.traits)
        if rules.tracked:
            population.id[target, place] = population.id[table, row]
    if not program.waits:
        population.mature[target, place] %= MARK
        if rules.stage_of[to] >= 0:
            population.size[target, place] = rules.stage_of[to]
    return target != table


@_if_any_move
def count_movers(
    rules: Rules, work: Work, population: Population, books: Books, program: Program
) -> None:
    """Say how many rows `transfer` will add to each table."""
    for mark in population.mature[program.table, : work.count[program.table]]:
        if mark >= MARK:
            target = _table_for(rules, program, i64(mark) // MARK - 1)
            work.moving[target] += target != program.table


@_if_any_move
def transfer(
    rules: Rules, work: Work, population: Population, books: Books, program: Program
) -> None:
    """Move the marked rows of the program's table."""
    table, kept = program.table, work.start[program.table]
    for first in range(work.start[table], work.count[table], BLOCK):
        n = min(BLOCK, work.count[table] - first)
        for i in range(n):
            to = i64(population.mature[table, first + i]) // MARK - 1
            left = to >= 0 and _move_row(rules, work, population, program, first + i, to)
            work.registers[FATE, i] = layout.MOVED if left else layout.ALIVE
        kept = blocks.keep_living(rules, work, population, table, first, n, kept)
    work.count[table] = kept
    blocks.fill(work.moving, 0, rules.tables)
