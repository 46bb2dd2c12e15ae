"""Arithmetic on 16 animals at once.

Functions of `Lanes` run as Python once, while the engine compiles, and each operation writes one
LLVM vector instruction. LLVM fits those to the processor. Unlike a loop left to the vectoriser,
the result has no overlap checks and no remainder, which rule the cost of short blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from llvmlite import ir
from numba.core.cgutils import get_or_insert_function

WIDTH = 16
FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
#: The bits of INTEGERS, as half as many 64-bit words.
WORDS = ir.VectorType(ir.IntType(64), WIDTH // 2)


def _operator(on_floats: str, on_integers: str, swapped: bool = False) -> Callable[..., "Lanes"]:
    def apply(self: "Lanes", other: "Lanes | float") -> "Lanes":
        operands = [self.value, self.like(other).value]
        write = getattr(self.builder, on_floats if self.is_real else on_integers)
        return self.holding(write(*(operands[::-1] if swapped else operands)))

    return apply


def _comparison(sign: str) -> Callable[..., Any]:
    def apply(self: "Lanes", other: "Lanes | float") -> "Lanes":
        compare = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        return self.holding(compare(sign, self.value, self.like(other).value))

    return apply


@dataclass(eq=False)
class Lanes:
    """A SIMD vector of floats, integers or booleans.

    Attributes:
        reals: FLOATS or DOUBLES, whichever the loop works in.
    """

    builder: ir.IRBuilder
    value: ir.Value
    reals: ir.Type = field(default_factory=lambda: FLOATS)

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swapped=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", swapped=True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__, __eq__ = _comparison("<"), _comparison("<="), _comparison("==")
    __gt__, __ge__, __ne__ = _comparison(">"), _comparison(">="), _comparison("!=")

    @property
    def is_real(self) -> bool:
        return self.value.type in (FLOATS, DOUBLES)

    @property
    def is_double(self) -> bool:
        return self.reals == DOUBLES

    def __neg__(self) -> "Lanes":
        return self.holding(self.builder.fneg(self.value))

    def __invert__(self) -> "Lanes":
        return self ^ 1

    def __abs__(self) -> "Lanes":
        return self._call("fabs")

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot branch; use `where`")

    def sqrt(self) -> "Lanes":
        return self._call("sqrt")

    def floor(self) -> "Lanes":
        return self._call("floor")

    def times_plus(self, factor: "Lanes | float", term: "Lanes | float") -> "Lanes":
        """self·factor + term, rounded just once where the processor can."""
        return self._call("fmuladd", factor, term)

    def where(self, yes: "Lanes | float", no: "Lanes | float") -> "Lanes":
        """As `np.where`, with these booleans as the condition."""
        numbers = self.holding(ir.Constant(self.reals, None))
        choices = numbers.like(yes).value, numbers.like(no).value
        return self.holding(self.builder.select(self.value, *choices))

    def at_least(self, limit: "Lanes | float") -> "Lanes":
        """The larger; the limit in place of NaN."""
        return (self > limit).where(self, limit)

    def at_most(self, limit: "Lanes | float") -> "Lanes":
        """The smaller; the limit in place of NaN."""
        return (self < limit).where(self, limit)

    def held(self, least: "Lanes", most: "Lanes") -> "Lanes":
        return self.at_least(least).at_most(most)

    def view(self, kind: ir.Type) -> "Lanes":
        """The same bits, read as another type."""
        return self.holding(self.builder.bitcast(self.value, kind))

    def as_floats(self) -> "Lanes":
        return self.holding(self.builder.sitofp(self.value, FLOATS))

    def in_precision(self, reals: ir.Type) -> "Lanes":
        """These real numbers as FLOATS or DOUBLES."""
        convert = self.builder.fpext if reals == DOUBLES else self.builder.fptrunc
        same = reals == self.value.type
        return Lanes(self.builder, self.value if same else convert(self.value, reals), reals)

    def each(self, name: str, *others: "Lanes") -> "Lanes":
        """A function of the C library, one lane at a time, in double precision."""
        builder, result = self.builder, self.value
        kind = ir.FunctionType(DOUBLES.element, [DOUBLES.element] * (1 + len(others)))
        function = get_or_insert_function(builder.module, kind, name)
        for lane in map(INTEGERS.element, range(WIDTH)):
            operands = [builder.extract_element(x.value, lane) for x in (self, *others)]
            result = builder.insert_element(result, builder.call(function, operands), lane)
        return self.holding(result)

    def holding(self, value: ir.Value) -> "Lanes":
        return Lanes(self.builder, value, self.reals)

    def like(self, other: "Lanes | float") -> "Lanes":
        """Broadcast a constant to every lane, in this vector's type."""
        if isinstance(other, Lanes):
            return other
        kind = self.value.type
        number = float(other) if self.is_real else int(other)
        return self.holding(ir.Constant(kind, [number] * kind.count))

    def store(self, pointer: ir.Value, place: ir.Value) -> None:
        self.builder.store(self.value, _address(self.builder, self.value.type, pointer, place), 4)

    def _call(self, name: str, *others: "Lanes | float") -> "Lanes":
        operands = [self.value, *(self.like(other).value for other in others)]
        kind = ir.FunctionType(self.reals, [self.reals] * len(operands))
        name = f"llvm.{name}.v{WIDTH}f{64 if self.is_double else 32}"
        function = get_or_insert_function(self.builder.module, kind, name)
        return self.holding(self.builder.call(function, operands))


def _address(builder: ir.IRBuilder, kind: ir.Type, pointer: ir.Value, place: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(pointer, [place]), kind.as_pointer())


def load(builder: ir.IRBuilder, pointer: ir.Value, place: ir.Value, kind: ir.Type) -> Lanes:
    return _lanes(builder, builder.load(_address(builder, kind, pointer, place), align=1))


def _lanes(builder: ir.IRBuilder, value: ir.Value) -> Lanes:
    return Lanes(builder, value, DOUBLES if value.type == DOUBLES else FLOATS)


def spread(builder: ir.IRBuilder, value: ir.Value, width: int = WIDTH) -> Lanes:
    """Broadcast a run-time value to every lane."""
    empty = ir.Constant(ir.VectorType(value.type, width), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    return _lanes(builder, builder.shuffle_vector(first, empty, everywhere))


def are_counted(builder: ir.IRBuilder, count: ir.Value, place: ir.Value) -> ir.Value:
    """Whether each lane of the vector at `place` is among the first `count`."""
    left = builder.trunc(builder.sub(count, place), INTEGERS.element)
    order = ir.Constant(INTEGERS, list(range(WIDTH)))
    return builder.icmp_signed("<", order, spread(builder, left).value)
