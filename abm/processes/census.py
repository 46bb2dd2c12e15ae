"""Counting the population."""

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import compiled, i64, pasted
from abm.layout import BLOCK, Books, Fish, Rules, Work
from abm.processes import blocks, discrete
from scenario_spec import records
from scenario_spec.records import Array


@compiled
def _count_set(flags: Array, n: int) -> int:
    count = 0
    for first in range(0, n, 1 << 20):
        part, in_part = flags[first:], np.uint32(0)
        for i in range(min(1 << 20, n - first)):
            in_part = np.uint32(in_part + part[i])
        count += i64(in_part)
    return count


@compiled
def open_census(rules: Rules, work: Work, books: Books) -> None:
    """Set the year, season and environment for the step, and clear its line of the books."""
    year = work.step // rules.steps_per_year
    work.scalars[layout.YEAR] = year
    work.scalars[layout.SEASON] = work.step % rules.steps_per_year + 1
    for name in range(books.environment.shape[2]):
        slot = layout.FIRST_TOTAL + rules.total_count + name
        work.scalars[slot] = books.environment[work.replicate, year, name]
    everyone = work.count[0] + work.count[1] + work.staged[0] + work.staged[1]
    work.scalars[layout.FIRST_TOTAL] = everyone / rules.scale
    for sex in range(rules.sexes):
        line = books.census[work.replicate, work.step, sex]
        line[records.COUNT] = work.count[sex] + work.staged[sex]
        line[records.STAGED] = work.staged_at_census[sex] = work.staged[sex]
        line[records.MATURE] = line[records.SIZE_SUM] = 0


@compiled
def take_census(rules: Rules, work: Work, fish: Fish, books: Books) -> None:
    """Sum what has to be read from the animals."""
    for sex in range(rules.sexes):
        start, count = work.start[sex], work.count[sex]
        line = books.census[work.replicate, work.step, sex]
        line[records.MATURE] = _count_set(fish.mature[sex][start:], count - start)
        line[records.SIZE_SUM] = blocks.total(fish.size[sex][start:], count - start)
        if rules.ledger_census:
            for first in range(start, count, BLOCK):
                n = min(BLOCK, count - first)
                blocks.load(rules, work, fish, sex, first, n)
                blocks.fill(work.registers[layout.OUTCOMES], f32(0), n)
                blocks.enter_if_kept(rules, work, books, records.AT_CENSUS, sex, n, 1)
        if work.step == rules.steps and rules.has_size:
            _measure_final_sizes(rules, work, fish, books, sex)
    for place in range(1, rules.total_count):
        if rules.total_outcome[place] < 0:
            if rules.stage_total[place] >= 0:
                amount = discrete.members(rules, work, fish, rules.stage_total[place])
            else:
                amount = _total(rules, work, fish, place)
            books.totals[work.replicate, work.step, place] = amount / rules.scale
            work.scalars[layout.FIRST_TOTAL + place] = amount / rules.scale


@compiled
def close_census(rules: Rules, work: Work, books: Books) -> None:
    """Let formulas read the totals, now that every chunk has added to them."""
    totals = books.totals[work.replicate, work.step]
    totals[0] = work.scalars[layout.FIRST_TOTAL]
    for place in range(1, rules.total_count):
        if rules.total_outcome[place] < 0:
            work.scalars[layout.FIRST_TOTAL + place] = totals[place]


@pasted
def _total(rules: Rules, work: Work, fish: Fish, place: int) -> float:
    program, amount = layout.FIRST_TOTAL_PROGRAM + place, 0.0
    for sex in range(rules.sexes):
        prepare(rules, work, program, sex)
        for first in range(work.start[sex], work.count[sex], BLOCK):
            n = min(BLOCK, work.count[sex] - first)
            blocks.load(rules, work, fish, sex, first, n)
            evaluate(rules, work, program, sex, n)
            amount += blocks.total(result(rules, work, program, sex, 0), n)
    return amount


@compiled
def _measure_final_sizes(rules: Rules, work: Work, fish: Fish, books: Books, sex: int) -> None:
    bins, smallest = books.final_sizes.shape[1], rules.size_min
    bins_per_size = bins / (rules.size_max - smallest)
    size, n = fish.size[sex][work.start[sex] :], work.count[sex] - work.start[sex]
    histogram = books.final_sizes[sex]
    for i in range(n):
        place = i64((size[i] - smallest) * bins_per_size)
        histogram[np.uint64(min(max(place, 0), bins - 1))] += 1
    for place in range(len(books.cuts)):
        cut, below = books.cuts[place], 0
        for i in range(n):
            below += size[i] < cut
        books.below[work.replicate, place] += below
