"""A program's formulas as one compiled loop, for runs long enough to pay for compiling it.

It does the interpreter's operations in the same order, so gives the same numbers to the last bit.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from abm import layout
from abm.compiler import lanes
from abm.compiler.interpreter import CHECK, FUSED_LOOP, OF_ONE, OF_SEVERAL, TABLE
from abm.compiler.lanes import WIDTH, Lanes
from abm.layout import Rules

_INDEX = ir.IntType(64)
#: Longer programs take LLVM too long. With more loops than the second, new ones are interpreted.
_MOST_LINES, _MOST_LOOPS = 400, 2000
Line = tuple[int, ...]
#: Whether it is in double precision; its lines; and the registers of its results.
Key = tuple[bool, tuple[Line, ...], frozenset[int]]
#: Constants are read from registers, so one loop serves every value of the parameters.
_addresses: dict[Key, int] = {}
_libraries: list[Any] = []


def fuse(rules: Rules) -> None:
    """Give each of the programs that can have one the address of its loop."""
    programs, keys = rules["programs"], {}
    for place in np.flatnonzero(np.diff(programs["lines"][:, 1:])[:, 0] > 1):
        lines = tuple(map(tuple, rules["code"][slice(*programs["lines"][place, 1:])].tolist()))
        if len(lines) <= _MOST_LINES and all(line[0] != TABLE for line in lines):
            results = frozenset(programs["results"][place].tolist())
            keys[place] = bool(rules["double"]), lines, results
    with global_compiler_lock:
        new = [key for key in dict.fromkeys(keys.values()) if key not in _addresses]
        if new and len(_addresses) < _MOST_LOOPS:
            _compile(new)
    for place, key in keys.items():
        programs["fused"][place] = _addresses.get(key, 0)


def _compile(keys: list[Key]) -> None:
    library = cpu_target.target_context.codegen().create_library("formulas")
    module = library.create_ir_module("formulas")
    names = [f"twinpop_formulas_{len(_addresses) + place}" for place in range(len(keys))]
    for name, key in zip(names, keys, strict=True):
        _write(ir.Function(module, FUSED_LOOP, name), *key)
    library.add_ir_module(module)
    _libraries.append(library)
    _addresses.update(zip(keys, map(library.get_pointer_to_function, names), strict=True))


def _write(function: ir.Function, double: bool, lines: tuple[Line, ...], results: Any) -> None:
    """The loop returns whether any animal's rate had to be held within its bounds."""
    builder = ir.IRBuilder(function.append_basic_block())
    reals = lanes.DOUBLES if double else lanes.FLOATS
    memory, scalars, count = function.args
    memory = builder.bitcast(memory, reals.element.as_pointer())
    largest = float(np.finfo(float if double else np.float32).max)

    def register(number: int) -> ir.Value:
        return builder.gep(memory, [_INDEX(number * layout.REGISTER_LENGTH)])

    def bound(slot: int) -> Lanes:
        wide = lanes.spread(builder, builder.load(builder.gep(scalars, [_INDEX(slot)])))
        return wide.at_least(-largest).at_most(largest).in_precision(reals)

    bounds = {line[3]: (bound(line[3]), bound(line[3] + 1)) for line in lines if line[0] == CHECK}
    faults = cgutils.alloca_once_value(builder, ir.IntType(WIDTH)(0))
    with cgutils.for_range_slice(builder, _INDEX(0), count, _INDEX(WIDTH)) as (place, _):
        known: dict[int, Lanes] = {}

        def read(number: int) -> Lanes:
            if number < 0:  # a scalar, which fills only the first vector
                return lanes.load(builder, register(~number), _INDEX(0), reals)
            if number in known:
                return known[number]
            return lanes.load(builder, register(number), place, reals)

        for op, target, *operands in lines:
            x = read(operands[0])
            if op == CHECK:
                found = x.held(*bounds[operands[1]])
                wrong = (found != x) & x.holding(lanes.are_counted(builder, count, place))
                bits = wrong.view(ir.IntType(WIDTH)).value
                builder.store(builder.or_(builder.load(faults), bits), faults)
            else:
                found = OF_ONE[op](x) if op in OF_ONE else OF_SEVERAL[op](*map(read, operands))
            known[target] = found if found.is_real else found.where(1, 0)
        for number in sorted(results & known.keys()):
            known[number].store(register(number), place)
    builder.ret(builder.zext(builder.load(faults), _INDEX))
