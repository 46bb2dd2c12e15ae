"""Growing, ageing and maturing."""

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import as_real, compiled, inlined
from abm.layout import (
    BLOCK,
    DRAW,
    FATE,
    GROW,
    MATURATION,
    NEXT_SIZE,
    OUTCOMES,
    SIZE,
    Books,
    Fish,
    Rules,
    Work,
)
from abm.processes import blocks
from abm.processes.sizes import draw_sizes, enter_shape
from abm.random import draws
from scenario_spec import records


@compiled
def grow(rules: Rules, work: Work, fish: Fish, books: Books, sex: int) -> None:
    """Draw each animal's next size, and in the year's last step add a year to its age."""
    prepare(rules, work, GROW, sex)
    birthday = (work.step + 1) % rules.steps_per_year == 0
    fate = work.registers[FATE]
    kept = work.start[sex]
    for first in range(work.start[sex], work.count[sex], BLOCK):
        n = min(BLOCK, work.count[sex] - first)
        blocks.load(rules, work, fish, sex, first, n)
        if rules.has_size:
            draws.open_stream(rules, work, GROW, sex, first)
            draw_sizes(rules, work, GROW, sex, n)
            blocks.copy(fish.size[sex][first:], work.registers[NEXT_SIZE], n)
            if rules.ledger_ages:
                enter_shape(rules, work, books, GROW, sex, n)
        else:
            blocks.fill(fate, f32(layout.ALIVE), n)
        if rules.ledger_ages:
            _enter_increments(rules, work, books, sex, n)
        if birthday:
            age, dying_age = fish.age[sex][first:], rules.dying_age
            for i in range(n):
                fate[i] = f32(layout.TOO_OLD) if age[i] >= dying_age else fate[i]
                age[i] += 1
        if blocks.total(fate, n) > 0 or kept < first:
            kept = blocks.keep_living(rules, work, fish, sex, first, n, kept)
        else:
            kept += n
    work.count[sex] = kept


@inlined
def _enter_increments(rules: Rules, work: Work, books: Books, sex: int, n: int) -> None:
    size, next_size = work.registers[SIZE], work.registers[NEXT_SIZE]
    grown, increment = work.registers[OUTCOMES], work.registers[OUTCOMES + 1]
    squared = work.registers[OUTCOMES + 2]
    blocks.mark_living(work, n)
    for i in range(n):
        increment[i] = grown[i] * (next_size[i] - size[i])
        squared[i] = increment[i] * increment[i]
    blocks.enter_if_kept(rules, work, books, records.GROWTH, sex, n, 3)


@compiled
def mature_by_size(rules: Rules, work: Work, fish: Fish, sex: int, first: int, n: int) -> None:
    size, is_mature = fish.size[sex][first:], fish.mature[sex][first:]
    threshold = as_real(work, rules.maturity_size[sex])
    for i in range(n):
        is_mature[i] = size[i] >= threshold


@compiled
def mature(
    rules: Rules, work: Work, fish: Fish, books: Books, sex: int, start: int, purpose: int
) -> None:
    """Test the rows from `start` on, at their new size and age."""
    if not rules.matures_by_chance:
        mature_by_size(rules, work, fish, sex, start, work.count[sex] - start)
        return
    prepare(rules, work, MATURATION, sex)
    chance, draw = result(rules, work, MATURATION, sex, 0), work.registers[DRAW]
    matured = work.registers[OUTCOMES]
    for first in range(start, work.count[sex], BLOCK):
        n = min(BLOCK, work.count[sex] - first)
        blocks.load(rules, work, fish, sex, first, n)
        evaluate(rules, work, MATURATION, sex, n)
        draws.open_stream(rules, work, purpose, sex, work.earlier + first - start)
        draws.uniforms(work, n)
        is_mature = fish.mature[sex][first:]
        for i in range(n):
            matured[i] = draw[i] < chance[i]
            is_mature[i] |= np.uint8(draw[i] < chance[i])
        blocks.enter_if_kept(rules, work, books, records.MATURING, sex, n, 1)
