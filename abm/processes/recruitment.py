"""New rows: founders, and each step's recruits."""

from typing import NamedTuple

import numpy as np

from abm import layout
from abm.compiler.interpreter import evaluate, prepare
from abm.compiler.jit import as_real, compiled, i64, inlined
from abm.compiler.parts import part
from abm.layout import BLOCK, DRAW, NEXT_SIZE, OUTCOMES, Books, Population, Program, Rules, Work
from abm.processes import blocks, moves
from abm.processes.growth import mature_by_size
from abm.processes.sizes import draw_sizes, enter_shape
from abm.processes.spawning import draw_father
from abm.random import draws
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.records import Array, Founders

_GUIDE_STEPS = 1 << 14
_AGE, _MATURE, _SMALLEST, _LARGEST, _TRAIT_MEAN, _TRAIT_SD = range(1, 7)


class FounderTable(NamedTuple):
    """The founders' distribution, as a table for sampling by its inverse CDF.

    A kind is one row of `Founders`. Kinds are sorted by group, which is 2·sex + mature.

    Attributes:
        kinds: [kind, column]: group plus the cumulative share within it, then _AGE and the rest.
        guide: For evenly spaced values of that first column, a kind at or before each.
        shares: [sex, mature].
        number: Founders in all.
        adults: How many are mature, or −1 to draw that number.
        exact: Whether to sample systematically, so that each kind gets just its share.
        selected: The trait whose mean and sd are the last two columns of `kinds`, or −1.
    """

    kinds: Array
    guide: Array
    shares: Array
    number: float
    adults: float
    exact: bool
    selected: int


def ready_to_draw(model: Model, founders: Founders, real: type) -> FounderTable:
    stage = np.full(len(founders.sex), -1) if founders.stage is None else founders.stage
    group = 2 * founders.sex + (founders.mature & (stage < 0))
    # With `maturation_cv`, founders mature anew, each at its own size.
    marks = founders.mature.astype(np.uint8) * (not model.departures.maturation_cv)
    for place, each in enumerate(model.classes):
        if each.stage:  # those in it are marked, to be moved there
            members = (founders.sex == each.sex) & (stage == model.stages.index(each.stage))
            marks[members] += moves.MARK * (place + 1)
    shares = np.bincount(group, founders.share, minlength=4)
    order = np.argsort(group, kind="stable")
    running = np.empty(len(order))
    for present in np.unique(group):
        members = group[order] == present
        within = np.cumsum(founders.share[order][members])
        running[members] = present + within / within[-1]
    # Sizes stay below the upper edge when rounded, as that may be the size at maturity.
    largest = np.nextafter(founders.largest.astype(real), founders.smallest.astype(real))
    slot, *moments = founders.selected or (-1,)
    columns = np.column_stack([founders.age, marks, founders.smallest, largest, *moments])
    guide = np.searchsorted(running, np.arange(4 * _GUIDE_STEPS + 1) / _GUIDE_STEPS, side="left")
    return FounderTable(
        np.column_stack([running, columns[order]]),
        guide.astype(np.uint32),
        (shares / shares.sum()).reshape(2, 2),
        float(founders.number),
        -1.0 if founders.adults is None else float(founders.adults),
        bool(founders.exact),
        i64(slot),
    )


@compiled
def count_founders(rules: Rules, work: Work, table: FounderTable) -> None:
    draws.open_stream(rules, work, i64(2 * layout.FOUND), i64(-1))
    shares, number, adults = table.shares, draws.rounded_at_random(work, table.number), table.adults
    if table.exact:
        for sex, is_mature in np.ndindex(2, 2):
            work.arriving[sex, is_mature] = np.floor(number * shares[sex, is_mature] + 0.5)
        return
    if adults < 0:
        adults = draws.binomial(work, number, shares[0, 1] + shares[1, 1])
    for is_mature in range(2):
        count = adults if is_mature else max(number - adults, 0.0)
        both = shares[0, is_mature] + shares[1, is_mature]
        females = draws.binomial(work, count, shares[0, is_mature] / both) if both > 0 else 0.0
        work.arriving[0, is_mature] = females
        work.arriving[1, is_mature] = count - females if both > 0 else 0.0


