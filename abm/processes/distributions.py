"""The table of size distributions. A new family is a row of FAMILIES, and functions above it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from abm import layout
from abm.compiler import vector_math
from abm.compiler.dispatch import one_of
from abm.compiler.interpreter import result
from abm.compiler.jit import as_real, compiled, i64, inlined
from abm.compiler.lanes import Lanes
from abm.compiler.loops import elementwise, set_to
from abm.compiler.parts import part
from abm.layout import DRAW, NEXT_SIZE, SCRATCH, SIZE, Books, Program, Rules, Work
from abm.processes.blocks import first_above
from abm.random import draws
from abm.random.counts import UNDRAWN, by_inversion
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import NEAR_DECIMAL, Node, number
from scenario_spec.model.population import Model
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array

#: The results of a program for a size. VIGOUR is read only with `growth_repeatability`.
MEAN, SD, VIGOUR, PARAMETERS = range(4)
#: A mixture's parameters are the sum of its weights, and then each weight.
WEIGHTS = PARAMETERS + 1
#: After so many redraws, the nearest allowed size is taken.
MOST_REDRAWS = 10_000
#: Shapes beyond this, or its inverse, are drawn one at a time, in double precision.
_MILD = 1e4
#: Likewise from a histogram with more edges.
_MOST_BARS = 200


@inlined
def allowed(rules: Rules, program: Program, start: float) -> tuple[float, float]:
    """The least and greatest draws that need no redrawing, when they are added to `start`."""
    low, high = program.limits[0], program.limits[1]
    if rules.outside == layout.REDRAW:
        return max(low, rules.size_min - start), min(high, rules.size_max - start)
    return low, high


@elementwise
def _fixed_size(
    weight: Lanes, size: Lanes, centre: Lanes, low: Lanes, high: Lanes, scale: Lanes
) -> Lanes:
    grown = weight * size + centre.held(low, high)
    if not grown.is_double:
        return grown
    nearest = (grown * scale + 0.5).floor()
    return (abs(grown * scale - nearest) < NEAR_DECIMAL).where(nearest / scale, grown)


@inlined
def _fixed(rules: Rules, work: Work, books: Books, program: Program, n: int) -> int:
    size, drawn, mean = work.registers[SIZE], work.registers[NEXT_SIZE], result(work, program, MEAN)
    low, high = program.limits[0], program.limits[1]
    _fixed_size(n, drawn, f32(program.by_increment), size, mean, low, high, rules.decimal_scale)
    return 0


@elementwise
def _added(
    size: Lanes, z: Lanes, bottom: Lanes, top: Lanes, low: Lanes, high: Lanes
) -> tuple[Lanes, Lanes]:
    """The new size after an increment z, and whether it or z is outside its limits."""
    return size + z, (size + z.held(low, high)).held(bottom, top) != size + z


_copied = elementwise(lambda z, least, most: (z, z.held(least, most) != z))
_scaled = elementwise(lambda z, centre, spread: z.times_plus(spread, centre))
_exp_scaled = elementwise(lambda z, centre, spread: vector_math.exp(z.times_plus(spread, centre)))


@compiled
def _normals(rules: Rules, work: Work, program: Program, n: int, logs: int) -> int:
    """Normal sizes, or with `logs` lognormal. In growth, part of the deviate may last for life."""
    size, drawn, z = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[DRAW]
    centre, spread = result(work, program, PARAMETERS), result(work, program, PARAMETERS + 1)
    lasting = rules.growth_repeatability if program.kind == layout.GROW else 0.0
    vigour, yearly = result(work, program, VIGOUR), math.sqrt(1 - lasting)
    low, high = as_real(work, program.limits[0]), as_real(work, program.limits[1])
    draws.normals(work, n)
    if lasting > 0:
        _scaled(n, z, z, vigour, yearly)
    redraws = rules.outside == layout.REDRAW
    bottom = as_real(work, rules.size_min if redraws else -np.inf)
    top = as_real(work, rules.size_max if redraws else np.inf)
    if logs:
        _exp_scaled(n, z, z, centre, spread)
    else:
        _scaled(n, z, z, centre, spread)
    if program.by_increment:
        outside = _added(n, drawn, size, z, bottom, top, low, high)
    else:
        outside = _copied(n, drawn, z, max(bottom, low), min(top, high))
    if not outside:
        return int(redraws)
    for i in range(n):
        if not (bottom <= drawn[i] <= top and low <= z[i] <= high):
            start = np.float64(size[i]) if program.by_increment else 0.0
            least, most = allowed(rules, program, start)
            mean = centre[i] + (spread[i] * vigour[i] if lasting > 0 else 0.0)
            again = _redraw_normal(work, logs, mean, spread[i] * yearly, least, most)
            drawn[i] = start + min(max(again, least), most)
    return 0


@compiled
def _redraw_normal(
    work: Work, logs: int, mean: float, sd: float, least: float, most: float
) -> float:
    """A normal or lognormal draw truncated to [least, most]; its median if none is possible."""
    if logs:
        least, most = math.log(max(least, 0.0)), math.log(max(most, 0.0))
    low, high = (least - mean) / sd, (most - mean) / sd
    if sd > 0 and low < high and low < 1e6 and high > -1e6:
        mean += sd * draws.truncated_normal(work, low, high)
    return math.exp(mean) if logs else mean


def _on_log_scale(rules: Rules, mean: Node, sd: Node) -> list[Node]:
    """A lognormal's μ = log(mean) − σ²/2 and σ, where σ² = log(1 + cv²)."""
    # A mean of 0 gives a μ of −∞ and so a draw of 0, as long as the cv stays finite.
    cv = Node("/", (sd, Node("max", (mean, number(1e-100 if rules["double"] else 1e-15)))))
    variance = Node("log1p", (Node("*", (cv, cv)),))
    centre = Node("-", (Node("log", (mean,)), Node("*", (variance, number(0.5)))))
    return [mean, sd, centre, Node("sqrt", (variance,))]


