"""Making gametes."""

import math

import numpy as np

from abm import layout
from abm.compiler.interpreter import evaluate, prepare, result
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.loops import is_less, set_to
from abm.compiler.parts import part
from abm.layout import BLOCK, BREED, DRAW, FATE, NUMBER, OUTCOMES, SIZE, Books, Fish, Rules, Work
from abm.processes import blocks, spawning
from abm.random import draws
from scenario_spec import records

FEMALE, MALE = layout.codes(2)
# The results of the BREED program. A male's last is his sire weight; a female's last two are her
# eggs' chances of becoming a daughter and a son.
_BREEDS, _BATCHES, _SIRE_WEIGHT, _YOUNG = 0, 1, 2, 2
#: In the `mature` column until it is removed: a breeder that dies of it.
_SPENT = 2
_SCAN = 128


@compiled
def breed(rules: Rules, work: Work, fish: Fish, books: Books, sex: int) -> None:
    """Let one sex's adults make their gametes."""
    if rules.mating != layout.NO_MATING:
        line = books.census[work.replicate, work.step, sex]
        line[records.GAMETES] = _make_batches(rules, work, fish, books, sex)
    else:
        work.parent_count[sex] = work.start[sex]
    if rules.breeders_die:
        _remove_spent(rules, work, fish, sex)


@inlined
def _one_by_one(rules: Rules) -> bool:
    """A sum of Poisson batches is one draw, unless parents matter."""
    return rules.draws_parents or not rules.poisson_batches


@compiled
def spawn(rules: Rules, work: Work, fish: Fish, books: Books) -> None:
    """Settle how many young of each sex will join, and if it matters, whose they are."""
    line = books.census[work.replicate, work.step]
    adults_of, weight_of = work.adults, work.parent_weight
    for sex in range(0 if _one_by_one(rules) else rules.sexes):
        draws.open_stream(rules, work, layout.SPAWN, sex, i64(1))
        line[sex, records.GAMETES] = draws.poisson(work, line[sex, records.GAMETES])
        if rules.sires_by_milt:
            weight_of[sex] = line[sex, records.GAMETES]
    if work.step % rules.steps_per_year == 0:
        work.luck = rules.young_factor
        sd = rules.recruitment_sd
        if sd > 0:
            draws.open_stream(rules, work, layout.YEARS_LUCK, FEMALE, i64(0))
            work.luck *= math.exp(sd * draws.normal(work) - sd * sd / 2)
    draws.open_stream(rules, work, layout.SPAWN, FEMALE, i64(0))
    luck = work.luck
    if rules.mating == layout.NO_MATING:
        prepare(rules, work, NUMBER, FEMALE)
        number = luck * result(rules, work, NUMBER, FEMALE, 0)[0] * rules.scale
        for sex in range(rules.sexes):
            mean = number * result(rules, work, NUMBER, FEMALE, 1 + sex)[0]
            work.arriving[sex, 0] = draws.poisson(work, mean)
        return

    if rules.mating == layout.HARMONIC:
        males = adults_of[MALE]
        luck *= males / (males + adults_of[FEMALE] / rules.harem_size) if males else 0.0
    if rules.needs_sire and weight_of[MALE] == 0:
        luck = 0.0
    if rules.draws_parents:
        spawning.spawn_by_mother(rules, work, fish, books, luck)
    else:
        eggs, milt = line[FEMALE, records.GAMETES], line[rules.sexes - 1, records.GAMETES]
        served = spawning.served_batches(rules, work, eggs, milt) * rules.batch_size
        work.arriving[FEMALE, 0], work.arriving[MALE, 0] = spawning.daughters_and_sons(
            work, served, luck * work.young_per_egg[0], luck * work.young_per_egg[1]
        )


@inlined
def _load_adults(rules: Rules, work: Work, fish: Fish, sex: int, row: int) -> tuple[int, int]:
    """Load a block of mature animals, from `row` on. Return how many, and the row reached."""
    found = np.uint64(0)
    while row < work.count[sex] and found <= BLOCK - _SCAN:
        mature, scanned = fish.mature[sex][row:], min(_SCAN, work.count[sex] - row)
        any_mature = np.uint8(0)
        for i in range(scanned):
            any_mature = np.uint8(any_mature | mature[i])
        if any_mature:  # long runs of recruits have none
            for i in range(scanned):
                work.rows[found] = row + i
                found += np.uint64(mature[i])
        row += scanned
    n, size, age, rows = i64(found), fish.size[sex], fish.age[sex], work.rows
    for i in range(n):
        work.registers[SIZE, i] = size[rows[i]]
    for i in range(n if rules.loads_age else 0):
        work.registers[layout.AGE, i] = age[rows[i]]
    set_to(n, work.registers[layout.MOTHER_SIZE], work.registers[SIZE])
    for trait in range(rules.traits):
        own, as_mother = (
            work.registers[layout.TRAITS + trait],
            work.registers[layout.MOTHER_TRAITS + trait],
        )
        for i in range(n):
            own[i] = as_mother[i] = fish.traits[sex, work.rows[i], trait]
    set_to(n, work.registers[layout.MATURE], 1)
    return n, row


