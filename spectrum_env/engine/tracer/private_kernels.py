"""The interpreter's operations on private values, for one part of a cell: up to 2,048 users.

They are float64, in blocks of 32 users. A register's place says where block j and channel d are in
the `pool`: at first + j × its step by block + d × its step by channel. A step of 0 repeats it.
"""

import math

import numpy as np

from spectrum_env.engine.jit import inlined, kernel
from spectrum_env.engine.kernels.elementary import exp, log, scaled_exp2
from spectrum_env.engine.kernels.lanes import (
    LANES,
    Lanes,
    counting,
    flagged,
    get,
    lanes,
    maximum,
    minimum,
    put,
    summed,
    where,
)
from spectrum_env.engine.tracer import program as p
from spectrum_env.engine.tracer.public_kernels import apply, has_one_power
from spectrum_env.support.checks import Array

TOLERANCE, TIED = 1e-5, 1e-14
Place = tuple[int, int, int]


@inlined
def entry(pool: Array, place: Place, j: int, d: int) -> Lanes:
    """Block j of a register, on channel d."""
    return get(pool, place[0] + j * place[1] + d * place[2])


@inlined
def _present(n: int, j: int) -> Lanes:
    return lanes(counting(), np.int32) < n - LANES * j


@kernel
def elementwise(
    op: int, k: int, n: int, pool: Array, out: Place, a: Place, b: Place, c: Place
) -> bool:
    """Up to `POWER`; `MULTIPLY_ADD`; `APART`; or `PRESENT`, which gives 0 past the last user."""
    width, at, fine = k if out[2] else 1, out[0], True
    for j in range((n + LANES - 1) // LANES):
        x_at, y_at, z_at = a[0] + j * a[1], b[0] + j * b[1], c[0] + j * c[1]
        if op == p.PRESENT:
            put(where(_present(n, j), get(pool, x_at), 0), pool, at)
        elif op == p.APART:
            for d in range(k if a[2] or b[2] else 1):
                x, y = get(pool, x_at + d * a[2]), get(pool, y_at + d * b[2])
                size = maximum(x, 0 - x) + maximum(y, 0 - y) + get(pool, z_at)
                fine &= flagged(maximum(x - y, y - x) < TIED * size) == 0
        elif op == p.EXP:
            for d in range(width):
                put(exp(get(pool, x_at + d)), pool, at + d)
        elif op == p.LOG:
            for d in range(width):
                put(log(get(pool, x_at + d)), pool, at + d)
        elif op == p.POWER:
            for d in range(width):
                for i in range(LANES):
                    base, exponent = pool[x_at + d * a[2], i], pool[y_at + d * b[2], i]
                    pool[at + d, i], fine = base**exponent, fine & has_one_power(base, exponent)
        elif op == p.WHERE:
            for d in range(width):
                x, y = get(pool, x_at + d * a[2]), get(pool, y_at + d * b[2])
                put(where(x == 0, get(pool, z_at + d * c[2]), y), pool, at + d)
        elif op == p.MULTIPLY:  # The commonest have loops with no branch in them.
            for d in range(width):
                put(get(pool, x_at + d * a[2]) * get(pool, y_at + d * b[2]), pool, at + d)
        elif op == p.MULTIPLY_ADD:
            for d in range(width):
                x, y = get(pool, x_at + d * a[2]), get(pool, y_at + d * b[2])
                put(x * y + get(pool, z_at + d * c[2]), pool, at + d)
        elif op <= p.SUBTRACT:
            sign = 1.0 if op == p.ADD else -1.0
            for d in range(width):
                put(get(pool, x_at + d * a[2]) + sign * get(pool, y_at + d * b[2]), pool, at + d)
        else:
            for d in range(width):
                x, y = get(pool, x_at + d * a[2]), get(pool, y_at + d * b[2])
                put(apply(op, x, y), pool, at + d)
        at += width
    return fine


@kernel
def over_channels(op: int, k: int, n: int, pool: Array, out: Place, a: Place) -> None:
    """`SUM`, `LARGEST` or `SMALLEST`."""
    for j in range((n + LANES - 1) // LANES):
        found = entry(pool, a, j, 0)
        if op == p.SUM:
            found += 0
            for d in range(1, k):
                found += entry(pool, a, j, d)
        else:
            for d in range(1, k):
                x = entry(pool, a, j, d)
                found = apply(p.MAXIMUM if op == p.LARGEST else p.MINIMUM, found, x)
        put(found, pool, out[0] + j)


@kernel
def softmax(
    k: int, blocks: int, pool: Array, out: Place, score: Place, price: Place, sharpness: Place
) -> bool:
    """`symbols.response`, a block at a time. It returns whether the prices are valid."""
    factor, valid = minimum(pool[sharpness[0], 0] / math.log(2), 1e308), True
    for d in range(k):
        valid &= pool[price[0] + d, 0] > -math.inf
    for j in range(blocks):
        at, best, total = out[0] + j * k, lanes(-math.inf, np.float64), lanes(0, np.float64)
        for d in range(k):
            best = maximum(best, entry(pool, score, j, d) - pool[price[0] + d, 0])
        for d in range(k):
            put(factor * (entry(pool, score, j, d) - pool[price[0] + d, 0] - best), pool, at + d)
        for d in range(k):  # Alone in its loop, it has all the registers.
            put(scaled_exp2(get(pool, at + d)), pool, at + d)
        for d in range(k):
            total += get(pool, at + d)
        unit = 1 / total
        for d in range(k):
            put(get(pool, at + d) * unit, pool, at + d)
    return valid


@kernel
def perceptron(
    k: int,
    blocks: int,
    pool: Array,
    out: Place,
    places: Array,
    layers: Array,
    scratch: int,
    widest: int,
) -> None:
    """`symbols.perceptron`. Two tables of `widest` rows take turns to hold a layer's values."""
    for j in range(blocks):
        for d in range(k if out[2] else 1):
            size, given, made = np.int64(layers[0]), scratch, scratch + widest
            for unit in range(size):
                register = np.int64(layers[1 + unit])
                place = places[register, 0] * blocks, places[register, 1], places[register, 2]
                put(entry(pool, place, j, d), pool, given + unit)
            at = 1 + size
            while layers[at]:
                units, at = np.int64(layers[at]), at + 1
                hidden = layers[at + units * (size + 1)] > 0
                for unit in range(units):
                    total = lanes(layers[np.uint64(at)], np.float64)
                    for each in range(size):
                        total += get(pool, given + each) * layers[np.uint64(at + 1 + each)]
                    put(where(total < 0, 0, total) if hidden else total, pool, made + unit)
                    at += size + 1
                size, given, made = units, made, given
            put(get(pool, given), pool, out[0] + j * out[1] + d)


@kernel
def over_users(width: int, n: int, pool: Array, a: Place, weight: Place, totals: Array) -> None:
    """The weighted sums, in which a NaN counts as 0."""
    for d in range(width):
        carried = lanes(0, np.float64)
        for j in range((n + LANES - 1) // LANES):
            x = entry(pool, a, j, d)
            carried += where(x == x, x, 0) * entry(pool, weight, j, 0)
        totals[d] = summed(carried)


@kernel
def read(row: Array, pool: Array, out: Place, d: int) -> None:
    """The last block is filled up with the first user, so that it holds nothing unusual."""
    last = (len(row) - 1) // LANES
    for j in range(last):
        put(get(row, j * LANES), pool, out[0] + j * out[1] + d)
    rest = where(_present(len(row), last), get(row, last * LANES), row[0])
    put(rest, pool, out[0] + last * out[1] + d)


@kernel
def write(row: Array, pool: Array, a: Place, d: int) -> None:
    """The reverse of `read`."""
    for i in range(0, len(row), LANES):
        put(entry(pool, a, i // LANES, d), row, i)


@kernel
def verify(k: int, n: int, pool: Array, a: Place, unit: Place) -> bool:
    """Whether each user's values are a distribution. `unit` is what scales them to exactly 1."""
    for j in range((n + LANES - 1) // LANES):
        total, low = lanes(0, np.float64), lanes(math.inf, np.float64)
        for d in range(k):
            total += entry(pool, a, j, d)
        for d in range(k):
            low = minimum(low, entry(pool, a, j, d))
        if flagged((low >= 0) & (total > 1 - TOLERANCE) & (total < 1 + TOLERANCE)) + 1 < 2**LANES:
            return False
        put(1 / total, pool, unit[0] + j)
    return True


@kernel
def finish(row: Array, pool: Array, a: Place, unit: Place, d: int) -> None:
    """`write`, scaled."""
    for i in range(0, len(row), LANES):
        put(entry(pool, a, i // LANES, d) * get(pool, unit[0] + i // LANES), row, i)
