"""The range of sizes, and the distributions from which sizes are drawn."""

import math
from dataclasses import dataclass
from functools import cached_property

from scenario_spec.model.rates import Rate


@dataclass(frozen=True)
class SizeRange:
    """The sizes that animals can have."""

    min: float
    max: float
    unit: str
    outside: str
    class_width: float | None
    has_weight: bool

    @property
    def decimals(self) -> int:
        """A size from fixed growth that is within rounding of a number with so many is that number.

        So −0.9 + 0.3 + 0.3 + 0.3 is 0, and no error builds up from step to step.
        """
        return 8 - math.floor(math.log10(max(abs(self.min), abs(self.max))))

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

    @property
    def parameters(self) -> tuple[Rate, ...]:
        return self.mean, self.spread, *self.shape

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(rate.reads for rate in self.parameters))

    @property
    def is_fixed(self) -> bool:
        """Whether a draw is always its mean, as in any family with an sd of 0."""
        return self.spread.always(0)
