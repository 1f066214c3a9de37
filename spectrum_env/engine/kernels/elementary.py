"""Logarithms and the exponential on lanes. NumPy's vectorise on some processors only."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from spectrum_env.engine.jit import inlined
from spectrum_env.engine.kernels.lanes import LANES, Lanes, flagged, lanes, polynomial, view, where

_LN2 = math.log(2)
#: ln m = 2 atanh s = s (2 + 2s²/3 + 2s⁴/5 + ...), with s = (m - 1) / (m + 1)
_ATANH32, _ATANH64, _ATANH = (tuple(2 / (2 * t + 1) for t in range(n)) for n in (4, 8, 10))
#: exp's series, economised: from -ln 2 / 2 to ln 2 / 2, 11 terms are right but for the last digit.
_TAYLOR = Polynomial([1 / math.factorial(t) for t in range(14)])
_ECONOMISED = _TAYLOR.convert([-0.35, 0.35], Chebyshev).truncate(11)
_EXP = tuple(_ECONOMISED.convert(kind=Polynomial).coef.tolist())
_EXP2 = tuple(term * _LN2**t for t, term in enumerate(_EXP))
#: ln 2 in two parts. The first is short, so its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_POWER_OF_2 = tuple(_LN2**t / math.factorial(t) for t in range(6))
#: Adding one of these leaves the nearest integer, biased, in the low bits.
_ROUNDER32, _ROUNDER64 = 1.5 * 2**23 + 127, 1.5 * 2**52 + 1023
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
    x = where(x > 710, 710, where(x < -750, -750, x))
    # 2 to the whole power may be no normal number, so a part of it is applied apart.
    shift = where(x < 0, lanes(64, np.float64), -64)
    whole = x * (1 / _LN2) + (_ROUNDER64 + shift)
    power = whole - (_ROUNDER64 + shift)
    series = polynomial(x - power * _LN2_HIGH - power * _LN2_LOW, _EXP)
    return series * _power_of_2(whole) * _power_of_2(_ROUNDER64 - shift)


@inlined
def scaled_exp2(x: Lanes) -> Lanes:
    """2 ** (x + 64) for an x up to 0. It is never subnormal, and its scale drops out of a ratio."""
    x = where(x < -1082, -1082, x)
    whole = x + (_ROUNDER64 + 64)
    return polynomial(x - (whole - (_ROUNDER64 + 64)), _EXP2) * _power_of_2(whole)


@inlined
def _power_of_2(biased: Lanes) -> Lanes:
    return view(view(biased, np.int64) << 52, np.float64)


@inlined
def exp32(x: Lanes, least: float) -> Lanes:
    """exp x for a float32 x up to 88, to a relative 1e-5. It is 0 below `least` > -87."""
    power = x * (1 / _LN2)
    whole = power + _ROUNDER32
    series = polynomial(power - (whole - _ROUNDER32), _POWER_OF_2)
    return where(x < least, 0, series * view(view(whole, np.int32) << 23, np.float32))
