"""Single-precision functions written as polynomials, since calls to libm stop vectorisation."""

import math

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32

from abm.jit import inlined

# ln 2 in two parts; the first is exact when multiplied by any exponent.
_LN2_HIGH, _LN2_LOW = f32(0.693359375), f32(-2.12194440e-4)
_SQRT_HALF_BITS = 0x3F3504F3


@inlined
def exp(x: f32) -> f32:
    """e^x, which is 0 below x = −87 and stops rising at 88."""
    held = f32(88) if x > f32(88) else (x if x > f32(-87) else f32(-87))
    twos = np.floor(held * f32(1.44269504) + f32(0.5))
    r = held - twos * _LN2_HIGH - twos * _LN2_LOW
    series = f32(1 / 120) + r * (f32(1 / 720) + r * f32(1 / 5040))
    series = f32(1 / 2) + r * (f32(1 / 6) + r * (f32(1 / 24) + r * series))
    result = (f32(1) + r * (f32(1) + r * series)) * i32((i32(twos) + 127) << 23).view(f32)
    return result if x >= f32(-87) else (f32(0) if x < f32(0) else x)


@inlined
def log_of_normal_number(x: f32) -> f32:
    """Ln x for finite x of 1.2e-38 or more."""
    bits = i32(f32(x).view(i32) - _SQRT_HALF_BITS)
    twos = f32(i32(bits >> 23))
    mantissa = i32((bits & 0x7FFFFF) + _SQRT_HALF_BITS).view(f32)  # from √½ to √2
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    s2 = s * s
    series = f32(2) + s2 * (f32(2 / 3) + s2 * (f32(2 / 5) + s2 * (f32(2 / 7) + s2 * f32(2 / 9))))
    return twos * _LN2_HIGH + (s * series + twos * _LN2_LOW)


@inlined
def log(x: f32) -> f32:
    tiny = x < f32(1e-30)
    result = log_of_normal_number(x * f32(2.0**64) if tiny else x)
    result -= f32(44.3614195558365) if tiny else f32(0)
    special = f32(-np.inf) if x == f32(0) else (x if x > f32(0) else f32(np.nan))
    return result if (x > f32(0)) & (x < f32(np.inf)) else special


@inlined
def log1p(x: f32) -> f32:
    """ln(1 + x), corrected for the rounding of the sum."""
    rounded = f32(1) + x
    return x if rounded == f32(1) else log(rounded) * (x / (rounded - f32(1)))


@inlined
def power(x: f32, y: f32) -> f32:
    size = exp(y * log(abs(x)))
    size = f32(np.inf) if (x == f32(0)) & (y < f32(0)) else size
    half = y * f32(0.5)
    signed = size if half == np.floor(half) else (-size if y == np.floor(y) else f32(np.nan))
    return f32(1) if (y == f32(0)) | (x == f32(1)) else (signed if x < f32(0) else size)


@inlined
def logistic(x: f32) -> f32:
    return f32(0) if x < f32(-87) else f32(1) / (f32(1) + exp(-x))


def _tail_coefficients() -> tuple[f32, ...]:
    """Interpolate ln(Φ(−z)/t) + z²/2, which is smooth in t = 1/(1 + z/3), highest power first."""
    u = np.cos(np.pi * (np.arange(10) + 0.5) / 10)  # Chebyshev points, for t from 0.16 to 1
    t = 0.58 + 0.42 * u
    z = 3 / t - 3
    tail = np.array([math.erfc(value / math.sqrt(2)) / 2 for value in z])
    return tuple(map(f32, np.polyfit(u, np.log(tail / t) + z**2 / 2, len(u) - 1)))


_TAIL = _tail_coefficients()


@inlined
def normal_cdf(x: f32) -> f32:
    t = f32(1) / (f32(1) + abs(x) * f32(1 / 3))
    u = (t - f32(0.58)) * f32(1 / 0.42)
    series = f32(0)
    for power_index in range(len(_TAIL)):
        series = series * u + _TAIL[power_index]
    tail = t * exp(series - f32(0.5) * x * x)
    return f32(1) - tail if x > f32(0) else tail


@inlined
def point_on_circle(turn: f32) -> tuple[f32, f32]:
    """The cosine and sine of 2π(turn − ½), for `turn` from 0 to 1, by way of the half angle."""
    h = f32(np.pi) * (turn - f32(0.5))
    h2 = h * h
    sine = f32(1 / 362880) - h2 * f32(1 / 39916800)
    sine = h + h * h2 * (f32(-1 / 6) + h2 * (f32(1 / 120) + h2 * (f32(-1 / 5040) + h2 * sine)))
    cosine = f32(1 / 40320) + h2 * (f32(-1 / 3628800) + h2 * f32(1 / 479001600))
    cosine = f32(1) + h2 * (f32(-1 / 2) + h2 * (f32(1 / 24) + h2 * (f32(-1 / 720) + h2 * cosine)))
    return f32(1) - f32(2) * sine * sine, f32(2) * sine * cosine
