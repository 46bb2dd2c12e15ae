"""Functions of lanes: polynomials in single precision, and the slower C library's in double."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from abm.compiler.lanes import FLOATS, INTEGERS, Lanes

# ln 2 in two parts; the first is exact when multiplied by any exponent.
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.12194440e-4
_SQRT_HALF_BITS = 0x3F3504F3
#: Adding this rounds a number to a whole one, and leaves it in the lowest bits as an exponent.
_ROUNDER = 1.5 * 2**23 + 127


def _series(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """A polynomial, given from its constant up."""
    value = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value.times_plus(x, coefficient)
    return value


def _fitted(function: Callable[[float], float], reach: float, degree: int) -> list[float]:
    """The polynomial that meets a function at the Chebyshev points from −reach to reach."""
    x = reach * np.polynomial.chebyshev.chebpts1(degree + 1)
    return list(np.polyfit(x, [function(point) for point in x], degree)[::-1])


_EXP = [1.0, *_fitted(lambda r: math.expm1(r) / r, math.log(2) / 2, 5)]


def _exp_within_range(x: Lanes) -> Lanes:
    rounded = x.times_plus(1 / math.log(2), _ROUNDER)
    twos = rounded - _ROUNDER
    rest = twos.times_plus(-_LN2_LOW, twos.times_plus(-_LN2_HIGH, x))
    return _series(rest, _EXP) * (rounded.view(INTEGERS) << 23).view(FLOATS)


def exp(x: Lanes) -> Lanes:
    """e^x, which in single precision is 0 below x = −87 and stops rising at 88."""
    if x.is_double:
        return x.each("exp")
    return (x < -87).where(0, _exp_within_range((x > 88).where(88, x)))


def expm1(x: Lanes) -> Lanes:
    """e^x − 1, which keeps its precision near 0."""
    if x.is_double:
        return x.each("expm1")
    return (abs(x) < math.log(2) / 2).where(x * _series(x, _EXP[1:]), exp(x) - 1)


def sinh(x: Lanes) -> Lanes:
    grown = expm1(abs(x))
    size = 0.5 * (grown + grown / (grown + 1))
    return (x < 0).where(-size, size)


def logistic(x: Lanes) -> Lanes:
    if x.is_double:
        return 1 / (1 + exp(-x))
    return (x < -87).where(0, 1 / (1 + _exp_within_range(-(x > 80).where(80, x))))


def log_of_normal_number(x: Lanes) -> Lanes:
    """Ln x for finite x of 1.2e-38 or more."""
    bits = x.view(INTEGERS) + ((128 << 23) - _SQRT_HALF_BITS)
    twos = (bits >> 23).as_floats() - 128
    mantissa = ((bits & 0x7FFFFF) + _SQRT_HALF_BITS).view(FLOATS)  # from √½ to √2
    s = (mantissa - 1) / (mantissa + 1)
    series = _series(s * s, [2, 2 / 3, 2 / 5, 2 / 7, 2 / 9])
    return twos.times_plus(_LN2_HIGH, s.times_plus(series, twos * _LN2_LOW))


def log(x: Lanes) -> Lanes:
    if x.is_double:
        return x.each("log")
    tiny = x < 1e-30
    result = log_of_normal_number(x * tiny.where(2.0**64, 1)) - tiny.where(64 * math.log(2), 0)
    special = (x == 0).where(-np.inf, (x > 0).where(x, np.nan))
    return ((x > 0) & (x < np.inf)).where(result, special)


def log1p(x: Lanes) -> Lanes:
    """ln(1 + x), corrected for the rounding of the sum."""
    rounded = 1 + x
    return (rounded == 1).where(x, log(rounded) * (x / (rounded - 1)))


def power(x: Lanes, y: Lanes) -> Lanes:
    if x.is_double:
        return x.each("pow", y)
    size = ((x == 0) & (y < 0)).where(np.inf, exp(y * log(abs(x))))
    half = y * 0.5
    signed = (half == half.floor()).where(size, (y == y.floor()).where(-size, np.nan))
    return ((y == 0) | (x == 1)).where(1, (x < 0).where(signed, size))


def _log_tail(u: float) -> float:
    """ln(Φ(−z)/t) + z²/2, which is smooth in t = 1/(1 + z/3) = 0.58 + 0.42u."""
    t = 0.58 + 0.42 * u
    z = 3 / t - 3
    return math.log(math.erfc(z / math.sqrt(2)) / 2 / t) + z**2 / 2


_TAIL = _fitted(_log_tail, 1, 9)


def normal_cdf(x: Lanes) -> Lanes:
    if x.is_double:
        return 0.5 * (x * -(0.5**0.5)).each("erfc")
    t = 1 / abs(x).times_plus(1 / 3, 1)
    tail = t * exp((-0.5 * x).times_plus(x, _series((t - 0.58) * (1 / 0.42), _TAIL)))
    return (x > 0).where(1 - tail, tail)


def _even_fit(function: Callable[[float], float]) -> list[float]:
    """An even function from −½ to ½, as a polynomial in the square."""
    return _fitted(function, 0.5, 9)[::2]


_HALF_SINE = _even_fit(lambda x: math.sqrt(2) * math.sin(math.pi * x) / x)
_HALF_COSINE = _even_fit(lambda x: math.sqrt(2) * math.cos(math.pi * x))


def point_on_circle(turn: Lanes) -> tuple[Lanes, Lanes]:
    """The cosine and sine of 2π(turn − ½), from √2 times those of half the angle."""
    x = turn - 0.5
    square = x * x
    sine, cosine = x * _series(square, _HALF_SINE), _series(square, _HALF_COSINE)
    return (-sine).times_plus(sine, 1), sine * cosine
