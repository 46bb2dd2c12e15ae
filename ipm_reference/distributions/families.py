"""The families of size distribution. To add one, write its class and put it in FAMILIES.

A method's `parameters` are the arrays of `SizeDistribution.parameters`: the mean, the spread, and
any that set the shape. They broadcast against the other arguments.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache
from math import comb
from typing import Any

import numpy as np
from scipy import special

from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array

ORDERS = range(5)
#: Below this coefficient of variation, a skewed family is normal to within rounding.
NEARLY_NORMAL = 1e-3
#: A size within so many standard deviations of a histogram's edge is on it.
_ON_AN_EDGE = 1e-9


class Continuous(ABC):
    """A distribution of sizes, given by its arithmetic mean and standard deviation."""

    #: Whether the density jumps, so that a mesh's error depends on how its cells line up.
    has_corners = False
    #: Whether a few far draws can carry much of the variance.
    has_heavy_tails = False

    @abstractmethod
    def tail(self, x: Array, sign: Array, *parameters: Array) -> Array:
        """P(X < x) [row, x] in rows whose `sign` [row, 1] is 1, and P(X > x) where it is −1."""

    @abstractmethod
    def log_density(self, x: Array, *parameters: Array) -> Array:
        """The log of the density, wherever X can fall."""

    @abstractmethod
    def partial_moments(self, ends: Array, *parameters: Array) -> list[Array]:
        """E[(X − mean)^k; ends[0] < X < ends[1]] for k = 0 to 4."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Array) -> Array:
        """Random values, with which `twinpop validate` simulates a census."""

    def standard_quantiles(self, shares: Array, *parameters: float) -> Array:
        """Quantiles in standard deviations from the mean, where the step check counts draws.

        The check is valid at any points, so a normal's will do unless the family is very skewed.
        """
        return special.ndtri(shares)

    def core_width(self, *parameters: Array) -> Array:
        """The spread of most draws, which a mesh must resolve. Heavy tails put it below the sd."""
        return parameters[1]


class Normal(Continuous):
    """The normal distribution."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Array) -> Array:
        return parameters[0] + parameters[1] * rng.standard_normal(shape)

    def tail(self, x: Array, sign: Array, *parameters: Array) -> Array:
        mean, sd = parameters
        return special.ndtr((x - mean) * (sign / sd))

    def log_density(self, x: Array, *parameters: Array) -> Array:
        mean, sd = parameters
        return -(((x - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))

    def partial_moments(self, ends: Array, *parameters: Array) -> list[Array]:
        mean, sd = parameters
        z = np.clip((ends - mean) / sd, -40, 40)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        standard = [special.ndtr(z[1]) - special.ndtr(z[0]), density[0] - density[1]]
        for k in ORDERS[2:]:
            at_ends = z ** (k - 1) * density
            standard.append((k - 1) * standard[k - 2] + at_ends[0] - at_ends[1])
        return [moment * sd**k for k, moment in enumerate(standard)]


class Lognormal(Continuous):
    """ln X is normal, with variance σ² = ln(1 + cv²) and mean ln(mean) − σ²/2."""

    def _of_log(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        variance = np.log1p((sd / mean) ** 2)
        return np.log(mean) - variance / 2, np.sqrt(variance)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Array) -> Array:
        return np.exp(Normal().draw(rng, shape, *self._of_log(*parameters)))

    def tail(self, x: Array, sign: Array, *parameters: Array) -> Array:
        return Normal().tail(np.log(np.maximum(x, 0)), sign, *self._of_log(*parameters))

    def log_density(self, x: Array, *parameters: Array) -> Array:
        return Normal().log_density(np.log(x), *self._of_log(*parameters)) - np.log(x)

    def partial_moments(self, ends: Array, *parameters: Array) -> list[Array]:
        mean, s = parameters[0], self._of_log(*parameters)[1]
        z = np.log(np.maximum(ends, 0) / mean) / s
        below = [np.exp(k * (k - 1) * s**2 / 2) * special.ndtr(z + (0.5 - k) * s) for k in ORDERS]
        return _about_the_mean(below, mean)

    def standard_quantiles(self, shares: Array, *parameters: float) -> Array:
        cv = _skewing_cv(*parameters)
        z, variance = special.ndtri(shares), np.log1p(cv**2)
        return np.expm1(z * variance**0.5 - variance / 2) / cv if cv else z


class Gamma(Continuous):
    """The gamma distribution, with shape (mean/sd)² and rate mean/sd²."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Array) -> Array:
        mean, sd = parameters
        return rng.gamma((mean / sd) ** 2, sd**2 / mean, shape)

    def tail(self, x: Array, sign: Array, *parameters: Array) -> Array:
        mean, sd = parameters
        shape, scaled, upper = (mean / sd) ** 2, np.maximum(x, 0) * mean / sd**2, sign[:, 0] < 0
        tail = special.gammainc(shape, scaled)
        tail[upper] = special.gammaincc(shape[upper], scaled[upper])
        return tail

    def log_density(self, x: Array, *parameters: Array) -> Array:
        mean, sd = parameters
        shape, rate = (mean / sd) ** 2, mean / sd**2
        return shape * np.log(rate * x) - rate * x - special.gammaln(shape) - np.log(x)

    def partial_moments(self, ends: Array, *parameters: Array) -> list[Array]:
        mean, sd = parameters
        a, ends = (mean / sd) ** 2, np.maximum(ends, 0) / mean
        below = [special.poch(a, k) / a**k * special.gammainc(a + k, a * ends) for k in ORDERS]
        return _about_the_mean(below, mean)

    def standard_quantiles(self, shares: Array, *parameters: float) -> Array:
        cv = _skewing_cv(*parameters)
        return (
            (special.gammaincinv(cv**-2, shares) * cv**2 - 1) / cv if cv else special.ndtri(shares)
        )


