"""Logarithms and the exponential on lanes. NumPy's vectorise on some processors only."""

import math

import numpy as np

from spectrum_env.engine.jit import inlined
from spectrum_env.engine.lanes import Lanes, lanes, polynomial, view, where

_LN2 = math.log(2)
#: ln m = 2 atanh s = s (2 + 2s²/3 + 2s⁴/5 + ...), with s = (m - 1) / (m + 1)
_ATANH32, _ATANH64 = (tuple(2 / (2 * t + 1) for t in range(terms)) for terms in (4, 8))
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
    bits = view(x, np.int64) + ((1023 << 52) - _ROOT64)
    m = view((bits & ((1 << 52) - 1)) + _ROOT64, np.float64)
    s, exponent = (m - 1) / (m + 1), lanes(bits >> 52, np.int32) - 1023
    return lanes(exponent, np.float64) * _LN2 + s * polynomial(s * s, _ATANH64)


@inlined
def exp32(x: Lanes, least: float) -> Lanes:
    """exp x for a float32 x up to 88, to a relative 1e-5. It is 0 below `least` > -87."""
    power = x * (1 / _LN2)
    whole = power + _ROUNDER
    series = polynomial(power - (whole - _ROUNDER), _POWER_OF_2)
    return where(x < least, 0, series * view(view(whole, np.int32) << 23, np.float32))
