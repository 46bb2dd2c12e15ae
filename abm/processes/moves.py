"""Changes of class: into a discrete stage such as a seed bank, out of one, of sex, or of patch.

A named class is only a column, which is rewritten. For any other change an animal is marked, in
its `mature` column, with the class that it is going to, and `transfer` then moves the marked rows.
Those who wait for the joining stay marked in the table of the discrete stages, where they belong
to no stage and only age.
"""

from operator import itemgetter

from abm import layout
from abm.compiler.columns import copy
from abm.compiler.interpreter import evaluate, prepare
from abm.compiler.jit import as_real, i64, inlined
from abm.compiler.lanes import Lanes
from abm.compiler.loops import elementwise, list_equal, list_unequal, set_to
from abm.compiler.parts import part
from abm.layout import BLOCK, FATE, OUTCOMES, Books, Population, Program, Rules, Work
from abm.processes import blocks
from abm.processes.choosing import STAYS, choose
from abm.processes.sizes import draw_sizes, enter_shape
from scenario_spec import records
from scenario_spec.records import PAGES_PER_STAGE, Array

#: A marked animal's `mature` is MARK·(class + 1) + mature.
MARK = 2
#: The register that holds each animal's route, or else STAYS or _EVICTED.
_WAY = OUTCOMES + 1
_EVICTED = STAYS - 1
_if_any_move = part(itemgetter("moves"))
_took = elementwise(lambda ways, way: ways == way)
_if_evicted = elementwise(lambda ways: (ways == _EVICTED).where(layout.EVICTED, layout.ALIVE))
_if_marked = elementwise(lambda mature: (mature >= MARK).where(layout.MOVED, layout.ALIVE))


@inlined
def is_member(work: Work, program: Program, i: int) -> bool:
    """Whether the block's animal i is in the program's stage, if it has one, and not leaving."""
    in_stage = program.stage < 0 or work.registers[layout.SIZE, i] == program.stage
    return in_stage and work.registers[layout.MATURE, i] < MARK


@elementwise
def _if_member(stage: Lanes, size: Lanes, mature: Lanes, theirs: Lanes, others: Lanes) -> Lanes:
    return (((stage < 0) | (size == stage)) & (mature < MARK)).where(theirs, others)


@inlined
def for_members(
    work: Work, program: Program, out: Array, theirs: Array, others: int, n: int
) -> None:
    """Put in `out` one register's values for the members, and a number for the rest."""
    size, mature = work.registers[layout.SIZE], work.registers[layout.MATURE]
    _if_member(n, out, program.stage, size, mature, theirs, others)


@inlined
def _tally(rules: Rules, work: Work, books: Books, of: int, i: int, field: int) -> None:
    """Count an animal of the block in the ledger, on the page of the stage of class `of`."""
    if rules.ledger_ages:
        page, sex = records.IN_STAGE + PAGES_PER_STAGE * rules.stage_of[of], of % rules.sexes
        books.ledger[page, sex, blocks.first_state(rules, work, books, i), field] += 1


