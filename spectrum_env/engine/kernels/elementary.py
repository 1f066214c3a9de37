"""Logarithms and the exponential on lanes. NumPy's vectorise on some processors only."""

import math

import numpy as np

from spectrum_env.engine.jit import inlined
from spectrum_env.engine.kernels.lanes import LANES, Lanes, flagged, lanes, polynomial, view, where

_LN2 = math.log(2)
#: ln m = 2 atanh s = s (2 + 2s²/3 + 2s⁴/5 + ...), with s = (m - 1) / (m + 1)
_ATANH32, _ATANH64, _ATANH = (tuple(2 / (2 * t + 1) for t in range(n)) for n in (4, 8, 10))
_EXP = tuple(1 / math.factorial(t) for t in range(14))
#: ln 2 in two parts. The first is short, so its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_POWER_OF_2 = tuple(_LN2**t / math.factorial(t) for t in range(6))
_ROUNDER = 1.5 * 2**23 + 127  # Adding it leaves the nearest integer, biased, in the low bits.
#: The bits of √½. Subtracting them leaves an exponent such that m is from √½ to √2.
_ROOT32, _ROOT64 = 0x3F3504F3, 0x3FE6A09E667F3BCD


@inlined
def log32(x: Lanes) -> Lanes:
    """ln x for a positive, normal float32, to a relative 4e-7."""
    bits = view(x, np.int32) + ((127 << 23) - _ROOT32)
    m = view((bits & ((1 << 23) - 1)) + _ROOT32, np.float32)
    s = (m - 1) / (m + 1)
    return lanes((bits >> 23) - 127, np.float32) * _LN2 + s * polynomial(s * s, _ATANH32)


@inlined
def log64(x: Lanes) -> Lanes:
    """The same for float64, to a relative 4e-14."""
    return _log(x, _ATANH64)


@inlined
def _log(x: Lanes, series: tuple[float, ...]) -> Lanes:
    bits = view(x, np.int64) + ((1023 << 52) - _ROOT64)
    m = view((bits & ((1 << 52) - 1)) + _ROOT64, np.float64)
    exponent = view((bits >> 52) | (1075 << 52), np.float64) - (2.0**52 + 1023)
    s = (m - 1) / (m + 1)
    return exponent * _LN2 + s * polynomial(s * s, series)


@inlined
def log(x: Lanes) -> Lanes:
    """ln x for any float64, as NumPy's but for the last digit."""
    tiny = x < 2.0**-1022
    if not flagged((x >= 2.0**-1022) & (x < math.inf)) + 1 < 2**LANES:
        return _log(x, _ATANH)
    usual = _log(where(tiny, x * 2.0**60, x), _ATANH)
    usual = where(x < math.inf, where(tiny, usual - 60 * _LN2, usual), x)
    return where(x <= 0, where(x < 0, math.nan, x - math.inf), usual)


@inlined
def exp(x: Lanes) -> Lanes:
    """exp x for any float64, as NumPy's but for the last digit."""
    x = where(x < -750, -750, where(x > 710, 710, x))
    rounder = 1.5 * 2.0**52 + 1023
    power = (x * (1 / _LN2) + rounder) - rounder
    series = polynomial(x - power * _LN2_HIGH - power * _LN2_LOW, _EXP)
    half = power * 0.5 + rounder  # Two factors, as 2 to the whole power may be no normal number.
    rest = power - (half - rounder) + rounder
    first, second = view(half, np.int64) << 52, view(rest, np.int64) << 52
    return series * view(first, np.float64) * view(second, np.float64)


@inlined
def exp32(x: Lanes, least: float) -> Lanes:
    """exp x for a float32 x up to 88, to a relative 1e-5. It is 0 below `least` > -87."""
    power = x * (1 / _LN2)
    whole = power + _ROUNDER
    series = polynomial(power - (whole - _ROUNDER), _POWER_OF_2)
    return where(x < least, 0, series * view(view(whole, np.int32) << 23, np.float32))
