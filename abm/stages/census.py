"""Counting the population."""

import numpy as np

from abm import layout
from abm.interpreter import evaluate, prepare, result
from abm.jit import compiled, i64, pasted
from abm.layout import BLOCK, Books, Fish, Rules, Work
from abm.stages import blocks, discrete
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
def take_census(rules: Rules, work: Work, fish: Fish, books: Books) -> None:
    """Record the counts, and set the year, season, environment and totals for the step."""
    year = work.step // rules.steps_per_year
    work.scalars[layout.YEAR] = year
    work.scalars[layout.SEASON] = work.step % rules.steps_per_year + 1
    environment = books.environment[work.replicate, year]
    blocks.copy(
        work.scalars[layout.FIRST_TOTAL + rules.total_count :], environment, len(environment)
    )
    for sex in range(rules.sexes):
        count, line = work.count[sex], books.census[work.replicate, work.step, sex]
        line[records.COUNT], line[records.STAGED] = count + work.staged[sex], work.staged[sex]
        work.staged_at_census[sex] = work.staged[sex]
        line[records.MATURE] = _count_set(fish.mature[sex], count)
        line[records.SIZE_SUM] = blocks.total(fish.size[sex], count)
        if rules.ledger_census:
            for first in range(0, count, BLOCK):
                n = min(BLOCK, count - first)
                blocks.load(rules, work, fish, sex, first, n)
                blocks.fill(work.registers[layout.OUTCOMES], 0.0, n)
                blocks.enter_if_kept(rules, work, books, records.AT_CENSUS, sex, n, 1)
    totals = books.totals[work.replicate, work.step]
    for place in range(rules.total_count):
        if rules.total_outcome[place] < 0:
            if place == 0:
                amount = float(work.count[0] + work.count[1] + work.staged[0] + work.staged[1])
            elif rules.stage_total[place] >= 0:
                amount = discrete.members(rules, work, fish, rules.stage_total[place])
            else:
                amount = _total(rules, work, fish, place)
            totals[place] = work.scalars[layout.FIRST_TOTAL + place] = amount / rules.scale


@pasted
def _total(rules: Rules, work: Work, fish: Fish, place: int) -> float:
    program, amount = layout.FIRST_TOTAL_PROGRAM + place, 0.0
    for sex in range(rules.sexes):
        prepare(rules, work, program, sex)
        for first in range(0, work.count[sex], BLOCK):
            n = min(BLOCK, work.count[sex] - first)
            blocks.load(rules, work, fish, sex, first, n)
            evaluate(rules, work, program, sex, n)
            amount += blocks.total(result(rules, work, program, sex, 0), n)
    return amount


@compiled
def measure_final_sizes(rules: Rules, work: Work, fish: Fish, books: Books) -> None:
    bins = books.final_sizes.shape[1]
    bins_per_size = bins / (rules.size_max - rules.size_min)
    for sex in range(rules.sexes):
        size, histogram = fish.size[sex], books.final_sizes[sex]
        for i in range(work.count[sex]):
            place = i64((size[i] - rules.size_min) * bins_per_size)
            histogram[np.uint64(min(max(place, 0), bins - 1))] += 1
        for place in range(len(books.cuts)):
            cut, below = books.cuts[place], 0
            for i in range(work.count[sex]):
                below += size[i] < cut
            books.below[work.replicate, place] += below
