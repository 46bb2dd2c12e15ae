"""Natural death and harvest."""

import math

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import as_real, compiled, i64, inlined
from abm.compiler.loops import elementwise, is_less
from abm.compiler.parts import part
from abm.layout import BLOCK, DRAW, FATE, FISH, OUTCOMES, SIZE, SURVIVE, Books, Fish, Rules, Work
from abm.processes import blocks
from abm.random import draws
from scenario_spec import records

# The results of the FISH program. The harvest's totals follow them.
_AMOUNT, _KEEP, _RELEASE_MORTALITY, _ILLEGAL, _SURVIVAL, _FIRST_TOTAL = range(6)
_live_or_die = elementwise(lambda draw, chance: (draw < chance).where(layout.ALIVE, layout.DIED))


@compiled
def survive(rules: Rules, work: Work, fish: Fish, books: Books, sex: int) -> None:
    prepare(rules, work, SURVIVE, sex)
    chance = result(rules, work, SURVIVE, sex, 0)
    draw, fate = work.registers[DRAW], work.registers[FATE]
    kept = work.start[sex]
    for first in range(work.start[sex], work.count[sex], BLOCK):
        n = min(BLOCK, work.count[sex] - first)
        blocks.load(rules, work, fish, sex, first, n)
        evaluate(rules, work, SURVIVE, sex, n)
        draws.open_stream(rules, work, SURVIVE, sex, first)
        draws.uniforms(work, n)
        _live_or_die(n, fate, draw, chance)
        if rules.ledger_ages:
            blocks.mark_living(work, n)
            blocks.enter_if_kept(rules, work, books, records.SURVIVAL, sex, n, 1)
        kept = blocks.keep_living(rules, work, fish, sex, first, n, kept)
    work.count[sex] = kept


@inlined
def _is_legal(rules: Rules, work: Work, sex: int, size: float) -> bool:
    least, most = as_real(work, rules.legal[sex, 0]), as_real(work, rules.legal[sex, 1])
    start, end = as_real(work, rules.protected[0]), as_real(work, rules.protected[1])
    return (size >= least) & (size <= most) & ((size < start) | (size > end))


@compiled
def harvest(rules: Rules, work: Work, fish: Fish, books: Books) -> None:
    """Take the harvest. With encounters this is natural death too, since the two compete."""
    if rules.harvest == layout.BY_QUOTA:
        _set_quotas(rules, work, fish)
    for sex in range(rules.sexes):
        prepare(rules, work, FISH, sex)
        kept = work.start[sex]
        for first in range(work.start[sex], work.count[sex], BLOCK):
            n = min(BLOCK, work.count[sex] - first)
            blocks.load(rules, work, fish, sex, first, n)
            evaluate(rules, work, FISH, sex, n)
            draws.open_stream(rules, work, FISH, sex, first)
            if rules.harvest == layout.BY_RATE:
                _take_by_rate(rules, work, sex, n)
            elif rules.harvest == layout.BY_QUOTA:
                _take_quota(rules, work, sex, n)
            else:
                _meet_anglers(rules, work, sex, n)
            _count_catch(rules, work, books, sex, n)
            kept = blocks.keep_living(rules, work, fish, sex, first, n, kept)
        work.count[sex] = kept


@inlined
def _take_by_rate(rules: Rules, work: Work, sex: int, n: int) -> None:
    """One draw decides: the lowest are kept, the next die on release, the next swim on."""
    rate, keep = result(rules, work, FISH, sex, _AMOUNT), result(rules, work, FISH, sex, _KEEP)
    mortality = result(rules, work, FISH, sex, _RELEASE_MORTALITY)
    size, draw, fate = work.registers[SIZE], work.registers[DRAW], work.registers[FATE]
    captures, illegal = work.registers[OUTCOMES + 2], result(rules, work, FISH, sex, _ILLEGAL)
    draws.uniforms(work, n)
    for i in range(n):
        inside, outside = keep[i], illegal[i]
        taken = rate[i] * (inside if _is_legal(rules, work, sex, size[i]) else outside)
        killed = taken + (rate[i] - taken) * mortality[i]
        released = f32(layout.DISCARDED) if draw[i] < killed else f32(layout.ALIVE)
        fate[i] = f32(layout.CAUGHT) if draw[i] < taken else released
    is_less(n, captures, draw, rate)


