"""Kernels on one cell's (channels, users) float32 arrays, which compiled loops can call too."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from spectrum_env.engine.jit import agree, defined_by, kernel
from spectrum_env.engine.kernels.elementary import log32
from spectrum_env.engine.kernels.lanes import (
    LANES,
    counting,
    flagged,
    get,
    lanes,
    maximum,
    minimum,
    pick,
    put,
    summed,
    where,
)
from spectrum_env.support.checks import Array

EXCLUDED = -1e20  # Stands for a score of -inf.


def plain_logs(values: Array, result: Array) -> None:
    with np.errstate(divide="ignore"):
        result[:] = np.log(np.where(values < 2e-38, 0, values))


@defined_by(plain_logs)
@kernel
def logs(values: Array, result: Array) -> None:
    """The logarithms of float64 values from 0 to 1; -inf where float32 cannot hold the value."""
    k, n = values.shape
    agree(result.shape == values.shape)
    for d in range(k):
        for i in range(0, n, LANES):
            value = lanes(get(values, d, i), np.float32)
            put(where(value < 2e-38, -math.inf, log32(value)), result, d, i)


def plain_near_best(score: Array, price: Array, width: float) -> None:
    value = score - price.astype(np.float32)[:, None]
    score[:] = value.max(axis=0) - value <= width


@defined_by(plain_near_best)
@kernel
def near_best(score: Array, price: Array, width: float) -> None:
    """Replace `score` by 1 where score − price is within `width` of the user's best, else by 0."""
    k, n = score.shape
    agree(len(price) == k)
    for i in range(0, n, LANES):
        best = lanes(EXCLUDED, np.float32)
        for d in range(k):
            best = maximum(best, get(score, d, i) - price[d])
        for d in range(k):
            put(best - (get(score, d, i) - price[d]) <= width, score, d, i)


def plain_excess_demand(
    score: Array, price: Array, channel: int, weight: Array, step: float, curve: Array
) -> None:
    rival = np.delete(score - price[:, None], channel, axis=0).max(axis=0, initial=EXCLUDED)
    points = np.ceil(np.clip((score[channel] - rival) / step, 0, len(curve))).astype(int)
    curve[:] = np.bincount(points, weight, len(curve) + 1)[:0:-1].cumsum()[::-1]
    curve -= step * np.arange(len(curve))


@defined_by(plain_excess_demand)
@kernel
def excess_demand(
    score: Array, price: Array, channel: int, weight: Array, step: float, curve: Array
) -> None:
    """At each price x of `channel` on a grid: the weight of those who like it best, less x."""
    k, n = score.shape
    agree(len(price) == k and len(weight) == n and 0 <= channel < k)
    last, always = 0, lanes(0, np.float64)
    for point in range(0, len(curve), LANES):
        put(0, curve, point)
    for i in range(0, n, LANES):
        rival = lanes(EXCLUDED, np.float32)
        for d in range(k):
            if d != channel:
                rival = maximum(rival, get(score, d, i) - price[d])
        margin = minimum(maximum((get(score, channel, i) - rival) * (1 / step), 0), len(curve))
        whole = lanes(margin, np.int32)
        points = where(lanes(whole, np.float32) < margin, whole + 1, whole)
        always += where(points == len(curve), get(weight, i), 0)
        keen = flagged((points > 0) & (points < len(curve)) & (lanes(counting(), np.int32) < n - i))
        while keen:
            lane = trailing_zeros(keen)
            point, keen = pick(points, lane) - 1, keen & (keen - 1)
            curve[point] += weight[i + lane]
            last = maximum(last, point)
    for point in range(last - 1, -1, -1):
        curve[point] += curve[point + 1]
    level, grid = summed(always), lanes(lanes(counting(), np.int32), np.float64)
    for point in range(0, len(curve), LANES):
        put(get(curve, point) + level - (grid + point) * step, curve, point)


def plain_play(weights: Array, load: Array, total: Array, loads: Array) -> None:
    weights /= weights.sum(axis=0)
    total += weights
    loads[:] = weights @ load


@defined_by(plain_play)
@kernel
def play(weights: Array, load: Array, total: Array, loads: Array) -> None:
    """Scale each user's `weights` to a sum of 1, add them to `total`, and sum their `loads`."""
    k, n = weights.shape
    agree(total.shape == weights.shape and len(load) == n and len(loads) == k)
    for d in range(k):
        loads[d] = 0
    for first in range(0, n, 8 * LANES):  # As many users as the nearest cache holds
        end = minimum(first + 8 * LANES, n)
        for i in range(first, end, LANES):
            norm = lanes(1e-37, np.float32)
            for d in range(k):
                norm += get(weights, d, i)
            unit = 1 / norm
            for d in range(k):
                share = get(weights, d, i) * unit
                put(share, weights, d, i)
                put(get(total, d, i) + share, total, d, i)
        for d in range(k):
            carried = lanes(0, np.float32)
            for i in range(first, end, LANES):
                carried += get(weights, d, i) * get(load, i)
            loads[d] += summed(carried)
