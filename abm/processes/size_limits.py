"""The harvest's size limits."""

from abm.compiler.jit import as_real, inlined
from abm.layout import Program, Work


@inlined
def is_legal(work: Work, program: Program, size: float) -> bool:
    least, most = as_real(work, program.limits[0]), as_real(work, program.limits[1])
    start, end = as_real(work, program.protected[0]), as_real(work, program.protected[1])
    return (size >= least) & (size <= most) & ((size < start) | (size > end))
