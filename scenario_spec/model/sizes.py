"""The range of sizes, and the distributions from which sizes are drawn."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from scenario_spec.model.rates import Rate
from scenario_spec.records import Array


class Numbers:
    """An array that is compared and hashed by its `values`, as the rest of a model is."""

    def __init__(self, values: Array) -> None:
        self.values = np.ascontiguousarray(values, float)
        self._key = self.values.shape, hashlib.sha256(self.values.data).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Numbers) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@dataclass(frozen=True)
class SizeRange:
    """The sizes that animals can have."""

    min: float
    max: float
    unit: str
    outside: str
    class_width: float | None
    has_weight: bool
    #: The least and greatest size in the data behind the rates, if the file says.
    observed: tuple[float, float] | None = None

    @property
    def decimals(self) -> int:
        """A size from fixed growth that is within rounding of a number with so many is that number.

        So −0.9 + 0.3 + 0.3 + 0.3 is 0, and no error builds up from step to step.
        """
        return 8 - math.floor(math.log10(max(abs(self.min), abs(self.max))))

    @property
    def catch_edges(self) -> Array:
        """The bins of a catch: its classes, or else at most 200 whose edges are round numbers."""
        if self.class_width:
            return np.linspace(self.min, self.max, self.classes + 1)
        least = (self.max - self.min) / 198
        power = 10.0 ** math.floor(math.log10(least))
        width = next(power * step for step in (1, 2, 5, 10) if power * step >= least)
        steps = np.arange(math.floor(self.min / width), math.ceil(self.max / width) + 1)
        return np.round(steps * width, self.decimals)

    @property
    def classes(self) -> int:
        return round((self.max - self.min) / self.class_width) if self.class_width else 0


@dataclass(frozen=True)
class SizeDistribution:
    """Next step's size, or a recruit's. Each engine has a table of the families.

    Attributes:
        spread: The standard deviation, or a beta-binomial's `beta`.
        shape: The family's further parameters, if it has any.
        is_positive: Whether the family's draws are never below 0.
        min: By sex, the least draw; `max` likewise.
        table: For a histogram, two rows: its edges, in standard deviations from its mean, and the
            chance of a draw below each. For a matrix, the chances [from, to] among size classes,
            of which its one `shape` parameter, once rounded, picks a row.
        parts: Of a mixture. Its `mean` and `spread` are those of the new size as a whole, and its
            `shape` holds the sum of the weights, each weight, and each part's `parameters`.
    """

    family: str
    of_increment: bool
    mean: Rate
    spread: Rate
    shape: tuple[Rate, ...]
    is_positive: bool
    trials: int
    min: tuple[float, ...]
    max: tuple[float, ...]
    table: Numbers | None = None
    parts: tuple["SizeDistribution", ...] = ()

    @property
    def parameters(self) -> tuple[Rate, ...]:
        return self.mean, self.spread, *self.shape

    @cached_property
    def places(self) -> tuple[tuple[int, slice], ...]:
        """For each part of a mixture: where its weight is among `parameters`, and its own."""
        ends = accumulate((len(p.parameters) for p in self.parts), initial=3 + len(self.parts))
        return tuple((3 + place, slice(*pair)) for place, pair in enumerate(pairwise(ends)))

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(rate.reads for rate in self.parameters))

    @property
    def is_fixed(self) -> bool:
        """Whether a draw is always its mean, as in any family with an sd of 0."""
        return self.spread.always(0) and not self.parts
