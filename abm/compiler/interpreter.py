"""Runs assembled formulas: one vector loop for each operation over a block of animals."""

import math
from typing import Any

import numpy as np

from abm.compiler import vector_math
from abm.compiler.jit import as_real, compiled, i64, inlined, pasted
from abm.compiler.lanes import WIDTH, Lanes
from abm.compiler.loops import elementwise, set_to
from abm.compiler.parts import part
from abm.layout import BLOCK, Rules, Work
from scenario_spec.formulas.language import TIE
from scenario_spec.records import Array

OPERATIONS = (
    *("+", "-", "*", "/", "^", "<", "<=", "==", "!=", "min", "max", "where"),
    *("negate", "exp", "log", "log1p", "sqrt", "abs", "logistic", "normal_cdf"),
    *("table", "check", "fill", "spread", "*+", "*-", "-*", "cap", "floor"),
)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, AT_MOST, EQUAL, UNEQUAL, MIN, MAX, WHERE = range(12)
NEGATE, EXP, LOG, LOG1P, SQRT, ABS, LOGISTIC, NORMAL_CDF = range(12, 20)
# FILL puts a scalar in a whole register, and SPREAD in its first vector alone, which an operand
# then names as ~register.
TABLE, CHECK, FILL, SPREAD = range(20, 24)
# For blocks only: xy + z, xy − z and z − xy; and MIN and MAX with a y that cannot be NaN.
PRODUCT_PLUS, PRODUCT_MINUS, MINUS_PRODUCT, CAP, FLOOR = range(24, 29)
#: How far past its bounds rounding may carry a rate.
_ROUNDING = 1e-6


@inlined
def _largest(work: Work) -> float:
    return np.finfo(work.registers.dtype).max


@part()
def prepare(rules: Rules, work: Work, program: int, sex: int) -> None:
    """Run the part of a program that is the same for every animal, in double precision."""
    scalars = work.scalars
    for line in range(rules.programs[program, sex, 0], rules.programs[program, sex, 1]):
        code = rules.code[line]
        op, target, x = code[0], code[1], scalars[code[2]]
        if op >= FILL:
            set_to(BLOCK if op == FILL else WIDTH, work.registers[target], x)
        elif op == CHECK:
            low, high = scalars[code[3]], scalars[code[3] + 1]
            floor, ceiling = low - _ROUNDING * (low == 0), high + _ROUNDING * (high == 1)
            if not (floor <= x <= ceiling and abs(x) <= _largest(work)):
                _note_fault(work, code[4], x, i64(0))
                x = max(low, 0.0)
            scalars[target] = min(max(x, low), high)
        elif op == TABLE:
            scalars[target] = _look_up(scalars[code[3] : code[4]], x)
        else:
            scalars[target] = _scalar(op, x, scalars[code[3]], scalars[code[4]])


def calculate(op: int, x: Any, y: Any, z: Any) -> float:
    """One operation in double precision. The assembler folds constants with this too."""
    if op <= DIVIDE:
        return (x + y, x - y, x * y, x / y)[op - ADD]
    if op == POWER:
        return x**y
    if op <= UNEQUAL:
        tie = x == y or abs(x - y) <= TIE * min(abs(x), abs(y))
        return 1.0 if (x < y and not tie, x < y or tie, tie, not tie)[op - LESS] else 0.0
    if op <= MAX:
        return x if (x < y if op == MIN else x > y) or x != x else y
    if op <= NEGATE:
        return (y if x != 0 else z, -x)[op - WHERE]
    if op == EXP:
        return np.exp(x)
    if op == LOG:
        return np.log(x)
    if op == LOG1P:
        return np.log1p(x)
    if op == SQRT:
        return np.sqrt(x)
    if op == ABS:
        return abs(x)
    if op == LOGISTIC:
        return 1 / (1 + np.exp(-x))
    return math.erfc(-x / math.sqrt(2)) / 2


_scalar = compiled(calculate)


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


def _tie(x: Lanes, y: Lanes) -> Lanes:
    """Equal but for rounding. Models that could have such ties are run in double precision."""
    return (x == y) | (abs(x - y) <= TIE * abs(x).at_most(abs(y))) if x.is_double else x == y


_add = elementwise(lambda x, y: x + y)
_subtract = elementwise(lambda x, y: x - y)
_multiply = elementwise(lambda x, y: x * y)
_divide = elementwise(lambda x, y: x / y)
_power = elementwise(vector_math.power)
_less = elementwise(lambda x, y: (x < y) & ~_tie(x, y))
_at_most = elementwise(lambda x, y: (x < y) | _tie(x, y))
_equal = elementwise(_tie)
_unequal = elementwise(lambda x, y: ~_tie(x, y))
_min = elementwise(lambda x, y: (x != x).where(x, x.at_most(y)))
_max = elementwise(lambda x, y: (x != x).where(x, x.at_least(y)))
_cap = elementwise(lambda x, y: (x > y).where(y, x))
_floor = elementwise(lambda x, y: (x < y).where(y, x))
_where = elementwise(lambda x, y, z: (x != 0).where(y, z))
_negate = elementwise(lambda x: -x)
_exp = elementwise(vector_math.exp)
_log = elementwise(vector_math.log)
_log1p = elementwise(vector_math.log1p)
_sqrt = elementwise(Lanes.sqrt)
_abs = elementwise(abs)
_logistic = elementwise(vector_math.logistic)
_normal_cdf = elementwise(vector_math.normal_cdf)
_product_plus = elementwise(lambda x, y, z: x * y + z)
_product_minus = elementwise(lambda x, y, z: x * y - z)
_minus_product = elementwise(lambda x, y, z: z - x * y)


