"""How the engine is compiled."""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import config, njit
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from scenario_spec.errors import InputError

if config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but twinpop's individuals exist only as compiled code; unset it"
    )

F = TypeVar("F", bound=Callable[..., Any])

#: Makes an ordinary integer of a literal, for each of which Numba would compile a function anew.
i64: Any = np.int64


class _Unfinished(JITCodeLibrary):
    """The code of a function that is only ever linked into another.

    Numba optimises each function and makes machine code of it, callees and all, so a deep callee
    is compiled once for every level above it. This leaves both jobs to the entry point. Should
    Numba rename the method, compiling gets slower and nothing else changes.
    """

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy for callers
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _InnerCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Unfinished(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


# Kernels allocate nothing, so they go without reference counts (`_nrt`), which threads would
# otherwise fight over. NaN and infinity must come through, so fastmath is never `True`.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER = {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler, **_OPTIONS}
#: The sources whose contents end up in machine code.
_SOURCES = (
    *(f"abm/{name}.py" for name in ("compiler/*", "random/*", "processes/*", "kernel", "layout")),
    *(f"scenario_spec/{name}.py" for name in ("formulas/language", "records")),
    *(f"scenario_spec/model/{name}.py" for name in ("population", "processes", "rates")),
)


def compiled(function: F, fastmath: Any = False, forceinline: bool = False) -> F:
    """Compile a function that only other compiled functions call."""
    return njit(fastmath=fastmath, forceinline=forceinline, **_INNER)(function)


inlined = partial(compiled, forceinline=True)


def pasted(function: F) -> F:
    """Paste a short function into its callers before typing, so that it may return a view."""
    return njit(inline="always", **_OPTIONS)(function)


@pasted
def as_real(work: Any, value: float) -> Any:
    """A number in the run's precision."""
    return work.registers.dtype.type(value)


def cached(function: Any, **options: bool) -> Any:
    """Compile a function with all that it calls, and keep it on disk if anywhere is writable."""
    # Numba names the file after the function, and sees changes only in the function's own source.
    function.__qualname__ += "_" + _source_fingerprint()
    try:
        dispatcher = njit(cache=True, fastmath=False, **_OPTIONS, **options)(function)
    except RuntimeError:
        return njit(fastmath=False, **_OPTIONS, **options)(function)
    kept = dispatcher._cache
    save = kept.save_overload

    def save_if_there_is_room(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    kept.save_overload = save_if_there_is_room
    return dispatcher


@cache
def _source_fingerprint() -> str:
    root = Path(__file__).parents[2]
    sources = [path for pattern in _SOURCES for path in sorted(root.glob(pattern))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


@contextmanager
def pausing_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of small objects, and sweeping them takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