@part(lambda rules: rules["harvest"] == layout.BY_QUOTA)
def _set_quotas(rules: Rules, work: Work, fish: Fish) -> None:
    wanted, legal = work.quota_wanted, work.quota_legal
    draws.open_stream(rules, work, layout.SHARE_QUOTA, i64(0), i64(0))
    for sex in range(rules.sexes):
        legal[sex] = 0
        for row in range(work.count[sex]):
            legal[sex] += _is_legal(rules, work, sex, fish.size[sex, row])
        prepare(rules, work, FISH, sex)
        quota = result(rules, work, FISH, sex, _AMOUNT)[0] * rules.scale
        wanted[sex] = draws.rounded_at_random(work, quota)
    if rules.shared_quota and rules.sexes == 2:
        both = min(wanted[0], legal[0] + legal[1])
        wanted[0] = draws.hypergeometric(work, legal[0], legal[1], both)
        wanted[1] = both - wanted[0]


@part(lambda rules: rules["harvest"] == layout.BY_QUOTA)
def _take_quota(rules: Rules, work: Work, sex: int, n: int) -> None:
    """Take each legal animal with the chance (still wanted)/(still to be seen)."""
    for i in range(n):
        taken = False
        if _is_legal(rules, work, sex, work.registers[SIZE, i]):
            taken = draws.uniform(work) * work.quota_legal[sex] < work.quota_wanted[sex]
            work.quota_legal[sex] -= 1
            work.quota_wanted[sex] -= taken
        work.registers[FATE, i] = layout.CAUGHT if taken else layout.ALIVE
        work.registers[OUTCOMES + 2, i] = taken


@part(lambda rules: rules["harvest"] == layout.BY_ENCOUNTERS)
def _meet_anglers(rules: Rules, work: Work, sex: int, n: int) -> None:
    """Follow each animal from capture to capture, until it dies or the step ends."""
    encounters = result(rules, work, FISH, sex, _AMOUNT)
    survival = result(rules, work, FISH, sex, _SURVIVAL)
    for i in range(n):
        legal = _is_legal(rules, work, sex, work.registers[SIZE, i])
        keep = result(rules, work, FISH, sex, _KEEP if legal else _ILLEGAL)[i]
        killed = keep + (1 - keep) * result(rules, work, FISH, sex, _RELEASE_MORTALITY)[i]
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


@inlined
def _count_catch(rules: Rules, work: Work, books: Books, sex: int, n: int) -> None:
    fate = work.registers[FATE]
    caught, discarded = work.registers[OUTCOMES], work.registers[OUTCOMES + 1]
    for i in range(n):
        caught[i] = fate[i] == layout.CAUGHT
        discarded[i] = fate[i] == layout.DISCARDED
    books.census[work.replicate, work.step, sex, records.CATCH] += blocks.total(caught, n)
    next_result = _FIRST_TOTAL
    for place in range(rules.total_count):
        if rules.total_outcome[place] >= 0:
            each = result(rules, work, FISH, sex, next_result)
            events = work.registers[OUTCOMES + rules.total_outcome[place]]
            amount = blocks.weighted_total(each, events, n) / rules.scale
            books.totals[work.replicate, work.step, place] += amount
            next_result += 1
    blocks.enter_if_kept(rules, work, books, records.HARVEST, sex, n, 3)
    if rules.harvest == layout.BY_ENCOUNTERS:
        blocks.mark_living(work, n)
        blocks.enter_if_kept(rules, work, books, records.SURVIVAL, sex, n, 1)
