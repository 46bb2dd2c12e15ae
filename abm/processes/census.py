"""Counting the population."""

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.interpreter import result
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.loops import list_equal
from abm.layout import BLOCK, Books, Population, Program, Rules, Work
from abm.processes import blocks
from scenario_spec import records
from scenario_spec.records import Array


@compiled
def _count_set(flags: Array, n: int) -> int:
    """Count the flags that are set. It sums in 32 bits for speed, in runs too short to overflow."""
    count = 0
    for first in range(0, n, 1 << 20):
        part, in_part = flags[first:], np.uint32(0)
        for i in range(min(1 << 20, n - first)):
            in_part = np.uint32(in_part + part[i])
        count += i64(in_part)
    return count


@compiled
def open_census(rules: Rules, work: Work, books: Books, everyone: int) -> None:
    """Set the year, season and environment for the step, and start its sums."""
    year = work.step // rules.steps_per_year
    work.scalars[layout.YEAR] = year
    work.scalars[layout.SEASON] = work.step % rules.steps_per_year + 1
    for name in range(books.environment.shape[2]):
        slot = layout.FIRST_TOTAL + rules.total_count + name
        work.scalars[slot] = books.environment[work.replicate, year, name]
    blocks.fill(work.scalars[layout.FIRST_TOTAL :], 0.0, rules.total_count)
    work.scalars[layout.FIRST_TOTAL] = everyone / rules.scale
    lines = books.census[work.replicate, work.step]
    for sex in range(rules.sexes):
        blocks.fill(lines[sex], 0.0, records.CENSUS_FIELDS)
    for table in range(rules.tables):
        lines[table % rules.sexes, records.COUNT] += work.count[table]
        if table >= rules.sized_tables:
            lines[table % rules.sexes, records.STAGED] += work.count[table]
        work.adults[table] = work.parent_count[table] = work.parent_weight[table] = 0
    for sex in range(2):
        blocks.fill(work.pool_adults[:, sex], 0, rules.pools)
        blocks.fill(work.pool_batches[:, sex], 0.0, rules.pools)
        blocks.fill(work.young[:, sex], 0.0, rules.births)
    blocks.fill(work.litter_count, 0, rules.litters)


@compiled
def count(rules: Rules, work: Work, population: Population, books: Books, program: Program) -> None:
    """Count a class's adults and sum its sizes."""
    table, line = program.table, books.census[work.replicate, work.step, program.sex]
    start, stop = work.start[table], work.count[table]
    line[records.MATURE] += _count_set(population.mature[table][start:], stop - start)
    line[records.SIZE_SUM] += blocks.total(population.size[table][start:], stop - start)
    for first in range(start, stop if rules.ledger_census else 0, BLOCK):
        n = min(BLOCK, stop - first)
        blocks.load(rules, work, population, program, first, n)
        blocks.fill(work.registers[layout.OUTCOMES], f32(0), n)
        blocks.enter(rules, work, books, records.AT_CENSUS, program.sex, n, 1)
    if work.step == rules.steps and rules.has_size:
        _measure_final_sizes(rules, work, books, program.sex, population.size[table][start:stop])


@compiled
def sum_total(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Add a block to one total. Each member of a discrete stage counts as 1."""
    totals = books.totals[work.replicate, work.step]
    if program.stage < 0:
        amount = blocks.total(result(work, program, 0), n)
    else:
        amount = list_equal(n, work.living, work.registers[layout.SIZE], program.stage)
    totals[program.total] += amount / rules.scale
    work.scalars[layout.FIRST_TOTAL + program.total] = totals[program.total]


@compiled
def close_census(rules: Rules, work: Work, books: Books) -> None:
    """Let formulas read the totals, now that every chunk has added to them."""
    totals = books.totals[work.replicate, work.step]
    totals[0] = work.scalars[layout.FIRST_TOTAL]
    for place in range(rules.total_count):
        if rules.total_recalls[place] >= 0:
            totals[place] = _of_last_year(rules, work, books, place)
    blocks.copy(work.scalars[layout.FIRST_TOTAL :], totals, rules.total_count)


@inlined
def _of_last_year(rules: Rules, work: Work, books: Books, place: int) -> float:
    """A total at last year's first census, or summed over its harvests."""
    source, steps = rules.total_recalls[place], rules.steps_per_year
    first = (work.step // steps - 1) * steps
    if rules.total_outcome[source] < 0:
        return books.totals[work.replicate, max(first, 0), source]
    amount = rules.last_harvest[place] if first < 0 else 0.0
    for step in range(max(first, 0), first + steps):
        amount += books.totals[work.replicate, step, source]
    return amount


@compiled
def _measure_final_sizes(rules: Rules, work: Work, books: Books, sex: int, size: Array) -> None:
    bins, smallest = books.final_sizes.shape[1], rules.size_min
    bins_per_size = bins / (rules.size_max - smallest)
    histogram, n = books.final_sizes[sex], len(size)
    for i in range(n):
        place = i64((size[i] - smallest) * bins_per_size)
        histogram[np.uint64(min(max(place, 0), bins - 1))] += 1
    for place in range(len(books.cuts)):
        cut, below = books.cuts[place], 0
        for i in range(n):
            below += size[i] < cut
        books.below[work.replicate, place] += below
