"""Young that are made without mating: clones, buried seeds, a matrix's F, and stocking."""

from operator import itemgetter

from abm import layout
from abm.compiler.columns import total
from abm.compiler.interpreter import prepare, result
from abm.compiler.jit import i64, inlined
from abm.compiler.loops import add, list_unequal, set_to
from abm.compiler.parts import part
from abm.layout import LITTER_YOUNG, OUTCOMES, Books, Population, Program, Rules, Work
from abm.processes import blocks
from abm.processes.moves import for_members, is_member
from abm.processes.parents import take_in_turn
from abm.random import counts, draws
from scenario_spec import records
from scenario_spec.model.rates import FEMALE, MALE

_if_any_births = part(itemgetter("births"))


@_if_any_births
def bear(
    rules: Rules, work: Work, population: Population, books: Books, program: Program, n: int
) -> None:
    """Draw each parent's Poisson young. The program's results are its mean daughters and sons."""
    mean, young = work.registers[layout.SCRATCH], work.registers[OUTCOMES]
    daughters, sons = work.registers[OUTCOMES + 1], work.registers[OUTCOMES + 2]
    set_to(n, sons, 0)
    for sex in range(rules.sexes):
        for_members(work, program, mean, result(work, program, sex), 0, n)
        counts.poisson(work, work.registers[OUTCOMES + 1 + sex], mean, n)
        work.young[program.pathway, sex] += total(n, work.registers[OUTCOMES + 1 + sex])
    add(n, young, daughters, sons)
    for place in range(list_unequal(n, work.living, young, 0) if program.litters >= 0 else 0):
        i = i64(work.living[place])
        _add_litter(rules, work, population, program, i, daughters[i], sons[i])
    set_to(n, young, 0)
    if program.stage < 0:
        blocks.enter(rules, work, books, program.page, program.sex, n, 3)
        return
    for i in range(n if rules.ledger_ages else 0):
        if is_member(work, program, i):
            state = blocks.first_state(rules, work, books, i)
            line = books.ledger[program.page, program.sex, state]
            line[records.PRESENT] += 1
            line[records.DAUGHTERS] += daughters[i]
            line[records.SONS] += sons[i]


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
    """List the block's animal i, for its young to find."""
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
    litters = population.litters[program.litters]
    parent = take_in_turn(work, litters[:, LITTER_YOUNG + program.sex], parent, n)
    for i in range(n):
        litter = litters[work.rows[i]]
        work.registers[layout.MOTHER_SIZE, i] = litter[layout.LITTER_SIZE]
        work.registers[layout.LABEL, i] = litter[layout.LITTER_LABEL]
        for trait in range(rules.traits):
            work.registers[layout.MOTHER_TRAITS + trait, i] = litter[layout.LITTER_TRAITS + trait]
        if rules.tracked:
            life = population.lives[work.next_id + i]
            life[layout.MOTHER] = life[layout.FATHER] = -1
            life[layout.MOTHER + i64(litter[layout.LITTER_SEX])] = litter[layout.LITTER_ID]
    return parent