class StudentT(Continuous):
    """Student's t with df above 2, scaled by sd·√((df − 2)/df)."""

    has_heavy_tails = True

    def core_width(self, *parameters: Array) -> Array:
        _, sd, df = parameters
        return sd * np.sqrt((df - 2) / df)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Array) -> Array:
        return parameters[0] + self.core_width(*parameters) * rng.standard_t(parameters[2], shape)

    def _log_standard(self, t: Array, df: Array) -> Array:
        return -(df + 1) / 2 * np.log1p(t**2 / df) - special.betaln(df / 2, 0.5) - np.log(df) / 2

    def tail(self, x: Array, sign: Array, *parameters: Array) -> Array:
        mean, _, df = parameters
        return special.stdtr(df, (x - mean) * (sign / self.core_width(*parameters)))

    def log_density(self, x: Array, *parameters: Array) -> Array:
        (mean, _, df), scale = parameters, self.core_width(*parameters)
        return self._log_standard((x - mean) / scale, df) - np.log(scale)

    def partial_moments(self, ends: Array, *parameters: Array) -> list[Array]:
        """By parts: (df − k)·I(k) = (k − 1)·df·I(k − 2) − [t^(k−1)·(df + t²)·density]."""
        (mean, _, df), scale = parameters, self.core_width(*parameters)
        t = np.clip((ends - mean) / scale, -1e30, 1e30)
        df = np.where(np.abs(df - np.rint(df)) < 1e-6, df + 2e-6, df)  # 0/0 at a df of k
        weight = (df + t**2) * np.exp(self._log_standard(t, df))
        standard = [special.stdtr(df, t[1]) - special.stdtr(df, t[0])]
        for k in ORDERS[1:]:
            at_ends, lower = t ** (k - 1) * weight, standard[max(k - 2, 0)]
            standard.append(((k - 1) * df * lower + at_ends[0] - at_ends[1]) / (df - k))
        return [moment * scale**k for k, moment in enumerate(standard)]

    def standard_quantiles(self, shares: Array, *parameters: float) -> Array:
        df = parameters[2]
        return special.stdtrit(df, shares) * np.sqrt((df - 2) / df)


