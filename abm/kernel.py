"""The compiled loop over replicates and steps. It can pause anywhere between two phases."""

from collections.abc import Callable

from abm import layout
from abm.jit import compiled, entry_point, i64, pasted, source_fingerprint
from abm.layout import Books, Fish, Rules, Work
from abm.stages import arrivals, breeding, census, deaths, discrete, growth, sex_change
from abm.stages.arrivals import FounderTable

FINISHED, PAUSED, NEEDS_ROOM, FAULT = range(4)
COUNT_FOUNDERS, ADD_FOUNDERS, LIVE, ADD_RECRUITS = range(4)


@pasted
def _live_one_step(rules: Rules, work: Work, fish: Fish, books: Books) -> None:
    """Everything between the census and the joining of recruits, in the scenario's order."""
    for place in range(rules.stage_count):
        stage = rules.stages[place]
        competing = stage == layout.SURVIVAL_STAGE and rules.harvest == layout.BY_ENCOUNTERS
        if stage == layout.BREEDING_STAGE:
            breeding.breed(rules, work, fish, books)
        elif stage == layout.HARVEST_STAGE or competing:
            deaths.harvest(rules, work, fish, books)
        elif stage == layout.SURVIVAL_STAGE:
            for sex in range(rules.sexes):
                deaths.survive(rules, work, fish, books, sex)
        elif stage == layout.ENTRY_STAGE:
            for sex in range(rules.sexes):
                discrete.enter(rules, work, fish, books, sex)
        else:
            for sex in range(rules.sexes):
                growth.grow(rules, work, fish, books, sex)
                growth.mature(rules, work, fish, books, sex, i64(0), layout.MATURATION)
    for sex in range(rules.sexes if rules.discrete else 0):
        start = work.count[sex]
        discrete.move_on(rules, work, fish, books, sex)
        growth.mature(rules, work, fish, books, sex, start, layout.MATURE_ON_EMERGING)


@compiled
def _has_room(rules: Rules, work: Work, fish: Fish) -> bool:
    lives = float(work.next_id)
    for sex in range(rules.sexes):
        arriving = work.arriving[sex, 0] + work.arriving[sex, 1]
        lives += arriving
        # Room for all in each table, so that they can move between stages.
        if not work.count[sex] + work.staged[sex] + arriving <= fish.size.shape[1]:
            return False
    return not rules.tracked or lives <= len(fish.lives)


def _build(fingerprint: str) -> Callable[..., int]:
    """Close over the sources' fingerprint, which Numba then makes part of its cache key."""

    def advance(
        rules: Rules, work: Work, fish: Fish, books: Books, founders: FounderTable, budget: int
    ) -> int:
        """Go on until the batch is done, or to the first census after `budget` animal-steps."""
        len(fingerprint)
        while work.replicate < len(books.census):
            if work.phase == COUNT_FOUNDERS:
                work.step = work.next_id = work.count[0] = work.count[1] = 0
                work.staged[0] = work.staged[1] = 0
                arrivals.count_founders(rules, work, founders)
                work.phase = ADD_FOUNDERS
            elif work.phase == LIVE:
                census.take_census(rules, work, fish, books)
                if work.step == rules.steps:
                    if rules.has_size:
                        census.measure_final_sizes(rules, work, fish, books)
                    work.replicate += 1
                    work.phase = COUNT_FOUNDERS
                else:
                    work.individual_steps += work.count[0] + work.count[1]
                    work.individual_steps += work.staged[0] + work.staged[1]
                    _live_one_step(rules, work, fish, books)
                    if rules.sex_change > 0 and (work.step + 1) % rules.steps_per_year == 0:
                        sex_change.count_changers(rules, work, fish)
                    work.phase = ADD_RECRUITS
            elif not _has_room(rules, work, fish):
                return NEEDS_ROOM
            else:
                if work.phase == ADD_RECRUITS and work.arriving[1, 1] > 0:
                    sex_change.move_changers(rules, work, fish)
                for sex in range(rules.sexes):
                    if work.phase == ADD_FOUNDERS:
                        arrivals.add_founders(rules, work, fish, founders, sex)
                        if rules.discrete:
                            discrete.sort_founders(rules, work, fish, sex)
                        if rules.founders_mature_anew:
                            fish.mature[sex, : work.count[sex]] = 0
                            growth.mature(
                                rules, work, fish, books, sex, i64(0), layout.MATURE_ON_JOINING
                            )
                    else:
                        arrivals.add_recruits(rules, work, fish, books, sex)
                    work.arriving[sex, 0] = work.arriving[sex, 1] = 0
                work.step += work.phase == ADD_RECRUITS
                work.phase = LIVE
                budget -= work.count[0] + work.count[1] + work.staged[0] + work.staged[1] + 100
                if budget <= 0 and work.fault_rate < 0:
                    return PAUSED
            if work.fault_rate >= 0:
                return FAULT
        return FINISHED

    return entry_point(advance)


advance = _build(source_fingerprint())
