"""Runs assembled formulas: one vectorised loop for each operation over a block of animals."""

import math

import numpy as np
from numpy import float32 as f32

from abm import vector_math
from abm.jit import compiled, i64, inlined, pasted
from abm.layout import BLOCK, Rules, Work
from scenario_spec.records import Array

OPERATIONS = (
    *("+", "-", "*", "/", "^", "<", "<=", "==", "!=", "min", "max", "where"),
    *(
        "negate",
        "exp",
        "log",
        "log1p",
        "sqrt",
        "abs",
        "logistic",
        "normal_cdf",
        "table",
        "check",
        "fill",
    ),
)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, AT_MOST, EQUAL, UNEQUAL, MIN, MAX, WHERE = range(12)
NEGATE, EXP, LOG, LOG1P, SQRT, ABS, LOGISTIC, NORMAL_CDF, TABLE, CHECK, FILL = range(12, 23)
#: How far past its bounds rounding may carry a rate.
_ROUNDING = 1e-6
_LARGEST = float(np.finfo(f32).max)


@compiled
def prepare(rules: Rules, work: Work, program: int, sex: int) -> None:
    """Run the part of a program that is the same for every animal, in double precision."""
    scalars = work.scalars
    for line in range(rules.programs[program, sex, 0], rules.programs[program, sex, 1]):
        code = rules.code[line]
        op, target, x = code[0], code[1], scalars[code[2]]
        if op == FILL:
            register = work.registers[target]
            for i in range(BLOCK):
                register[i] = x
        elif op == CHECK:
            low, high = scalars[code[3]], scalars[code[3] + 1]
            floor, ceiling = low - _ROUNDING * (low == 0), high + _ROUNDING * (high == 1)
            if not (floor <= x <= ceiling and abs(x) <= _LARGEST):
                _note_fault(work, code[4], x, i64(0))
                x = max(low, 0.0)
            scalars[target] = min(max(x, low), high)
        elif op == TABLE:
            scalars[target] = _look_up(scalars[code[3] : code[4]], x)
        else:
            scalars[target] = _scalar(op, x, scalars[code[3]], scalars[code[4]])


@compiled
def _scalar(op: int, x: float, y: float, z: float) -> float:
    if op <= DIVIDE:
        return (x + y, x - y, x * y, x / y)[op - ADD]
    if op == POWER:
        return x**y
    if op <= UNEQUAL:
        return 1.0 if (x < y, x <= y, x == y, x != y)[op - LESS] else 0.0
    if op <= NEGATE:
        return (_least(x, y), _most(x, y), y if x != 0 else z, -x)[op - MIN]
    if op == EXP:
        return math.exp(x)
    if op == LOG:
        return math.log(x)
    if op == LOG1P:
        return math.log1p(x)
    if op == SQRT:
        return math.sqrt(x)
    if op == ABS:
        return abs(x)
    if op == LOGISTIC:
        return 1 / (1 + math.exp(-x))
    return math.erfc(-x / math.sqrt(2)) / 2


@inlined
def _look_up(table: Array, x: float) -> float:
    """Interpolate in a table of low, high, and values at even points between them."""
    last = len(table) - 3
    place = (x - table[0]) * (last / (table[1] - table[0]))
    place = place if place > 0 else 0.0
    place = place if place < last else float(last)
    below = np.uint64(min(i64(place), last - 1) + 2)
    value = table[below] + (place + 2 - below) * (table[below + np.uint64(1)] - table[below])
    return value if x == x else x


@inlined
def _least(x: float, y: float) -> float:
    return x if (x < y) | (x != x) else y


@inlined
def _most(x: float, y: float) -> float:
    return x if (x > y) | (x != x) else y


