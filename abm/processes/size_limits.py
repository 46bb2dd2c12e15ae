"""The harvest's size limits."""

from typing import Any

from abm.compiler.jit import as_real, inlined
from abm.layout import Program, Work


def within_limits(size: Any, least: Any, most: Any, start: Any, end: Any) -> Any:
    """For numbers or lanes. Sizes from `start` to `end` are protected."""
    return (size >= least) & (size <= most) & ((size < start) | (size > end))


_within_limits = inlined(within_limits)


@inlined
def is_legal(work: Work, program: Program, size: float) -> bool:
    least, most = as_real(work, program.limits[0]), as_real(work, program.limits[1])
    start, end = as_real(work, program.protected[0]), as_real(work, program.protected[1])
    return _within_limits(size, least, most, start, end)
