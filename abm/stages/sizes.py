"""Drawing sizes, for growth and for recruits."""

import math

import numpy as np
from numpy import float32 as f32

from abm import draws, layout, vector_math
from abm.interpreter import evaluate, result
from abm.jit import compiled, inlined
from abm.layout import DRAW, FATE, GROW, NEXT_SIZE, SIZE, Rules, Work
from abm.stages import blocks
from scenario_spec.records import Array

#: Redraws of a gamma or a jump, after which the nearest allowed size is taken.
_MOST_REDRAWS = 10_000


@compiled
def draw_sizes(rules: Rules, work: Work, program: int, sex: int, n: int) -> None:
    """Run a prepared program for a size, and set NEXT_SIZE and FATE for the block."""
    evaluate(rules, work, program, sex, n)
    centre, spread = result(rules, work, program, sex, 0), result(rules, work, program, sex, 1)
    which = 0 if program == GROW else max(2 + program - layout.FIRST_EMERGING, 1)
    family = rules.family[which]
    low, high = rules.draw_range[which, sex, 0], rules.draw_range[which, sex, 1]
    by_increment = program == GROW and rules.grows_by_increment
    size, next_size, fate = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[FATE]

    if family == layout.BETA_BINOMIAL:
        _jump_classes(rules, work, centre, spread, n)
    elif family == layout.FIXED:
        for i in range(n):
            next_size[i] = f32(by_increment) * size[i] + min(max(centre[i], f32(low)), f32(high))
    elif family <= layout.LOGNORMAL and not rules.classes:
        lasting = rules.repeatability if program == GROW else 0.0
        _draw_normals(rules, work, sex, family, centre, spread, lasting, by_increment, low, high, n)
    else:
        for i in range(n):
            start = np.float64(size[i]) if by_increment else 0.0
            mean, sd = np.float64(centre[i]), np.float64(spread[i])
            if sd == 0 or (family == layout.GAMMA and mean == 0):
                exact = math.exp(mean) if family == layout.LOGNORMAL else mean
                next_size[i] = start + min(max(exact, low), high)
            elif rules.classes:
                same = i > 0 and centre[i] == centre[i - 1] and spread[i] == spread[i - 1]
                if not same or (by_increment and size[i] != size[i - 1]):
                    _weigh_classes(rules, work, family, mean, sd, start, low, high)
                next_size[i] = _pick_class(rules, work)
            else:
                least, most = _allowed(rules, start, low, high)
                next_size[i] = start + _truncated_gamma(work, mean, sd, least, most)

    smallest, largest = f32(rules.size_min), f32(rules.size_max)
    if_outside = f32(layout.EVICTED if rules.outside == layout.DIE else layout.ALIVE)
    for i in range(n):
        drawn = next_size[i]
        held = drawn if drawn > smallest else smallest
        held = held if held < largest else largest
        next_size[i] = held
        fate[i] = f32(layout.ALIVE) if held == drawn else if_outside
    if rules.classes:
        for i in range(n):
            place = np.floor((next_size[i] - rules.size_min) / rules.class_width)
            next_size[i] = _midpoint(rules, min(max(place, 0.0), rules.classes - 1.0))


@inlined
def _midpoint(rules: Rules, place: float) -> float:
    return rules.size_min + (place + 0.5) * rules.class_width


