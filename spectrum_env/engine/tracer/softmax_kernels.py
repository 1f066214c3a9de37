"""The interpreter's softmax, for responses that are only summed over users or mixed into advice.

Such a response is never stored. It is a table of exponentials, which lasts while the sharpness
does, times a factor for each channel and a scale for each user. Up to `STAGE` responses are added
to a running mixture in one pass. All of that is float32, and gives a response to about five digits
however sharp it is, because each stage holds only differences from the one before it:

    gaps   = score − anchor price − the user's best     (from float64)
    table  = exp(sharpness × (gaps − (tabled price − anchor price)))
    factor = exp(−sharpness × (price − tabled price))
"""

import math

import numpy as np

from spectrum_env.engine.jit import inlined, kernel
from spectrum_env.engine.kernels.choices import EXCLUDED
from spectrum_env.engine.kernels.elementary import exp32
from spectrum_env.engine.kernels.lanes import (
    FEW,
    LANES,
    drain,
    few,
    flagged,
    fold,
    get,
    lanes,
    maximum,
    minimum,
    prefetch,
    put,
    put_few,
    where,
)
from spectrum_env.engine.tracer.private_kernels import Place, entry
from spectrum_env.engine.tracer.public_kernels import extremes
from spectrum_env.support.checks import Array

STAGE = 5  # As many responses as `settle` spells out
AHEAD = 64  # Rows by which a pass asks for memory early
RUN = 8  # The blocks that the nearest cache holds
#: The rows of `factors` after those of the responses that the mixture is owed.
NOW, SHIFT = STAGE, STAGE + 1
#: The rows of `prices`. The last holds single numbers.
ANCHOR, TABLED, ROOM, NUMBERS = range(4)
#: The table's sharpness; what a 1 in the mixture stands for; the factor that the mixture is owed.
SHARPNESS, UNIT, CARRY = range(3)
#: What a response needs made anew; or that a price is NaN or -inf.
NOTHING, TABLE, GAPS, INVALID = range(4)


def rows_for(k: int) -> int:
    """A block's rows of float32: the table, the gaps, the mixture, the scales, two weights."""
    return 3 * k + STAGE + 2


@inlined
def clear(k: int, factors: Array) -> None:
    """Owe nothing."""
    for past in range(STAGE):
        for d in range(0, k, LANES):
            put(0, factors, past, d)


@inlined
def _reach(k: int, public: Array, first: int, other: Array, room: Array) -> tuple[float, float]:
    """The least of price − other, and their range, which is NaN or inf if one is."""
    for d in range(0, k, FEW):
        put_few(few(public, first + d) - few(other, d), room, d)
    low, high = extremes(room, 0, k)
    return low, high - low


@inlined
def aim(
    k: int, public: Array, first: int, sharpness: float, fresh: bool, prices: Array, factors: Array
) -> int:
    """Set the factors for the prices from `first` on, and return what must be made anew."""
    low, reach = _reach(k, public, first, prices[TABLED], prices[ROOM])
    if not fresh and sharpness == prices[NUMBERS, SHARPNESS] and sharpness * reach <= 20:
        for d in range(0, k, FEW):
            drift = lanes(sharpness * (low - few(prices[ROOM], d)), np.float32)
            put_few(exp32(drift, -40.0), factors[NOW], d)
        return NOTHING
    if not extremes(public, first, k)[0] > -math.inf:
        return INVALID
    low, reach = _reach(k, public, first, prices[ANCHOR], prices[ROOM])
    far = fresh or not sharpness * reach <= 100
    prices[NUMBERS, SHARPNESS] = sharpness
    for d in range(0, k, FEW):
        price = few(public, first + d)
        put_few(price, prices[TABLED], d)
        put_few(where(far, 0, sharpness * (few(prices[ROOM], d) - low)), factors[SHIFT], d)
        put_few(where(far, price, few(prices[ANCHOR], d)), prices[ANCHOR], d)
        put_few(1, factors[NOW], d)
    return GAPS if far else TABLE


@inlined
def owe(k: int, share: float, slot: int, prices: Array, factors: Array) -> None:
    """Let the mixture be owed a share of the present response. float32 holds it in `UNIT`s."""
    if abs(share) > 1e12 * prices[NUMBERS, UNIT]:
        ratio = prices[NUMBERS, UNIT] / abs(share)
        prices[NUMBERS, UNIT], prices[NUMBERS, CARRY] = abs(share), prices[NUMBERS, CARRY] * ratio
        for past in range(STAGE):
            for d in range(0, k, LANES):
                put(get(factors, past, d) * ratio, factors, past, d)
    for d in range(0, k, LANES):
        put(get(factors, NOW, d) * (share and share / prices[NUMBERS, UNIT]), factors, slot, d)


