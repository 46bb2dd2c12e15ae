"""Counts for a whole block, drawn in lanes by inversion: each lane walks up its distribution.

A lane whose walk would be long, or is lost in rounding, is drawn alone by the samplers of `draws`.
The counts go in a register, which must not be DRAW or one of the inputs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from abm.compiler import vector_math
from abm.compiler.jit import compiled
from abm.compiler.lanes import WIDTH, Lanes
from abm.compiler.loops import Arguments, elementwise, loop
from abm.layout import DRAW, Work
from abm.random import draws
from scenario_spec.records import Array

#: The count of a lane that is left to be drawn alone.
UNDRAWN = -1
#: Less than any uniform number, so a walk that starts below it is never begun.
_LEAST_CHANCE = 1e-10
#: P(0), and a function from k to P(k + 1)/P(k).
Walk = tuple[Lanes, Callable[[Lanes], Lanes]]


def by_inversion(distribution: Callable[..., Walk]) -> Any:
    """Make `f(n, counts, uniforms, *parameters)`, which returns whether any are UNDRAWN."""

    @loop(types.boolean)
    def write(call: Arguments) -> ir.Value:
        builder, (output, *inputs), bits = call.builder, call.others, ir.IntType(WIDTH)
        undrawn = cgutils.alloca_once_value(builder, bits(0))
        slots = [cgutils.alloca_once(builder, call.reals) for _ in range(4)]

        def keep(*state: Lanes) -> None:
            for slot, lanes in zip(slots, state, strict=True):
                builder.store(lanes.value, slot)

        with call.places() as place:
            luck, *parameters = (call.read(*given, place) for given in inputs)
            first, ratio = distribution(*parameters)
            keep(luck.holding(call.is_counted(place)).where(luck, -1), first, *[luck.like(0)] * 2)
            test, step, done = (builder.append_basic_block() for _ in range(3))
            builder.branch(test)
            builder.position_at_end(test)
            left, chance, k, count = (luck.holding(builder.load(slot)) for slot in slots)
            going = (left > chance) & (chance > _LEAST_CHANCE)
            any_going = builder.icmp_unsigned("!=", going.view(bits).value, bits(0))
            builder.cbranch(any_going, step, done)
            builder.position_at_end(step)
            following = going.where(chance * ratio(k), chance)
            keep(going.where(left - chance, left), following, k + 1, going.where(k + 1, count))
            builder.branch(test)
            builder.position_at_end(done)
            lost = ~(left <= chance) & (left > 0)
            lost.where(UNDRAWN, count).store(call.pointer(*output), place)
            builder.store(builder.or_(builder.load(undrawn), lost.view(bits).value), undrawn)
        return builder.icmp_unsigned("!=", builder.load(undrawn), bits(0))

    return write


_poisson = by_inversion(lambda mean: (vector_math.exp(-mean), lambda k: mean / (k + 1)))


@by_inversion
def _negative_binomial(mean: Lanes, dispersion: Lanes) -> Walk:
    first = vector_math.exp(-dispersion * vector_math.log1p(mean / dispersion))
    odds = mean / (mean + dispersion)
    return (odds < 0.9).where(first, 0), lambda k: odds * (k + dispersion) / (k + 1)


@by_inversion
def _rarer_outcome(trials: Lanes, chance: Lanes) -> Walk:
    rare = chance.at_most(1 - chance).at_least(0)
    first, odds = vector_math.exp(trials * vector_math.log1p(-rare)), rare / (1 - rare)
    return first, lambda k: odds * (trials - k) / (k + 1)


_successes = elementwise(lambda rarer, n, chance: (chance > 0.5).where(n - rarer, rarer))
_one_trial = elementwise(lambda u, trials, chance: ((u < chance).where(trials, 0), trials > 1))
_rounded = elementwise(lambda u, x: x.floor() + (u < x - x.floor()).where(1, 0))


@compiled
def rounded_at_random(work: Work, counts: Array, means: Array, n: int) -> None:
    draws.uniforms(work, n)
    _rounded(n, counts, work.registers[DRAW], means)


@compiled
def poisson(work: Work, counts: Array, means: Array, n: int) -> None:
    draws.uniforms(work, n)
    for i in range(n if _poisson(n, counts, work.registers[DRAW], means) else 0):
        if counts[i] == UNDRAWN:
            counts[i] = draws.poisson(work, np.float64(means[i]))


@compiled
def negative_binomial(work: Work, counts: Array, means: Array, dispersion: float, n: int) -> None:
    """The variance is m + m²/dispersion."""
    draws.uniforms(work, n)
    for i in range(
        n if _negative_binomial(n, counts, work.registers[DRAW], means, dispersion) else 0
    ):
        if counts[i] == UNDRAWN:  # it is a Poisson whose mean is gamma
            counts[i] = draws.poisson(work, means[i] * draws.gamma(work, dispersion) / dispersion)


@compiled
def binomial(work: Work, counts: Array, trials: Array, chances: Array, n: int) -> None:
    draws.uniforms(work, n)
    if not _one_trial(n, counts, work.registers[DRAW], trials, chances):
        return
    for i in range(n if _rarer_outcome(n, counts, work.registers[DRAW], trials, chances) else 0):
        if counts[i] == UNDRAWN:
            chance = np.float64(chances[i])
            counts[i] = draws.binomial(work, np.float64(trials[i]), min(chance, 1 - chance))
    _successes(n, counts, counts, trials, chances)
