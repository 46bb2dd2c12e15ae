"""The families of size distribution. To add one, write its class and put it in FAMILIES.

A method's `parameters` are the arrays of `SizeDistribution.parameters`: the mean, the spread, and
any that set the shape. They broadcast against the other arguments.
"""

from abc import ABC, abstractmethod
from math import comb

import numpy as np
from scipy import special

from scenario_spec.records import Array

ORDERS = range(5)
#: Below this coefficient of variation, a skewed family is normal to within rounding.
NEARLY_NORMAL = 1e-3


class Continuous(ABC):
    """A distribution of sizes, given by its arithmetic mean and standard deviation."""

    @abstractmethod
    def tail(self, x: Array, sign: Array, *parameters: Array) -> Array:
        """P(X < x) [row, x] in rows whose `sign` [row, 1] is 1, and P(X > x) where it is −1."""

    @abstractmethod
    def log_density(self, x: Array, *parameters: Array) -> Array:
        """The log of the density, wherever X can fall."""

    @abstractmethod
    def partial_moments(self, ends: Array, *parameters: Array) -> list[Array]:
        """E[(X − mean)^k; ends[0] < X < ends[1]] for k = 0 to 4."""

    def standard_quantiles(self, shares: Array, *parameters: float) -> Array:
        """Quantiles in standard deviations from the mean, where the step check counts draws.

        The check is valid at any points, so a normal's will do unless the family is very skewed.
        """
        return special.ndtri(shares)


class Normal(Continuous):
    """The normal distribution."""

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


FAMILIES: dict[str, Continuous | BetaBinomial] = {
    "normal": Normal(),
    "lognormal": Lognormal(),
    "gamma": Gamma(),
    "fixed": Normal(),  # with an sd of 0
    "beta_binomial": BetaBinomial(),
}


def family_named(name: str) -> Continuous | BetaBinomial:
    if name not in FAMILIES:
        raise NotImplementedError(f"the IPM has no `{name}` distribution")
    return FAMILIES[name]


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