@elementwise
def _hold(x: Lanes, least: Lanes, most: Lanes) -> tuple[Lanes, Lanes]:
    held = x.held(least, most)
    return held, held != x


@inlined
def _operand(work: Work, register: int) -> tuple[Array, int]:
    """A register, and a mask that keeps a loop at its first vector if it holds a scalar."""
    is_scalar = i64(register) >> 63
    return work.registers[np.uint64(register ^ is_scalar)], ~is_scalar


@part()
def evaluate(rules: Rules, work: Work, program: int, sex: int, n: int) -> None:
    """Run the rest of a prepared program over the n animals of the block."""
    for line in range(rules.programs[program, sex, 1], rules.programs[program, sex, 2]):
        code = rules.code[line]
        op, out, first = code[0], work.registers[code[1]], work.registers[code[2]]
        if op == CHECK:
            _check(work, out, first, code[3], code[4], n)
        elif op == TABLE:
            table = work.scalars[code[3] : code[4]]
            for i in range(n):
                out[i] = _look_up(table, first[i])
        elif NEGATE <= op < TABLE:
            _transform(op, out, first, n)
        else:
            x, y, z = _operand(work, code[2]), _operand(work, code[3]), _operand(work, code[4])
            _combine(op, out, x, y, z, n)


@pasted
def result(rules: Rules, work: Work, program: int, sex: int, place: int) -> Array:
    """The register with one of a program's results."""
    return work.registers[rules.results[program, sex, place]]


@inlined
def _combine(op: int, out: Array, x: tuple, y: tuple, z: tuple, n: int) -> None:
    if op == ADD:
        _add(n, out, x, y)
    elif op == SUBTRACT:
        _subtract(n, out, x, y)
    elif op == MULTIPLY:
        _multiply(n, out, x, y)
    elif op == DIVIDE:
        _divide(n, out, x, y)
    elif op == POWER:
        _power(n, out, x, y)
    elif op == LESS:
        _less(n, out, x, y)
    elif op == AT_MOST:
        _at_most(n, out, x, y)
    elif op == EQUAL:
        _equal(n, out, x, y)
    elif op == UNEQUAL:
        _unequal(n, out, x, y)
    elif op == MIN:
        _min(n, out, x, y)
    elif op == MAX:
        _max(n, out, x, y)
    elif op == CAP:
        _cap(n, out, x, y)
    elif op == FLOOR:
        _floor(n, out, x, y)
    elif op == WHERE:
        _where(n, out, x, y, z)
    elif op == PRODUCT_PLUS:
        _product_plus(n, out, x, y, z)
    elif op == PRODUCT_MINUS:
        _product_minus(n, out, x, y, z)
    else:
        _minus_product(n, out, x, y, z)


@compiled
def _transform(op: int, out: Array, x: Array, n: int) -> None:
    """Not inlined: within another loop, LLVM would load each constant again for each vector."""
    if op == NEGATE:
        _negate(n, out, x)
    elif op == EXP:
        _exp(n, out, x)
    elif op == LOG:
        _log(n, out, x)
    elif op == LOG1P:
        _log1p(n, out, x)
    elif op == SQRT:
        _sqrt(n, out, x)
    elif op == ABS:
        _abs(n, out, x)
    elif op == LOGISTIC:
        _logistic(n, out, x)
    else:
        _normal_cdf(n, out, x)


@inlined
def _check(work: Work, out: Array, x: Array, bounds: int, rate: int, n: int) -> None:
    """Copy x, held to the two scalars at `bounds`. Note the first value well outside them."""
    low, high, largest = work.scalars[bounds], work.scalars[bounds + 1], _largest(work)
    least, most = as_real(work, max(low, -largest)), as_real(work, min(high, largest))
    if _hold(n, out, x, least, most):
        floor = as_real(work, least - _ROUNDING * (low == 0))
        ceiling = as_real(work, most + _ROUNDING * (high == 1))
        for at in range(n):
            if not floor <= x[at] <= ceiling:
                _note_fault(work, rate, np.float64(x[at]), at)
                break


@compiled
def _note_fault(work: Work, rate: int, value: float, at: int) -> None:
    if work.fault_rate < 0:
        work.fault_rate, work.fault_value = rate, value
        for trait in range(len(work.fault_traits)):
            work.fault_traits[trait] = work.registers[trait, at]