@compiled
def _make_batches(rules: Rules, work: Work, fish: Fish, books: Books, sex: int) -> float:
    """Return one sex's batches if they are drawn one by one, or else how many are expected."""
    prepare(rules, work, BREED, sex)
    breeds, mean = (
        result(rules, work, BREED, sex, _BREEDS),
        result(rules, work, BREED, sex, _BATCHES),
    )
    bred, draw = work.registers[OUTCOMES], work.registers[DRAW]
    work.adults[sex] = work.parent_weight[sex] = 0
    work.parent_count[sex] = row = work.start[sex]
    batches = 0.0
    while row < work.count[sex]:
        draws.open_stream(rules, work, BREED, sex, row)
        n, row = _load_adults(rules, work, fish, sex, row)
        if n == 0:
            break
        work.adults[sex] += n
        evaluate(rules, work, BREED, sex, n)
        draws.uniforms(work, n)
        is_less(n, bred, draw, breeds)
        blocks.enter_if_kept(rules, work, books, records.BREEDING, sex, n, 1)
        if _one_by_one(rules):
            batches += _draw_own_batches(rules, work, fish, sex, n)
        else:
            batches += blocks.weighted_total(mean, bred, n)
            if sex == MALE:
                work.parent_weight[sex] += blocks.total(
                    result(rules, work, BREED, sex, _SIRE_WEIGHT), n
                )
        if sex == FEMALE:
            for young in range(2):
                work.young_per_egg[young] = result(rules, work, BREED, sex, _YOUNG + young)[0]
        if rules.breeders_die:
            for i in range(n):
                if bred[i]:
                    fish.mature[sex, work.rows[i]] = _SPENT
    return batches


@part(lambda rules: rules["draws_parents"] or not rules["poisson_batches"])
def _draw_own_batches(rules: Rules, work: Work, fish: Fish, sex: int, n: int) -> float:
    """Draw each breeder's batches, and list those who could be parents."""
    mean, all_batches = result(rules, work, BREED, sex, _BATCHES), 0.0
    for i in range(n):
        batches = 0.0
        if work.registers[OUTCOMES, i] and mean[i] > 0:
            if rules.poisson_batches:
                batches = draws.poisson(work, np.float64(mean[i]))
            else:
                batches = draws.rounded_at_random(work, np.float64(mean[i]))
        all_batches += batches
        identity = fish.id[sex, work.rows[i]] if rules.tracked else -1
        if rules.tracked:
            fish.lives[identity, layout.BATCHES] += batches
        weight = batches
        if sex == MALE and not rules.sires_by_milt:
            weight = result(rules, work, BREED, sex, _SIRE_WEIGHT)[i]
        work.parent_weight[sex] += weight
        if rules.draws_parents and weight > 0:
            parent = fish.parents[sex, work.parent_count[sex]]
            work.parent_count[sex] += 1
            parent[layout.PARENT_SIZE] = work.registers[SIZE, i]
            parent[layout.PARENT_ID], parent[layout.PARENT_STATE] = identity, work.states[i]
            for trait in range(rules.traits):
                parent[layout.PARENT_TRAITS + trait] = work.registers[layout.TRAITS + trait, i]
            parent[layout.PARENT_WEIGHT] = weight
            if sex == FEMALE:
                for young in range(2):
                    chance = result(rules, work, BREED, sex, _YOUNG + young)[i]
                    parent[layout.PARENT_YOUNG + young] = chance
    return all_batches


@part(lambda rules: rules["breeders_die"])
def _remove_spent(rules: Rules, work: Work, fish: Fish, sex: int) -> None:
    kept = work.start[sex]
    for first in range(work.start[sex], work.count[sex], BLOCK):
        n = min(BLOCK, work.count[sex] - first)
        for i in range(n):
            spent = fish.mature[sex, first + i] == _SPENT
            work.registers[FATE, i] = layout.SPENT if spent else layout.ALIVE
        kept = blocks.keep_living(rules, work, fish, sex, first, n, kept)
    work.count[sex] = kept
