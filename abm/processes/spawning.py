"""From gamete batches to recruits: fertilisation, early survival and paternity."""

import math

import numpy as np

from abm import layout
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.parts import part
from abm.layout import PARENT_GROUP, PARENT_RANK, PARENT_WEIGHT, Books, Population, Rules, Work
from abm.processes import blocks, mating
from abm.random import draws
from scenario_spec import records
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

# Columns of Population.parents whose rows are spawning groups, and not breeders: each sex's summed
# weight, that of the groups before, and under FEMALE the eggs and under MALE the spawned batches
# that are still to be shared out.
_SUM, _BEFORE, _LEFT = range(layout.GROUP_COLUMNS, layout.GROUP_COLUMNS + 3)


@compiled
def daughters_and_sons(work: Work, eggs: float, daughter: float, son: float) -> tuple[float, float]:
    """A multinomial draw of each egg's fate: a daughter, a son, or death."""
    if daughter + son > 1 + 1e-6:  # luck has carried the chances past 1, so keep just the means
        return draws.poisson(work, eggs * daughter), draws.poisson(work, eggs * son)
    daughters = draws.binomial(work, eggs, daughter)
    if daughters == eggs or son == 0:
        return daughters, 0.0
    return daughters, draws.binomial(work, eggs - daughters, son / (1 - daughter))


@compiled
def form_groups(rules: Rules, work: Work, population: Population) -> int:
    """Put the listed breeders in spawning groups, and return how many there are.

    Where named classes mate apart, they are the groups. Fathers are found by bisection, so where
    they are drawn the males end up in order of group, and then of size if mating is assortative,
    with the running sum of their weights as their rank.
    """
    adults, per_group = work.adults[FEMALE] + work.adults[MALE], rules.spawning_group_size
    groups = (
        max(i64(np.floor(adults / per_group + 0.5)), 1) if per_group > 0 else max(rules.pools, 1)
    )
    for sex in range(rules.sexes):
        parents, count = population.parents[sex], work.parent_count[sex]
        blocks.fill(parents[:, _SUM], 0.0, groups)
        for i in range(count):
            if rules.pools:
                parents[i, PARENT_GROUP] = parents[i, layout.PARENT_LABEL]
            else:
                parents[i, PARENT_GROUP] = (
                    np.floor(draws.uniform(work) * groups) if groups > 1 else 0
                )
            parents[i64(parents[i, PARENT_GROUP]), _SUM] += parents[i, PARENT_WEIGHT]
        if rules.assortative_mating != 0 or (rules.draws_fathers and groups > 1 and sex == MALE):
            _sort(parents, count)
        running = 0.0
        for i in range(count):
            running += parents[i, PARENT_WEIGHT]
            parents[i, PARENT_RANK] = running
        running = 0.0
        for group in range(groups):
            parents[group, _BEFORE] = running
            running += parents[group, _SUM]
    if rules.draws_fathers:
        fathers, count, father = population.parents[MALE], work.parent_count[MALE], 0
        steps = min(count, layout.GUIDE_STEPS)
        for step in range(steps + 1 if count else 0):
            weight = work.parent_weight[MALE] * step / steps
            while father + 1 < count and fathers[father, PARENT_RANK] <= weight:
                father += 1
            work.father_guide[step] = father
    return groups


@inlined
def _is_after(parents: Array, a: int, b: int) -> bool:
    if parents[a, PARENT_GROUP] != parents[b, PARENT_GROUP]:
        return parents[a, PARENT_GROUP] > parents[b, PARENT_GROUP]
    return parents[a, layout.PARENT_SIZE] > parents[b, layout.PARENT_SIZE]


@compiled
def _swap(parents: Array, a: int, b: int) -> None:
    for column in range(parents.shape[1]):
        if not _SUM <= column <= _LEFT:
            parents[a, column], parents[b, column] = parents[b, column], parents[a, column]


@compiled
def _sort(parents: Array, count: int) -> None:
    """Heapsort by group and size, which needs no memory."""
    start, end = count // 2, count
    while end > 1:
        if start > 0:
            start -= 1
        else:
            end -= 1
            _swap(parents, i64(0), end)
        root = start
        while 2 * root + 1 < end:
            child = 2 * root + 1
            if child + 1 < end and _is_after(parents, child + 1, child):
                child += 1
            if not _is_after(parents, child, root):
                break
            _swap(parents, root, child)
            root = child


