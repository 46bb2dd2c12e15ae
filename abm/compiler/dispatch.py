"""Tables of functions for compiled code, which cannot look a function up in a dict."""

from collections.abc import Mapping
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def one_of(functions: Mapping[int, Any]) -> Any:
    """Make `f(code, *arguments)`, a switch to `functions[code](*arguments)`. All return alike."""

    def typed(typing: Any, *kinds: Any) -> Any:
        callees = [typing.resolve_value_type(function) for function in functions.values()]
        signatures = [typing.resolve_function_type(callee, kinds[1:], {}) for callee in callees]

        def write(context: Any, builder: Any, own: Any, packed: Any) -> Any:
            code, *given = cgutils.unpack_tuple(builder, packed[0])
            result = cgutils.alloca_once(builder, context.get_value_type(own.return_type))
            unknown, done = builder.append_basic_block(), builder.append_basic_block()
            switch = builder.switch(code, unknown)
            for case, callee, signature in zip(functions, callees, signatures, strict=True):
                builder.position_at_end(builder.append_basic_block())
                switch.add_case(int(case), builder.block)
                values = given
                if isinstance(signature.args[0], types.StarArgTuple):  # a loop or a part
                    values = [context.make_tuple(builder, signature.args[0], given)]
                builder.store(context.get_function(callee, signature)(builder, values), result)
                builder.branch(done)
            builder.position_at_end(unknown)
            context.call_conv.return_user_exc(builder, KeyError, ("no function has this code",))
            builder.position_at_end(done)
            return builder.load(result)

        (returns,) = {types.unliteral(signature.return_type) for signature in signatures}
        return returns(types.StarArgTuple.from_types(kinds)), write

    return intrinsic(typed)