@_if_any_move
def survive_in_stage(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Keep the FATE drawn for the members of the program's stage, and spare the rest."""
    for_members(work, program, work.registers[FATE], work.registers[FATE], layout.ALIVE, n)
    for i in range(n if rules.ledger_ages else 0):
        if not is_member(work, program, i):
            continue
        _tally(rules, work, books, program.of, i, i64(records.PRESENT))
        if work.registers[FATE, i] == layout.ALIVE:
            _tally(rules, work, books, program.of, i, i64(records.SURVIVED))


@inlined
def _choose_ways(work: Work, program: Program, n: int) -> None:
    choose(work, program, i64(0), program.count, i64(STAYS), i64(_WAY), n)


@inlined
def _mark(
    rules: Rules, work: Work, population: Population, program: Program, i: int, to: int
) -> None:
    """Mark the block's animal i for class `to`, and count it, so that room can be made."""
    population.mature[program.table, work.first + i] += MARK * (to + 1)
    target = _table_for(rules, program, to)
    work.moving[target] += target != program.table


@_if_any_move
def change(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> None:
    """Draw who changes named class, which they do at once, or sex, for which they are marked."""
    ways = work.registers[_WAY]
    _choose_ways(work, program, n)
    for way in range(program.count):
        if rules.ledger_ages and program.page >= 0:
            _took(n, work.registers[OUTCOMES], ways, way)
            blocks.enter(rules, work, books, program.page + way, program.sex, n, 1)
        for place in range(list_equal(n, work.living, ways, way)):
            i = i64(work.living[place])
            if program.labels[way] >= 0:
                population.label[program.table, work.first + i] = program.labels[way]
            else:
                _mark(rules, work, population, program, i, i64(program.to[way]))


@_if_any_move
def choose_routes(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> None:
    """Mark those who enter a discrete stage, or leave the program's."""
    table, first, ways = program.table, work.first, work.registers[_WAY]
    _choose_ways(work, program, n)
    for_members(work, program, ways, ways, STAYS, n)
    for way in range(program.count):
        if program.stage >= 0:
            _leave_stage(rules, work, books, program, way, population.size[table][first:], n)
        elif rules.stage_of[program.to[way]] >= 0:
            _took(n, work.registers[OUTCOMES], ways, way)
            page = records.ENTERING + PAGES_PER_STAGE * rules.stage_of[program.to[way]]
            blocks.enter(rules, work, books, page, program.sex, n, 1)
    _if_evicted(n, work.registers[FATE], ways)
    for place in range(list_unequal(n, work.living, ways, STAYS)):
        i = i64(work.living[place])
        if ways[i] >= 0:
            _mark(rules, work, population, program, i, i64(program.to[i64(ways[i])]))


@inlined
def _leave_stage(
    rules: Rules, work: Work, books: Books, program: Program, way: int, sizes: Array, n: int
) -> None:
    """Draw `sizes` for those who leave by route `way` (0 if unsized), and record them."""
    ways, size, fate = work.registers[_WAY], work.registers[layout.NEXT_SIZE], work.registers[FATE]
    taken, sex = list_equal(n, work.living, ways, way), program.sex
    on_arrival, stage = rules.programs[program.others[way]], rules.stage_of[program.to[way]]
    set_to(n, size, 0)
    set_to(n, fate, layout.ALIVE)
    if taken and on_arrival.parameters:
        prepare(rules, work, on_arrival)
        evaluate(rules, work, on_arrival, n)
        draw_sizes(rules, work, books, on_arrival, n)
        for i in range(n if rules.ledger_ages else 0):
            fate[i] = fate[i] if ways[i] == way else layout.MOVED  # the others drew in vain
        enter_shape(rules, work, books, on_arrival, n)
        prepare(rules, work, program)  # programs share their registers
    for place in range(taken):
        i = i64(work.living[place])
        sizes[i] = size[i]
        if stage >= 0:
            _tally(rules, work, books, i64(program.to[way]), i, i64(records.MOVED_IN))
            continue
        _tally(rules, work, books, program.of, i, i64(records.EMERGED))
        if fate[i] != layout.ALIVE:
            ways[i] = _EVICTED
        elif rules.ledger_ages:
            line = books.ledger[records.EMERGING + PAGES_PER_STAGE * program.stage, sex, 0]
            line[records.PRESENT] += 1
            line[records.SIZES] += size[i]
            line[records.SQUARED_SIZES] += (size[i] - as_real(work, rules.size_min)) ** 2


@_if_any_move
def divert_young(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> None:
    """Send their share of a block of recruits along each route, whatever size they drew."""
    prepare(rules, work, program)
    _choose_ways(work, program, n)
    for i in range(n):
        way = i64(work.registers[_WAY, i])
        if way != STAYS:
            _move_row(rules, work, population, program, work.first + i, i64(program.to[way]))
            work.registers[FATE, i] = layout.MOVED
            if rules.ledger_ages:
                page = records.EMERGING + PAGES_PER_STAGE * rules.stage_of[program.to[way]]
                books.ledger[page, program.sex, 0, records.BORN_INTO] += 1


@inlined
def _table_for(rules: Rules, program: Program, to: int) -> int:
    return rules.sized_tables + program.sex if program.waits else rules.table_of[to]


@inlined
def _copy_row(
    rules: Rules, population: Population, table: int, row: int, target: int, place: int
) -> None:
    population.size[target, place] = population.size[table, row]
    population.age[target, place] = population.age[table, row]
    population.mature[target, place] = population.mature[table, row]
    for trait in range(rules.traits):
        population.traits[target, place, trait] = population.traits[table, row, trait]
    if rules.labels:
        population.label[target, place] = population.label[table, row]
    if rules.tracked:
        population.id[target, place] = population.id[table, row]


@inlined
def _move_row(
    rules: Rules, work: Work, population: Population, program: Program, row: int, to: int
) -> bool:
    """Put an animal in class `to`, or where it waits for that. Return whether it left the table."""
    table, target, place = program.table, _table_for(rules, program, to), row
    if target != table:
        place = work.count[target]
        work.count[target] += 1
        work.moving[target] = max(work.moving[target] - 1, 0)
        _copy_row(rules, population, table, row, target, place)
    if not program.waits:
        population.mature[target, place] &= MARK - 1
        if rules.stage_of[to] >= 0:
            population.size[target, place] = rules.stage_of[to]
        elif not rules.matures_by_chance:  # a new sex has its own size at maturity
            threshold = as_real(work, rules.maturity_size[target])
            population.mature[target, place] = population.size[target, place] >= threshold
    return target != table


@_if_any_move
def transfer(rules: Rules, work: Work, population: Population, program: Program) -> None:
    """Move a table's marked rows, from the last up. Its last row fills each gap."""
    table, fate, marks = program.table, work.registers[FATE], work.registers[layout.MATURE]
    for end in range(work.count[table], 0, -BLOCK):
        first = max(end - BLOCK, 0)
        copy(end - first, marks, population.mature[table][first:])
        _if_marked(end - first, fate, marks)
        for place in range(list_equal(end - first, work.living, fate, layout.MOVED) - 1, -1, -1):
            i = i64(work.living[place])
            if _move_row(rules, work, population, program, first + i, i64(marks[i]) // MARK - 1):
                work.count[table] -= 1
                _copy_row(rules, population, table, work.count[table], table, first + i)
