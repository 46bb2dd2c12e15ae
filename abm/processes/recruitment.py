"""Each step's recruits, whether they come of mating or by a birth pathway."""

from operator import itemgetter

import numpy as np

from abm import layout
from abm.compiler.columns import copy
from abm.compiler.interpreter import evaluate, prepare
from abm.compiler.jit import as_real, compiled, i64, inlined
from abm.compiler.loops import set_to
from abm.compiler.parts import part
from abm.layout import BLOCK, DRAW, NEXT_SIZE, OUTCOMES, Books, Population, Program, Rules, Work
from abm.processes import births, blocks, moves, parents
from abm.processes.choosing import choose
from abm.processes.growth import mature_by_size
from abm.processes.sizes import draw_sizes, enter_shape
from abm.random import draws
from scenario_spec import records
from scenario_spec.model.rates import FEMALE, MALE


@compiled
def begin_lives(
    rules: Rules,
    work: Work,
    population: Population,
    program: Program,
    first: int,
    n: int,
    born: int,
) -> None:
    """Give new rows their lifelong traits and, if tracked, their ids.

    An inherited trait is the midparent value plus a normal deviate with half the trait's variance
    (the infinitesimal model). The young of a birth pathway have their one parent's.
    """
    table = program.table
    for trait in range(rules.traits):
        draws.normals(work, n)
        own, sd = work.registers[layout.TRAITS + trait], as_real(work, rules.trait_sd[trait])
        mothers = work.registers[layout.MOTHER_TRAITS + trait]
        fathers = work.registers[layout.FATHER_TRAITS + trait]
        from_parents = program.has_parents and rules.inherited[trait] == 1
        for i in range(n):
            own[i] = sd * work.registers[DRAW, i]
            if from_parents and program.pathway >= 0:
                own[i] = mothers[i]
            elif from_parents:
                own[i] = (mothers[i] + fathers[i]) / 2 + own[i] * as_real(work, 0.5**0.5)
            population.traits[table, first + i, trait] = own[i]
    if rules.tracked:
        for i in range(n):
            life = population.lives[work.next_id]
            population.id[table, first + i] = work.next_id
            work.next_id += 1
            life[layout.SEX], life[layout.BORN] = program.sex, born
            life[layout.PATHWAY] = program.pathway
            if not program.has_parents:
                life[layout.MOTHER] = life[layout.FATHER] = -1
            life[layout.BATCHES] = life[layout.LAST_FATE] = 0
            life[layout.LAST_STEP] = life[layout.LAST_SIZE] = np.nan


@compiled
def add_recruits(
    rules: Rules, work: Work, population: Population, books: Books, program: Program
) -> None:
    """Add one sex's young to the program's class, or to the discrete stages that they begin in."""
    prepare(rules, work, program)
    sex, table, by_mating = program.sex, program.table, program.pathway < 0
    born = i64(work.arriving[sex, 0] if by_mating else work.young[program.pathway, sex])
    kept, parent = work.count[table], i64(0)
    books.census[work.replicate, work.step, sex, records.RECRUITS] += born
    for done in range(0, born, BLOCK):
        work.first, n = kept, min(BLOCK, born - done)
        draws.open_stream(rules, work, program.stream, work.earlier + done)
        copy(n, population.age[table][kept:], program.age)
        size, mature = population.size[table][kept:], population.mature[table][kept:]
        copy(n, mature, 0)
        if program.has_parents and by_mating:
            parent = _find_parents(rules, work, population, books, sex, n, parent)
        elif program.has_parents:
            parent = births.find_parents(rules, work, population, program, n, parent)
        if rules.labels:
            _settle(rules, work, population, books, program, n)
        begin_lives(rules, work, population, program, kept, n, work.step)
        if program.parameters:
            evaluate(rules, work, program, n)
            draw_sizes(rules, work, books, program, n)
            enter_shape(rules, work, books, program, n)
        else:
            set_to(n, work.registers[NEXT_SIZE], max(program.stage, 0))
            set_to(n, work.registers[layout.FATE], layout.ALIVE)
        copy(n, size, work.registers[NEXT_SIZE])
        living = n
        if program.count:
            moves.divert_young(rules, work, population, books, rules.programs[program.others[0]], n)
            prepare(rules, work, program)  # programs share their registers
        if rules.outside == layout.DIE or program.count:
            living = blocks.keep_living(rules, work, population, table, kept, n, kept) - kept
        if rules.ledger_ages:
            blocks.load(rules, work, population, program, kept, living)
            for i in range(living):
                work.registers[OUTCOMES, i] = (size[i] - as_real(work, rules.size_min)) ** 2
            blocks.enter(rules, work, books, program.page, sex, living, 1)
        if program.stage < 0:
            mature_by_size(rules, work, sex, size, mature, living)  # while it is in the cache
        kept += living
    work.count[table] = kept


