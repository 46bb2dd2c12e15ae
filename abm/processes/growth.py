"""Growing, ageing and maturing."""

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import as_real, compiled, inlined
from abm.layout import BLOCK, FATE, NEXT_SIZE, OUTCOMES, Books, Population, Program, Rules, Work
from abm.processes import blocks
from abm.processes.sizes import draw_sizes, enter_shape
from abm.random import draws
from scenario_spec import records


@compiled
def grow(rules: Rules, work: Work, population: Population, books: Books, program: Program) -> None:
    """Draw each animal's next size, and in the year's last step add a year to its age."""
    prepare(rules, work, program)
    birthday = (work.step + 1) % rules.steps_per_year == 0
    table, fate = program.table, work.registers[FATE]
    kept = work.start[table]
    for first in range(work.start[table], work.count[table], BLOCK):
        n = min(BLOCK, work.count[table] - first)
        blocks.load(rules, work, population, table, first, n)
        if program.parameters:
            draws.open_stream(rules, work, program.stream, first)
            draw_sizes(rules, work, program, n)
            blocks.copy(population.size[table][first:], work.registers[NEXT_SIZE], n)
            if rules.ledger_ages:
                enter_shape(rules, work, books, program, n)
        else:
            blocks.fill(fate, f32(layout.ALIVE), n)
        if rules.ledger_ages and program.stage < 0:
            _enter_increments(rules, work, books, program.sex, n)
        if birthday:
            age, dying_age = population.age[table][first:], rules.dying_age
            for i in range(n):
                fate[i] = f32(layout.TOO_OLD) if age[i] >= dying_age else fate[i]
                age[i] += 1
        if blocks.total(fate, n) > 0 or kept < first:
            kept = blocks.keep_living(rules, work, population, table, first, n, kept)
        else:
            kept += n
    work.count[table] = kept
    if program.stage < 0 and not rules.matures_by_chance:
        mature_by_size(rules, work, population, program, work.start[table], kept)


@inlined
def _enter_increments(rules: Rules, work: Work, books: Books, sex: int, n: int) -> None:
    size, next_size = work.registers[layout.SIZE], work.registers[NEXT_SIZE]
    grown, increment = work.registers[OUTCOMES], work.registers[OUTCOMES + 1]
    squared = work.registers[OUTCOMES + 2]
    blocks.mark_living(work, n)
    for i in range(n):
        increment[i] = grown[i] * (next_size[i] - size[i])
        squared[i] = increment[i] * increment[i]
    blocks.enter(rules, work, books, records.GROWTH, sex, n, 3)


@compiled
def mature_by_size(
    rules: Rules, work: Work, population: Population, program: Program, first: int, stop: int
) -> None:
    size, is_mature = (
        population.size[program.table][first:],
        population.mature[program.table][first:],
    )
    threshold = as_real(work, rules.maturity_size[program.sex])
    for i in range(stop - first):
        is_mature[i] = size[i] >= threshold


@compiled
def mature(
    rules: Rules, work: Work, population: Population, books: Books, program: Program
) -> None:
    """Test a class, or just those who joined it in this phase, at their new size and age."""
    table = program.table
    start = work.start[table] if program.kind == layout.MATURATION else work.settled[table]
    if not rules.matures_by_chance:
        mature_by_size(rules, work, population, program, start, work.count[table])
        return
    prepare(rules, work, program)
    chance, draw = result(work, program, 0), work.registers[layout.DRAW]
    matured = work.registers[OUTCOMES]
    for first in range(start, work.count[table], BLOCK):
        n = min(BLOCK, work.count[table] - first)
        blocks.load(rules, work, population, table, first, n)
        evaluate(rules, work, program, n)
        draws.open_stream(rules, work, program.stream, work.earlier + first - start)
        draws.uniforms(work, n)
        is_mature = population.mature[table][first:]
        for i in range(n):
            matured[i] = draw[i] < chance[i]
            is_mature[i] |= np.uint8(draw[i] < chance[i])
        if rules.ledger_ages:
            blocks.enter(rules, work, books, records.MATURING, program.sex, n, 1)
