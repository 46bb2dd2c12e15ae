"""The sizes that fewer models draw: gamma, in classes, and by beta-binomial jumps."""

import math

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler.interpreter import result
from abm.compiler.jit import as_real, compiled, inlined
from abm.compiler.parts import part
from abm.layout import DRAW, FATE, GROW, NEXT_SIZE, SIZE, Rules, Work
from abm.processes import blocks
from abm.random import draws
from scenario_spec.records import Array

#: Redraws of a jump, after which the nearest allowed size is taken.
_MOST_REDRAWS = 10_000


@part(lambda rules: rules["classes"] or {layout.GAMMA, layout.BETA_BINOMIAL} & {*rules["family"]})
def draw(rules: Rules, work: Work, program: int, sex: int, which: int, n: int) -> None:
    """Set NEXT_SIZE from an evaluated program, whose family and range are number `which`."""
    centre, spread = result(rules, work, program, sex, 0), result(rules, work, program, sex, 1)
    family = rules.family[which]
    if family == layout.BETA_BINOMIAL:
        _jump_classes(rules, work, centre, spread, n)
        return
    low, high = rules.draw_range[which, sex, 0], rules.draw_range[which, sex, 1]
    by_increment = program == GROW and rules.grows_by_increment
    size, next_size = work.registers[SIZE], work.registers[NEXT_SIZE]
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
            least, most = allowed(rules, start, low, high)
            next_size[i] = start + _truncated_gamma(work, mean, sd, least, most)


@inlined
def midpoint(rules: Rules, place: float) -> float:
    return rules.size_min + (place + 0.5) * rules.class_width


@inlined
def allowed(rules: Rules, start: float, low: float, high: float) -> tuple[float, float]:
    """The draws that need no redrawing."""
    if rules.outside == layout.REDRAW:
        return max(low, rules.size_min - start), min(high, rules.size_max - start)
    return low, high


@compiled
def _truncated_gamma(work: Work, mean: float, sd: float, least: float, most: float) -> float:
    """A draw from `least` to `most`; the nearest to the mean if there can be none."""
    if not max(least, 0.0) < most:
        return min(max(mean, least), most)
    scale = sd * sd / mean
    drawn = draws.truncated_gamma(work, (mean / sd) ** 2, max(least, 0.0) / scale, most / scale)
    return min(max(drawn * scale, least), most)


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
        drawn = midpoint(rules, np.float64(place)) - start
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
    return midpoint(rules, np.float64(blocks.first_above(work.table, target, rules.classes)))


@inlined
def _jump_classes(rules: Rules, work: Work, mean: Array, beta: Array, n: int) -> None:
    """Beta-binomial jumps by Pólya's urn: trial t succeeds with chance (α + hits)/(α + β + t)."""
    size, jump, draw = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[DRAW]
    alpha, width = work.registers[FATE], as_real(work, rules.class_width)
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
