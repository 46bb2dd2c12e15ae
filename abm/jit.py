"""How the engine is compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

#: Makes an ordinary integer of a literal, for each of which Numba would compile a function anew.
i64: Any = np.int64

# Kernels allocate nothing, so they go without reference counts (`_nrt`), which threads would
# otherwise fight over. NaN and infinity must come through, so fastmath is never `True`.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_COMPILED_MODULES = ("draws", "interpreter", "jit", "kernel", "layout", "vector_math")


def compiled(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return njit(fastmath={"contract"}, no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: F) -> F:
    """As `compiled`, and always inlined, so that the loop around it can be vectorised."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return njit(fastmath={"contract"}, **options)(function)


def pasted(function: F) -> F:
    """Paste a short function into its callers before typing, so that it may return a view."""
    return njit(inline="always", **_OPTIONS)(function)


def summing(function: F) -> F:
    """As `compiled`, and free to add in any order, so that a sum can be vectorised."""
    return njit(fastmath={"contract", "reassoc"}, no_cpython_wrapper=True, **_OPTIONS)(function)


def entry_point(function: F) -> F:
    """Compile a function for Python to call, kept on disk if there is somewhere to write."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)


def source_fingerprint() -> str:
    """A hash of all that is compiled. Numba's own cache sees changes only in the entry's file."""
    package = Path(__file__).parent
    sources = [
        *(package / f"{name}.py" for name in _COMPILED_MODULES),
        *sorted(package.glob("stages/*.py")),
        *(package.parent / "scenario_spec" / name for name in ("model.py", "records.py")),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
