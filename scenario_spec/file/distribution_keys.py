"""The keys of a size distribution, as in [growth] and [offspring.size]."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from scenario_spec.file.value_types import Formula, Rate, Table, key
from scenario_spec.model.rates import FINITE, Bounds

MAX_PARTS, MAX_BARS = 12, 2000
_MEAN, _SD = "The arithmetic mean, in size", "The standard deviation, in size"


class _Distribution(Table):
    #: The family's keys beyond a mean and a spread, which become `SizeDistribution.shape`.
    shape: ClassVar[dict[str, Bounds]] = {}
    #: The families whose draws are never negative.
    positive: ClassVar[tuple[str, ...]] = ("lognormal", "gamma")

    of: Literal["size", "increment"] = key("For growth: what the draw is", "size")
    min: Rate | None = key("Truncates the draw, before `size.outside` applies", None)
    max: Rate | None = key("Likewise", None)


class Continuous(_Distribution):
    """Given by its arithmetic mean and standard deviation."""

    distribution: Literal["normal", "lognormal", "gamma"]
    mean: Rate = key(_MEAN)
    sd: Rate = key(_SD)


class Fixed(_Distribution):
    """Exactly the mean."""

    distribution: Literal["fixed"]
    mean: Rate = key(_MEAN)


class StudentT(_Distribution):
    """Student's t, for heavy tails, shifted and scaled to a mean and standard deviation."""

    shape = {"df": Bounds(2 + 1e-5, math.inf, "a finite number above 2")}  # noqa: RUF012

    distribution: Literal["t"]
    mean: Rate = key(_MEAN)
    sd: Rate = key(_SD)
    df: Rate = key("The degrees of freedom, above 2. The fewer, the heavier the tails")


class JohnsonSu(_Distribution):
    """sinh((Z + `skew`)/`tail`) for a standard normal Z, shifted and scaled likewise."""

    shape = {"skew": FINITE, "tail": Bounds(0.2, math.inf, "a finite number, 0.2 or more")}  # noqa: RUF012

    distribution: Literal["johnson_su"]
    mean: Rate = key(_MEAN)
    sd: Rate = key(_SD)
    skew: Rate = key("Below 0 the lower tail is the longer, and above 0 the upper")
    tail: Rate = key("From 0.2 up. The smaller, the heavier the tails")


class Uniform(_Distribution):
    """Equally likely anywhere between two sizes."""

    distribution: Literal["uniform"]
    low: Rate = key("The least draw")
    high: Rate = key("The greatest")


class Histogram(_Distribution):
    """Uniform within each of some bars."""

    distribution: Literal["histogram"]
    edges: list[Formula] = key("The bars' boundaries, in rising order")
    weights: Annotated[list[Formula], Field(min_length=1, max_length=MAX_BARS)] = key(
        "Each bar's relative chance, such as its count"
    )


class BetaBinomial(_Distribution):
    """For an increment of growth in classes: a jump of 0 to `trials` of them."""

    distribution: Literal["beta_binomial"]
    mean: Rate = key(_MEAN)
    trials: Formula = key("The longest jump")
    beta: Rate = key("The second shape parameter")


class _Weighted(Table):
    weight: Rate


class ContinuousPart(Continuous, _Weighted):
    """A part of a mixture."""


class FixedPart(Fixed, _Weighted):
    """A part of a mixture."""


class StudentTPart(StudentT, _Weighted):
    """A part of a mixture."""


class JohnsonSuPart(JohnsonSu, _Weighted):
    """A part of a mixture."""


class UniformPart(Uniform, _Weighted):
    """A part of a mixture."""


class HistogramPart(Histogram, _Weighted):
    """A part of a mixture."""


Part = Annotated[
    ContinuousPart | FixedPart | StudentTPart | JohnsonSuPart | UniformPart | HistogramPart,
    Field(discriminator="distribution"),
]


class Mixture(_Distribution):
    """Each draw comes from one of several distributions, and meets `size.outside` by itself."""

    distribution: Literal["mixture"]
    parts: Annotated[list[Part], Field(min_length=1, max_length=MAX_PARTS)] = key(
        "Distributions, other than a mixture or a beta-binomial, each with a `weight`. The "
        "weights may be formulas, and sum to 1. A part without its own `of`, `min` or `max` "
        "takes the mixture's"
    )


Family = Continuous | Fixed | StudentT | JohnsonSu | Uniform | Histogram | BetaBinomial | Mixture
Distribution = Annotated[Family, Field(discriminator="distribution")]
