"""Loops over a block's registers, a vector of lanes at a time, for compiled code to call.

They run on to the end of the last vector, so they are for registers, which have room to spare,
and never for the population's columns.
"""

import inspect
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from abm.compiler import lanes
from abm.compiler.lanes import WIDTH, Lanes

_INDEX = ir.IntType(64)
#: For each byte, the places of its set bits, and then zeros.
_SET_BITS = np.array(
    [([bit for bit in range(8) if byte >> bit & 1] + [0] * 8)[:8] for byte in range(256)], np.uint8
)


class Arguments:
    """What a loop was called with: first the count of animals, and then `others`."""

    def __init__(self, context: Any, builder: ir.IRBuilder, kinds: Any, values: ir.Value) -> None:
        self.context, self.builder = context, builder
        count, *self.others = zip(kinds, cgutils.unpack_tuple(builder, values), strict=True)
        self.count = context.cast(builder, count[1], count[0], types.int64)
        arrays = [kind[0] if isinstance(kind, types.BaseTuple) else kind for kind in kinds]
        double = any(getattr(array, "dtype", None) == types.float64 for array in arrays)
        #: The registers' precision, as a number's type and a vector's.
        self.real = types.float64 if double else types.float32
        self.reals = lanes.DOUBLES if double else lanes.FLOATS

    @contextmanager
    def places(self, stride: int = WIDTH) -> Iterator[ir.Value]:
        """Write the loop, and yield the index of each vector's first animal."""
        with cgutils.for_range_slice(self.builder, _INDEX(0), self.count, _INDEX(stride)) as at:
            yield at[0]

    def pointer(self, kind: Any, array: ir.Value, holding: Any = None) -> ir.Value:
        holding = holding or self.real
        if not isinstance(kind, types.Array) or (kind.dtype, kind.layout) != (holding, "C"):
            raise TypeError(f"expected a register of {holding}, not {kind}")
        return self.context.make_array(kind)(self.context, self.builder, array).data

    def read(self, kind: Any, value: ir.Value, place: ir.Value) -> Lanes:
        """Lanes from a register, a number, or a register paired with a mask for the place."""
        builder = self.builder
        if isinstance(kind, types.BaseTuple):
            value, mask = cgutils.unpack_tuple(builder, value)
            kind, place = kind[0], builder.and_(place, mask)
        if isinstance(kind, types.Array):
            return lanes.load(builder, self.pointer(kind, value), place, self.reals)
        return lanes.spread(builder, self.context.cast(builder, value, kind, self.real))

    def is_counted(self, place: ir.Value) -> ir.Value:
        """Booleans that are false past the last animal."""
        return lanes.are_counted(self.builder, self.count, place)


def loop(returns: Any) -> Callable[[Callable[[Arguments], ir.Value]], Any]:
    """Make a function for compiled code from one that writes its instructions."""

    def decorate(write: Callable[[Arguments], ir.Value]) -> Any:
        def typed(_: object, *kinds: Any) -> tuple[Any, Callable[..., ir.Value]]:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
                return write(Arguments(context, builder, signature.args[0], values[0]))

            return returns(types.StarArgTuple.from_types(kinds)), generate

        return intrinsic(typed)

    return decorate


def elementwise(function: Callable[..., Any]) -> Any:
    """Turn a function of lanes into a loop, to be called as `f(n, *outputs, *inputs)`.

    Booleans are stored as 1 and 0. If the function returns one result more than there are outputs,
    the loop returns whether that was true of any of the n animals.
    """
    inputs = len(inspect.signature(function).parameters)

    @loop(types.boolean)
    def write(call: Arguments) -> ir.Value:
        builder, outputs = call.builder, call.others[:-inputs]
        # Each lane counts its animals, and keeps the first for which the extra result was true.
        order = Lanes(
            builder, ir.Constant(call.reals, [float(i) for i in range(WIDTH)]), call.reals
        )
        animals = cgutils.alloca_once_value(builder, order.value)
        first = cgutils.alloca_once_value(builder, order.like(np.inf).value)
        with call.places() as place:
            results = function(*(call.read(*given, place) for given in call.others[-inputs:]))
            results = results if isinstance(results, tuple) else (results,)
            for output, result in zip(outputs, results[: len(outputs)], strict=True):
                numbers = result if result.is_real else result.where(1, 0)
                numbers.store(call.pointer(*output), place)
            for truths in results[len(outputs) :]:
                these, found = (order.holding(builder.load(slot)) for slot in (animals, first))
                builder.store(truths.where(these, np.inf).at_most(found).value, first)
                builder.store((these + WIDTH).value, animals)
        count = lanes.spread(builder, builder.sitofp(call.count, call.reals.element))
        bits = (order.holding(builder.load(first)) < count).view(ir.IntType(WIDTH)).value
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return write


#: `set_to(n, register, source)` copies another register, or repeats a number.
set_to = elementwise(lambda x: x)
is_less = elementwise(lambda x, y: x < y)
add = elementwise(lambda x, y: x + y)


def _list_where(test: Callable[[Lanes, Lanes], Lanes], call: Arguments) -> ir.Value:
    """`f(n, places, register, value)` lists where a register passes a test, and counts them.

    It has no branches, which half-random fates would defeat: eight booleans at a time look up their
    places in a table.
    """
    builder, (places, register, value) = call.builder, call.others
    target = call.pointer(*places, holding=types.uint32)
    table = cgutils.global_constant(
        builder.module,
        builder.module.get_unique_name("set_bits"),
        cgutils.make_bytearray(_SET_BITS.tobytes()),
    )
    table = builder.bitcast(table, _INDEX.as_pointer())
    eight_bytes, eight_places = (ir.VectorType(ir.IntType(bits), 8) for bits in (8, 32))
    count = cgutils.alloca_once_value(builder, _INDEX(0))
    with call.places() as place:
        equal = test(call.read(*register, place), call.read(*value, place))
        equal &= equal.holding(call.is_counted(place))
        bits = builder.zext(equal.view(ir.IntType(WIDTH)).value, _INDEX)
        for first in range(0, WIDTH, 8):
            byte = builder.and_(builder.lshr(bits, _INDEX(first)), _INDEX(255))
            offsets = builder.zext(
                lanes.load(builder, table, byte, eight_bytes).value, eight_places
            )
            start = builder.trunc(builder.add(place, _INDEX(first)), eight_places.element)
            listed = lanes.spread(builder, start, 8) + Lanes(builder, offsets)
            listed.store(target, builder.load(count))
            builder.store(builder.add(builder.load(count), builder.ctpop(byte)), count)
    return builder.load(count)


list_equal = loop(types.int64)(partial(_list_where, operator.eq))
list_unequal = loop(types.int64)(partial(_list_where, operator.ne))