@compiled
def _gamma(work: Work, parameters: Array, table: Array, least: float, most: float) -> float:
    mean, sd = parameters[0], parameters[1]
    if not max(least, 0.0) < most:
        return min(max(mean, least), most)
    shape, scale = (mean / sd) ** 2, sd * sd / mean
    return scale * draws.truncated_gamma(work, shape, max(least, 0.0) / scale, most / scale)


@elementwise
def _gamma_attempt(z: Lanes, u: Lanes, shape: Lanes) -> Lanes:
    """One try of Marsaglia and Tsang's method, for a shape of 1 or more; NaN if it is rejected."""
    d = shape - 1 / 3
    step = z / (9 * d).sqrt()
    rise = step * (3 + step * (3 + step))
    accepted = vector_math.log(u) < z * z * 0.5 + d * (3 * vector_math.log1p(step) - rise)
    cube = (1 + step) * (1 + step) * (1 + step)
    return (accepted & (step > -1) & (shape < _MILD)).where(d * cube, np.nan)


_at_least_one = elementwise(lambda shape: ((shape < 1).where(shape + 1, shape), shape < 1))
_boosted = elementwise(
    lambda x, u, shape: (shape < 1).where(x * vector_math.power(u, 1 / shape), x)
)
_gamma_shape = elementwise(lambda mean, sd: (mean / sd) * (mean / sd))
_gamma_scaled = elementwise(
    lambda x, mean, shape: (shape > 1 / _MILD).where(x * mean / shape, np.nan)
)


@compiled
def _gammas(work: Work, out: Array, shape: Array, n: int) -> None:
    """Gamma numbers of scale 1, or NaN."""
    raised, draw = work.registers[SCRATCH + 2], work.registers[DRAW]
    has_small = _at_least_one(n, raised, shape)
    draws.normals(work, n)
    set_to(n, out, draw)
    draws.uniforms(work, n)
    _gamma_attempt(n, out, out, draw, raised)
    if has_small:
        draws.uniforms(work, n)
        _boosted(n, out, out, draw, shape)


@compiled
def _gamma_lanes(work: Work, program: Program, table: Array, n: int) -> None:
    shape, drawn = work.registers[SCRATCH], work.registers[SCRATCH + 1]
    _gamma_shape(n, shape, result(work, program, MEAN), result(work, program, SD))
    _gammas(work, drawn, shape, n)
    _gamma_scaled(n, work.registers[DRAW], drawn, result(work, program, MEAN), shape)


@inlined
def _gamma_density(x: float, parameters: Array, table: Array) -> float:
    shape = (parameters[0] / parameters[1]) ** 2
    return (shape - 1) * math.log(x) - shape * x / parameters[0]


