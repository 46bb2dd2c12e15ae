"""Natural death and harvest."""

import math

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.interpreter import prepare, result
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.loops import elementwise, is_less
from abm.compiler.parts import part
from abm.layout import DRAW, FATE, OUTCOMES, SIZE, Books, Population, Program, Rules, Work
from abm.processes import blocks, gear_quota, moves
from abm.processes.size_limits import is_legal
from abm.random import draws
from scenario_spec import records

_live_or_die = elementwise(lambda draw, chance: (draw < chance).where(layout.ALIVE, layout.DIED))


@compiled
def survive(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    draws.uniforms(work, n)
    _live_or_die(n, work.registers[FATE], work.registers[DRAW], result(work, program, 0))
    if program.stage >= 0:
        moves.survive_in_stage(rules, work, books, program, n)
    elif rules.ledger_ages:
        blocks.mark_living(work, n)
        blocks.enter(rules, work, books, records.SURVIVAL, program.sex, n, 1)


@compiled
def harvest(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Take and count the catch. If it `competes`, this is natural death too."""
    if program.method == layout.BY_RATE:
        _take_by_rate(work, program, n)
    elif program.method == layout.BY_QUOTA:
        _take_quota(work, program, n)
    elif program.method == layout.BY_GEAR_QUOTA:
        gear_quota.take(work, program, n)
    else:
        _meet_anglers(work, program, n)
    fate = work.registers[FATE]
    caught, discarded = work.registers[OUTCOMES], work.registers[OUTCOMES + 1]
    for i in range(n):
        caught[i] = fate[i] == layout.CAUGHT
        discarded[i] = fate[i] == layout.DISCARDED
    books.census[work.replicate, work.step, program.sex, records.CATCH] += blocks.total(caught, n)
    if rules.has_size and work.step >= rules.steps - rules.steps_per_year:
        _measure_catch(rules, work, books, program, n)
    next_result = layout.FIRST_HARVEST_TOTAL
    for place in range(rules.total_count):
        if rules.total_outcome[place] >= 0:
            each = result(work, program, next_result)
            events = work.registers[OUTCOMES + rules.total_outcome[place]]
            amount = blocks.weighted_total(each, events, n) / rules.scale
            books.totals[work.replicate, work.step, place] += amount
            next_result += 1
    blocks.enter(rules, work, books, records.HARVEST, program.sex, n, 3)
    if program.competes:
        blocks.mark_living(work, n)
        blocks.enter(rules, work, books, records.SURVIVAL, program.sex, n, 1)


@compiled
def _measure_catch(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Count those kept by their size at capture, which is drawn if they grow during the step."""
    histogram, per_size = books.catch_sizes[program.sex], 1 / rules.catch_bins[1]
    for i in range(n):
        if work.registers[FATE, i] == layout.CAUGHT:
            size, luck = work.registers[SIZE, i], draws.uniform(work) if program.count else 0.0
            for choice in range(program.count):
                first = program.parameters + layout.FIRST_CAPTURE_SIZE + 2 * choice
                chance = result(work, program, first + 1)[i]
                if luck > 0 and chance > 0:
                    size, luck = result(work, program, first)[i], luck - chance
            place = i64((size - rules.catch_bins[0]) * per_size + 1e-5)
            histogram[min(max(place, 0), len(histogram) - 1)] += 1


@inlined
def _take_by_rate(work: Work, program: Program, n: int) -> None:
    """One uniform draw decides, from low to high: kept, dead on release, released, not caught."""
    rate, keep = result(work, program, layout.AMOUNT), result(work, program, layout.KEEP)
    mortality = result(work, program, layout.RELEASE_MORTALITY)
    size, draw, fate = work.registers[SIZE], work.registers[DRAW], work.registers[FATE]
    captures, illegal = work.registers[OUTCOMES + 2], result(work, program, layout.ILLEGAL)
    draws.uniforms(work, n)
    for i in range(n):
        inside, outside = keep[i], illegal[i]
        taken = rate[i] * (inside if is_legal(work, program, size[i]) else outside)
        killed = taken + (rate[i] - taken) * mortality[i]
        released = f32(layout.DISCARDED) if draw[i] < killed else f32(layout.ALIVE)
        fate[i] = f32(layout.CAUGHT) if draw[i] < taken else released
    is_less(n, captures, draw, rate)


@part(lambda rules: layout.BY_QUOTA in rules["programs"]["method"])
def set_quotas(rules: Rules, work: Work, population: Population, program: Program) -> None:
    """Count each class's legal animals, and draw its share of the quota."""
    wanted, legal, unshared = work.quota_wanted, work.quota_legal, 0.0
    draws.open_stream(rules, work, program.stream, i64(0))
    for place in range(program.count):
        each = rules.programs[program.others[place]]
        legal[each.table] = 0
        for row in range(work.count[each.table]):
            legal[each.table] += is_legal(work, each, population.size[each.table, row])
        unshared += legal[each.table]
        prepare(rules, work, each)
        quota = result(work, each, layout.AMOUNT)[0] * rules.scale
        wanted[each.table] = draws.rounded_at_random(work, quota)
    left = min(wanted[program.table], unshared)
    for place in range(program.count if program.shared else 0):
        table = rules.programs[program.others[place]].table
        unshared -= legal[table]
        wanted[table] = draws.hypergeometric(work, legal[table], unshared, left)
        left -= wanted[table]


@part(lambda rules: layout.BY_QUOTA in rules["programs"]["method"])
def _take_quota(work: Work, program: Program, n: int) -> None:
    """Selection sampling: take each legal animal with the chance (still wanted)/(still unseen)."""
    table, wanted, legal = program.table, work.quota_wanted, work.quota_legal
    for i in range(n):
        taken = False
        if is_legal(work, program, work.registers[SIZE, i]):
            taken = draws.uniform(work) * legal[table] < wanted[table]
            legal[table] -= 1
            wanted[table] -= taken
        work.registers[FATE, i] = layout.CAUGHT if taken else layout.ALIVE
        work.registers[OUTCOMES + 2, i] = taken


@part(lambda rules: layout.BY_ENCOUNTERS in rules["programs"]["method"])
def _meet_anglers(work: Work, program: Program, n: int) -> None:
    """Competing risks: Poisson captures, until the animal dies or the step ends."""
    encounters = result(work, program, layout.AMOUNT)
    survival = result(work, program, layout.SURVIVAL)
    for i in range(n):
        legal = is_legal(work, program, work.registers[SIZE, i])
        keep = result(work, program, layout.KEEP if legal else layout.ILLEGAL)[i]
        killed = keep + (1 - keep) * result(work, program, layout.RELEASE_MORTALITY)[i]
        luck = draws.uniform(work)
        fate, time_left, captures = layout.ALIVE, 1.0, 0
        if luck >= survival[i]:
            fate, time_left = layout.DIED, math.log(luck) / math.log(np.float64(survival[i]))
        while encounters[i] > 0:
            time_left += math.log(draws.uniform(work)) / encounters[i]
            if time_left <= 0:
                break
            captures += 1
            luck = draws.uniform(work)
            if luck < killed:
                fate = layout.CAUGHT if luck < keep else layout.DISCARDED
                break
        work.registers[FATE, i] = fate
        work.registers[OUTCOMES + 2, i] = captures
