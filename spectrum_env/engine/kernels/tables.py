"""Kernels on tables: (networks, users, channels) arrays of float64.

A table is fastest with its users last in memory, as `empty` makes it. `cell` is (networks, users),
and says which row of a (networks, cells, channels) array is a user's. Sums are taken over parts of
2,048 users and in order, so that threads change nothing.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from spectrum_env.engine.jit import agree, defined_by, kernel
from spectrum_env.engine.kernels import splitmix
from spectrum_env.engine.kernels.elementary import log32, log64
from spectrum_env.engine.kernels.lanes import (
    LANES,
    counting,
    flagged,
    get,
    lanes,
    maximum,
    minimum,
    product,
    put,
    summed,
    take,
    where,
)
from spectrum_env.engine.threads import spread
from spectrum_env.support.checks import Array

PART = 64 * LANES
Arrays = tuple[Array, ...]
_c = np.ascontiguousarray


def empty(networks: int, n: int, k: int, dtype: Any = np.float64) -> Array:
    """Room for a table."""
    return np.empty((networks, k, n), dtype).mT


def plain_mixture(weights: Array, allowed: Array, own: Array | None = None) -> tuple[Array, Array]:
    default = np.where(allowed > 0, weights, 0)
    default = np.where(default.sum(axis=-1, keepdims=True) < 1e-300, allowed > 0, default)
    default = default / default.sum(axis=-1, keepdims=True)
    if own is None:
        return default, np.zeros(default.shape[:2])
    if own.ndim == 2:
        own = own[..., None] == np.arange(1, weights.shape[-1] + 1)
    share = own.sum(axis=-1, keepdims=True, dtype=np.float64)
    whole = share > 1 - 1e-5  # float32 weights that are meant to sum to 1
    strategy = np.where(whole, own / np.maximum(share, 0.5), (1 - share) * default + own)
    return strategy, np.maximum(strategy - default, 0).sum(axis=-1)


@defined_by(plain_mixture)
def mixture(weights: Array, allowed: Array, own: Array | None = None) -> tuple[Array, Array]:
    """Each user's distribution over the channels, and the share of it that is not the default.

    The default is proportional to `weights` where `allowed` is positive, and uniform there if none
    has weight. A user's `own` channel, from 1, replaces it. Its `own` weights that sum to s replace
    a share min(s, 1).
    """
    networks, n, k = weights.shape
    strategy, moved, channel, mixed = (
        np.empty((networks, k, n)),
        np.empty((networks, n)),
        None,
        None,
    )
    if own is not None and own.ndim == 3:
        mixed = _c(own.mT, np.float32)
    else:
        channel = np.zeros(moved.shape, np.int32) if own is None else _c(own, np.int32)
    given = _c(weights.mT, float), _c(allowed.mT, float), channel, mixed
    spread(_mixture, _parts(networks, n), strategy.size, *given, strategy, moved)
    return strategy.mT, moved


@kernel
def _mixture(
    parts: Array,
    weights: Array,
    allowed: Array,
    channel: Array | None,
    mixed: Array | None,
    strategy: Array,
    moved: Array,
) -> None:
    k = weights.shape[1]
    agree(allowed.shape == weights.shape)
    if channel is not None:
        agree(channel.shape == moved.shape)
    if mixed is not None:
        agree(mixed.shape == weights.shape)
    for part in range(len(parts)):
        b = parts[part, 0]
        for i in range(parts[part, 1], parts[part, 2], LANES):
            total = apart = lanes(0, np.float64)
            for d in range(k):
                total += where(get(allowed, b, d, i) > 0, get(weights, b, d, i), 0)
            stranded, unit = total < 1e-300, 1 / total
            for d in range(k):
                put(
                    where(get(allowed, b, d, i) > 0, get(weights, b, d, i) * unit, 0),
                    strategy,
                    b,
                    d,
                    i,
                )
            if flagged(stranded & (counting() < weights.shape[2] - i)):
                options = apart
                for d in range(k):
                    options = where(get(allowed, b, d, i) > 0, options + 1, options)
                for d in range(k):
                    level = where(get(allowed, b, d, i) > 0, 1 / options, 0)
                    put(where(stranded, level, get(strategy, b, d, i)), strategy, b, d, i)
            if mixed is not None:
                own = apart
                for d in range(k):
                    own += lanes(get(mixed, b, d, i), np.float64)
                whole = own > 1 - 1e-5
                kept, unit = where(whole, 0, 1 - own), 1 / where(whole, own, 1)
                for d in range(k):
                    default = get(strategy, b, d, i)
                    chosen = kept * default + unit * lanes(get(mixed, b, d, i), np.float64)
                    apart += maximum(chosen - default, 0)
                    put(chosen, strategy, b, d, i)
            if channel is not None:
                named = lanes(get(channel, b, i), np.float64)
                kept = where(named == 0, named + 1, 0)
                for d in range(k if flagged(named > 0) else 0):
                    default, here = get(strategy, b, d, i), named == d + 1
                    apart = where(here, 1 - default, apart)
                    put(where(here, 1, kept * default), strategy, b, d, i)
            put(apart, moved, b, i)


def plain_totals(
    values: Array, weight: Array, cell: Array, cells: int, chance: bool = False
) -> Array:
    terms, result = weight[..., None] * values, np.zeros((len(values), cells, values.shape[-1]))
    places: Any = np.arange(len(values))[:, None], cell
    np.add.at(result, places, np.log1p(-terms) if chance else terms)
    return np.exp(result) if chance else result


@defined_by(plain_totals)
def totals(values: Array, weight: Array, cell: Array, cells: int, chance: bool = False) -> Array:
    """By cell and channel, the sum of its users' weight × value.

    With `chance`, those are the chances of independent events, and it is the chance of none.
    """
    networks, n, k = values.shape
    shares = np.empty((networks, -(-n // PART), cells, k))
    given = _c(values.mT, float), _c(weight, float), _cells(cell, (networks, n), cells)
    spread(_totals, _parts(networks, n), values.size, *given, chance, shares)
    return shares[:, 0] if n <= PART else shares.prod(axis=1) if chance else shares.sum(axis=1)


@kernel
def _totals(
    parts: Array, values: Array, weight: Array, cell: Array | None, chance: bool, shares: Array
) -> None:
    agree(weight.shape == (len(values), values.shape[2]))
    for part in range(len(parts)):
        b, first, end = parts[part, 0], parts[part, 1], parts[part, 2]
        at = first // PART
        for d in range(values.shape[1]):
            if cell is None:
                carried = lanes(chance, np.float64)
                for i in range(first, end, LANES):
                    term = get(weight, b, i) * get(values, b, d, i)
                    carried = carried - carried * term if chance else carried + term
                shares[b, at, 0, d] = product(carried) if chance else summed(carried)
            else:
                for c in range(shares.shape[2]):
                    shares[b, at, c, d] = chance
                for i in range(first, end):
                    so_far, one = shares[b, at, cell[b, i], d], weight[b, i] * values[b, d, i]
                    shares[b, at, cell[b, i], d] = so_far - so_far * one if chance else so_far + one


def plain_appraise(
    played: Array, worth: Array, total: Array, own: Array, cell: Array, keys: Array
) -> tuple[Array, Array, Array, Array]:
    others = total[np.arange(len(cell))[:, None], cell] - own[..., None] * played
    value, below = worth - others, played.cumsum(axis=-1) - played
    reached = (below <= splitmix.uniforms(keys, played.shape[1])[..., None]) & (played > 0)
    channel = played.shape[-1] - 1 - reached[..., ::-1].argmax(axis=-1)
    met = np.take_along_axis(others, channel[..., None], axis=-1)[..., 0]
    return (played * value).sum(axis=-1), value.max(axis=-1), channel, np.maximum(met, 0)


@defined_by(plain_appraise)
def appraise(
    played: Array, worth: Array, total: Array, own: Array, cell: Array, keys: Array
) -> tuple[Array, Array, Array, Array]:
    """Of worth − others, where others = total − own × played: each user's mean and its best.

    Then a channel drawn from `played` with each network's key, and what `others` is there.
    """
    networks, n, _ = played.shape
    figures, channel = np.empty((3, networks, n)), np.empty((networks, n), np.int64)
    tables = _c(played.mT, float), _c(worth.mT, float), _c(total, float)
    users = _c(own, float), _cells(cell, (networks, n), total.shape[1])
    spread(_appraise, _parts(networks, n), played.size, *tables, *users, keys, figures, channel)
    return figures[0], figures[1], channel, figures[2]


@kernel
def _appraise(
    parts: Array,
    played: Array,
    worth: Array,
    total: Array,
    load: Array,
    cell: Array | None,
    keys: Array,
    figures: Array,
    channel: Array,
) -> None:
    agree(worth.shape == played.shape and load.shape == channel.shape)
    agree(len(keys) == len(total) == len(played) and total.shape[2] == played.shape[1])
    for part in range(len(parts)):
        b = parts[part, 0]
        for i in range(parts[part, 1], parts[part, 2], LANES):
            mean = met = drawn = lanes(0, np.float64)
            best, own = mean - 1e300, get(load, b, i)
            left = lanes(splitmix.uniform(keys[b], i), np.float64)
            for d in range(played.shape[1]):
                share = get(played, b, d, i)
                if cell is None:
                    others = total[b, 0, d] - own * share
                else:
                    others = take(total[b, :, d], get(cell, b, i)) - own * share
                value = get(worth, b, d, i) - others
                mean += share * value
                best = maximum(best, value)
                here = (left >= 0) & (share > 0)
                drawn, met = where(here, d, drawn), where(here, others, met)
                left -= share
            put(mean, figures, 0, b, i)
            put(best, figures, 1, b, i)
            put(maximum(met, 0), figures, 2, b, i)
            put(lanes(drawn, np.int32), channel, b, i)


def plain_capacity(
    width: Array, cell: Array, given: Array, keys: Array | None, least: float, floor: float
) -> tuple[Array, Array]:
    if given.ndim == 2:
        gain = np.ones((len(given), width.shape[-1], given.shape[1]))
        if keys is not None:
            gain = -np.log(splitmix.uniforms(keys, gain[0].size), dtype=float).reshape(gain.shape)
        given = np.log1p(given[..., None] * gain.mT) / math.log(2)
    rates = given * width[np.arange(len(cell))[:, None], cell]
    rates = np.where(rates > 0, np.maximum(rates, least), 0)
    return rates, np.log(np.maximum(rates, floor))


@defined_by(plain_capacity)
def capacity(
    width: Array, cell: Array, given: Array, keys: Array | None, least: float, floor: float
) -> tuple[Array, Array]:
    """The `width` in a user's cell times an efficiency, and its logarithm.

    What is `given` is a table of efficiencies, or each user's mean SNR. Then the efficiency is
    log2(1 + snr × h) in float32, where h is exponential with mean 1, or 1 without `keys`. A
    positive result is the `least` or more, and the logarithm of 0 is that of the `floor`.
    """
    (networks, n), (_, cells, k), fading = cell.shape, width.shape, keys is not None
    snr = _c(given, np.float32) if given.ndim == 2 else None
    rates = np.array(given.mT, float, order="C") if snr is None else np.empty((networks, k, n))
    logs, draws = np.empty((networks, k, n)), keys if fading else np.zeros(networks, np.uint64)
    own = _c(width, float), _cells(cell, (networks, n), cells), snr, draws, fading, least, floor
    spread(_capacity, _parts(networks, n), logs.size, *own, rates, logs)
    return rates.mT, logs.mT


@kernel
def _capacity(
    parts: Array,
    width: Array,
    cell: Array | None,
    mean: Array | None,
    keys: Array,
    fading: bool,
    least: float,
    floor: float,
    rates: Array,
    logs: Array,
) -> None:
    networks, k, n = logs.shape
    agree(rates.shape == logs.shape and len(keys) == len(width) == networks)
    if mean is not None:
        agree(mean.shape == (networks, n))
    for part in range(len(parts)):
        b, first, end = parts[part, 0], parts[part, 1], parts[part, 2]
        for d in range(k):
            if mean is not None:  # In two short loops, as the processor overlaps their rounds best.
                for i in range(first, end, LANES):
                    gain = 0 - log32(splitmix.uniform(keys[b], d * n + i))
                    snr = where(fading, gain, 1) * get(mean, b, i)
                    rounded = 1 + snr  # What it loses of a small snr is added back.
                    log1p = log32(rounded) + (snr - (rounded - 1)) / rounded
                    put(log1p * (1 / math.log(2)), rates, b, d, i)
            for i in range(first, end, LANES):
                if cell is None:
                    rate = get(rates, b, d, i) * width[b, 0, d]
                else:
                    rate = get(rates, b, d, i) * take(width[b, :, d], get(cell, b, i))
                rate = where(rate > 0, maximum(rate, least), 0)
                put(rate, rates, b, d, i)
                put(log64(maximum(rate, floor)), logs, b, d, i)


def plain_fill(values: Array, marks: Array, other: float | Array) -> None:
    np.copyto(values, other, where=marks[..., None] < 0)


@defined_by(plain_fill)
def fill(values: Array, marks: Array, other: float | Array) -> None:
    """Give the users whose integer mark is negative a number, or their rows of another table."""
    if not values.mT.flags.c_contiguous:
        return plain_fill(values, marks, other)
    given = (_c(other.mT, float), 0.0) if isinstance(other, np.ndarray) else (None, other)
    spread(_fill, _parts(*values.shape[:2]), values.size, values.mT, _c(marks, np.int64), *given)


@kernel
def _fill(parts: Array, values: Array, marks: Array, table: Array | None, number: float) -> None:
    agree(marks.shape == (len(values), values.shape[2]))
    if table is not None:
        agree(table.shape == values.shape)
    for part in range(len(parts)):
        b = parts[part, 0]
        for i in range(parts[part, 1], parts[part, 2], LANES):
            marked = get(marks, b, i) < 0
            for d in range(values.shape[1]):
                other = lanes(number, np.float64) if table is None else get(table, b, d, i)
                put(where(marked, other, get(values, b, d, i)), values, b, d, i)


def plain_rows(values: Array, index: Array) -> Array:
    return np.take_along_axis(values, index[..., None], axis=1)


@defined_by(plain_rows)
def rows(values: Array, index: Array) -> Array:
    """The table whose row i is row `index[b, i]` of `values[b]`, or of the only one."""
    (networks, n), (_, count, k) = index.shape, values.shape
    if (index := _c(index, np.int64)).view(np.uint64).max() >= count:
        raise ValueError(f"a kernel needs a row from 0 to {count - 1} for each user")
    result = np.empty((networks, k, n))
    spread(_rows, _parts(networks, n), result.size, _c(values.mT, float), index, result)
    return result.mT


@kernel
def _rows(parts: Array, values: Array, index: Array, result: Array) -> None:
    agree(len(values) == 1 or len(values) == len(index))
    for part in range(len(parts)):
        b = parts[part, 0]
        source = values[b if len(values) > 1 else 0]
        for i in range(parts[part, 1], parts[part, 2], LANES):
            for d in range(len(source)):
                put(take(source[d], get(index, b, i)), result, b, d, i)


def plain_normalise(values: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        total = values.sum(axis=-1, dtype=np.float64)
        return values / total[..., None], np.where((values >= 0).all(axis=-1), total, -1)


@defined_by(plain_normalise)
def normalise(values: Array) -> tuple[Array, Array]:
    """Each user's values over their sum, and that sum: -1 if one is negative or NaN."""
    (networks, n, k), dtype = values.shape, np.float32 if values.dtype == np.float32 else float
    result, total = np.empty((networks, k, n)), np.empty((networks, n))
    spread(_normalise, _parts(networks, n), result.size, _c(values.mT, dtype), result, total)
    return result.mT, total


