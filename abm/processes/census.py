"""Counting the population."""

import math

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.columns import copy, total
from abm.compiler.interpreter import result
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.loops import list_equal
from abm.layout import BLOCK, Books, Population, Program, Rules, Work
from abm.processes import blocks
from abm.random import draws
from scenario_spec import records
from scenario_spec.records import Array


@compiled
def open_census(rules: Rules, work: Work, books: Books, everyone: int) -> None:
    """Set the year, season, environment and luck for the step, and start its sums."""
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
    if work.step % rules.steps_per_year == 0:
        work.luck, sd = rules.young_factor, rules.recruitment_sd
        if sd > 0:
            draws.open_stream(rules, work, i64(2 * layout.YEARS_LUCK), i64(0))
            work.luck *= math.exp(sd * draws.normal(work) - sd * sd / 2)


@compiled
def count(rules: Rules, work: Work, population: Population, books: Books, program: Program) -> None:
    """Count a class's adults and sum its sizes."""
    table, line = program.table, books.census[work.replicate, work.step, program.sex]
    start, stop = work.start[table], work.count[table]
    line[records.MATURE] += total(stop - start, population.mature[table][start:])
    line[records.SIZE_SUM] += total(stop - start, population.size[table][start:])
    for first in range(start, stop if rules.ledger_census else 0, BLOCK):
        n = min(BLOCK, stop - first)
        blocks.load(rules, work, population, program, first, n)
        blocks.fill(work.registers[layout.OUTCOMES], f32(0), n)
        blocks.enter(rules, work, books, records.AT_CENSUS, program.sex, n, 1)
    if work.step == rules.steps and rules.has_size:
        _measure_final_sizes(rules, work, books, program.sex, population.size[table][start:stop])


@compiled
def sum_total(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Add a block to each of the program's totals. Each member of a discrete stage counts as 1."""
    totals = books.totals[work.replicate, work.step]
    for place in range(program.count):
        if program.stage < 0:
            amount = total(n, result(work, program, place))
        else:
            amount = list_equal(n, work.living, work.registers[layout.SIZE], program.stage)
        totals[program.to[place]] += amount / rules.scale
        work.scalars[layout.FIRST_TOTAL + program.to[place]] = totals[program.to[place]]


@compiled
def close_census(rules: Rules, work: Work, books: Books) -> None:
    """Let formulas read the totals, now that every chunk has added to them."""
    totals = books.totals[work.replicate, work.step]
    totals[0] = work.scalars[layout.FIRST_TOTAL]
    for place in range(rules.total_count):
        if rules.total_recalls[place] >= 0:
            totals[place] = _of_last_year(rules, work, books, place)
    copy(rules.total_count, work.scalars[layout.FIRST_TOTAL :], totals)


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
