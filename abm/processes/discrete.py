"""Discrete stages, such as a seed bank, whose members have a table of their own."""

from operator import itemgetter

import numpy as np

from abm import layout
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import as_real, compiled, i64
from abm.compiler.parts import part
from abm.layout import BLOCK, FATE, NEXT_SIZE, OUTCOMES, Books, Fish, Rules, Work
from abm.processes import blocks
from abm.processes.sizes import draw_sizes, enter_shape
from abm.random import draws
from scenario_spec import records
from scenario_spec.records import PAGES_PER_STAGE

# In `work.routes`, beside the numbers of the stages and, after them, the size axis.
_STAYS, _DIES, _EVICTED = -1, -2, -3
_has_stages = itemgetter("discrete")


@part(_has_stages)
def members(rules: Rules, work: Work, fish: Fish, stage: int) -> float:
    found = 0
    for sex in range(rules.sexes):
        for row in range(work.staged[sex]):
            found += fish.size[rules.sexes + sex, row] == stage
    return float(found)


@compiled
def _copy_row(rules: Rules, fish: Fish, table: int, row: int, target: int, place: int) -> None:
    fish.age[target, place] = fish.age[table, row]
    fish.mature[target, place] = fish.mature[table, row]
    for trait in range(rules.traits):
        fish.traits[target, place, trait] = fish.traits[table, row, trait]
    if rules.tracked:
        fish.id[target, place] = fish.id[table, row]


@compiled
def _join(rules: Rules, work: Work, fish: Fish, sex: int, first: int, i: int, stage: int) -> None:
    """Move an animal of the block from the size axis to a stage."""
    table = rules.sexes + sex
    _copy_row(rules, fish, sex, first + i, table, work.staged[sex])
    fish.size[table, work.staged[sex]] = stage
    work.staged[sex] += 1
    work.registers[FATE, i] = layout.MOVED


@compiled
def _choose(rules: Rules, work: Work, program: int, sex: int, i: int, ways: int) -> int:
    """Draw one of the ways whose chances an evaluated program begins with."""
    luck = draws.uniform(work)
    for way in range(ways):
        luck -= result(rules, work, program, sex, way)[i]
        if luck < 0:
            return way
    return _STAYS


