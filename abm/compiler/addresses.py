"""Lets `population` and `books` travel as one pointer each.

Numba passes a named tuple of arrays as some sixty words, which made up much of the machine code
and of the cost of a call. `work` is a record, and so a pointer already, but needs a name.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Address(types.Type):
    """The type of a pointer to a named tuple, with the tuple's own attributes."""

    def __init__(self, held: Any) -> None:
        self.held = held
        super().__init__(f"&{held.name}")


@register_model(Address)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Address) -> None:
        super().__init__(manager, kind, manager.lookup(kind.held).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Address

    def generic_resolve(self, kind: Address, name: str) -> Any:
        return dict(zip(kind.held.fields, kind.held.types, strict=True)).get(name)


@lower_getattr_generic(Address)
def _read(_: object, builder: Any, kind: Address, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.held.fields.index(name)))


class NamedRecord(types.Record):
    """A record whose size is in the names of the functions that take it.

    Numba names them by a number that varies from process to process. Code for the two precisions,
    cached by two processes, could then share a name, and one be run in place of the other.
    """

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return "Record", (self.size,)


register_model(NamedRecord)(models.RecordModel)


def named(kind: Any) -> NamedRecord:
    fields = [(name, field._asdict()) for name, field in kind.fields.items()]
    return NamedRecord(fields, kind.size, kind.aligned)


@intrinsic
def as_named(_: object, record: Any) -> Any:
    return named(record)(record), lambda context, builder, signature, values: values[0]


@intrinsic
def address_of(_: object, held: Any) -> Any:
    """In compiled code, a pointer that is good until the calling function returns."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return Address(held)(held), write
