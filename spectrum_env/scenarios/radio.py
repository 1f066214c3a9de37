"""The radio model: where users stand, what they lose on the way, and Shannon's rate."""

import math
from collections.abc import Sequence

import numpy as np

from spectrum_env.support.checks import Array

#: Mbit/s earned on an unreachable channel (one bit a second), so that utility stays finite.
FLOOR_RATE = 1e-6
#: The lowest rate of a reachable channel: still above the floor in a float32 observation.
LEAST_RATE = 2e-6
MAX_RATE = 1e9
#: No fading gain passes this, since the least float32 uniform variate is 2^-24.
STRONGEST_FADE = 16.7

#: Corners of a hexagon of side 1, with a corner due east.
CORNERS = np.array([(np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3])


def scatter(n: int, side: float, min_distance: float, rngs: Sequence[np.random.Generator]) -> Array:
    """From each generator, (n, 2) points uniformly in a hexagon, less a disc around its centre."""
    points = np.empty((len(rngs) * n, 2))
    missing = np.arange(len(points))
    while missing.size:
        # A hexagon is three rhombi, each spanned by two corners 120 degrees apart.
        counts = np.bincount(missing // n).tolist()
        draw = np.hstack([rngs[b].random((3, count)) for b, count in enumerate(counts) if count])
        corner = 2 * (3 * draw[0]).astype(np.intp)
        drawn = side * (
            draw[1, :, None] * CORNERS.take(corner, axis=0)
            + draw[2, :, None] * CORNERS.take(corner - 4, axis=0)
        )
        points[missing] = drawn
        missing = missing[drawn[:, 0] ** 2 + drawn[:, 1] ** 2 < min_distance**2]
    return points.reshape(len(rngs), n, 2)


def path_loss_db(distance_m: Array, at_1km_db: float, per_decade_db: float) -> Array:
    """Log-distance path loss."""
    return at_1km_db + per_decade_db * np.log10(distance_m / 1000)


def from_db(decibels: Array) -> Array:
    """A power ratio, from decibels."""
    return np.exp(decibels * (np.log(10) / 10))


def efficiency(snr: Array) -> Array:
    """Shannon's spectral efficiency log2(1 + SNR), in Mbit/s per MHz."""
    result = np.log1p(snr)
    result *= 1 / math.log(2)
    return result
