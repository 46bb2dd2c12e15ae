"""A quota by weight, or one taken with selective gear: order sampling (Ohlsson 1998).

Each animal would be captured at an effort of u/selectivity, for a uniform u. The effort that fills
the quota is found by sorting the catch into bins of log effort, and then the deciding bin into
finer ones. Each pass draws the same u again, so nothing is stored for an animal.
"""

import math

from abm import layout
from abm.compiler.interpreter import prepare, result
from abm.compiler.jit import i64, inlined
from abm.compiler.parts import part
from abm.layout import FATE, OUTCOMES, SIZE, Program, Rules, Work
from abm.processes.size_limits import is_legal
from abm.random import draws

#: The passes of `weigh` in a step.
ROUNDS = 2
_BINS = layout.MAX_SIZE_CLASSES // 2
_LOWEST, _HIGHEST, _NEVER = -40.0, 80.0, 1e9


def _is_used(rules: Rules) -> bool:
    return layout.BY_GEAR_QUOTA in rules["programs"]["method"]


@inlined
def _natural_luck(work: Work, program: Program, i: int) -> tuple[bool, bool]:
    """Whether an animal would be alive halfway through the step, and at its end, were it let be."""
    if not program.competes:
        return True, True
    luck, survival = draws.uniform(work), result(work, program, layout.SURVIVAL)[i]
    return luck * luck < survival, luck < survival


@inlined
def _log_effort(work: Work, program: Program, i: int, alive: bool) -> float:
    luck = draws.uniform(work)
    gear = result(work, program, program.parameters + layout.SELECTIVITY)[i] * alive
    return min(max(math.log(luck / gear), _LOWEST), _HIGHEST - 1) if gear > 0 else _NEVER


@inlined
def _fate_if_captured(work: Work, program: Program, i: int) -> int:
    legal = is_legal(work, program, work.registers[SIZE, i])
    keep = result(work, program, layout.KEEP if legal else layout.ILLEGAL)[i]
    killed = keep + (1 - keep) * result(work, program, layout.RELEASE_MORTALITY)[i]
    luck = draws.uniform(work)
    return layout.CAUGHT if luck < keep else layout.DISCARDED if luck < killed else layout.ALIVE


@part(_is_used)
def aim(rules: Rules, work: Work, program: Program) -> None:
    """Start each quota's search, or narrow it to the bin in which the quota is filled.

    After the last round the effort is interpolated in that bin, so that the animal who fills the
    quota is taken with the chance (weight still wanted)/(its weight).
    """
    for quota in range(1 if program.shared else program.count):
        bins = work.weights[quota * _BINS :]
        if program.round == 0:
            each = rules.programs[program.others[quota]]
            prepare(rules, work, each)
            work.quota_wanted[quota] = result(work, each, layout.AMOUNT)[0] * rules.scale
            work.log_effort[quota] = _LOWEST if work.quota_wanted[quota] > 0 else -_NEVER
        elif abs(work.log_effort[quota]) < _HIGHEST:
            place = i64(0)
            while place < _BINS and bins[place] < work.quota_wanted[quota]:
                work.quota_wanted[quota] -= bins[place]
                place += 1
            within = 0.0
            if program.round == ROUNDS and place < _BINS:
                within = work.quota_wanted[quota] / bins[place]
            work.log_effort[quota] += (place + within) * _width(program.round)
        for place in range(_BINS):
            bins[place] = 0


@inlined
def _width(round_: int) -> float:
    return (_HIGHEST - _LOWEST) / float(_BINS) ** round_


@part(_is_used)
def weigh(work: Work, program: Program, n: int) -> None:
    """Add those who would be kept to the bins."""
    quota, per_bin = 0 if program.shared else program.sex, 1 / _width(program.round)
    weight = result(work, program, program.parameters + layout.WEIGHT)
    for i in range(n):
        alive = _natural_luck(work, program, i)[0]
        place = (_log_effort(work, program, i, alive) - work.log_effort[quota]) * per_bin
        if _fate_if_captured(work, program, i) == layout.CAUGHT and 0 <= place < _BINS:
            work.weights[quota * _BINS + i64(place)] += weight[i]


@part(_is_used)
def take(work: Work, program: Program, n: int) -> None:
    effort = work.log_effort[0 if program.shared else program.sex]
    for i in range(n):
        alive, survives = _natural_luck(work, program, i)
        captured = _log_effort(work, program, i, alive) < effort
        fate = _fate_if_captured(work, program, i)
        if not captured or fate == layout.ALIVE:
            fate = layout.ALIVE if survives else layout.DIED
        work.registers[FATE, i] = fate
        work.registers[OUTCOMES + 2, i] = captured
