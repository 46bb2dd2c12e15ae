"""Runs assembled formulas: one vector loop for each operation over a block of animals."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from abm.compiler import vector_math
from abm.compiler.dispatch import one_of
from abm.compiler.jit import as_real, compiled, i64, inlined, pasted
from abm.compiler.lanes import WIDTH, Lanes
from abm.compiler.loops import elementwise, set_to
from abm.compiler.parts import part
from abm.layout import BLOCK, Program, Rules, Work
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
def prepare(rules: Rules, work: Work, program: Program) -> None:
    """Run the part of a program that is the same for every animal, in double precision."""
    scalars = work.scalars
    for line in range(program.lines[0], program.lines[1]):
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
            scalars[target] = calculate(op, x, scalars[code[3]], scalars[code[4]])


@register_jitable(error_model="numpy")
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


OF_SEVERAL = {
    ADD: lambda x, y, z: x + y,
    SUBTRACT: lambda x, y, z: x - y,
    MULTIPLY: lambda x, y, z: x * y,
    DIVIDE: lambda x, y, z: x / y,
    POWER: lambda x, y, z: vector_math.power(x, y),
    LESS: lambda x, y, z: (x < y) & ~_tie(x, y),
    AT_MOST: lambda x, y, z: (x < y) | _tie(x, y),
    EQUAL: lambda x, y, z: _tie(x, y),
    UNEQUAL: lambda x, y, z: ~_tie(x, y),
    MIN: lambda x, y, z: (x != x).where(x, x.at_most(y)),
    MAX: lambda x, y, z: (x != x).where(x, x.at_least(y)),
    CAP: lambda x, y, z: (x > y).where(y, x),
    FLOOR: lambda x, y, z: (x < y).where(y, x),
    WHERE: lambda x, y, z: (x != 0).where(y, z),
    PRODUCT_PLUS: lambda x, y, z: x * y + z,
    PRODUCT_MINUS: lambda x, y, z: x * y - z,
    MINUS_PRODUCT: lambda x, y, z: z - x * y,
}
OF_ONE: dict[int, Any] = {
    NEGATE: lambda x: -x,
    EXP: vector_math.exp,
    LOG: vector_math.log,
    LOG1P: vector_math.log1p,
    SQRT: Lanes.sqrt,
    ABS: abs,
    LOGISTIC: vector_math.logistic,
    NORMAL_CDF: vector_math.normal_cdf,
}
_combine = one_of({op: elementwise(function) for op, function in OF_SEVERAL.items()})
_apply = one_of({op: elementwise(function) for op, function in OF_ONE.items()})


@elementwise
def _hold(x: Lanes, least: Lanes, most: Lanes) -> tuple[Lanes, Lanes]:
    held = x.held(least, most)
    return held, held != x


@inlined
def _operand(work: Work, register: int) -> tuple[Array, int]:
    """A register, and a mask that keeps a loop at its first vector if it holds a scalar."""
    is_scalar = i64(register) >> 63
    return work.registers[np.uint64(register ^ is_scalar)], ~is_scalar


#: A program's compiled loop takes the registers, the scalars and the count of animals.
FUSED_LOOP = ir.FunctionType(
    ir.IntType(64), [ir.IntType(8).as_pointer(), ir.DoubleType().as_pointer(), ir.IntType(64)]
)


@intrinsic
def _run_fused(_: object, address: Any, registers: Any, scalars: Any, n: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        first, second = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[1:3], values[1:3], strict=True)
        )
        function = builder.inttoptr(values[0], FUSED_LOOP.as_pointer())
        return builder.call(
            function, [builder.bitcast(first, FUSED_LOOP.args[0]), second, values[3]]
        )

    return types.int64(address, registers, scalars, types.int64), write


@part()
def evaluate(rules: Rules, work: Work, program: Program, n: int) -> None:
    """Run the rest of a prepared program over the n animals of the block."""
    # Where a fused loop meets a rate out of bounds, the interpreter finds which.
    if program.fused and not _run_fused(program.fused, work.registers[0], work.scalars[:], n):
        return
    for line in range(program.lines[1], program.lines[2]):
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
            _combine(op, n, out, x, y, z)


@pasted
def result(work: Work, program: Program, place: int) -> Array:
    """The register with one of a program's results."""
    return work.registers[program.results[place]]


@compiled
def _transform(op: int, out: Array, x: Array, n: int) -> None:
    """Not inlined: within another loop, LLVM would load each constant again for each vector."""
    _apply(op, n, out, x)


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
