"""Mature females that turn male."""

from abm import layout
from abm.compiler.jit import i64
from abm.compiler.parts import part
from abm.layout import Fish, Rules, Work
from abm.random import draws
from scenario_spec.model.rates import FEMALE, MALE


@part(lambda rules: rules["sex_change"] > 0)
def count_changers(rules: Rules, work: Work, fish: Fish) -> None:
    """Say how many will, so that room can be made among the males."""
    draws.open_stream(rules, work, layout.CHANGE_SEX, i64(FEMALE), i64(0))
    work.adults[FEMALE] = 0
    for row in range(work.count[FEMALE]):
        work.adults[FEMALE] += fish.mature[FEMALE, row]
    work.arriving[MALE, 1] = draws.binomial(work, float(work.adults[FEMALE]), rules.sex_change)


@part(lambda rules: rules["sex_change"] > 0)
def move_changers(rules: Rules, work: Work, fish: Fish) -> None:
    draws.open_stream(rules, work, layout.CHANGE_SEX, i64(MALE), i64(0))
    wanted, unseen, females = work.arriving[MALE, 1], work.adults[FEMALE], 0
    for row in range(work.count[FEMALE]):
        changes = fish.mature[FEMALE, row] == 1 and draws.uniform(work) * unseen < wanted
        unseen -= fish.mature[FEMALE, row]
        sex, place = (MALE, work.count[MALE]) if changes else (FEMALE, females)
        fish.size[sex, place], fish.age[sex, place] = fish.size[FEMALE, row], fish.age[FEMALE, row]
        fish.mature[sex, place] = fish.mature[FEMALE, row]
        for trait in range(rules.traits):
            fish.traits[sex, place, trait] = fish.traits[FEMALE, row, trait]
        if rules.tracked:
            fish.id[sex, place] = fish.id[FEMALE, row]
        wanted -= changes
        work.count[MALE] += changes
        females += not changes
    work.count[FEMALE] = females
