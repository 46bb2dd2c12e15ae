"""Moving a block of animals between the population and the registers, and into the ledger."""

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.jit import as_real, compiled, i64, inlined, pasted, summing
from abm.compiler.loops import list_equal
from abm.compiler.parts import part
from abm.layout import AGE, FATE, MATURE, OUTCOMES, SIZE, Books, Fish, Rules, Work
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
    """The first of n places whose value is above the target, or the last place."""
    low, high = 0, n - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > target else (middle + 1, high)
    return low


@compiled
def load(rules: Rules, work: Work, fish: Fish, sex: int, first: int, n: int) -> None:
    """Load the traits of n rows, from `first`."""
    copy(work.registers[SIZE], fish.size[sex][first:], n)
    if rules.loads_age:
        copy(work.registers[AGE], fish.age[sex][first:], n)
        copy(work.registers[MATURE], fish.mature[sex][first:], n)
    for trait in range(rules.traits):
        copy(work.registers[layout.TRAITS + trait], fish.traits[sex, first:, trait], n)


@inlined
def _gather(column: Array, first: int, kept: int, rows: Array, n: int) -> None:
    source, target = column[first:], column[kept:]
    for i in range(n):
        target[i] = source[rows[i]]


@part()
def keep_living(
    rules: Rules, work: Work, fish: Fish, sex: int, first: int, n: int, kept: int
) -> int:
    """Move the block's rows whose FATE is ALIVE up behind the `kept` before them; count all."""
    fate, rows = work.registers[FATE], work.living
    if rules.tracked:
        for i in range(n):
            if fate[i] > layout.ALIVE:
                life = fish.lives[fish.id[sex, first + i]]
                life[layout.LAST_FATE], life[layout.LAST_STEP] = fate[i], work.step
                life[layout.LAST_SIZE] = fish.size[sex, first + i]
    count = list_equal(n, rows, fate, layout.ALIVE)
    if count < n or kept < first:
        size, age, mature = fish.size[sex], fish.age[sex], fish.mature[sex]
        for i in range(count):
            to, row = np.uint64(kept + i), np.uint64(first) + rows[i]
            size[to], age[to], mature[to] = size[row], age[row], mature[row]
        for trait in range(rules.traits):
            _gather(fish.traits[sex, :, trait], first, kept, rows, count)
        if rules.tracked:
            _gather(fish.id[sex], first, kept, rows, count)
    return kept + count


@part()
def enter(
    rules: Rules, work: Work, books: Books, stage: int, sex: int, n: int, outcomes: int
) -> None:
    """Add the block to the ledger with its 1 or 3 OUTCOMES, and note each animal's state."""
    edges, guide, states = books.edges, books.cell_guide, work.states
    size, cells = work.registers[SIZE], len(books.edges) - 1
    origin, top = as_real(work, rules.size_min), f32(len(guide) - 1)
    steps_per_size = as_real(work, top / (rules.size_max - rules.size_min) if rules.has_size else 0)
    for i in range(n):
        place = (size[i] - origin) * steps_per_size
        place = place if place > f32(0) else f32(0)
        states[i] = np.int32(place if place < top else top)
    upper_edges = edges[1:]
    for i in range(n):
        cell = np.uint64(guide[states[i]])
        while size[i] >= upper_edges[cell]:
            cell += np.uint64(1)
        states[i] = cell
    if rules.ledger_ages * rules.ledger_maturities > 1:
        for i in range(n):
            age = min(i64(work.registers[AGE, i]) - rules.first_age, rules.ledger_ages - 1)
            mature = i64(work.registers[MATURE, i]) * (rules.ledger_maturities - 1)
            states[i] += (age * rules.ledger_maturities + mature) * cells
    page = books.ledger[stage, sex]
    first, second, third = (
        work.registers[OUTCOMES],
        work.registers[OUTCOMES + 1],
        work.registers[OUTCOMES + 2],
    )
    for i in range(n):
        state = states[i]
        page[state, records.PRESENT] += 1
        page[state, records.SIZES] += size[i]
        page[state, records.SIZES + 1] += first[i]
        if outcomes > 1:
            page[state, records.SIZES + 2] += second[i]
            page[state, records.SIZES + 3] += third[i]


@pasted
def enter_if_kept(
    rules: Rules, work: Work, books: Books, stage: int, sex: int, n: int, outcomes: int
) -> None:
    if rules.ledger_ages:
        enter(rules, work, books, i64(stage), sex, n, i64(outcomes))


@inlined
def mark_living(work: Work, n: int) -> None:
    """Make the first outcome 1 for those whose FATE is ALIVE, and 0 for the rest."""
    living, fate = work.registers[OUTCOMES], work.registers[FATE]
    for i in range(n):
        living[i] = fate[i] == layout.ALIVE
