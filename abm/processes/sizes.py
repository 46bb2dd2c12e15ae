"""Drawing sizes, for growth and for recruits."""

import math

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler import vector_math
from abm.compiler.interpreter import evaluate, result
from abm.compiler.jit import as_real, compiled, inlined
from abm.compiler.lanes import Lanes
from abm.compiler.loops import elementwise, set_to
from abm.compiler.parts import part
from abm.layout import DRAW, FATE, GROW, NEXT_SIZE, SIZE, Books, Rules, Work
from abm.processes import rare_sizes
from abm.random import draws
from scenario_spec import records
from scenario_spec.formulas.language import NEAR_DECIMAL, NEAR_EDGE
from scenario_spec.records import Array

# The results of a program for a size, after the two that it is drawn with.
_MEAN, _SD, _VIGOUR = 2, 3, 4


@inlined
def _distribution_of(program: int) -> int:
    """Its place among the model's `size_distributions`."""
    return 0 if program == GROW else max(2 + program - layout.FIRST_EMERGING, 1)


@part()
def draw_sizes(rules: Rules, work: Work, program: int, sex: int, n: int) -> None:
    """Run a prepared program for a size, and set NEXT_SIZE and FATE for the block."""
    evaluate(rules, work, program, sex, n)
    centre, spread = result(rules, work, program, sex, 0), result(rules, work, program, sex, 1)
    which = _distribution_of(program)
    family = rules.family[which]
    low, high = rules.draw_range[which, sex, 0], rules.draw_range[which, sex, 1]
    by_increment = program == GROW and rules.grows_by_increment
    size, next_size, fate = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[FATE]

    if family == layout.FIXED:
        _fixed(n, next_size, f32(by_increment), size, centre, low, high, rules.decimal_scale)
    elif family <= layout.LOGNORMAL and not rules.classes:
        lasting = rules.repeatability if program == GROW else 0.0
        if _draw_normals(
            rules, work, sex, family, centre, spread, lasting, by_increment, low, high, n
        ):
            set_to(n, fate, layout.ALIVE)
            return
    else:
        rare_sizes.draw(rules, work, program, sex, which, n)

    if_outside = f32(layout.EVICTED if rules.outside == layout.DIE else layout.ALIVE)
    smallest, largest = rules.size_min, rules.size_max
    bottom, top = rules.size_bounds[0], rules.size_bounds[1]
    _hold_in_range(n, next_size, fate, next_size, smallest, largest, bottom, top, if_outside)
    if rules.classes:
        for i in range(n):
            place = np.floor((next_size[i] - rules.size_min) / rules.class_width + NEAR_EDGE)
            next_size[i] = rare_sizes.midpoint(rules, min(max(place, 0.0), rules.classes - 1.0))


@part()
def enter_shape(rules: Rules, work: Work, books: Books, program: int, sex: int, n: int) -> None:
    """Count in the ledger the block's new sizes that are in range, and below each quantile."""
    which, scores = _distribution_of(program), work.registers[DRAW]
    page = records.GROWTH_SHAPE + which
    if which > 1:
        page = records.EMERGING_SHAPE + records.PAGES_PER_STAGE * (which - 2)
    mean, sd = result(rules, work, program, sex, _MEAN), result(rules, work, program, sex, _SD)
    size, drawn, fate = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[FATE]
    weight = f32(program == GROW and rules.grows_by_increment)
    _standardised(n, scores, drawn, weight, size, mean, sd, fate, rules.size_min, rules.size_max)
    for place in range(len(records.QUANTILES)):
        quantile, below = as_real(work, rules.quantiles[which, place]), np.int32(0)
        for i in range(n):
            below = np.int32(below + (scores[i] < quantile))
        books.ledger[page, sex, 0, place] += below


@elementwise
def _standardised(
    drawn: Lanes,
    weight: Lanes,
    size: Lanes,
    mean: Lanes,
    sd: Lanes,
    fate: Lanes,
    least: Lanes,
    most: Lanes,
) -> Lanes:
    """Each draw's z-score; infinite for those that do not count."""
    counts = (fate == layout.ALIVE) & (drawn > least) & (drawn < most) & (sd > 0)
    return counts.where((drawn - (weight > 0).where(size, 0) - mean) / sd, np.inf)


