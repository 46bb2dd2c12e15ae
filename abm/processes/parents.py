"""The list of a step's breeders, from which each of the young is given its parents."""

import math

import numpy as np

from abm import layout
from abm.compiler.jit import compiled, i64, inlined, pasted
from abm.layout import PARENT_GROUP, PARENT_RANK, PARENT_WEIGHT, Population, Rules, Work
from abm.random import draws
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.records import Array

# Columns whose rows are spawning groups, and not breeders: each sex's summed weight, that of the
# groups before, and under FEMALE the eggs and under MALE the spawned batches still to be shared.
SUM, _BEFORE, LEFT = range(layout.GROUP_COLUMNS, layout.GROUP_COLUMNS + 3)
#: In place of a father, where a mother's group has none.
NOBODY = 2**32 - 1


@pasted
def listed(population: Population, table: int) -> Array:
    """One sex's breeders, as [breeder, column]."""
    return population.parents[table].T


@compiled
def form_groups(rules: Rules, work: Work, population: Population) -> None:
    """Put the listed breeders in `work.groups` spawning groups.

    Where named classes mate apart, they are the groups. Where fathers are drawn, the males end up
    in order of group, and then of size if mating is assortative, with the running sum of their
    weights as their rank.
    """
    adults, per_group = work.adults[FEMALE] + work.adults[MALE], rules.spawning_group_size
    groups = work.groups = (
        max(i64(np.floor(adults / per_group + 0.5)), 1) if per_group > 0 else max(rules.pools, 1)
    )
    for sex in range(rules.sexes):
        parents, count = listed(population, sex), work.parent_count[sex]
        is_ranked = rules.assortative_mating != 0 or (rules.draws_fathers and sex == MALE)
        is_sorted = rules.assortative_mating != 0 or (is_ranked and groups > 1)
        if groups > 1 or is_sorted:
            _deal(rules, work, parents, count)
        else:
            parents[0, SUM] = work.parent_weight[sex]
        if is_sorted:
            _sort(parents, count)
        running = 0.0
        for i in range(count if is_ranked else 0):
            running += parents[i, PARENT_WEIGHT]
            parents[i, PARENT_RANK] = running
        running = 0.0
        for group in range(groups):
            parents[group, _BEFORE] = running
            running += parents[group, SUM]
    if rules.draws_fathers and work.parent_count[MALE]:
        _write_guide(listed(population, MALE), work.parent_count[MALE], work.parent_weight[MALE])


@inlined
def _deal(rules: Rules, work: Work, parents: Array, count: int) -> None:
    for group in range(work.groups):
        parents[group, SUM] = 0
    for i in range(count):
        if rules.pools:
            parents[i, PARENT_GROUP] = parents[i, layout.PARENT_LABEL]
        else:
            parents[i, PARENT_GROUP] = np.floor(draws.uniform(work) * work.groups)
        parents[i64(parents[i, PARENT_GROUP]), SUM] += parents[i, PARENT_WEIGHT]


@inlined
def _write_guide(fathers: Array, count: int, weight: float) -> None:
    """For each of `count` even steps of rank, how many fathers end in the steps before it."""
    guide, ranks, per_rank = (
        fathers[:, layout.PARENT_GUIDE],
        fathers[:, PARENT_RANK],
        count / weight,
    )
    for step in range(count):
        guide[step] = 0
    for father in range(count):
        guide[np.uint64(min(i64(ranks[father] * per_rank), count - 1))] += 1
    before = 0.0
    for step in range(count):
        guide[step], before = before, before + guide[step]


@inlined
def group_of(work: Work, mothers: Array, mother: int) -> int:
    return i64(mothers[mother, PARENT_GROUP]) if work.groups > 1 else i64(0)


@inlined
def _is_after(parents: Array, a: int, b: int) -> bool:
    if parents[a, PARENT_GROUP] != parents[b, PARENT_GROUP]:
        return parents[a, PARENT_GROUP] > parents[b, PARENT_GROUP]
    return parents[a, layout.PARENT_SIZE] > parents[b, layout.PARENT_SIZE]


@compiled
def _swap(parents: Array, a: int, b: int) -> None:
    for column in range(parents.shape[1]):
        if not SUM <= column <= LEFT:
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


@compiled
def take_in_turn(work: Work, young: Array, parent: int, n: int) -> int:
    """Put in `work.rows` the parents of the next n young, from `parent` on. Return the one reached.

    `young` are those that each parent still has to come.
    """
    found, place = np.uint64(0), np.uint64(parent)
    while True:
        own = np.uint64(i64(young[place]))
        taken, work.rows[found] = min(own, np.uint64(n) - found), place
        for more in range(np.uint64(1), taken):
            work.rows[found + more] = place
        found += taken
        if found == np.uint64(n):
            young[place] = own - taken
            return i64(place)
        place += np.uint64(1)


@compiled
def draw_fathers(rules: Rules, work: Work, population: Population, n: int) -> None:
    """For each mother in `work.rows`, put in `work.living` a male of her group, by his weight.

    Each stage is a loop of its own, so that the processor can wait for many reads at once.
    """
    mothers, fathers = listed(population, FEMALE), listed(population, MALE)
    count, targets, chosen = work.parent_count[MALE], work.weights, work.living
    for i in range(n):
        mother = i64(work.rows[i])
        group, place = group_of(work, mothers, mother), draws.uniform(work)
        if rules.assortative_mating != 0:
            place = _assorted(rules, work, mothers, mother, group, place)
        weight = fathers[group, SUM]
        targets[i] = fathers[group, _BEFORE] + place * weight if weight > 0 else -1
    guide, ranks = fathers[:, layout.PARENT_GUIDE], fathers[:, PARENT_RANK]
    per_rank, last = count / work.parent_weight[MALE], np.uint32(count - 1)
    for i in range(n if count else 0):
        chosen[i] = guide[np.uint64(min(max(i64(targets[i] * per_rank), 0), count - 1))]
    for _ in range(2 if count else 0):  # which is enough for most, and has no branch
        for i in range(n):
            chosen[i] = min(np.uint32(chosen[i] + (ranks[chosen[i]] <= targets[i])), last)
    for i in range(n):
        if targets[i] < 0:
            chosen[i] = NOBODY
            continue
        while ranks[chosen[i]] <= targets[i] and chosen[i] < last:
            chosen[i] += 1


@compiled
def _assorted(rules: Rules, work: Work, mothers: Array, mother: int, group: int, u: float) -> float:
    """A father's place by size, from 0 to 1, by a Gaussian copula with the mother's."""
    rank, rho = (
        mothers[mother, PARENT_RANK] - u * mothers[mother, PARENT_WEIGHT],
        rules.assortative_mating,
    )
    hers = _normal_quantile((rank - mothers[group, _BEFORE]) / mothers[group, SUM])
    his = rho * hers + math.sqrt(1 - rho**2) * draws.normal(work)
    return math.erfc(-his / math.sqrt(2)) / 2


@inlined
def _normal_quantile(share: float) -> float:
    """The inverse of the standard normal CDF, good to 4.5e-4 (Abramowitz and Stegun, 26.2.23)."""
    t = math.sqrt(-2 * math.log(max(min(share, 1 - share), 1e-15)))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    return z if share > 0.5 else -z
