"""Vector loops over the population's columns, which may be of any type and have no room to spare.

The last vector is masked, so that nothing past the last animal is read or written.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from abm.compiler.lanes import DOUBLES, WIDTH, Lanes
from abm.compiler.loops import Arguments, loop

_INDEX, _ALIGNMENT = ir.IntType(64), ir.IntType(32)(1)


def _each_vector(call: Arguments, body: Callable[[ir.Value, ir.Value | None], None]) -> None:
    """Write `body(place, mask)` for the whole vectors, which have no mask, and for the rest."""
    builder = call.builder
    whole = builder.and_(call.count, _INDEX(-WIDTH))
    with cgutils.for_range_slice(builder, _INDEX(0), whole, _INDEX(WIDTH)) as at:
        body(at[0], None)
    body(whole, call.is_counted(whole))


def _vector_at(
    call: Arguments, kind: Any, array: ir.Value, place: ir.Value
) -> tuple[ir.Value, Any]:
    element = call.context.get_data_type(kind.dtype)
    start = call.builder.gep(call.pointer(kind, array, kind.dtype), [place])
    vector = ir.VectorType(element, WIDTH)
    return call.builder.bitcast(start, vector.as_pointer()), vector


def _masked(builder: ir.IRBuilder, what: str, vector: Any, *operands: ir.Value) -> ir.Value:
    returns = vector if what == "load" else ir.VoidType()
    kind = ir.FunctionType(returns, [operand.type for operand in operands])
    name = f"llvm.masked.{what}.v{WIDTH}{vector.element.intrinsic_name}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _read(call: Arguments, kind: Any, value: ir.Value, place: ir.Value, mask: Any) -> Lanes:
    if not isinstance(kind, types.Array):
        return call.read(kind, value, place)
    builder, (address, vector) = call.builder, _vector_at(call, kind, value, place)
    if mask is None:
        found = builder.load(address, align=1)
    else:
        found = _masked(builder, "load", vector, address, _ALIGNMENT, mask, vector(None))
    if isinstance(kind.dtype, types.Integer):
        return Lanes(builder, builder.uitofp(found, call.reals), call.reals)
    return Lanes(builder, found, vector).in_precision(call.reals)


def _write(
    call: Arguments, kind: Any, array: ir.Value, place: ir.Value, mask: Any, x: Lanes
) -> None:
    builder, (address, vector) = call.builder, _vector_at(call, kind, array, place)
    if isinstance(kind.dtype, types.Integer):
        value = (builder.fptoui if x.is_real else builder.zext)(x.value, vector)
    else:
        value = (x if x.is_real else x.where(1, 0)).in_precision(vector).value
    if mask is None:
        builder.store(value, address, 1)
    else:
        _masked(builder, "store", vector, value, address, _ALIGNMENT, mask)


def on_columns(function: Callable[..., Lanes]) -> Any:
    """Turn a function of lanes into `f(n, output, *inputs)`, for columns or registers.

    The output may begin earlier in the same column as an input.
    """

    @loop(types.none)
    def write(call: Arguments) -> ir.Value:
        output, *inputs = call.others

        def body(place: ir.Value, mask: Any) -> None:
            found = function(*(_read(call, *given, place, mask) for given in inputs))
            _write(call, *output, place, mask, found)

        _each_vector(call, body)
        return call.context.get_dummy_value()

    return write


def summed(function: Callable[..., Lanes]) -> Any:
    """Turn a function of lanes that is 0 at 0 into `f(n, *inputs)`, its sum in double precision."""

    @loop(types.float64)
    def write(call: Arguments) -> ir.Value:
        builder = call.builder
        sums = cgutils.alloca_once_value(builder, DOUBLES(None))

        def body(place: ir.Value, mask: Any) -> None:
            found = function(*(_read(call, *given, place, mask) for given in call.others))
            builder.store(builder.fadd(builder.load(sums), found.in_precision(DOUBLES).value), sums)

        _each_vector(call, body)
        lanes, width = builder.load(sums), WIDTH
        while width := width // 2:
            order = ir.VectorType(ir.IntType(32), WIDTH)(
                [(i + width) % WIDTH for i in range(WIDTH)]
            )
            lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, order))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return write


#: `copy(n, target, source)` takes another column or register, or repeats a number.
copy = on_columns(lambda x: x)
total = summed(lambda x: x)
weighted_total = summed(lambda x, weight: x * weight)