@compiled
def _student(work: Work, parameters: Array, table: Array, least: float, most: float) -> float:
    """A normal over the root of a scaled chi-squared, which has the variance df/(df − 2)."""
    mean, sd, df = parameters[0], parameters[1], parameters[2]
    return mean + sd * draws.normal(work) * math.sqrt((df - 2) / (2 * draws.gamma(work, df / 2)))


_halved = elementwise(lambda x: x * 0.5)
_student_scaled = elementwise(lambda z, x, mean, sd, half: mean + sd * z * ((half - 1) / x).sqrt())


@compiled
def _student_lanes(work: Work, program: Program, table: Array, n: int) -> None:
    half, drawn, z = work.registers[SCRATCH], work.registers[SCRATCH + 1], work.registers[DRAW]
    _halved(n, half, result(work, program, PARAMETERS + 2))
    _gammas(work, drawn, half, n)
    draws.normals(work, n)
    _student_scaled(n, z, z, drawn, result(work, program, MEAN), result(work, program, SD), half)


@inlined
def _student_density(x: float, parameters: Array, table: Array) -> float:
    df = parameters[2]
    return -(df + 1) / 2 * math.log1p(((x - parameters[0]) / parameters[1]) ** 2 / (df - 2))


@compiled
def _johnson_line(parameters: Array) -> tuple[float, float]:
    """The ξ and λ that give ξ + λ·sinh((Z + skew)/tail) its mean and sd."""
    variance, shift = parameters[3] ** -2, parameters[2] / parameters[3]
    grown = math.expm1(variance)
    scale = parameters[1] / math.sqrt(grown * ((grown + 1) * math.cosh(2 * shift) + 1) / 2)
    return parameters[0] - scale * math.sqrt(grown + 1) * math.sinh(shift), scale


@compiled
def _johnson(work: Work, parameters: Array, table: Array, least: float, most: float) -> float:
    (origin, scale), skew, tail = _johnson_line(parameters), parameters[2], parameters[3]
    drawn = origin + scale * math.sinh((draws.normal(work) + skew) / tail)
    if least <= drawn <= most:
        return drawn
    low = tail * math.asinh((least - origin) / scale) - skew
    high = tail * math.asinh((most - origin) / scale) - skew
    if low < high and low < 1e6 and high > -1e6:
        drawn = origin + scale * math.sinh((draws.truncated_normal(work, low, high) + skew) / tail)
    return min(max(drawn, least), most)


@elementwise
def _johnson_scaled(z: Lanes, mean: Lanes, sd: Lanes, skew: Lanes, tail: Lanes) -> Lanes:
    """NaN for shapes so extreme, or so nearly normal, that single precision would not do."""
    per_tail = 1 / tail
    variance, shift = per_tail * per_tail, skew * per_tail
    grown, centre = vector_math.expm1(variance), vector_math.sinh(shift)
    scale = sd / (grown * ((grown + 1) * (centre * centre + 0.5) + 0.5)).sqrt()
    drawn = mean + scale * (vector_math.sinh((z + skew) * per_tail) - (grown + 1).sqrt() * centre)
    return ((variance + abs(shift) < 10) & (variance > 1 / _MILD)).where(drawn, np.nan)


@compiled
def _johnson_lanes(work: Work, program: Program, table: Array, n: int) -> None:
    z, mean, sd = work.registers[DRAW], result(work, program, MEAN), result(work, program, SD)
    skew, tail = result(work, program, PARAMETERS + 2), result(work, program, PARAMETERS + 3)
    draws.normals(work, n)
    _johnson_scaled(n, z, z, mean, sd, skew, tail)


@inlined
def _johnson_density(x: float, parameters: Array, table: Array) -> float:
    origin, scale = _johnson_line(parameters)
    y = (x - origin) / scale
    return -((parameters[3] * math.asinh(y) - parameters[2]) ** 2 + math.log1p(y * y)) / 2


@compiled
def _interpolated(xs: Array, ys: Array, x: float) -> float:
    if not xs[0] < x < xs[-1]:
        return ys[0] if x <= xs[0] else ys[-1]
    above = first_above(xs, x, len(xs))
    return ys[above] - (xs[above] - x) / (xs[above] - xs[above - 1]) * (ys[above] - ys[above - 1])