class JohnsonSU(Continuous):
    """sinh((Z + skew)/tail) for a standard normal Z, shifted and scaled (Johnson 1949)."""

    has_heavy_tails = True

    def _origin_and_scale(self, *parameters: Any) -> tuple[Array, Array]:
        mean, sd, skew, tail = parameters
        spread, centre = tail**-2.0, skew / tail
        variance = np.expm1(spread) * (np.exp(spread) * np.cosh(2 * centre) + 1) / 2
        scale = sd / np.sqrt(variance)
        return mean - scale * np.exp(spread / 2) * np.sinh(centre), scale

    def _to_normal(self, x: Array, *parameters: Array) -> Array:
        (origin, scale), (skew, tail) = self._origin_and_scale(*parameters), parameters[2:]
        return tail * np.arcsinh((x - origin) / scale) - skew

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Array) -> Array:
        (origin, scale), (skew, tail) = self._origin_and_scale(*parameters), parameters[2:]
        return origin + scale * np.sinh((rng.standard_normal(shape) + skew) / tail)

    def core_width(self, *parameters: Array) -> Array:
        skew, tail = parameters[2:]
        return self._origin_and_scale(*parameters)[1] * np.cosh(skew / tail) / tail

    def tail(self, x: Array, sign: Array, *parameters: Array) -> Array:
        return special.ndtr(sign * self._to_normal(x, *parameters))

    def log_density(self, x: Array, *parameters: Array) -> Array:
        origin, scale = self._origin_and_scale(*parameters)
        slope = parameters[3] / np.hypot(x - origin, scale)
        return np.log(slope / np.sqrt(2 * np.pi)) - self._to_normal(x, *parameters) ** 2 / 2

    def partial_moments(self, ends: Array, *parameters: Array) -> list[Array]:
        """By Gauss–Legendre quadrature over Z, as the closed form cancels badly near the normal."""
        (mean, _, skew, tail), (origin, scale) = parameters, self._origin_and_scale(*parameters)
        low, high = np.clip(self._to_normal(ends, *parameters), -9, 9)
        half, moments = (high - low) / 2, np.zeros((len(ORDERS), *low.shape))
        for node, weight in zip(*_legendre_rule(), strict=True):
            z = low + half * (node + 1)
            deviation = origin - mean + scale * np.sinh((z + skew) / tail)
            term = weight * half * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            for k in ORDERS:
                moments[k] += term
                term = term * deviation
        return list(moments)

    def standard_quantiles(self, shares: Array, *parameters: float) -> Array:
        skew, tail = parameters[2:]
        origin, scale = self._origin_and_scale(0.0, 1.0, skew, tail)
        return origin + scale * np.sinh((special.ndtri(shares) + skew) / tail)


class Histogram(Continuous):
    """An even density within each bin. A size on an edge is in the bin above, or in the last.

    Args:
        edges: In standard deviations from the mean.
        below: The chance of a draw below each.
    """

    has_corners = True

    def __init__(self, edges: Array, below: Array) -> None:
        self.edges, self.below = edges, below
        self.heights = np.diff(below) / np.diff(edges)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Array) -> Array:
        return parameters[0] + parameters[1] * self.standard_quantiles(rng.random(shape))

    def tail(self, x: Array, sign: Array, *parameters: Array) -> Array:
        z = (x - parameters[0]) / parameters[1]
        below = np.interp(z, self.edges, self.below)
        return np.where(sign > 0, below, 1 - below)

    def log_density(self, x: Array, *parameters: Array) -> Array:
        z = (x - parameters[0]) / parameters[1]
        edges = np.r_[self.edges[:-1] - _ON_AN_EDGE, self.edges[-1] + _ON_AN_EDGE]
        return np.log(np.r_[0, self.heights, 0][np.searchsorted(edges, z)] / parameters[1])

    def partial_moments(self, ends: Array, *parameters: Array) -> list[Array]:
        mean, sd = parameters[:2]
        z = np.clip((ends - mean) / sd, self.edges[0], self.edges[-1])
        bins, moments = np.searchsorted(self.edges[1:-1], z), []
        for k in ORDERS:
            powers = self.edges ** (k + 1)
            whole_bins = np.r_[0, np.cumsum(self.heights * np.diff(powers))]
            below = whole_bins[bins] + self.heights[bins] * (z ** (k + 1) - powers[bins])
            moments.append((below[1] - below[0]) / (k + 1) * sd**k)
        return moments

    def standard_quantiles(self, shares: Array, *parameters: float) -> Array:
        return np.interp(shares, self.below, self.edges)


