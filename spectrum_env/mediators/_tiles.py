"""The memory layout of the mediators' inner loops.

Users are cut into tiles of float32, (tiles, channels, users), so that a loop over users is
contiguous and a tile stays in the first-level cache. Sums over tiles are kept in float64. The
last tile is padded with users of no load.
"""

import numpy as np

from spectrum_env._checks import Array
from spectrum_env._jit import simd_kernel

#: The score of a channel that a report excludes.
EXCLUDED = np.float32(-1e20)
_WIDEST, _LANES = 256, 32


def scores(strategy: Array) -> Array:
    """ln of the reported (n, k) strategies, as tiles."""
    n = len(strategy)
    tiles = -(-n // _WIDEST)
    result = _transpose(strategy, tiles, _LANES * -(-n // (tiles * _LANES)))
    with np.errstate(divide="ignore"):
        np.log(result, out=result)
    return np.maximum(result, EXCLUDED, out=result)


def per_user(values: Array, like: Array) -> Array:
    """One value per user as (tiles, users), zero for the padding."""
    tiles, _, width = like.shape
    result = np.zeros(tiles * width, np.float32)
    result[: len(values)] = values
    return result.reshape(tiles, width)


@simd_kernel
def strategies(weights: Array, n: int) -> Array:
    """Tiles of weights as (n, k) float64 strategies."""
    tiles, k, width = weights.shape
    result = np.empty((n, k))
    for tile in range(tiles):
        scale = np.zeros(width)
        for d in range(k):
            for i in range(width):
                scale[i] += weights[tile, d, i]
        for i in range(min(width, n - tile * width)):
            inverse = 1 / scale[i]
            for d in range(k):
                result[tile * width + i, d] = weights[tile, d, i] * inverse
    return result


@simd_kernel
def _transpose(strategy: Array, tiles: int, width: int) -> Array:
    n, k = strategy.shape
    result = np.ones((tiles, k, width), np.float32)
    for tile in range(tiles):
        for i in range(min(width, n - tile * width)):
            for d in range(k):
                result[tile, d, i] = strategy[tile * width + i, d]
    return result
