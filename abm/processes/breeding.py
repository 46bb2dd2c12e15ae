"""Making gametes, and the number of young that come of them."""

import math

import numpy as np

from abm import layout
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.loops import elementwise, is_less, list_equal, set_to
from abm.compiler.parts import part
from abm.layout import BLOCK, DRAW, OUTCOMES, SIZE, Books, Population, Program, Rules, Work
from abm.processes import blocks, mating, spawning
from abm.random import draws
from scenario_spec import records
from scenario_spec.model.rates import FEMALE, MALE

# The results of the BREED program. A male's last is his sire weight; a female's last two are her
# eggs' chances of becoming a daughter and a son.
_BREEDS, _BATCHES, _SIRE_WEIGHT, _YOUNG = 0, 1, 2, 2
#: In the `mature` column until it is removed: a breeder that dies of it.
_SPENT = 2
_SCAN = 128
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
    if work.step % rules.steps_per_year == 0:
        work.luck = rules.young_factor
        sd = rules.recruitment_sd
        if sd > 0:
            draws.open_stream(rules, work, i64(2 * layout.YEARS_LUCK), i64(0))
            work.luck *= math.exp(sd * draws.normal(work) - sd * sd / 2)
    draws.open_stream(rules, work, program.stream, i64(0))
    luck = work.luck
    if rules.mating < 0:  # the program gives a supply of young, and their chances by sex
        prepare(rules, work, program)
        number = luck * result(work, program, 0)[0] * rules.scale
        for sex in range(rules.sexes):
            mean = number * result(work, program, 1 + sex)[0]
            work.arriving[sex, 0] = draws.poisson(work, mean)
        return

    if not rules.pools:
        luck *= mating.finds_a_male(rules, work.adults, work.parent_weight[MALE])
    if rules.draws_parents:
        spawning.spawn_by_mother(rules, work, population, books, luck)
    else:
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
    table, found = program.table, np.uint64(0)
    while row < work.count[table] and found <= BLOCK - _SCAN:
        mature, scanned = population.mature[table][row:], min(_SCAN, work.count[table] - row)
        any_mature = np.uint8(0)
        for i in range(scanned):
            any_mature = np.uint8(any_mature | mature[i])
        if any_mature:  # long runs of recruits have none
            blocks.copy(work.registers[DRAW], mature, scanned)
            count = list_equal(scanned, work.living, work.registers[DRAW], 1)
            for i in range(count):
                work.rows[found + np.uint64(i)] = row + work.living[i]
            found += np.uint64(count)
        row += scanned
    n, size, age, rows = i64(found), population.size[table], population.age[table], work.rows
    for i in range(n):
        work.registers[SIZE, i] = size[rows[i]]
    for i in range(n if rules.loads_age or program.reads_age else 0):
        work.registers[layout.AGE, i] = age[rows[i]]
    for i in range(n if rules.labels else 0):
        work.registers[layout.LABEL, i] = population.label[table, rows[i]]
    set_to(n, work.registers[layout.MOTHER_SIZE], work.registers[SIZE])
    for trait in range(rules.traits):
        own = work.registers[layout.TRAITS + trait]
        for i in range(n):
            own[i] = population.traits[table, rows[i], trait]
        set_to(n, work.registers[layout.MOTHER_TRAITS + trait], own)
    set_to(n, work.registers[layout.MATURE], 1)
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
        evaluate(rules, work, program, n)
        draws.uniforms(work, n)
        is_less(n, bred, draw, breeds)
        blocks.enter(rules, work, books, records.BREEDING, program.sex, n, 1)
        if rules.own_batches:
            batches += _draw_own_batches(rules, work, population, books, program, n)
        else:
            batches += blocks.weighted_total(mean, bred, n)
            if program.sex == MALE:
                work.parent_weight[table] += blocks.total(result(work, program, _SIRE_WEIGHT), n)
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
    table, mean, all_batches = program.table, result(work, program, _BATCHES), 0.0
    for i in range(n):
        batches = 0.0
        if work.registers[OUTCOMES, i] and mean[i] > 0:
            if rules.dispersion:  # a negative binomial is a Poisson whose mean is gamma
                factor = draws.gamma(work, rules.dispersion) / rules.dispersion
                batches = draws.poisson(work, mean[i] * factor)
            elif rules.poisson_batches:
                batches = draws.poisson(work, np.float64(mean[i]))
            else:
                batches = draws.rounded_at_random(work, np.float64(mean[i]))
        all_batches += batches
        label = i64(work.registers[layout.LABEL, i]) if rules.labels else 0
        if rules.pools:
            work.pool_adults[label, program.sex] += 1
            work.pool_batches[label, program.sex] += batches
        if rules.dispersion and rules.ledger_ages:
            line = books.ledger[records.BREEDING, program.sex, work.states[i]]
            line[records.BATCHES] += batches
            line[records.SQUARED_BATCHES] += batches**2
        identity = population.id[table, work.rows[i]] if rules.tracked else -1
        if rules.tracked:
            population.lives[identity, layout.BATCHES] += batches
        weight = batches
        if program.sex == MALE and not rules.sires_by_milt:
            weight = result(work, program, _SIRE_WEIGHT)[i]
        work.parent_weight[table] += weight
        if rules.draws_parents and weight > 0:
            parent = population.parents[table, work.parent_count[table]]
            work.parent_count[table] += 1
            parent[layout.PARENT_SIZE] = work.registers[SIZE, i]
            parent[layout.PARENT_ID], parent[layout.PARENT_STATE] = identity, work.states[i]
            for trait in range(rules.traits):
                parent[layout.PARENT_TRAITS + trait] = work.registers[layout.TRAITS + trait, i]
            parent[layout.PARENT_WEIGHT], parent[layout.PARENT_LABEL] = weight, label
            if program.sex == FEMALE:
                for young in range(2):
                    chance = result(work, program, _YOUNG + young)[i]
                    parent[layout.PARENT_YOUNG + young] = chance
    return all_batches