@compiled
def _histogram(work: Work, parameters: Array, table: Array, least: float, most: float) -> float:
    """By the inverse of its CDF. The table has the edges as z-scores, and then the CDF at each."""
    mean, sd, edges, below = (
        parameters[0],
        parameters[1],
        table[: len(table) // 2],
        table[len(table) // 2 :],
    )
    low = _interpolated(edges, below, (least - mean) / sd)
    high = _interpolated(edges, below, (most - mean) / sd)
    if low < high:
        mean += sd * _interpolated(below, edges, low + (high - low) * draws.uniform(work))
    return min(max(mean, least), most)


@elementwise
def _in_bar(z: Lanes, u: Lanes, below: Lanes, edge: Lanes, slope: Lanes) -> Lanes:
    return (u >= below).where((u - below).times_plus(slope, edge), z)


@compiled
def _histogram_lanes(work: Work, program: Program, table: Array, n: int) -> None:
    z, u, edges = work.registers[SCRATCH], work.registers[DRAW], len(table) // 2
    set_to(n, z, np.nan)
    draws.uniforms(work, n)
    for bar in range(edges - 1 if edges <= _MOST_BARS else 0):
        chance = table[edges + bar + 1] - table[edges + bar]
        if chance > 0:
            _in_bar(
                n, z, z, u, table[edges + bar], table[bar], (table[bar + 1] - table[bar]) / chance
            )
    _scaled(n, u, z, result(work, program, MEAN), result(work, program, SD))


@inlined
def _histogram_density(x: float, parameters: Array, table: Array) -> float:
    """A size on an edge, to within rounding, is in the bar above, or in the last."""
    z, edges, hair = (x - parameters[0]) / parameters[1], len(table) // 2, 1e-9
    if not table[0] - hair <= z <= table[edges - 1] + hair:
        return -np.inf
    above = first_above(table, z + hair, edges)
    chance = table[edges + above] - table[edges + above - 1]
    return np.log(chance / (table[above] - table[above - 1]))


@part(lambda rules: rules["size_classes"])
def _matrix(rules: Rules, work: Work, books: Books, program: Program, n: int) -> int:
    """The next state, from a row of cumulated chances."""
    table, states = books.tables[program.span[0] :], rules.size_classes
    rows, drawn = result(work, program, PARAMETERS), work.registers[NEXT_SIZE]
    for i in range(n):
        below = table[i64(rows[i] + 0.5) * states :]
        state = first_above(below, draws.uniform(work) * below[states - 1], states)
        drawn[i] = rules.size_min + (state + 0.5) * rules.class_width
    return 1


_urn = elementwise(lambda mean, beta, longest: (beta * mean / (longest - mean), mean.like(1)))
_one_more_miss = elementwise(lambda none, alpha, beta, t: none * ((beta + t) / (alpha + beta + t)))
_jumps = by_inversion(
    lambda none, alpha, beta, n: (
        none,
        lambda k: (n - k) * (alpha + k) / ((k + 1) * (beta + (n - k - 1).at_least(0))),
    )
)


@elementwise
def _jumped(size: Lanes, jump: Lanes, width: Lanes, top: Lanes) -> tuple[Lanes, Lanes]:
    grown = (jump == UNDRAWN).where(np.inf, size + jump * width)
    return grown, grown >= top


@part(lambda rules: rules["size_classes"])
def _beta_binomial(rules: Rules, work: Work, books: Books, program: Program, n: int) -> int:
    """Jumps of classes. One that is drawn alone comes from Pólya's urn."""
    size, grown, jump = work.registers[SIZE], work.registers[NEXT_SIZE], work.registers[SCRATCH]
    alpha, none = work.registers[SCRATCH + 1], work.registers[SCRATCH + 2]
    beta, width = result(work, program, PARAMETERS), as_real(work, rules.class_width)
    _urn(n, alpha, none, result(work, program, MEAN), beta, f32(program.trials) * width)
    for trial in range(program.trials):
        _one_more_miss(n, none, none, alpha, beta, trial)
    draws.uniforms(work, n)
    _jumps(n, jump, work.registers[DRAW], none, alpha, beta, program.trials)
    top = rules.size_max if rules.outside == layout.REDRAW else np.inf
    for i in range(n if _jumped(n, grown, size, jump, width, top) else 0):
        for _ in range(MOST_REDRAWS):
            if grown[i] < top:
                break
            hits = 0
            for trial in range(program.trials):
                hits += draws.uniform(work) * (alpha[i] + beta[i] + trial) < alpha[i] + hits
            grown[i] = size[i] + f32(hits) * width
    return 0


@inlined
def _no_tries(work: Work, program: Program, table: Array, n: int) -> None:
    set_to(n, work.registers[DRAW], np.nan)


class Family(NamedTuple):
    """How to draw from one family. Most need only `draw_one` and `log_density`.

    Attributes:
        draw_one: `(work, parameters, table, least, most)` gives a draw, which is redrawn if it is
            outside the last two.
        log_density: `(x, parameters, table)`, to within a constant. It weighs size classes.
        draw_block: `(rules, work, books, program, n)` sets NEXT_SIZE for a block, in place of
            `draw_one`. It returns 1 if all are known to be within the size range, and otherwise 0.
        formulas: From `rules` and `SizeDistribution.parameters`: the draw's mean and sd, and
            then the `parameters` to draw with.
        table: From the distribution: any further numbers, which are the same for everyone.
        draw_lanes: `(work, program, table, n)` puts a first try for a block in DRAW, so that
            `draw_one` is left only those that are NaN or outside their limits.
    """

    draw_one: Any = None
    log_density: Any = None
    draw_block: Any = None
    formulas: Callable[..., list[Node]] = lambda rules, *given: [*given[:2], *given]
    table: Callable[[Any], Array] = lambda size: size.table.values if size.table else np.empty(0)
    draw_lanes: Any = _no_tries


_normal_density = inlined(lambda x, p, table: -(((x - p[0]) / p[1]) ** 2) / 2)
FAMILIES = {
    "normal": Family(
        log_density=_normal_density,
        draw_block=inlined(lambda rules, work, books, p, n: _normals(rules, work, p, n, i64(0))),
    ),
    "lognormal": Family(
        log_density=inlined(
            lambda x, p, table: _normal_density(math.log(x), p, table) - math.log(x)
        ),
        draw_block=inlined(lambda rules, work, books, p, n: _normals(rules, work, p, n, i64(1))),
        formulas=_on_log_scale,
    ),
    "gamma": Family(_gamma, _gamma_density, draw_lanes=_gamma_lanes),
    "fixed": Family(draw_block=_fixed),
    "t": Family(_student, _student_density, draw_lanes=_student_lanes),
    "johnson_su": Family(_johnson, _johnson_density, draw_lanes=_johnson_lanes),
    "histogram": Family(_histogram, _histogram_density, draw_lanes=_histogram_lanes),
    "uniform": Family(
        _histogram,
        _histogram_density,
        table=lambda size: np.array([-(3**0.5), 3**0.5, 0, 1]),
        draw_lanes=_histogram_lanes,
    ),
    "matrix": Family(
        draw_block=_matrix,
        formulas=lambda rules, *given: list(given),
        table=lambda size: size.table.values.cumsum(axis=1),
    ),
    "beta_binomial": Family(  # the ledger measures jumps in classes, for want of an sd
        draw_block=_beta_binomial,
        formulas=lambda rules, mean, beta: [mean, number(rules["class_width"]), beta],
    ),
}
draw_one, log_density, draw_block, draw_lanes = (
    one_of({code: getattr(x, name) for code, x in enumerate(FAMILIES.values()) if getattr(x, name)})
    for name in ("draw_one", "log_density", "draw_block", "draw_lanes")
)


def translate(model: Model, rules: Rules, size: SizeDistribution, nodes: list[Node]) -> dict:
    """The fields of a program that draws from `size`, with its parameters as `nodes`.

    Its "numbers" belong in `Books.tables`.
    """
    if size.family not in FAMILIES:
        raise InputError(f"{model.origin}: individuals have no distribution `{size.family}`")
    name = "fixed" if size.is_fixed else size.family
    family, in_classes = FAMILIES[name], model.size_axis == "classes"
    mean, sd, *own = family.formulas(rules, *nodes)
    return {
        "results": [mean, sd, (size is model.growth and model.vigour) or mean, *own],
        "family": list(FAMILIES).index(name),
        "parameters": len(own),
        "singly": not family.draw_block or (in_classes and bool(family.log_density)),
        "by_increment": size.of_increment,
        "is_positive": size.is_positive,
        "trials": size.trials,
        "numbers": family.table(size).ravel(),
    }
