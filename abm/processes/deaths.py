"""Natural death and harvest."""

from abm import layout
from abm.compiler import vector_math
from abm.compiler.columns import total, weighted_total
from abm.compiler.interpreter import prepare, result
from abm.compiler.jit import compiled, i64, inlined
from abm.compiler.lanes import Lanes
from abm.compiler.loops import elementwise, list_equal, set_to
from abm.compiler.parts import part
from abm.layout import DRAW, FATE, OUTCOMES, SCRATCH, SIZE, Books, Population, Program, Rules, Work
from abm.processes import blocks, gear_quota, moves
from abm.processes.size_limits import is_legal, within_limits
from abm.random import counts, draws
from scenario_spec import records

_live_or_die = elementwise(lambda draw, chance: (draw < chance).where(layout.ALIVE, layout.DIED))
_killed = elementwise(lambda fate: (fate == layout.CAUGHT, fate == layout.DISCARDED))


@compiled
def survive(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    draws.uniforms(work, n)
    _live_or_die(n, work.registers[FATE], work.registers[DRAW], result(work, program, 0))
    if program.stage >= 0:
        moves.survive_in_stage(rules, work, books, program, n)
    elif rules.ledger_ages:
        blocks.mark_living(work, n)
        blocks.enter(rules, work, books, records.SURVIVAL, program.sex, n, 1)


@compiled
def harvest(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Take and count the catch. If it `competes`, this is natural death too."""
    if program.method == layout.BY_RATE:
        _take_by_rate(work, program, n)
    elif program.method == layout.BY_QUOTA:
        _take_quota(work, program, n)
    elif program.method == layout.BY_GEAR_QUOTA:
        gear_quota.take(work, program, n)
    else:
        _meet_anglers(work, program, n)
    fate = work.registers[FATE]
    caught, discarded = work.registers[OUTCOMES], work.registers[OUTCOMES + 1]
    _killed(n, caught, discarded, fate)
    books.census[work.replicate, work.step, program.sex, records.CATCH] += total(n, caught)
    if rules.has_size and work.step >= rules.steps - rules.steps_per_year:
        _measure_catch(rules, work, books, program, n)
    next_result = layout.FIRST_HARVEST_TOTAL
    for place in range(rules.total_count):
        if rules.total_outcome[place] >= 0:
            each = result(work, program, next_result)
            events = work.registers[OUTCOMES + rules.total_outcome[place]]
            amount = weighted_total(n, each, events) / rules.scale
            books.totals[work.replicate, work.step, place] += amount
            next_result += 1
    blocks.enter(rules, work, books, records.HARVEST, program.sex, n, 3)
    if program.competes:
        blocks.mark_living(work, n)
        blocks.enter(rules, work, books, records.SURVIVAL, program.sex, n, 1)


@compiled
def _measure_catch(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Count those kept by their size at capture, which is drawn if they grow during the step."""
    histogram, per_size = books.catch_sizes[program.sex], 1 / rules.catch_bins[1]
    for caught in range(list_equal(n, work.living, work.registers[FATE], layout.CAUGHT)):
        i = work.living[caught]
        size, luck = work.registers[SIZE, i], draws.uniform(work) if program.count else 0.0
        for choice in range(program.count):
            first = program.parameters + layout.FIRST_CAPTURE_SIZE + 2 * choice
            chance = result(work, program, first + 1)[i]
            if luck > 0 and chance > 0:
                size, luck = result(work, program, first)[i], luck - chance
        place = i64((size - rules.catch_bins[0]) * per_size + 1e-5)
        histogram[min(max(place, 0), len(histogram) - 1)] += 1


@elementwise
def _if_legal(
    size: Lanes, least: Lanes, most: Lanes, start: Lanes, end: Lanes, keep: Lanes, illegal: Lanes
) -> Lanes:
    return within_limits(size, least, most, start, end).where(keep, illegal)


@inlined
def _chance_kept(work: Work, program: Program, n: int) -> None:
    """Put in SCRATCH the chance that a capture is kept."""
    keep, illegal = result(work, program, layout.KEEP), result(work, program, layout.ILLEGAL)
    least, most = program.limits[0], program.limits[1]
    start, end = program.protected[0], program.protected[1]
    _if_legal(
        n, work.registers[SCRATCH], work.registers[SIZE], least, most, start, end, keep, illegal
    )


@elementwise
def _by_rate(draw: Lanes, rate: Lanes, kept: Lanes, mortality: Lanes) -> tuple[Lanes, Lanes]:
    """One uniform draw decides, from low to high: kept, dead on release, released, not caught."""
    taken = rate * kept
    released = (draw < taken + (rate - taken) * mortality).where(layout.DISCARDED, layout.ALIVE)
    return (draw < taken).where(layout.CAUGHT, released), draw < rate


@inlined
def _take_by_rate(work: Work, program: Program, n: int) -> None:
    rate, dies = (
        result(work, program, layout.AMOUNT),
        result(work, program, layout.RELEASE_MORTALITY),
    )
    fate, captures = work.registers[FATE], work.registers[OUTCOMES + 2]
    _chance_kept(work, program, n)
    draws.uniforms(work, n)
    _by_rate(n, fate, captures, work.registers[DRAW], rate, work.registers[SCRATCH], dies)


@part(lambda rules: layout.BY_QUOTA in rules["programs"]["method"])
def set_quotas(rules: Rules, work: Work, population: Population, program: Program) -> None:
    """Count each class's legal animals, and draw its share of the quota."""
    wanted, legal, unshared = work.quota_wanted, work.quota_legal, 0.0
    draws.open_stream(rules, work, program.stream, i64(0))
    for place in range(program.count):
        each = rules.programs[program.others[place]]
        legal[each.table] = 0
        for row in range(work.count[each.table]):
            legal[each.table] += is_legal(work, each, population.size[each.table, row])
        unshared += legal[each.table]
        prepare(rules, work, each)
        quota = result(work, each, layout.AMOUNT)[0] * rules.scale
        wanted[each.table] = draws.rounded_at_random(work, quota)
    left = min(wanted[program.table], unshared)
    for place in range(program.count if program.shared else 0):
        table = rules.programs[program.others[place]].table
        unshared -= legal[table]
        wanted[table] = draws.hypergeometric(work, legal[table], unshared, left)
        left -= wanted[table]


@part(lambda rules: layout.BY_QUOTA in rules["programs"]["method"])
def _take_quota(work: Work, program: Program, n: int) -> None:
    """Selection sampling: take each legal animal with the chance (still wanted)/(still unseen)."""
    table, wanted, legal = program.table, work.quota_wanted, work.quota_legal
    for i in range(n):
        taken = False
        if is_legal(work, program, work.registers[SIZE, i]):
            taken = draws.uniform(work) * legal[table] < wanted[table]
            legal[table] -= 1
            wanted[table] -= taken
        work.registers[FATE, i] = layout.CAUGHT if taken else layout.ALIVE
        work.registers[OUTCOMES + 2, i] = taken


@elementwise
def _competing_risks(
    luck: Lanes, cause: Lanes, encounters: Lanes, kept: Lanes, mortality: Lanes, survival: Lanes
) -> tuple[Lanes, Lanes]:
    """The fate, and the mean number of harmless captures in the time until it."""
    killed = kept + (1 - kept) * mortality
    hazard = encounters * killed - vector_math.log(survival)
    time, share = -vector_math.log(luck) / abs(hazard), cause * hazard
    death = (share < encounters * killed).where(layout.DISCARDED, layout.DIED)
    death = (share < encounters * kept).where(layout.CAUGHT, death)
    return (time < 1).where(death, layout.ALIVE), encounters * (1 - killed) * time.at_most(1)


_with_the_last = elementwise(
    lambda harmless, fate: (
        harmless + ((fate == layout.CAUGHT) | (fate == layout.DISCARDED)).where(1, 0)
    )
)


@part(lambda rules: layout.BY_ENCOUNTERS in rules["programs"]["method"])
def _meet_anglers(work: Work, program: Program, n: int) -> None:
    """Poisson captures, until the animal dies or the step ends. Fatal ones compete with death."""
    rate, dies = (
        result(work, program, layout.AMOUNT),
        result(work, program, layout.RELEASE_MORTALITY),
    )
    fate, captures, draw = work.registers[FATE], work.registers[OUTCOMES + 2], work.registers[DRAW]
    kept, luck, harmless = (
        work.registers[SCRATCH],
        work.registers[SCRATCH + 1],
        work.registers[SCRATCH + 2],
    )
    _chance_kept(work, program, n)
    draws.uniforms(work, n)
    set_to(n, luck, draw)
    draws.uniforms(work, n)
    survival = result(work, program, layout.SURVIVAL)
    _competing_risks(n, fate, harmless, luck, draw, rate, kept, dies, survival)
    counts.poisson(work, captures, harmless, n)
    _with_the_last(n, captures, captures, fate)