@kernel
def _normalise(parts: Array, values: Array, result: Array, sums: Array) -> None:
    for part in range(len(parts)):
        b = parts[part, 0]
        for i in range(parts[part, 1], parts[part, 2], LANES):
            total = least = lanes(0, np.float64)
            for d in range(values.shape[1]):
                value = lanes(get(values, b, d, i), np.float64)
                total, least = total + value, minimum(least, value)
            unit = 1 / total
            for d in range(values.shape[1]):
                put(lanes(get(values, b, d, i), np.float64) * unit, result, b, d, i)
            put(where((least >= 0) & (total >= 0), total, -1), sums, b, i)


def plain_side_by_side(result: Array, tables: Arrays) -> None:
    column = 0
    for table in tables:
        result[..., column : (column := column + table.shape[-1])] = table


@defined_by(plain_side_by_side)
def side_by_side(result: Array, tables: Arrays) -> None:
    """Fill the first columns of a float32 table from other tables."""
    if not (columns := result.mT).flags.c_contiguous or result.shape[1] < LANES:
        return plain_side_by_side(result, tables)
    given = tuple([_c(each.mT, float) for each in tables])
    spread(_side_by_side, _parts(*result.shape[:2]), result.size, given, columns)


@kernel
def _side_by_side(parts: Array, tables: Arrays, result: Array) -> None:
    networks, width, n = result.shape
    for part in range(len(parts)):
        b, first, end, column = parts[part, 0], parts[part, 1], parts[part, 2], 0
        for table in tables:
            agree(len(table) == networks and table.shape[2] == n)
            agree(column + table.shape[1] <= width)
            for d in range(table.shape[1]):
                for i in range(first, end, LANES):
                    put(get(table, b, d, i), result, b, column, i)
                column += 1


def _cells(cell: Array, shape: tuple[int, int], cells: int) -> Array | None:
    if cells == 1:
        return None
    if cell.shape != shape or (cell := _c(cell, np.int64)).view(np.uint64).max() >= cells:
        raise ValueError(f"a kernel needs a cell from 0 to {cells - 1} for each user")
    return cell


@lru_cache(maxsize=256)
def _parts(networks: int, n: int) -> Array:
    """A row for each part of each network: the network, its first user and its end."""
    ranges = [(first, min(first + PART, n)) for first in range(0, n, PART)]
    return np.array([(b, *each) for b in range(networks) for each in ranges], np.int64).reshape(
        -1, 3
    )