@compiled
def evaluate(rules: Rules, work: Work, program: int, sex: int, n: int) -> None:
    """Run the rest of a prepared program over the n animals of the block."""
    registers = work.registers
    width = (n + 15) // 16 * 16  # whole vectors; what lies past n is never read
    for line in range(rules.programs[program, sex, 1], rules.programs[program, sex, 2]):
        code = rules.code[line]
        op, out, x = code[0], registers[code[1]], registers[code[2]]
        if op == CHECK:
            at = _hold_within(out, x, work.scalars[code[3]], work.scalars[code[3] + 1], n)
            if at >= 0:
                _note_fault(work, code[4], np.float64(x[at]), at)
        elif op == TABLE:
            table = work.scalars[code[3] : code[4]]
            for i in range(n):
                out[i] = _look_up(table, x[i])
        elif op < NEGATE:
            _combine(op, out, x, registers[code[3]], registers[code[4]], width)
        else:
            _transform(op, out, x, width)


@pasted
def result(rules: Rules, work: Work, program: int, sex: int, place: int) -> Array:
    """The register with one of a program's results."""
    return work.registers[rules.results[program, sex, place]]


@inlined
def _combine(op: int, out: Array, x: Array, y: Array, z: Array, n: int) -> None:
    if op == ADD:
        for i in range(n):
            out[i] = x[i] + y[i]
    elif op == SUBTRACT:
        for i in range(n):
            out[i] = x[i] - y[i]
    elif op == MULTIPLY:
        for i in range(n):
            out[i] = x[i] * y[i]
    elif op == DIVIDE:
        for i in range(n):
            out[i] = x[i] / y[i]
    elif op == POWER:
        for i in range(n):
            out[i] = vector_math.power(x[i], y[i])
    elif op == LESS:
        for i in range(n):
            out[i] = x[i] < y[i]
    elif op == AT_MOST:
        for i in range(n):
            out[i] = x[i] <= y[i]
    elif op == EQUAL:
        for i in range(n):
            out[i] = x[i] == y[i]
    elif op == UNEQUAL:
        for i in range(n):
            out[i] = x[i] != y[i]
    elif op == MIN:
        for i in range(n):
            out[i] = _least(x[i], y[i])
    elif op == MAX:
        for i in range(n):
            out[i] = _most(x[i], y[i])
    else:
        for i in range(n):
            yes, no = y[i], z[i]
            out[i] = yes if x[i] != 0 else no


@inlined
def _transform(op: int, out: Array, x: Array, n: int) -> None:
    if op == NEGATE:
        for i in range(n):
            out[i] = -x[i]
    elif op == EXP:
        for i in range(n):
            out[i] = vector_math.exp(x[i])
    elif op == LOG:
        for i in range(n):
            out[i] = vector_math.log(x[i])
    elif op == LOG1P:
        for i in range(n):
            out[i] = vector_math.log1p(x[i])
    elif op == SQRT:
        for i in range(n):
            out[i] = np.sqrt(x[i])
    elif op == ABS:
        for i in range(n):
            out[i] = abs(x[i])
    elif op == LOGISTIC:
        for i in range(n):
            out[i] = vector_math.logistic(x[i])
    else:
        for i in range(n):
            out[i] = vector_math.normal_cdf(x[i])


@inlined
def _hold_within(out: Array, x: Array, low: float, high: float, n: int) -> int:
    """Copy x, held to its bounds. Return the first place well outside them, or −1."""
    least, most = f32(max(low, -_LARGEST)), f32(min(high, _LARGEST))
    floor, ceiling = f32(least - _ROUNDING * (low == 0)), f32(most + _ROUNDING * (high == 1))
    all_inside = True
    for i in range(n):
        value = x[i]
        all_inside &= (value >= floor) & (value <= ceiling)
        value = value if value > least else least
        out[i] = value if value < most else most
    if not all_inside:
        for i in range(n):
            if not floor <= x[i] <= ceiling:
                return i
    return -1


@compiled
def _note_fault(work: Work, rate: int, value: float, at: int) -> None:
    if work.fault_rate < 0:
        work.fault_rate, work.fault_value = rate, value
        for trait in range(len(work.fault_traits)):
            work.fault_traits[trait] = work.registers[trait, at]