class BetaBinomial:
    """Growth by a whole number of size classes, from 0 to `trials`."""

    def chances(self, trials: int, mean_jump: Array, beta: Array) -> Array:
        """The chance [row, jump], from parameters [row, 1]."""
        jumps, moves = np.arange(trials + 1), mean_jump > 0
        alpha = np.where(moves, beta * mean_jump / (trials - mean_jump), 1)
        log_ways = -np.log(trials + 1) - special.betaln(jumps + 1, trials - jumps + 1)
        log_odds = special.betaln(jumps + alpha, trials - jumps + beta) - special.betaln(
            alpha, beta
        )
        return np.where(moves, np.exp(log_ways + log_odds), jumps == 0)


class Matrix:
    """A row of chances over the size classes for each state, as a table [from, to] gives them."""

    def __init__(self, *rows: Array) -> None:
        self.rows = rows

    def chances(self, states: Array) -> Array:
        """The chances [row, class], for rows whose states are counted from 0."""
        return np.array([self.rows[round(state)] for state in states.tolist()])


Family = Continuous | BetaBinomial | Matrix
FAMILIES: dict[str, Family] = {
    "normal": Normal(),
    "lognormal": Lognormal(),
    "gamma": Gamma(),
    "fixed": Normal(),  # with an sd of 0
    "t": StudentT(),
    "johnson_su": JohnsonSU(),
    "uniform": Histogram(np.sqrt(3) * np.array([-1, 1]), np.array([0, 1])),
    "beta_binomial": BetaBinomial(),
}
#: Families that are made from the rows of a distribution's `table`.
TABULATED: dict[str, Callable[..., Family]] = {"histogram": Histogram, "matrix": Matrix}


def family_of(distribution: SizeDistribution) -> Family:
    """The family of any distribution but a mixture, for which see `parts_of`."""
    name = distribution.family
    if name in TABULATED and distribution.table:
        return TABULATED[name](*distribution.table.values)
    if name not in FAMILIES:
        raise NotImplementedError(f"the IPM has no `{name}` distribution")
    return FAMILIES[name]


def continuous_families(distribution: SizeDistribution) -> list[Continuous]:
    """The continuous families among a mixture's parts, or the distribution's own."""
    families = map(family_of, distribution.parts or [distribution])
    return [family for family in families if isinstance(family, Continuous)]


def parts_of(
    distribution: SizeDistribution, parameters: Array
) -> Iterator[tuple[Array, SizeDistribution, Array]]:
    """Each part of a mixture, between its weight and its parameters. Others are their one part."""
    if not distribution.parts:
        yield np.ones_like(parameters[0]), distribution, parameters
    for part, (weight, own) in zip(distribution.parts, distribution.places, strict=True):
        yield parameters[weight] / parameters[2], part, parameters[own]


def shifted(moments: list[Array], order: int, by: Array | float) -> Array:
    """E[(X + by)^order] from the moments of X, by the binomial theorem."""
    return np.sum(
        [comb(order, k) * moments[k] * by ** (order - k) for k in range(order + 1)], axis=0
    )


def _about_the_mean(below: list[Array], mean: Array) -> list[Array]:
    """Partial central moments, from E[(X/mean)^k; X < end] at each of the two ends."""
    raw = [upper - lower for lower, upper in below]
    return [mean**k * shifted(raw, k, -1.0) for k in ORDERS]


def _skewing_cv(mean: float, sd: float) -> float:
    """The coefficient of variation, or 0 where it is too small to skew anything."""
    return sd / mean if mean > 0 and sd / mean > NEARLY_NORMAL else 0.0


@cache
def _legendre_rule() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(48)