@compiled
def add_founders(
    rules: Rules, work: Work, population: Population, table: FounderTable, program: Program
) -> None:
    """Add one sex's founders to its first table. Those marked for another are moved afterwards."""
    sex, kinds, rows = program.sex, table.kinds, work.rows
    for is_mature in range(2):
        group = 2 * sex + is_mature
        start = work.count[sex]
        stop = start + i64(work.arriving[sex, is_mature])
        kind, left = i64(table.guide[group * _GUIDE_STEPS]) - 1, i64(0)
        for first in range(start, stop, BLOCK):
            n = min(BLOCK, stop - first)
            draws.open_stream(rules, work, program.stream, first)
            draws.uniforms(work, n)
            if table.exact or stop - start < 2 * len(kinds):
                _pick_kinds(work, table, group, first - start, stop - start, n)
            else:
                kind, left = _deal_kinds(work, kinds, group, kind, left, stop - first, n)
            size, age = population.size[sex][first:], population.age[sex][first:]
            mature, draw = population.mature[sex][first:], work.registers[DRAW]
            for i in range(n):
                smallest, largest = kinds[rows[i], _SMALLEST], kinds[rows[i], _LARGEST]
                size[i] = smallest + (largest - smallest) * draw[i]
                age[i], mature[i] = kinds[rows[i], _AGE], kinds[rows[i], _MATURE]
            _begin_lives(rules, work, population, sex, first, n, i64(-1))
            for i in range(n if table.selected >= 0 else 0):
                traits, row = population.traits[sex, first + i], kinds[rows[i]]
                traits[table.selected] = row[_TRAIT_MEAN] + row[_TRAIT_SD] * traits[table.selected]
        work.count[sex] = stop


@inlined
def _pick_kinds(work: Work, table: FounderTable, group: int, done: int, count: int, n: int) -> None:
    """Put in `work.rows` a kind for each of n founders, after `done` of the group's `count`."""
    for i in range(n):
        share = (done + i + 0.5) / count if table.exact else draws.uniform(work)
        place = group + max(share, 1e-15)
        kind = np.uint64(table.guide[np.uint32(place * _GUIDE_STEPS)])
        while table.kinds[kind, 0] < place:
            kind += np.uint64(1)
        work.rows[i] = kind


@inlined
def _deal_kinds(
    work: Work, kinds: Array, group: int, kind: int, left: int, to_come: int, n: int
) -> tuple[int, int]:
    """As `_pick_kinds` for many founders: a multinomial draw, by one binomial for each kind.

    `left` are still due of `kind`, among the group's founders `to_come`. Return the next such pair.
    """
    for i in range(n):
        while left == 0:
            kind += 1
            before = max(kinds[kind - 1, 0] if kind else 0.0, group)
            chance = (kinds[kind, 0] - before) / (group + 1 - before)
            left = i64(draws.binomial(work, float(to_come - i), chance))
        work.rows[i] = kind
        left -= 1
    return kind, left


@compiled
def _begin_lives(
    rules: Rules, work: Work, population: Population, sex: int, first: int, n: int, born: int
) -> None:
    """Give new rows their lifelong traits and, if tracked, their ids.

    An inherited trait is the midparent value plus a normal deviate with half the trait's variance
    (the infinitesimal model).
    """
    for trait in range(rules.traits):
        draws.normals(work, n)
        own, sd = work.registers[layout.TRAITS + trait], as_real(work, rules.trait_sd[trait])
        mothers = work.registers[layout.MOTHER_TRAITS + trait]
        fathers = work.registers[layout.FATHER_TRAITS + trait]
        from_parents = born >= 0 and rules.inherited[trait] == 1
        for i in range(n):
            own[i] = sd * work.registers[DRAW, i]
            if from_parents:
                own[i] = (mothers[i] + fathers[i]) / 2 + own[i] * as_real(work, 0.5**0.5)
            population.traits[sex, first + i, trait] = own[i]
    if rules.tracked:
        for i in range(n):
            life = population.lives[work.next_id]
            population.id[sex, first + i] = work.next_id
            work.next_id += 1
            life[layout.SEX], life[layout.BORN] = sex, born
            if born < 0 or not rules.draws_parents:
                life[layout.MOTHER] = life[layout.FATHER] = -1
            life[layout.BATCHES] = life[layout.LAST_FATE] = 0
            life[layout.LAST_STEP] = life[layout.LAST_SIZE] = np.nan