@part(lambda rules: rules["draws_parents"])
def spawn_by_mother(
    rules: Rules, work: Work, population: Population, books: Books, luck: float
) -> None:
    """Share each group's spawned batches among its egg batches at random, and draw the young."""
    mothers, fathers = population.parents[FEMALE], population.parents[rules.sexes - 1]
    groups = form_groups(rules, work, population)
    milt = books.census[work.replicate, work.step, rules.sexes - 1, records.GAMETES]
    for pool in range(rules.pools):
        sires = fathers[pool, _SUM]
        work.pool_luck[pool] = mating.finds_a_male(rules, work.pool_adults[pool], sires)
        for sex in range(rules.sexes):
            batches = work.pool_batches[pool, sex] / rules.scale
            books.totals[work.replicate, work.step, rules.pool_totals[pool, sex]] = batches
    for group in range(groups if rules.milt_limits else 0):
        eggs = mothers[group, _LEFT] = mothers[group, _SUM]
        own_milt = fathers[group, _SUM] if groups > 1 else milt
        own_milt = work.pool_batches[group, MALE] if rules.pools else own_milt
        fathers[group, _LEFT] = mating.spawned_batches(rules.mating, rules, work, eggs, own_milt)
    for place in range(work.parent_count[FEMALE]):
        mother = mothers[place]
        group, served = i64(mother[PARENT_GROUP]), mother[PARENT_WEIGHT]
        if rules.milt_limits:
            mothers[group, _LEFT] -= served
            others, unshared = mothers[group, _LEFT], fathers[group, _LEFT]
            served = draws.hypergeometric(work, served, others, unshared)
            fathers[group, _LEFT] -= served
        own_luck = luck * work.pool_luck[group] if rules.pools else luck
        if rules.sweepstakes_cv > 0:
            own_luck *= draws.gamma(work, rules.sweepstakes_cv**-2) * rules.sweepstakes_cv**2
        young = mother[layout.PARENT_YOUNG :]
        young[FEMALE], young[MALE] = daughters_and_sons(
            work, served * rules.batch_size, own_luck * young[FEMALE], own_luck * young[MALE]
        )
        work.arriving[FEMALE, 0] += young[FEMALE]
        work.arriving[MALE, 0] += young[MALE]
        if rules.ledger_ages:
            line = books.ledger[records.PARENTAGE, FEMALE, i64(mother[layout.PARENT_STATE])]
            line[records.SPAWNED] += served
            line[records.DAUGHTERS] += young[FEMALE]
            line[records.SONS] += young[MALE]


@inlined
def has_mates(population: Population, mother: int) -> bool:
    """Whether any male in a mother's group could be a father."""
    return population.parents[MALE, i64(population.parents[FEMALE, mother, PARENT_GROUP]), _SUM] > 0


@compiled
def draw_father(rules: Rules, work: Work, population: Population, mother: int) -> int:
    """A male of the mother's group, in proportion to his weight."""
    mothers, fathers = population.parents[FEMALE], population.parents[MALE]
    group, place = i64(mothers[mother, PARENT_GROUP]), draws.uniform(work)
    rho = rules.assortative_mating
    if rho != 0:  # a Gaussian copula between her rank by size and his
        rank = mothers[mother, PARENT_RANK] - place * mothers[mother, PARENT_WEIGHT]
        hers = _normal_quantile((rank - mothers[group, _BEFORE]) / mothers[group, _SUM])
        his = rho * hers + math.sqrt(1 - rho**2) * draws.normal(work)
        place = math.erfc(-his / math.sqrt(2)) / 2
    target = fathers[group, _BEFORE] + place * fathers[group, _SUM]
    steps = min(work.parent_count[MALE], layout.GUIDE_STEPS)
    step = min(i64(target / work.parent_weight[MALE] * steps), steps - 1)
    first, last = work.father_guide[step], work.father_guide[step + 1]
    return first + blocks.first_above(fathers[first:, PARENT_RANK], target, last - first + 1)


@inlined
def _normal_quantile(share: float) -> float:
    """The inverse of the standard normal CDF, good to 4.5e-4 (Abramowitz and Stegun, 26.2.23)."""
    t = math.sqrt(-2 * math.log(max(min(share, 1 - share), 1e-15)))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    return z if share > 0.5 else -z
