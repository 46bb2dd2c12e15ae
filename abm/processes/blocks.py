"""Moving a block of animals between the population and the registers, and into the ledger."""

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.columns import copy
from abm.compiler.jit import as_real, compiled, i64, inlined
from abm.compiler.loops import list_equal, list_unequal
from abm.compiler.parts import part
from abm.layout import (
    AGE,
    FATE,
    LABEL,
    MATURE,
    OUTCOMES,
    SIZE,
    Books,
    Population,
    Program,
    Rules,
    Work,
)
from scenario_spec import records
from scenario_spec.records import Array


@inlined
def fill(target: Array, value: float | np.number, n: int) -> None:
    for i in range(n):
        target[i] = value


@inlined
def first_above(rising: Array, target: float, n: int) -> int:
    """Bisection: the first of n places whose value is above the target, or the last place."""
    low, left = np.uint64(0), np.uint64(n)
    while left > np.uint64(1):  # the only branch, and the same for every target
        half = left >> np.uint64(1)
        low += half * np.uint64(not rising[low + half - np.uint64(1)] > target)
        left -= half
    return i64(low)


@compiled
def load(
    rules: Rules, work: Work, population: Population, program: Program, first: int, n: int
) -> None:
    """Load n rows of the program's table, from `first`, into the registers."""
    table = program.table
    copy(n, work.registers[SIZE], population.size[table][first:])
    if rules.loads_age or program.reads_age:
        copy(n, work.registers[AGE], population.age[table][first:])
    if rules.loads_age or program.reads_mature:
        copy(n, work.registers[MATURE], population.mature[table][first:])
    if rules.labels:
        copy(n, work.registers[LABEL], population.label[table][first:])
    for trait in range(rules.traits):
        for i in range(n):
            work.registers[layout.TRAITS + trait, i] = population.traits[table, first + i, trait]


@inlined
def _move_up(work: Work, column: Array, first: int, count: int, gaps: int, kept: int) -> None:
    """What `keep_living` does, for a column that only some models have."""
    block, beyond, target = column[first:], column[first + count :], column[kept:]
    for i in range(gaps):
        block[work.gaps[i]] = beyond[work.living[i]]
    for i in range(count if kept < first else 0):
        target[i] = block[i]


@part()
def keep_living(
    rules: Rules, work: Work, population: Population, table: int, first: int, n: int, kept: int
) -> int:
    """Compact a table: move the block's ALIVE rows up behind the `kept`. Return the new count.

    The block's last survivors first take the places of its dead, so that the rest move as one.
    """
    fate = work.registers[FATE]
    if rules.tracked:
        for i in range(n):
            if fate[i] > layout.ALIVE:
                life = population.lives[population.id[table, first + i]]
                life[layout.LAST_FATE], life[layout.LAST_STEP] = fate[i], work.step
                if table < rules.sized_tables:
                    life[layout.LAST_SIZE] = population.size[table, first + i]
    count = n - list_unequal(n, work.gaps, fate, layout.ALIVE)
    if count == n and kept == first:
        return kept + n
    gaps = list_equal(n - count, work.living, fate[count:], layout.ALIVE)
    size, age, mature = population.size[table], population.age[table], population.mature[table]
    for i in range(gaps):
        to, row = np.uint64(first) + work.gaps[i], np.uint64(first + count) + work.living[i]
        size[to], age[to], mature[to] = size[row], age[row], mature[row]
    if kept < first:
        copy(count, size[kept:], size[first:])
        copy(count, age[kept:], age[first:])
        copy(count, mature[kept:], mature[first:])
    if rules.labels:
        _move_up(work, population.label[table], first, count, gaps, kept)
    for trait in range(rules.traits):
        _move_up(work, population.traits[table, :, trait], first, count, gaps, kept)
    if rules.tracked:
        _move_up(work, population.id[table], first, count, gaps, kept)
    return kept + count


@inlined
def first_state(rules: Rules, work: Work, books: Books, i: int) -> int:
    """The ledger's state for the block's animal i: at its age and kind, but in size cell 0."""
    age = min(i64(work.registers[AGE, i]) - rules.first_age, rules.ledger_ages - 1)
    mature = i64(work.registers[MATURE, i]) * (rules.ledger_maturities - 1)
    group = age * rules.labels + i64(work.registers[LABEL, i]) if rules.labels else age
    return (group * rules.ledger_maturities + mature) * (len(books.edges) - 1)


@part()
def enter(
    rules: Rules, work: Work, books: Books, page: int, sex: int, n: int, outcomes: int
) -> None:
    """Add the block to the ledger with its 1 or 3 OUTCOMES, and note each animal's state."""
    if not rules.ledger_ages:
        return
    size, guide, states = work.registers[SIZE], books.cell_guide, work.states
    origin, top = as_real(work, rules.size_min), f32(len(guide) - 1)
    steps_per_size = as_real(work, top / (rules.size_max - rules.size_min) if rules.has_size else 0)
    for i in range(n):
        place = (size[i] - origin) * steps_per_size
        place = place if place > f32(0) else f32(0)
        states[i] = np.int32(place if place < top else top)
    upper_edges = books.edges[1:]
    for i in range(n):
        cell = np.uint64(guide[states[i]])
        while size[i] >= upper_edges[cell]:
            cell += np.uint64(1)
        states[i] = cell
    if rules.ledger_ages * rules.ledger_maturities > 1 or rules.labels > 1:
        for i in range(n):
            states[i] += first_state(rules, work, books, i)
    lines, first = books.ledger[page, sex], work.registers[OUTCOMES]
    second, third = work.registers[OUTCOMES + 1], work.registers[OUTCOMES + 2]
    for i in range(n):
        state = states[i]
        lines[state, records.PRESENT] += 1
        lines[state, records.SIZES] += size[i]
        lines[state, records.SIZES + 1] += first[i]
        if outcomes > 1:
            lines[state, records.SIZES + 2] += second[i]
            lines[state, records.SIZES + 3] += third[i]


@inlined
def mark_living(work: Work, n: int) -> None:
    """Make the first outcome 1 for those whose FATE is ALIVE, and 0 for the rest."""
    living, fate = work.registers[OUTCOMES], work.registers[FATE]
    for i in range(n):
        living[i] = fate[i] == layout.ALIVE
