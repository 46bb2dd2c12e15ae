"""Making gametes, and the number of young that come of them."""

import numpy as np

from abm import layout
from abm.compiler.columns import copy, total, weighted_total
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.loops import elementwise, is_less, list_equal, list_unequal, set_to
from abm.compiler.parts import part
from abm.layout import BLOCK, DRAW, OUTCOMES, SIZE, Books, Population, Program, Rules, Work
from abm.processes import blocks, mating, spawning
from abm.random import counts, draws
from scenario_spec import records
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

# The results of the BREED program. A male's last is his sire weight; a female's last two are her
# eggs' chances of becoming a daughter and a son.
_BREEDS, _BATCHES, _SIRE_WEIGHT, _YOUNG = 0, 1, 2, 2
#: In the `mature` column until it is removed: a breeder that dies of it.
_SPENT = 2
_SCAN = 128
_DRAWN = layout.SCRATCH + 5
_may_not_breed = elementwise(lambda chance: (chance, chance < 1))
_product = elementwise(lambda x, y: x * y)
die_if_spent = elementwise(lambda mature: (mature == _SPENT).where(layout.SPENT, layout.ALIVE))


@compiled
def spawn(rules: Rules, work: Work, population: Population, books: Books, program: Program) -> None:
    """Draw the number of recruits of each sex and, if parentage matters, each mother's share."""
    line = books.census[work.replicate, work.step]
    for sex in range(0 if rules.own_batches else rules.sexes):
        draws.open_stream(rules, work, program.stream + sex, i64(1))
        line[sex, records.GAMETES] = draws.poisson(work, line[sex, records.GAMETES])
        if rules.sires_by_milt:
            work.parent_weight[sex] = line[sex, records.GAMETES]
    draws.open_stream(rules, work, program.stream, i64(0))
    luck = work.luck
    if rules.mating < 0:  # the program gives a supply of young, and their chances by sex
        prepare(rules, work, program)
        number = luck * result(work, program, 0)[0] * rules.scale
        for sex in range(rules.sexes):
            mean = number * result(work, program, 1 + sex)[0]
            work.arriving[sex, 0] = draws.poisson(work, mean)
        return

    mated = (
        1.0 if rules.pools else mating.finds_a_male(rules, work.adults, work.parent_weight[MALE])
    )
    if rules.draws_parents:
        spawning.spawn_by_mother(rules, work, population, books, mated)
    else:
        luck *= mated
        eggs, milt = line[FEMALE, records.GAMETES], line[rules.sexes - 1, records.GAMETES]
        served = mating.spawned_batches(rules.mating, rules, work, eggs, milt) * rules.batch_size
        work.arriving[FEMALE, 0], work.arriving[MALE, 0] = spawning.daughters_and_sons(
            work, served, luck * work.young_per_egg[0], luck * work.young_per_egg[1]
        )


@inlined
def _load_adults(
    rules: Rules, work: Work, population: Population, program: Program, row: int
) -> tuple[int, int]:
    """Load a block of mature animals, from `row` on. Return how many, and the row reached."""
    table, found, scanned = program.table, np.uint64(0), min(BLOCK, work.count[program.table] - row)
    size, age, rows = population.size[table], population.age[table], work.rows
    if total(scanned, population.mature[table][row:]) == scanned:  # all are, so need no picking
        blocks.load(rules, work, population, program, row, scanned)
        for i in range(scanned if rules.tracked or rules.breeders_die else 0):
            rows[i] = row + i
        return scanned, row + scanned
    while row < work.count[table] and found <= BLOCK - _SCAN:
        scanned = min(_SCAN, work.count[table] - row)
        copy(scanned, work.registers[DRAW], population.mature[table][row:])
        for i in range(list_equal(scanned, work.living, work.registers[DRAW], 1)):
            rows[found] = row + work.living[i]
            found += np.uint64(1)
        row += scanned
    n = i64(found)
    for i in range(n):
        work.registers[SIZE, i] = size[rows[i]]
    for i in range(n if rules.loads_age or program.reads_age else 0):
        work.registers[layout.AGE, i] = age[rows[i]]
    for i in range(n if rules.labels else 0):
        work.registers[layout.LABEL, i] = population.label[table, rows[i]]
    for trait in range(rules.traits):
        for i in range(n):
            work.registers[layout.TRAITS + trait, i] = population.traits[table, rows[i], trait]
    return n, row


@compiled
def breed(rules: Rules, work: Work, population: Population, books: Books, program: Program) -> None:
    """Draw who breeds, and sum their gamete batches: as drawn, or as a mean for `spawn` to draw."""
    prepare(rules, work, program)
    breeds, mean = result(work, program, _BREEDS), result(work, program, _BATCHES)
    bred, draw = work.registers[OUTCOMES], work.registers[DRAW]
    table, row, batches = program.table, work.start[program.table], 0.0
    while row < work.count[table]:
        draws.open_stream(rules, work, program.stream, row)
        n, row = _load_adults(rules, work, population, program, row)
        if n == 0:
            break
        work.adults[table] += n
        set_to(n, work.registers[layout.MATURE], 1)
        set_to(n, work.registers[layout.MOTHER_SIZE], work.registers[SIZE])
        for trait in range(rules.traits):
            own = work.registers[layout.TRAITS + trait]
            set_to(n, work.registers[layout.MOTHER_TRAITS + trait], own)
        evaluate(rules, work, program, n)
        if _may_not_breed(n, bred, breeds):
            draws.uniforms(work, n)
            is_less(n, bred, draw, breeds)
        blocks.enter(rules, work, books, records.BREEDING, program.sex, n, 1)
        if rules.own_batches:
            batches += _draw_own_batches(rules, work, population, books, program, n)
        else:
            batches += weighted_total(n, mean, bred)
            if program.sex == MALE and not rules.sires_by_milt:
                work.parent_weight[table] += total(n, result(work, program, _SIRE_WEIGHT))
        if program.sex == FEMALE:
            for young in range(2):
                work.young_per_egg[young] = result(work, program, _YOUNG + young)[0]
        if rules.breeders_die:
            for i in range(n):
                if bred[i]:
                    population.mature[table, work.rows[i]] = _SPENT
    books.census[work.replicate, work.step, program.sex, records.GAMETES] += batches


