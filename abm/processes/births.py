"""Young that are made without mating: clones, buried seeds, a matrix's F, and stocking."""

import math
from operator import itemgetter

import numpy as np

from abm import layout
from abm.compiler.interpreter import prepare, result
from abm.compiler.jit import i64, inlined
from abm.compiler.loops import set_to
from abm.compiler.parts import part
from abm.layout import LITTER_YOUNG, OUTCOMES, Books, Population, Program, Rules, Work
from abm.processes import blocks
from abm.processes.moves import is_member
from abm.random import draws
from scenario_spec import records
from scenario_spec.model.rates import FEMALE, MALE

_if_any_births = part(itemgetter("births"))


@_if_any_births
def bear(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> None:
    """Draw each parent's Poisson young. The program's results are its mean daughters and sons.

    The parents' means are laid end to end under one Poisson process, so that those who have no
    young cost no random number.
    """
    mean_daughters, mean_sons = result(work, program, FEMALE), result(work, program, MALE)
    daughters, sons = work.registers[OUTCOMES + 1], work.registers[OUTCOMES + 2]
    for outcome in range(3):
        set_to(n, work.registers[OUTCOMES + outcome], 0)
    to_next = -math.log(draws.uniform(work))
    for i in range(n):
        if program.stage >= 0 and not is_member(work, program, i):
            continue
        mean = np.float64(mean_daughters[i]) + mean_sons[i]
        to_next -= mean
        if to_next < 0:
            young = 1 + draws.poisson(work, -to_next)
            female = (
                draws.binomial(work, young, mean_daughters[i] / mean) if mean_sons[i] else young
            )
            _add_litter(rules, work, population, program, i, female, young - female)
            daughters[i], sons[i] = female, young - female
            to_next = -math.log(draws.uniform(work))
        if program.stage >= 0 and rules.ledger_ages:
            line = books.ledger[
                program.page, program.sex, blocks.first_state(rules, work, books, i)
            ]
            line[records.PRESENT] += 1
            line[records.DAUGHTERS] += daughters[i]
            line[records.SONS] += sons[i]
    if program.stage < 0:
        blocks.enter(rules, work, books, program.page, program.sex, n, 3)


@inlined
def _add_litter(
    rules: Rules,
    work: Work,
    population: Population,
    program: Program,
    i: int,
    daughters: float,
    sons: float,
) -> None:
    """Count the young of the block's animal i, and list it if they will need to know it."""
    work.young[program.pathway, FEMALE] += daughters
    work.young[program.pathway, MALE] += sons
    if program.litters < 0:
        return
    litter = population.litters[program.litters, work.litter_count[program.litters]]
    work.litter_count[program.litters] += 1
    litter[LITTER_YOUNG + FEMALE], litter[LITTER_YOUNG + MALE] = daughters, sons
    litter[layout.LITTER_SIZE] = work.registers[layout.SIZE, i]
    litter[layout.LITTER_LABEL] = work.registers[layout.LABEL, i]
    litter[layout.LITTER_SEX] = program.sex
    litter[layout.LITTER_ID] = population.id[program.table, work.first + i] if rules.tracked else -1
    for trait in range(rules.traits):
        litter[layout.LITTER_TRAITS + trait] = work.registers[layout.TRAITS + trait, i]


@_if_any_births
def supply(rules: Rules, work: Work, books: Books, program: Program) -> None:
    """Draw the young of a pathway that has no parents. The results are their means by sex."""
    prepare(rules, work, program)
    draws.open_stream(rules, work, program.stream, i64(0))
    for sex in range(rules.sexes):
        young = draws.poisson(work, result(work, program, sex)[0] * rules.scale)
        work.young[program.pathway, sex] = young
        if rules.ledger_ages:
            books.ledger[program.page, FEMALE, 0, records.DAUGHTERS + sex] += young


@inlined
def gather_young(rules: Rules, work: Work) -> None:
    """Ask for room for the young of every pathway."""
    for sex in range(2):
        work.arriving[sex, 0] = 0
        for pathway in range(rules.births):
            work.arriving[sex, 0] += work.young[pathway, sex]


@_if_any_births
def find_parents(
    rules: Rules, work: Work, population: Population, program: Program, n: int, parent: int
) -> int:
    """Take the parents of a block of young in turn, from `parent` on. Return the one reached."""
    litters, young = population.litters[program.litters], LITTER_YOUNG + program.sex
    for i in range(n):
        while litters[parent, young] == 0:
            parent += 1
        litter = litters[parent]
        litter[young] -= 1
        work.registers[layout.MOTHER_SIZE, i] = litter[layout.LITTER_SIZE]
        work.registers[layout.LABEL, i] = litter[layout.LITTER_LABEL]
        for trait in range(rules.traits):
            work.registers[layout.MOTHER_TRAITS + trait, i] = litter[layout.LITTER_TRAITS + trait]
        if rules.tracked:
            life = population.lives[work.next_id + i]
            life[layout.MOTHER] = life[layout.FATHER] = -1
            life[layout.MOTHER + i64(litter[layout.LITTER_SEX])] = litter[layout.LITTER_ID]
    return parent
