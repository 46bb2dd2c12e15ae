"""Parts of the engine that are compiled and cached alone, and called through their addresses.

A part that many passes call is then compiled once, and one that few models need is not compiled
until a model does.
"""

import ctypes
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import binding, ir
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from abm.compiler.addresses import Address, named
from abm.compiler.jit import cached, pausing_garbage_collection
from abm.layout import Rules

F = TypeVar("F", bound=Callable[..., Any])
_TYPES = {int: types.int64, float: types.float64, None: types.none}


def _type_of(name: str, value: Any) -> Any:
    kind = typeof(value)
    return named(kind) if name == "work" else Address(kind) if isinstance(value, tuple) else kind


class _Part:
    """A function compiled alone. It takes a pass's arguments and scalars, and returns a scalar."""

    def __init__(self, function: Callable[..., Any], needed: Callable[[Rules], Any]) -> None:
        self.needed = needed
        self.name = f"{function.__module__}.{function.__name__}"
        self.signature = inspect.signature(function)
        self.dispatcher = cached(function, no_cpython_wrapper=True)
        #: Of its machine code, for single (32-bit) and double (64-bit) precision.
        self.addresses = {bits: ctypes.c_void_p() for bits in (32, 64)}
        for bits, address in self.addresses.items():
            binding.add_symbol(f"{self.name}.{bits}", ctypes.addressof(address))

    def _typed(self, shared: dict[str, Any]) -> Any:
        kinds = [
            _TYPES.get(parameter.annotation) or shared[name]
            for name, parameter in self.signature.parameters.items()
        ]
        return _TYPES[self.signature.return_annotation](*kinds)

    def load(self, bits: int, shared: dict[str, Any]) -> None:
        signature = self._typed({name: _type_of(name, value) for name, value in shared.items()})
        self.dispatcher.compile(signature)
        code = self.dispatcher.overloads[signature.args]
        address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        self.addresses[bits].value = address

    def call(self, *kinds: Any) -> tuple[Any, Callable[..., ir.Value]]:
        """The type of a call from compiled code, and what writes it."""
        by_name = dict(zip(self.signature.parameters, kinds, strict=True))
        own = self._typed(by_name)
        symbol = f"{self.name}.{by_name['work'].typeof('registers').dtype.bitwidth}"

        def write(context: Any, builder: ir.IRBuilder, _: object, packed: Any) -> ir.Value:
            convention, module = context.call_conv, builder.module
            pointer = convention.get_function_type(own.return_type, own.args).as_pointer()
            slot = module.globals.get(symbol) or ir.GlobalVariable(module, pointer, symbol)
            function = builder.load(slot)
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, function)):
                convention.return_user_exc(builder, RuntimeError, (f"{self.name} is not loaded",))
            given = zip(cgutils.unpack_tuple(builder, packed[0]), kinds, own.args, strict=True)
            values = [context.cast(builder, *argument) for argument in given]
            status, value = convention.call_function(
                builder, function, own.return_type, own.args, values
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return own.return_type(types.StarArgTuple.from_types(kinds)), write


_PARTS: list[_Part] = []


def part(needed: Callable[[Rules], Any] = lambda rules: True) -> Callable[[F], F]:
    """Compile the function alone. `needed` says whether a model can ever call it."""

    def decorate(function: F) -> F:
        _PARTS.append(new := _Part(function, needed))
        return intrinsic(lambda _, *kinds: new.call(*kinds))

    return decorate


def load(rules: Rules, **shared: Any) -> None:
    """Compile or load what a model needs. `shared` are its work, population and books."""
    bits = 64 if rules["double"] else 32
    for waiting in _PARTS:
        if not waiting.addresses[bits].value and waiting.needed(rules):
            with pausing_garbage_collection():
                waiting.load(bits, {"rules": rules, "program": rules["programs"][0], **shared})