@kernel
def centre(k: int, blocks: int, pool: Array, score: Place, price: Array, table: Array) -> None:
    """The gaps. Those of a user whose response is NaN are all -inf."""
    for j in range(blocks):
        best, total = lanes(-math.inf, np.float64), lanes(0, np.float32)
        at, gaps = score[0] + j * score[1], (blocks + j) * k
        for d in range(k):
            best = maximum(get(pool, at + d) - price[d], best)
        for d in range(k):
            gap = lanes(get(pool, at + d) - price[d] - best, np.float32)
            put(gap, table, gaps + d)
            total += gap
        if flagged(total <= 0) + 1 < 2**LANES:
            for d in range(k):
                put(where(total <= 0, get(table, gaps + d), -math.inf), table, gaps + d)


@kernel
def tabulate(k: int, blocks: int, shift: Array, sharpness: float, table: Array) -> None:
    """Each user's best entry is 1, and none is denormal. Zeros give a NaN an infinite scale."""
    for j in range(blocks):
        best, gaps = lanes(EXCLUDED, np.float32), (blocks + j) * k
        for d in range(k):
            best = maximum(best, sharpness * get(table, gaps + d) - shift[d])
        for d in range(k):
            prefetch(table, gaps + d + AHEAD)
            put(exp32(sharpness * get(table, gaps + d) - shift[d] - best, -40.0), table, j * k + d)
        for slot in range(STAGE):
            put(0, table, (3 * k + slot) * blocks + j)


@kernel
def weigh(k: int, blocks: int, pool: Array, first: Place, second: Place, table: Array) -> None:
    """Note the two weights with which responses are summed."""
    for j in range(blocks):
        put(entry(pool, first, j, 0), table, (3 * k + STAGE) * blocks + j)
        put(entry(pool, second, j, 0), table, (3 * k + STAGE + 1) * blocks + j)


@inlined
def respond(
    k: int,
    blocks: int,
    table: Array,
    factor: Array,
    slot: int,
    count: int,
    sums: Array,
    totals: Array,
) -> None:
    """Note each user's scale in a `slot`, and sum the responses with `count` weights."""
    weights = (3 * k + STAGE) * blocks
    for start in range(0, blocks, RUN):
        size = minimum(RUN, blocks - start)
        for j in range(start, start + size):
            even = odd = lanes(0, np.float32)  # Two sums, so that neither waits for the other
            for d in range(np.uint64(k)):
                even, odd = odd, even + get(table, j * k + np.int64(d)) * factor[d]
            scale = 1 / (even + odd)
            put(scale, table, (3 * k + slot) * blocks + j)
            scale = where(scale < math.inf, scale, 0)
            if count:
                put(get(table, weights + j) * scale, sums, 2, j - start)
            if count == 2:
                put(get(table, weights + blocks + j) * scale, sums, 3, j - start)
        for d in range(k if count else 0):
            one = other = lanes(0, np.float32)
            if count == 1:
                for j in range(size):
                    one += get(table, (start + j) * k + d) * get(sums, 2, j)
            else:
                for j in range(size):
                    value = get(table, (start + j) * k + d)
                    one, other = one + value * get(sums, 2, j), other + value * get(sums, 3, j)
                fold(other, sums, 1, d)
            fold(one, sums, 0, d)
    for which in range(count):
        for d in range(0, k, FEW):
            total = lanes(drain(sums, which, d), np.float64)
            put_few(total * lanes(few(factor, d), np.float64), totals[which], d)


@kernel
def settle(k: int, blocks: int, table: Array, factors: Array, carry: float) -> None:
    """Add the responses that are owed to the mixture. The factors of the other slots are 0."""
    for j in range(blocks):
        at = 3 * k * blocks + j
        s0, s1, s2 = get(table, at), get(table, at + blocks), get(table, at + 2 * blocks)
        s3, s4 = get(table, at + 3 * blocks), get(table, at + 4 * blocks)
        for d in range(k):
            f, at = factors[:, d], j * k + d
            owed = get(table, at) * (s0 * f[0] + s1 * f[1] + s2 * f[2] + s3 * f[3] + s4 * f[4])
            if carry:
                prefetch(table, 2 * blocks * k + at + AHEAD)
                owed += carry * get(table, 2 * blocks * k + at)
            put(owed, table, 2 * blocks * k + at)


@kernel
def collect(
    k: int, blocks: int, pool: Array, out: Place, before: Place, table: Array, unit: float
) -> None:
    """A register plus the mixture."""
    for j in range(blocks):
        for d in range(k):
            mixture = lanes(get(table, (2 * blocks + j) * k + d), np.float64)
            put(entry(pool, before, j, d) + unit * mixture, pool, out[0] + j * k + d)