@inlined
def _allowed(rules: Rules, start: float, low: float, high: float) -> tuple[float, float]:
    """The draws that need no redrawing."""
    if rules.outside == layout.REDRAW:
        return max(low, rules.size_min - start), min(high, rules.size_max - start)
    return low, high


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
) -> None:
    """Draw normal or lognormal sizes, with the share `lasting` of the variance set for life."""
    size, drawn, z = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[DRAW]
    vigour, yearly = result(rules, work, GROW, sex, 2), math.sqrt(1 - lasting)
    draws.normals(work, n)
    if lasting > 0:
        for i in range(n):
            z[i] = vigour[i] + f32(yearly) * z[i]
    if family == layout.LOGNORMAL:
        for i in range(n):
            z[i] = vector_math.exp(centre[i] + spread[i] * z[i])
    else:
        for i in range(n):
            z[i] = centre[i] + spread[i] * z[i]
    redraws = rules.outside == layout.REDRAW
    smallest = f32(rules.size_min if redraws else -np.inf)
    largest = f32(rules.size_max if redraws else np.inf)
    weight, all_allowed = f32(by_increment), True
    for i in range(n):
        value = weight * size[i] + z[i]
        drawn[i] = value
        all_allowed &= (value >= smallest) & (value <= largest)
        all_allowed &= (z[i] >= f32(low)) & (z[i] <= f32(high))
    if all_allowed:
        return
    for i in range(n):
        if not (smallest <= drawn[i] <= largest and f32(low) <= z[i] <= f32(high)):
            start = np.float64(weight * size[i])
            least, most = _allowed(rules, start, low, high)
            mean = centre[i] + (spread[i] * vigour[i] if lasting > 0 else 0.0)
            again = _redraw_normal(work, family, mean, spread[i] * yearly, least, most)
            drawn[i] = start + min(max(again, least), most)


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


@compiled
def _truncated_gamma(work: Work, mean: float, sd: float, least: float, most: float) -> float:
    for _ in range(_MOST_REDRAWS):
        drawn = draws.gamma(work, (mean / sd) ** 2) * sd * sd / mean
        if least <= drawn <= most:
            return drawn
    return min(max(mean, least), most)


@compiled
def _weigh_classes(
    rules: Rules,
    work: Work,
    family: int,
    centre: float,
    spread: float,
    start: float,
    low: float,
    high: float,
) -> None:
    """Fill `work.table` with the running sum of the density at the class midpoints."""
    table, peak = work.table, -np.inf
    for place in range(rules.classes):
        drawn = _midpoint(rules, np.float64(place)) - start
        hair = 1e-4 * rules.class_width  # `start` is a midpoint in single precision
        if not low - hair <= drawn <= high + hair or (family != layout.NORMAL and drawn < hair):
            table[place] = -np.inf
        elif family == layout.NORMAL:
            table[place] = -(((drawn - centre) / spread) ** 2) / 2
        elif family == layout.LOGNORMAL:
            table[place] = -(((math.log(drawn) - centre) / spread) ** 2) / 2 - math.log(drawn)
        else:
            shape = (centre / spread) ** 2
            table[place] = (shape - 1) * math.log(drawn) - shape * drawn / centre
        peak = max(peak, table[place])
    mean = math.exp(centre + spread * spread / 2) if family == layout.LOGNORMAL else centre
    nearest = (start + min(max(mean, low), high) - rules.size_min) / rules.class_width
    running = 0.0
    for place in range(rules.classes):
        if peak > -np.inf:
            running += math.exp(table[place] - peak)
        elif place + 1 > nearest or place + 1 == rules.classes:
            running = 1.0
        table[place] = running


@inlined
def _pick_class(rules: Rules, work: Work) -> float:
    target = draws.uniform(work) * work.table[rules.classes - 1]
    return _midpoint(rules, np.float64(blocks.first_above(work.table, target, rules.classes)))


@inlined
def _jump_classes(rules: Rules, work: Work, mean: Array, beta: Array, n: int) -> None:
    """Beta-binomial jumps by Pólya's urn: trial t succeeds with chance (α + hits)/(α + β + t)."""
    size, jump, draw = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[DRAW]
    alpha, width = work.registers[FATE], f32(rules.class_width)
    for i in range(n):
        alpha[i] = beta[i] * mean[i] / (f32(rules.trials) * width - mean[i])
        jump[i] = 0
    for trial in range(rules.trials):
        draws.uniforms(work, n)
        for i in range(n):
            jump[i] += f32(draw[i] * (alpha[i] + beta[i] + f32(trial)) < alpha[i] + jump[i])
    if rules.outside == layout.REDRAW:
        for i in range(n):
            for _ in range(_MOST_REDRAWS):
                if size[i] + jump[i] * width < rules.size_max:
                    break
                jump[i] = 0
                for trial in range(rules.trials):
                    chance = (alpha[i] + jump[i]) / (alpha[i] + beta[i] + trial)
                    jump[i] += f32(draws.uniform(work) < chance)
    for i in range(n):
        jump[i] = size[i] + jump[i] * width
