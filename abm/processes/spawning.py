"""From gamete batches to recruits: fertilisation and early survival."""

import numpy as np

from abm import layout
from abm.compiler.columns import copy, total
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.lanes import Lanes
from abm.compiler.loops import add, elementwise
from abm.compiler.parts import part
from abm.layout import BLOCK, PARENT_WEIGHT, PARENT_YOUNG, Books, Population, Rules, Work
from abm.processes import mating
from abm.processes.parents import LEFT, SUM, form_groups, group_of, listed
from abm.random import counts, draws
from scenario_spec import records
from scenario_spec.model.rates import FEMALE, MALE

#: The registers of `draw_young`. The second and third are chances before it, and numbers after.
EGGS, DAUGHTERS, SONS, _CHANCE, YOUNG = range(layout.SCRATCH, layout.SCRATCH + 5)
#: Luck can carry an egg's chances past 1, and past this only their means are kept.
_CERTAIN = 1 + 1e-6


@compiled
def daughters_and_sons(work: Work, eggs: float, daughter: float, son: float) -> tuple[float, float]:
    """A multinomial draw of each egg's fate: a daughter, a son, or death."""
    if daughter + son > _CERTAIN:
        return draws.poisson(work, eggs * daughter), draws.poisson(work, eggs * son)
    daughters = draws.binomial(work, eggs, daughter)
    if daughters == eggs or son == 0:
        return daughters, 0.0
    return daughters, draws.binomial(work, eggs - daughters, son / (1 - daughter))


@elementwise
def _in_all(daughter: Lanes, son: Lanes) -> tuple[Lanes, Lanes]:
    return (daughter + son).at_most(1), daughter + son > _CERTAIN


_share_of_sons = elementwise(lambda d, son: ((son > 0).where(son / (d + son), 0), son > 0))
_difference = elementwise(lambda x, y: x - y)


@part(lambda rules: rules["draws_parents"])
def draw_young(work: Work, n: int) -> None:
    """As `daughters_and_sons`, for a block of mothers. YOUNG is the sum of the two."""
    eggs, daughters, sons = work.registers[EGGS], work.registers[DAUGHTERS], work.registers[SONS]
    chance, young = work.registers[_CHANCE], work.registers[YOUNG]
    if _in_all(n, chance, daughters, sons):
        for i in range(n):
            given = np.float64(eggs[i]), np.float64(daughters[i]), np.float64(sons[i])
            daughters[i], sons[i] = daughters_and_sons(work, *given)
        add(n, young, daughters, sons)
        return
    counts.binomial(work, young, eggs, chance, n)
    if _share_of_sons(n, chance, daughters, sons):
        counts.binomial(work, sons, young, chance, n)
    _difference(n, daughters, young, sons)


@inlined
def _share_milt(rules: Rules, work: Work, population: Population, books: Books) -> None:
    """Find each pool's luck in meeting a male, and the batches that each group spawns."""
    mothers, fathers = listed(population, FEMALE), listed(population, rules.sexes - 1)
    milt = books.census[work.replicate, work.step, rules.sexes - 1, records.GAMETES]
    for pool in range(rules.pools):
        sires = fathers[pool, SUM]
        work.pool_luck[pool] = mating.finds_a_male(rules, work.pool_adults[pool], sires)
        for sex in range(rules.sexes):
            batches = work.pool_batches[pool, sex] / rules.scale
            books.totals[work.replicate, work.step, rules.pool_totals[pool, sex]] = batches
    for group in range(work.groups if rules.milt_limits else 0):
        eggs = mothers[group, LEFT] = mothers[group, SUM]
        own_milt = fathers[group, SUM] if work.groups > 1 else milt
        own_milt = work.pool_batches[group, MALE] if rules.pools else own_milt
        fathers[group, LEFT] = mating.spawned_batches(rules.mating, rules, work, eggs, own_milt)


@inlined
def _serve(
    rules: Rules, work: Work, population: Population, books: Books, mother: int, luck: float, i: int
) -> None:
    """Draw a mother's share of her group's spawned batches, and set lane i for `draw_young`."""
    mothers, fathers = listed(population, FEMALE), listed(population, rules.sexes - 1)
    group, served = group_of(work, mothers, mother), mothers[mother, PARENT_WEIGHT]
    if rules.milt_limits:
        mothers[group, LEFT] -= served
        served = draws.hypergeometric(work, served, mothers[group, LEFT], fathers[group, LEFT])
        fathers[group, LEFT] -= served
    if rules.pools:
        luck *= work.pool_luck[group]
    if rules.sweepstakes_cv > 0:
        luck *= draws.gamma(work, rules.sweepstakes_cv**-2) * rules.sweepstakes_cv**2
    work.registers[EGGS, i] = served * rules.batch_size
    for sex in range(2):
        work.registers[DAUGHTERS + sex, i] = luck * mothers[mother, PARENT_YOUNG + sex]
    if rules.ledger_ages:
        state = i64(mothers[mother, layout.PARENT_STATE])
        books.ledger[records.PARENTAGE, FEMALE, state, records.SPAWNED] += served


@part(lambda rules: rules["draws_parents"])
def spawn_by_mother(
    rules: Rules, work: Work, population: Population, books: Books, mated: float
) -> None:
    """Draw each mother's young, unless that is done, and count them.

    `mated` is an egg's chance of finding a male.
    """
    mothers, count = population.parents[FEMALE], work.parent_count[FEMALE]
    form_groups(rules, work, population)
    if not rules.young_at_once:
        _share_milt(rules, work, population, books)
        for first in range(0, count, BLOCK):
            n = min(BLOCK, count - first)
            for i in range(n):
                _serve(rules, work, population, books, first + i, work.luck * mated, i)
            draw_young(work, n)
            for sex in range(2):
                copy(n, mothers[PARENT_YOUNG + sex][first:], work.registers[DAUGHTERS + sex])
    for sex in range(rules.sexes if mated > 0 else 0):
        young = mothers[PARENT_YOUNG + sex]
        work.arriving[sex, 0] += total(count, young)
        for mother in range(count if rules.ledger_ages else 0):
            state = i64(mothers[layout.PARENT_STATE, mother])
            books.ledger[records.PARENTAGE, FEMALE, state, records.DAUGHTERS + sex] += young[mother]