@part(lambda rules: rules["own_batches"])
def _draw_own_batches(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> float:
    """Draw each breeder's batches, and list those who could be parents."""
    table, mean, batches = program.table, work.registers[layout.SCRATCH], work.registers[_DRAWN]
    _product(n, mean, result(work, program, _BATCHES), work.registers[OUTCOMES])
    if rules.dispersion:
        counts.negative_binomial(work, batches, mean, rules.dispersion, n)
    elif rules.poisson_batches:
        counts.poisson(work, batches, mean, n)
    else:
        counts.rounded_at_random(work, batches, mean, n)
    _record_batches(rules, work, population, books, program, n)
    by_sire_weight = program.sex == MALE and not rules.sires_by_milt
    weights = result(work, program, _SIRE_WEIGHT) if by_sire_weight else work.registers[_DRAWN]
    work.parent_weight[table] += total(n, weights)
    if rules.draws_parents and program.sex == FEMALE:
        _list_mothers(rules, work, population, program, n)
    elif rules.draws_parents and (rules.draws_fathers or not rules.young_at_once):
        first, count = _list(rules, work, population, table, weights, n)
        _gather(work, population.parents[table, layout.PARENT_WEIGHT][first:], weights, count)
    return total(n, batches)


@inlined
def _record_batches(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> None:
    batches = work.registers[_DRAWN]
    for i in range(n if rules.pools else 0):
        work.pool_adults[i64(work.registers[layout.LABEL, i]), program.sex] += 1
        work.pool_batches[i64(work.registers[layout.LABEL, i]), program.sex] += batches[i]
    for i in range(n if rules.tracked else 0):
        population.lives[population.id[program.table, work.rows[i]], layout.BATCHES] += batches[i]
    for i in range(n if rules.ledger_ages else 0):
        if rules.dispersion:
            line = books.ledger[records.BREEDING, program.sex, work.states[i]]
            line[records.BATCHES] += batches[i]
            line[records.SQUARED_BATCHES] += np.float64(batches[i]) ** 2
        if rules.young_at_once and program.sex == FEMALE:
            books.ledger[records.PARENTAGE, FEMALE, work.states[i], records.SPAWNED] += batches[i]


@inlined
def _list_mothers(
    rules: Rules, work: Work, population: Population, program: Program, n: int
) -> None:
    """With their young, if those can be drawn now; or else their batches and eggs' chances."""
    columns, batches = population.parents[program.table], work.registers[_DRAWN]
    luck = work.luck if rules.young_at_once else 1.0
    for sex in range(2):
        chance = result(work, program, _YOUNG + sex)
        _product(n, work.registers[spawning.DAUGHTERS + sex], chance, luck)
    if rules.young_at_once:
        _product(n, work.registers[spawning.EGGS], batches, rules.batch_size)
        spawning.draw_young(work, n)
    wanted = work.registers[spawning.YOUNG if rules.young_at_once else _DRAWN]
    first, count = _list(rules, work, population, program.table, wanted, n)
    for sex in range(rules.sexes if rules.young_at_once else 2):
        young = work.registers[spawning.DAUGHTERS + sex]
        _gather(work, columns[layout.PARENT_YOUNG + sex][first:], young, count)
    if not rules.young_at_once:
        _gather(work, columns[layout.PARENT_WEIGHT][first:], batches, count)


@compiled
def _list(
    rules: Rules, work: Work, population: Population, table: int, wanted: Array, n: int
) -> tuple[int, int]:
    """List those whose `wanted` is not 0. Return the place of the first, and how many they are."""
    columns, first = population.parents[table], work.parent_count[table]
    count = list_unequal(n, work.living, wanted, 0)
    work.parent_count[table] += count
    _gather(work, columns[layout.PARENT_SIZE][first:], work.registers[SIZE], count)
    if rules.labels:
        _gather(work, columns[layout.PARENT_LABEL][first:], work.registers[layout.LABEL], count)
    for trait in range(rules.traits):
        own = work.registers[layout.TRAITS + trait]
        _gather(work, columns[layout.PARENT_TRAITS + trait][first:], own, count)
    for i in range(count if rules.ledger_ages else 0):
        columns[layout.PARENT_STATE, first + i] = work.states[work.living[i]]
    for i in range(count if rules.tracked else 0):
        columns[layout.PARENT_ID, first + i] = population.id[table, work.rows[work.living[i]]]
    return first, count


@inlined
def _gather(work: Work, column: Array, register: Array, count: int) -> None:
    for i in range(count):
        column[i] = register[work.living[i]]
