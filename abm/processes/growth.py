"""Growing, ageing and maturing."""

import numpy as np

from abm import layout
from abm.compiler.columns import copy, on_columns
from abm.compiler.interpreter import result
from abm.compiler.jit import as_real, compiled, inlined
from abm.compiler.loops import set_to
from abm.layout import FATE, NEXT_SIZE, OUTCOMES, SIZE, Books, Population, Program, Rules, Work
from abm.processes import blocks
from abm.processes.sizes import draw_sizes, enter_shape
from abm.random import draws
from scenario_spec import records
from scenario_spec.records import Array

_AGELESS = np.iinfo(np.uint16).max
_die_of_age = on_columns(lambda fate, age, oldest: (age >= oldest).where(layout.TOO_OLD, fate))
_one_more = on_columns(lambda age: (age + 1).at_most(_AGELESS))
_at_least = on_columns(lambda size, threshold: size >= threshold)


@compiled
def grow(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> None:
    """Draw each animal's next size, and in the year's last step add a year to its age."""
    table, first, fate = program.table, work.first, work.registers[FATE]
    size, age = population.size[table][first:], population.age[table][first:]
    if program.parameters:
        draw_sizes(rules, work, books, program, n)
        copy(n, size, work.registers[NEXT_SIZE])
        enter_shape(rules, work, books, program, n)
    else:
        set_to(n, fate, layout.ALIVE)
    if program.stage < 0:
        if rules.ledger_ages:
            _enter_increments(rules, work, books, program.sex, n)
        mature_by_size(rules, work, program.sex, size, population.mature[table][first:], n)
    if (work.step + 1) % rules.steps_per_year == 0:
        if rules.dying_age < _AGELESS:
            _die_of_age(n, fate, fate, age, rules.dying_age)
        _one_more(n, age, age)


@inlined
def _enter_increments(rules: Rules, work: Work, books: Books, sex: int, n: int) -> None:
    size, next_size = work.registers[SIZE], work.registers[NEXT_SIZE]
    grown, increment = work.registers[OUTCOMES], work.registers[OUTCOMES + 1]
    squared = work.registers[OUTCOMES + 2]
    blocks.mark_living(work, n)
    for i in range(n):
        increment[i] = grown[i] * (next_size[i] - size[i])
        squared[i] = increment[i] * increment[i]
    blocks.enter(rules, work, books, records.GROWTH, sex, n, 3)


@compiled
def mature_by_size(rules: Rules, work: Work, sex: int, size: Array, mature: Array, n: int) -> None:
    if not rules.matures_by_chance:
        _at_least(n, mature, size, as_real(work, rules.maturity_size[sex]))


@compiled
def mature(rules: Rules, work: Work, books: Books, program: Program, flags: Array, n: int) -> None:
    """Set the block's `flags` of maturity, by size or else by chance."""
    if not rules.matures_by_chance:
        mature_by_size(rules, work, program.sex, work.registers[SIZE], flags, n)
        return
    chance, draw = result(work, program, 0), work.registers[layout.DRAW]
    lasts = rules.maturity_lasts
    draws.uniforms(work, n)
    for i in range(n):
        work.registers[OUTCOMES, i] = draw[i] < chance[i]
        flags[i] = (flags[i] & lasts) | np.uint8(draw[i] < chance[i])
    blocks.enter(rules, work, books, records.MATURING, program.sex, n, 1)