@part(_has_stages)
def sort_founders(rules: Rules, work: Work, fish: Fish, sex: int) -> None:
    """Move to their stages the founders whose `mature` is marked 2·(stage + 1) + mature."""
    kept = i64(0)
    for first in range(0, work.count[sex], BLOCK):
        n = min(BLOCK, work.count[sex] - first)
        for i in range(n):
            mark = i64(fish.mature[sex, first + i])
            fish.mature[sex, first + i], work.registers[FATE, i] = mark % 2, layout.ALIVE
            if mark >= 2:
                _join(rules, work, fish, sex, first, i, mark // 2 - 1)
        kept = blocks.keep_living(rules, work, fish, sex, first, n, kept)
    work.count[sex] = kept


@part(_has_stages)
def divert_young(
    rules: Rules, work: Work, fish: Fish, books: Books, sex: int, first: int, n: int
) -> None:
    """Send their share of a block of recruits to each stage, whatever size was drawn for them."""
    prepare(rules, work, layout.ROUTE_YOUNG, sex)
    for i in range(n):
        stage = _choose(rules, work, layout.ROUTE_YOUNG, sex, i, rules.discrete)
        if stage != _STAYS:
            _join(rules, work, fish, sex, first, i, stage)
            if rules.ledger_ages:
                page = records.EMERGING + PAGES_PER_STAGE * stage
                books.ledger[page, sex, 0, records.BORN_INTO] += 1
        elif not rules.has_size:
            work.registers[FATE, i] = layout.ALIVE


@part(_has_stages)
def enter(rules: Rules, work: Work, fish: Fish, books: Books, sex: int) -> None:
    """Let animals on the size axis enter a stage, in place of growing."""
    prepare(rules, work, layout.ROUTE_SIZED, sex)
    kept = i64(0)
    for first in range(0, work.count[sex], BLOCK):
        n = min(BLOCK, work.count[sex] - first)
        blocks.load(rules, work, fish, sex, first, n)
        evaluate(rules, work, layout.ROUTE_SIZED, sex, n)
        draws.open_stream(rules, work, layout.ROUTE_SIZED, sex, first)
        for i in range(n):
            work.registers[FATE, i] = layout.ALIVE
            work.routes[i] = _choose(rules, work, layout.ROUTE_SIZED, sex, i, rules.discrete)
            if work.routes[i] != _STAYS:
                _join(rules, work, fish, sex, first, i, work.routes[i])
        for stage in range(rules.discrete if rules.ledger_ages else 0):
            for i in range(n):
                work.registers[OUTCOMES, i] = work.routes[i] == stage
            page = records.ENTERING + PAGES_PER_STAGE * stage
            blocks.enter_if_kept(rules, work, books, page, sex, n, 1)
        kept = blocks.keep_living(rules, work, fish, sex, first, n, kept)
    work.count[sex] = kept


@part(_has_stages)
def move_on(rules: Rules, work: Work, fish: Fish, books: Books, sex: int) -> None:
    """Those in a stage since the census survive, and move or emerge. All in one then age."""
    table, fate, kept = rules.sexes + sex, work.registers[FATE], i64(0)
    birthday = (work.step + 1) % rules.steps_per_year == 0
    for first in range(0, work.staged[sex], BLOCK):
        n = min(BLOCK, work.staged[sex] - first)
        stages, ages = fish.size[table][first:], fish.age[table][first:]
        for i in range(n):
            work.routes[i] = _STAYS
        residents = min(n, work.staged_at_census[sex] - first)
        for stage in range(rules.discrete if residents > 0 else 0):
            _leave(rules, work, fish, books, sex, first, residents, stage)
        for i in range(n):
            route = work.routes[i]
            fate[i] = layout.ALIVE
            if route <= _DIES:
                fate[i] = layout.DIED if route == _DIES else layout.EVICTED
            elif birthday and ages[i] >= rules.dying_age:
                fate[i] = layout.TOO_OLD
            elif route == rules.discrete:
                fate[i] = layout.MOVED
            elif route != _STAYS:
                stages[i] = route
            if fate[i] > layout.ALIVE:
                stages[i] = np.nan  # which a tracked life keeps as its last size
            ages[i] += birthday
        kept = blocks.keep_living(rules, work, fish, table, first, n, kept)
    work.staged[sex] = kept


@compiled
def _leave(
    rules: Rules, work: Work, fish: Fish, books: Books, sex: int, first: int, n: int, stage: int
) -> None:
    """Set the routes of the block's members of one stage, and add those who emerge to the rest."""
    table, program, to_size = rules.sexes + sex, layout.FIRST_LEAVING + stage, rules.discrete
    stages, ages = fish.size[table][first:], fish.age[table][first:]
    blocks.load(rules, work, fish, table, first, n)
    prepare(rules, work, program, sex)
    evaluate(rules, work, program, sex, n)
    draws.open_stream(rules, work, program, sex, first)
    survival, any_emerge = result(rules, work, program, sex, to_size + 1), False
    for i in range(n):
        if stages[i] != stage:
            continue
        survives = draws.uniform(work) < survival[i]
        route = _choose(rules, work, program, sex, i, to_size + 1) if survives else _DIES
        work.routes[i] = route
        any_emerge |= route == to_size
        if rules.ledger_ages:
            age = min(i64(ages[i]) - rules.first_age, rules.ledger_ages - 1)
            mature = i64(fish.mature[table, first + i]) * (rules.ledger_maturities - 1)
            state = (age * rules.ledger_maturities + mature) * (len(books.edges) - 1)
            line = books.ledger[records.IN_STAGE + PAGES_PER_STAGE * stage, sex, state]
            line[records.PRESENT] += 1
            line[records.SURVIVED] += survives
            line[records.EMERGED] += route == to_size
            if 0 <= route < to_size:
                page = records.IN_STAGE + PAGES_PER_STAGE * route
                books.ledger[page, sex, state, records.MOVED_IN] += 1
    if not any_emerge:
        return

    size, birthday = work.registers[NEXT_SIZE], (work.step + 1) % rules.steps_per_year == 0
    if rules.has_size:
        program = layout.FIRST_EMERGING + stage
        prepare(rules, work, program, sex)
        draw_sizes(rules, work, program, sex, n)
        for i in range(n):
            if stages[i] != stage or work.routes[i] != to_size:  # these drew a size in vain
                work.registers[FATE, i] = layout.MOVED
        if rules.ledger_ages:
            enter_shape(rules, work, books, program, sex, n)
    for i in range(n):
        if stages[i] != stage or work.routes[i] != to_size:
            continue
        if rules.has_size and work.registers[FATE, i] != layout.ALIVE:
            work.routes[i] = _EVICTED
            continue
        if rules.ledger_ages:
            line = books.ledger[records.EMERGING + PAGES_PER_STAGE * stage, sex, 0]
            line[records.PRESENT] += 1
            line[records.SIZES] += size[i]
            line[records.SQUARED_SIZES] += (size[i] - as_real(work, rules.size_min)) ** 2
        if not (birthday and ages[i] >= rules.dying_age):
            row = work.count[sex]
            _copy_row(rules, fish, table, first + i, sex, row)
            fish.size[sex, row] = size[i]
            fish.age[sex, row] += birthday
            work.count[sex] += 1
