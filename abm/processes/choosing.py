"""A draw among ways that exclude each other: routes, named classes, or a mixture's parts."""

from abm import layout
from abm.compiler.interpreter import result
from abm.compiler.jit import compiled
from abm.compiler.lanes import Lanes
from abm.compiler.loops import elementwise, set_to
from abm.layout import Program, Work
from abm.random import draws

#: The way of those who take none.
STAYS = -1


@elementwise
def _try_way(taken: Lanes, luck: Lanes, chance: Lanes, way: Lanes) -> tuple[Lanes, Lanes]:
    return ((luck >= 0) & (luck < chance)).where(way, taken), luck - chance


@compiled
def choose(
    work: Work, program: Program, first: int, count: int, otherwise: int, into: int, n: int
) -> None:
    """Put each animal's way in a register. The chances are `count` results, from `first` on.

    `otherwise` is STAYS, or where the chances sum to 1, the way for those whom rounding leaves.
    """
    ways, luck = work.registers[into], work.registers[layout.DRAW]
    draws.uniforms(work, n)
    set_to(n, ways, otherwise)
    for way in range(count):
        _try_way(n, ways, luck, ways, luck, result(work, program, first + way), way)
