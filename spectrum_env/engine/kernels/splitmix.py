"""SplitMix64, a generator whose draw number i is a pure function of a key and i.

The step uses it where NumPy's generators cost too much: in bulk it vectorises, and a scan can
draw only what it needs without shifting any other draw.
"""

import math
from typing import Any

import numpy as np

from spectrum_env.engine.jit import defined_by, inlined, kernel
from spectrum_env.engine.kernels.lanes import Lanes, counting, lanes, words
from spectrum_env.support.checks import Array

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def _bits(z: Any) -> Any:
    """The 64 random bits of states. Draw i's state is key + (i + 1) `_STRIDE`."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


_inlined_bits = inlined(_bits)


def uniforms(keys: Array, size: int) -> Array:
    """For each key, its first `size` variates: float32, strictly between 0 and 1, two to a draw."""
    drawn = _bits(keys[:, None] + np.arange(1, size // 2 + 2, dtype=np.uint64) * _STRIDE)
    return ((drawn.view(np.int32)[:, :size] & 0x7FFFFF).astype(np.float32) + 0.5) * 2.0**-23


@inlined
def uniform(key: np.uint64, first: int) -> Lanes:
    """Those from number `first` on."""
    states = counting() * _STRIDE + (key + np.uint64(first // 2 + 1) * _STRIDE)
    drawn = _inlined_bits(states)
    if first % 2:
        drawn = (drawn >> 32) | (_inlined_bits(states + _STRIDE) << 32)
    return (lanes(words(drawn) & 0x7FFFFF, np.float32) + 0.5) * 2.0**-23


def plain_variate(key: np.uint64, index: Any) -> Any:
    """Draw number `index` as a float64, strictly between 0 and 1."""
    drawn = _bits(key + (np.asarray(index, np.uint64) + np.uint64(1)) * _STRIDE)
    return ((drawn >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def variate(key: np.uint64, index: int) -> float:
    """The same in a kernel."""
    drawn = _inlined_bits(key + np.uint64(index + 1) * _STRIDE)
    return ((drawn >> np.uint64(12)) + 0.5) * 2.0**-52


def plain_laplace(key: np.uint64, index: int) -> float:
    drawn = int(_bits(np.uint64(key) + np.array([index + 1], np.uint64) * _STRIDE)[0])
    return -math.log(((drawn >> 12) + 0.5) * 2.0**-52) * (2 * (drawn & 1) - 1)


@defined_by(plain_laplace)
@kernel
def laplace(key: np.uint64, index: int) -> float:
    """A unit Laplace variate, in float64."""
    drawn = _inlined_bits(np.uint64(key) + np.uint64(index + 1) * _STRIDE)
    size = -math.log(((drawn >> np.uint64(12)) + 0.5) * 2.0**-52)
    return size * (2.0 * (drawn & np.uint64(1)) - 1)
