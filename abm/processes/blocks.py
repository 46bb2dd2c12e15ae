"""Moving a block of animals between the population and the registers, and into the ledger."""

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.jit import as_real, compiled, i64, inlined, summing
from abm.compiler.loops import list_equal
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
def copy(target: Array, source: Array, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@inlined
def fill(target: Array, value: float | np.number, n: int) -> None:
    for i in range(n):
        target[i] = value


@summing
def total(values: Array, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += values[i]
    return result


@summing
def weighted_total(values: Array, weights: Array, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += values[i] * weights[i]
    return result


@inlined
def first_above(rising: Array, target: float, n: int) -> int:
    """Bisection: the first of n places whose value is above the target, or the last place."""
    low, high = 0, n - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > target else (middle + 1, high)
    return low


@compiled
def load(
    rules: Rules, work: Work, population: Population, program: Program, first: int, n: int
) -> None:
    """Load n rows of the program's table, from `first`, into the registers."""
    table = program.table
    copy(work.registers[SIZE], population.size[table][first:], n)
    if rules.loads_age or program.reads_age:
        copy(work.registers[AGE], population.age[table][first:], n)
    if rules.loads_age or program.reads_mature:
        copy(work.registers[MATURE], population.mature[table][first:], n)
    if rules.labels:
        copy(work.registers[LABEL], population.label[table][first:], n)
    for trait in range(rules.traits):
        copy(work.registers[layout.TRAITS + trait], population.traits[table, first:, trait], n)


@part()
def keep_living(
    rules: Rules, work: Work, population: Population, table: int, first: int, n: int, kept: int
) -> int:
    """Compact a table: move the block's ALIVE rows up behind the `kept`. Return the new count."""
    fate, rows = work.registers[FATE], work.living
    if rules.tracked:
        for i in range(n):
            if fate[i] > layout.ALIVE:
                life = population.lives[population.id[table, first + i]]
                life[layout.LAST_FATE], life[layout.LAST_STEP] = fate[i], work.step
                if table < rules.sized_tables:
                    life[layout.LAST_SIZE] = population.size[table, first + i]
    count = list_equal(n, rows, fate, layout.ALIVE)
    if count < n or kept < first:
        size, age, mature = population.size[table], population.age[table], population.mature[table]
        for i in range(count):
            to, row = np.uint64(kept + i), np.uint64(first) + rows[i]
            size[to], age[to], mature[to] = size[row], age[row], mature[row]
        label = population.label[table]
        for i in range(count if rules.labels else 0):
            label[np.uint64(kept + i)] = label[np.uint64(first) + rows[i]]
        for trait in range(rules.traits):
            values = population.traits[table, :, trait]
            for i in range(count):
                values[np.uint64(kept + i)] = values[np.uint64(first) + rows[i]]
        for i in range(count if rules.tracked else 0):
            population.id[table, kept + i] = population.id[table, first + rows[i]]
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
