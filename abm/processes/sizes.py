"""Drawing sizes, for growth, for recruits and for those who emerge from a discrete stage."""

import math

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.interpreter import result
from abm.compiler.jit import as_real, i64, inlined
from abm.compiler.lanes import Lanes
from abm.compiler.loops import elementwise, list_equal, set_to
from abm.compiler.parts import part
from abm.layout import (
    DRAW,
    FATE,
    NEXT_SIZE,
    PART,
    PART_FATE,
    PART_SIZE,
    SIZE,
    Books,
    Program,
    Rules,
    Work,
)
from abm.processes import blocks, distributions
from abm.processes.choosing import choose
from abm.processes.distributions import MEAN, PARAMETERS, SD, WEIGHTS
from abm.random import draws
from scenario_spec import records
from scenario_spec.formulas.language import NEAR_EDGE
from scenario_spec.records import Array


@inlined
def draw_sizes(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Set NEXT_SIZE and FATE for the block, from an evaluated program for a size."""
    if program.parts:
        _from_mixture(rules, work, books, program, n)
    else:
        _from_family(rules, work, books, program, n)


_if_part = elementwise(lambda parts, part, new, old: (parts == part).where(new, old))


@part(lambda rules: rules["programs"]["parts"].any())
def _from_mixture(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Each animal takes a part by its weights, and keeps the size and fate that that part gives."""
    parts, sizes, fates = work.registers[PART], work.registers[PART_SIZE], work.registers[PART_FATE]
    next_size, fate = work.registers[NEXT_SIZE], work.registers[FATE]
    choose(work, program, i64(WEIGHTS), program.parts, program.parts - 1, i64(PART), n)
    for place in range(program.parts):
        _from_family(rules, work, books, rules.programs[program.first_part + place], n)
        _if_part(n, sizes, parts, place, next_size, sizes)
        _if_part(n, fates, parts, place, fate, fates)
    set_to(n, next_size, sizes)
    set_to(n, fate, fates)


@part()
def _from_family(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    next_size, fate = work.registers[NEXT_SIZE], work.registers[FATE]
    if program.singly:
        _draw_singly(rules, work, books, program, n)
    elif distributions.draw_block(program.family, rules, work, books, program, n):
        set_to(n, fate, layout.ALIVE)
        return
    if_outside = f32(layout.EVICTED if rules.outside == layout.DIE else layout.ALIVE)
    smallest, largest = rules.size_min, rules.size_max
    bottom, top = rules.size_bounds[0], rules.size_bounds[1]
    _hold_in_range(n, next_size, fate, next_size, smallest, largest, bottom, top, if_outside)
    for i in range(n if rules.size_classes else 0):
        place = np.floor((next_size[i] - rules.size_min) / rules.class_width + NEAR_EDGE)
        next_size[i] = _midpoint(rules, min(max(place, 0.0), rules.size_classes - 1.0))


@elementwise
def _tried(
    size: Lanes, z: Lanes, weight: Lanes, bottom: Lanes, top: Lanes, low: Lanes, high: Lanes
) -> tuple[Lanes, Lanes]:
    """The new size, with `weight` 1 for an increment z; and whether both are within limits."""
    grown = (weight > 0).where(size + z, z)
    return grown, (z >= low) & (z <= high) & (grown >= bottom) & (grown <= top)


@inlined
def _try_in_lanes(rules: Rules, work: Work, program: Program, table: Array, n: int) -> int:
    """Set NEXT_SIZE. List in `work.gaps` those who must be drawn again, and count them."""
    size, drawn, accepted = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[FATE]
    if rules.size_classes:
        set_to(n, accepted, 0)
    else:
        distributions.draw_lanes(program.family, work, program, table, n)
        bottom = rules.size_min if rules.outside == layout.REDRAW else -np.inf
        top = rules.size_max if rules.outside == layout.REDRAW else np.inf
        z, low, high = work.registers[DRAW], program.limits[0], program.limits[1]
        _tried(n, drawn, accepted, size, z, program.by_increment, bottom, top, low, high)
    return list_equal(n, work.gaps, accepted, 0)


@inlined
def _midpoint(rules: Rules, place: float) -> float:
    return rules.size_min + (place + 0.5) * rules.class_width


@part(lambda rules: rules["programs"]["singly"].any())
def _draw_singly(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """Set NEXT_SIZE by a family's `draw_lanes`, and then its `draw_one`; or by its density."""
    size, next_size, parameters = work.registers[SIZE], work.registers[NEXT_SIZE], work.parameters
    weighed_at = np.nan  # the start for which `work.weights` holds the present parameters
    table = books.tables[program.span[0] : program.span[1]]
    for again in range(_try_in_lanes(rules, work, program, table, n)):
        i = work.gaps[again]
        if program.part >= 0 and work.registers[PART, i] != program.part:
            continue
        for place in range(program.parameters):
            value = result(work, program, PARAMETERS + place)[i]
            if parameters[place] != value:
                parameters[place], weighed_at = value, np.nan
        start = np.float64(size[i]) if program.by_increment else 0.0
        mean = result(work, program, MEAN)[i]
        held_mean = start + min(max(mean, program.limits[0]), program.limits[1])
        if result(work, program, SD)[i] == 0 or (program.is_positive and mean == 0):
            next_size[i] = held_mean
        elif rules.size_classes:
            if start != weighed_at:
                _weigh_classes(rules, work, program, table, start, held_mean)
            weighed_at, target = start, draws.uniform(work) * work.weights[rules.size_classes - 1]
            chosen = blocks.first_above(work.weights, target, rules.size_classes)
            next_size[i] = _midpoint(rules, chosen)
        else:
            least, most = distributions.allowed(rules, program, start)
            for _ in range(distributions.MOST_REDRAWS if least < most else 1):
                drawn = distributions.draw_one(program.family, work, parameters, table, least, most)
                if least <= drawn <= most:
                    break
            next_size[i] = start + min(max(drawn, least), most)


@inlined
def _weigh_classes(
    rules: Rules, work: Work, program: Program, table: Array, start: float, mean: float
) -> None:
    """Cumulate the density over the class midpoints. If all are 0, take the mean's class."""
    weights, peak = work.weights, -np.inf
    hair = 1e-4 * rules.class_width  # `start` is a midpoint in single precision
    low = max(program.limits[0] - hair, hair if program.is_positive else -np.inf)
    for place in range(rules.size_classes):
        drawn, weights[place] = _midpoint(rules, place) - start, -np.inf
        if low <= drawn <= program.limits[1] + hair:
            weights[place] = distributions.log_density(
                program.family, drawn, work.parameters, table
            )
        peak = max(peak, weights[place])
    nearest, running = (mean - rules.size_min) / rules.class_width, 0.0
    for place in range(rules.size_classes):
        if peak > -np.inf:
            running += math.exp(weights[place] - peak)
        elif place + 1 > nearest or place + 1 == rules.size_classes:
            running = 1.0
        weights[place] = running


@part()
def enter_shape(rules: Rules, work: Work, books: Books, program: Program, n: int) -> None:
    """For the step check, count the new sizes in range whose z-scores are below each quantile.

    Also count those who took each part of a mixture.
    """
    if not rules.ledger_ages:
        return
    which, scores = program.distribution, work.registers[DRAW]
    mean, sd = result(work, program, MEAN), result(work, program, SD)
    size, drawn, fate = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[FATE]
    _standardised(n, scores, drawn, program.by_increment, size, mean, sd)
    _if_counted(n, scores, scores, drawn, sd, fate, rules.size_min, rules.size_max)
    for place in range(len(records.QUANTILES)):
        quantile, below = as_real(work, rules.quantiles[which, place]), np.int32(0)
        for i in range(n):
            below = np.int32(below + (scores[i] < quantile))
        books.ledger[program.shape_page, program.sex, 0, place] += below
    for i in range(n if program.parts else 0):
        page = program.part_page + i64(work.registers[PART, i])
        books.ledger[page, program.sex, 0, records.PRESENT] += fate[i] != layout.MOVED


@elementwise
def _standardised(drawn: Lanes, by_increment: Lanes, size: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
    return (drawn - (by_increment > 0).where(size, 0) - mean) / sd


@elementwise
def _if_counted(z: Lanes, drawn: Lanes, sd: Lanes, fate: Lanes, least: Lanes, most: Lanes) -> Lanes:
    return ((fate == layout.ALIVE) & (drawn > least) & (drawn < most) & (sd > 0)).where(z, np.inf)


@elementwise
def _hold_in_range(
    drawn: Lanes, least: Lanes, most: Lanes, bottom: Lanes, top: Lanes, if_outside: Lanes
) -> tuple[Lanes, Lanes]:
    """The size, held from `least` to `most`; and the fate of those beyond `bottom` or `top`."""
    inside = drawn.held(bottom, top) == drawn
    return drawn.held(least, most), inside.where(layout.ALIVE, if_outside)