@part(itemgetter("labels"))
def _settle(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> None:
    """Give a block of young their named classes: the program's, a draw, or else their mothers'."""
    labels = work.registers[layout.LABEL]
    if program.label >= 0:
        set_to(n, labels, program.label)
    elif program.settling >= 0:
        shares = rules.programs[program.settling]
        prepare(rules, work, shares)
        evaluate(rules, work, shares, n)
        choose(work, shares, i64(0), rules.labels, shares.label, i64(layout.LABEL), n)
        for i in range(n if rules.ledger_ages else 0):
            state = i64(labels[i]) * rules.ledger_maturities * (len(books.edges) - 1)
            books.ledger[shares.page, program.sex, state, records.PRESENT] += 1
        prepare(rules, work, program)  # programs share their registers
    copy(n, population.label[program.table][work.first :], labels)


@part(lambda rules: rules["draws_parents"])
def _find_parents(
    rules: Rules, work: Work, population: Population, books: Books, sex: int, n: int, mother: int
) -> int:
    """Take the block's mothers in turn from `mother` on, and draw a father for each young."""
    mothers, hers = population.parents[FEMALE], work.rows
    mother = parents.take_in_turn(work, mothers[layout.PARENT_YOUNG + sex], mother, n)
    for i in range(n):
        work.registers[layout.MOTHER_SIZE, i] = mothers[layout.PARENT_SIZE, hers[i]]
    for i in range(n if rules.labels else 0):
        work.registers[layout.LABEL, i] = mothers[layout.PARENT_LABEL, hers[i]]
    for trait in range(rules.traits):
        for i in range(n):
            own = mothers[layout.PARENT_TRAITS + trait, hers[i]]
            work.registers[layout.MOTHER_TRAITS + trait, i] = own
    for i in range(n if rules.tracked else 0):
        life = population.lives[work.next_id + i]
        life[layout.MOTHER], life[layout.FATHER] = mothers[layout.PARENT_ID, hers[i]], -1
    if rules.draws_fathers:
        parents.draw_fathers(rules, work, population, n)
        sizes = population.parents[MALE, layout.PARENT_SIZE]
        for i in range(n):
            father = work.living[i]
            work.registers[layout.FATHER_SIZE, i] = sizes[father] if father != parents.NOBODY else 0
    for i in range(n if rules.traits or rules.tracked or rules.ledger_ages else 0):
        if rules.draws_fathers and work.living[i] != parents.NOBODY:
            _take_father(rules, work, population, books, sex, i)
            continue
        for trait in range(rules.traits):  # an unseen male, who is like a mother taken at random
            other = i64(draws.uniform(work) * work.parent_count[FEMALE])
            his = mothers[layout.PARENT_TRAITS + trait, other]
            work.registers[layout.FATHER_TRAITS + trait, i] = his
    return mother


@inlined
def _take_father(
    rules: Rules, work: Work, population: Population, books: Books, sex: int, i: int
) -> None:
    fathers, father = population.parents[MALE], work.living[i]
    for trait in range(rules.traits):
        his = fathers[layout.PARENT_TRAITS + trait, father]
        work.registers[layout.FATHER_TRAITS + trait, i] = his
    if rules.ledger_ages:
        state = i64(fathers[layout.PARENT_STATE, father])
        books.ledger[records.PARENTAGE, MALE, state, records.DAUGHTERS + sex] += 1
    if rules.tracked:
        population.lives[work.next_id + i, layout.FATHER] = fathers[layout.PARENT_ID, father]