@elementwise
def _hold_in_range(
    drawn: Lanes, least: Lanes, most: Lanes, bottom: Lanes, top: Lanes, if_outside: Lanes
) -> tuple[Lanes, Lanes]:
    """The size, held from `least` to `most`; and the fate of those beyond `bottom` or `top`."""
    inside = drawn.held(bottom, top) == drawn
    return drawn.held(least, most), inside.where(layout.ALIVE, if_outside)


@elementwise
def _added(
    size: Lanes, z: Lanes, bottom: Lanes, top: Lanes, low: Lanes, high: Lanes
) -> tuple[Lanes, Lanes]:
    """The new size, and whether holding it and the draw to their ranges would change it."""
    return size + z, (size + z.held(low, high)).held(bottom, top) != size + z


@elementwise
def _fixed(
    weight: Lanes, size: Lanes, centre: Lanes, low: Lanes, high: Lanes, scale: Lanes
) -> Lanes:
    grown = weight * size + centre.held(low, high)
    if not grown.is_double:
        return grown
    nearest = (grown * scale + 0.5).floor()
    return (abs(grown * scale - nearest) < NEAR_DECIMAL).where(nearest / scale, grown)


_copied = elementwise(lambda z, least, most: (z, z.held(least, most) != z))
_normal = elementwise(lambda z, centre, spread: z.times_plus(spread, centre))
_lognormal = elementwise(lambda z, centre, spread: vector_math.exp(z.times_plus(spread, centre)))


@inlined
def _draw_normals(
    rules: Rules,
    work: Work,
    sex: int,
    family: int,
    centre: Array,
    spread: Array,
    lasting: float,
    by_increment: bool,
    low: float,
    high: float,
    n: int,
) -> bool:
    """Draw normal or lognormal sizes, with the share `lasting` of the variance set for life.

    Return whether they are all known to be within the size range.
    """
    size, drawn, z = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[DRAW]
    vigour, yearly = result(rules, work, GROW, sex, _VIGOUR), math.sqrt(1 - lasting)
    draws.normals(work, n)
    if lasting > 0:
        _normal(n, z, z, vigour, yearly)
    redraws, weight = rules.outside == layout.REDRAW, f32(by_increment)
    bottom = as_real(work, rules.size_min if redraws else -np.inf)
    top = as_real(work, rules.size_max if redraws else np.inf)
    if family == layout.LOGNORMAL:
        _lognormal(n, z, z, centre, spread)
    else:
        _normal(n, z, z, centre, spread)
    if by_increment:
        outside = _added(n, drawn, size, z, bottom, top, low, high)
    else:
        outside = _copied(
            n, drawn, z, max(bottom, as_real(work, low)), min(top, as_real(work, high))
        )
    if not outside:
        return redraws
    for i in range(n):
        if not (bottom <= drawn[i] <= top and as_real(work, low) <= z[i] <= as_real(work, high)):
            start = np.float64(weight * size[i])
            least, most = rare_sizes.allowed(rules, start, low, high)
            mean = centre[i] + (spread[i] * vigour[i] if lasting > 0 else 0.0)
            again = _redraw_normal(work, family, mean, spread[i] * yearly, least, most)
            drawn[i] = start + min(max(again, least), most)
    return False


@compiled
def _redraw_normal(
    work: Work, family: int, mean: float, sd: float, least: float, most: float
) -> float:
    """A draw from `least` to `most`; the centre itself if there can be none."""
    if family == layout.LOGNORMAL:
        least, most = math.log(max(least, 0.0)), math.log(max(most, 0.0))
    low, high = (least - mean) / sd, (most - mean) / sd
    if sd > 0 and low < high and low < 1e6 and high > -1e6:
        mean += sd * draws.truncated_normal(work, low, high)
    return math.exp(mean) if family == layout.LOGNORMAL else mean