@compiled
def add_recruits(
    rules: Rules, work: Work, population: Population, books: Books, program: Program
) -> None:
    """Add one sex's young to its first table, or to the discrete stages that they begin in."""
    prepare(rules, work, program)
    sex, kept = program.sex, work.count[program.sex]
    born, mother = i64(work.arriving[sex, 0]), i64(0)
    books.census[work.replicate, work.step, sex, records.RECRUITS] = born
    for done in range(0, born, BLOCK):
        n = min(BLOCK, born - done)
        draws.open_stream(rules, work, program.stream, work.earlier + done)
        blocks.fill(population.age[sex][kept:], np.uint16(rules.first_age), n)
        size, mature = population.size[sex][kept:], population.mature[sex][kept:]
        blocks.fill(mature, np.uint8(0), n)
        if rules.draws_parents:
            mother = _find_parents(rules, work, population, books, sex, n, mother)
        _begin_lives(rules, work, population, sex, kept, n, work.step)
        if program.parameters:
            evaluate(rules, work, program, n)
            draw_sizes(rules, work, program, n)
            enter_shape(rules, work, books, program, n)
        else:
            blocks.fill(work.registers[layout.FATE], np.float32(layout.ALIVE), n)
        blocks.copy(size, work.registers[NEXT_SIZE], n)
        living = n
        if program.count:
            work.first, routes = kept, rules.programs[program.others[0]]
            moves.divert_young(rules, work, population, books, routes, n)
            prepare(rules, work, program)  # programs share their registers
        if rules.outside == layout.DIE or program.count:
            living = blocks.keep_living(rules, work, population, sex, kept, n, kept) - kept
        if rules.ledger_ages:
            blocks.load(rules, work, population, sex, kept, living)
            for i in range(living):
                work.registers[OUTCOMES, i] = (size[i] - as_real(work, rules.size_min)) ** 2
            blocks.enter(rules, work, books, records.JOINING, sex, living, 1)
        mature_by_size(rules, work, sex, size, mature, living)  # while the block is in the cache
        kept += living
    work.count[sex] = kept


@part(lambda rules: rules["draws_parents"])
def _find_parents(
    rules: Rules, work: Work, population: Population, books: Books, sex: int, n: int, mother: int
) -> int:
    """Take the block's mothers in turn from `mother` on, and draw a father for each young."""
    mothers, fathers = population.parents[0], population.parents[rules.sexes - 1]
    for i in range(n):
        while mothers[mother, layout.PARENT_YOUNG + sex] == 0:
            mother += 1
        mothers[mother, layout.PARENT_YOUNG + sex] -= 1
        work.registers[layout.MOTHER_SIZE, i] = mothers[mother, layout.PARENT_SIZE]
        for trait in range(rules.traits):
            mine = mothers[mother, layout.PARENT_TRAITS + trait]
            work.registers[layout.MOTHER_TRAITS + trait, i] = mine
        father_id = -1.0
        if rules.draws_fathers and work.parent_count[1]:
            father = fathers[draw_father(rules, work, population, mother)]
            work.registers[layout.FATHER_SIZE, i] = father[layout.PARENT_SIZE]
            father_id = father[layout.PARENT_ID]
            for trait in range(rules.traits):
                his = father[layout.PARENT_TRAITS + trait]
                work.registers[layout.FATHER_TRAITS + trait, i] = his
            if rules.ledger_ages:
                state = i64(father[layout.PARENT_STATE])
                books.ledger[records.PARENTAGE, 1, state, records.DAUGHTERS + sex] += 1
        else:  # an unseen male, who is like a mother taken at random
            for trait in range(rules.traits):
                other = i64(draws.uniform(work) * work.parent_count[0])
                his = mothers[other, layout.PARENT_TRAITS + trait]
                work.registers[layout.FATHER_TRAITS + trait, i] = his
        if rules.tracked:
            life = population.lives[work.next_id + i]
            life[layout.MOTHER], life[layout.FATHER] = mothers[mother, layout.PARENT_ID], father_id
    return mother
