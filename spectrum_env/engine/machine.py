"""Runs a traced program on a batch of cells. Its plain definition is the code that was traced.

An instruction is an operation, the register of its result, three operands, and four details.
A public value has a place in an array of float64. A private one is float32, in
blocks of 32 users. Its row of `places` says where block j and channel d are in the `pool`:
at first + j × its step by block + d × its step by channel. A step of 0 repeats it along that axis.

A softmax response is never stored. It is a table of exponentials, which lasts while the sharpness
does, times a factor for each channel and a scale for each user. Up to `STAGE` responses are added
to a running mixture in one pass.
"""

import math

import numpy as np

from spectrum_env.engine.choices import EXCLUDED
from spectrum_env.engine.elementary import exp32, log32
from spectrum_env.engine.jit import inlined, kernel
from spectrum_env.engine.lanes import (
    LANES,
    Lanes,
    counting,
    drain,
    flagged,
    fold,
    get,
    lanes,
    maximum,
    minimum,
    put,
    root,
    summed,
    where,
)
from spectrum_env.support.checks import Array

#: On public values or, with `PRIVATE` added, on private ones.
ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, MINIMUM, LESS, AT_MOST, EQUAL, ROOT, WHERE = range(11)
PRESENT, EXP, LOG, POWER, SUM, LARGEST, READ, WRITE, REQUIRE = range(11, 20)
SPREAD, TOTAL, FINISH, RESPOND, MIX = range(20, 25)
PRIVATE = 32
STAGE = 5  # As many responses as `_settle` spells out
RUN, PART = 8, 64  # The blocks that the nearest cache holds, and those summed in float32
TOLERANCE = 1e-5
#: The rows of `factors` after those of the responses that a mixture is owed.
NOW, TABLED, ANCHOR = range(STAGE, STAGE + 3)


@kernel
def run(
    cells: Array,
    code: Array,
    places: Array,
    public: Array,
    pool: Array,
    factors: Array,
    sums: Array,
    noise: Array,
    given: Array,
    kept: Array,
    table: Array,
    own: Array,
    own_kept: Array,
    failed: Array,
) -> None:
    """Each of `cells` reads its row of `noise`, `given`, `table` and `own`.

    It writes `kept`, `own_kept` and last `table`, unless it has `failed` before.
    """
    _, k, n = table.shape
    blocks = (n + LANES - 1) // LANES
    scales = blocks * k  # The pool starts with the table of exponentials, and then these.
    for c in cells:
        slot = owed = mixture = 0
        sharpness, fine = -1.0, True
        for row in range(scales, scales + STAGE * blocks):
            put(0, pool, row)
        _clear(factors)
        for at in range(np.uint64(len(code))):
            if code[at, 0] < PRIVATE:
                fine &= _on_public(code, at, public, noise, given, kept, c)
                continue
            op, out, a, b, x = (
                code[at, 0] - PRIVATE,
                code[at, 1],
                code[at, 2],
                code[at, 3],
                code[at, 4],
            )
            stale = False
            if op == RESPOND:
                fine &= public[x] >= 0
                stale = _aim(k, public[b:], public[x], sharpness, code[at, 5], factors)
                sharpness = public[x]
            if owed and (out != mixture if op == MIX else op != RESPOND or stale or owed == STAGE):
                _settle(k, blocks, pool, factors, places[mixture, 0])
                owed = 0
            if op == RESPOND:
                if stale:
                    _tabulate(
                        k, blocks, pool, places[a], factors[TABLED], maximum(sharpness, 1e-12)
                    )
                _respond(
                    k, blocks, pool, factors[NOW], scales + slot, places, code[at], sums, public
                )
                fine &= out == 0 or public[out] == public[out]
                fine &= code[at, 8] == 0 or public[code[at, 8]] == public[code[at, 8]]
            elif op == MIX:
                for d in range(k):
                    factors[slot, d] = factors[NOW, d] * public[b]
                slot, owed, mixture = (slot + 1) % STAGE, owed + 1, out
            elif op <= LOG:
                _elementwise(op, k, n, pool, places[out], places[a], places[b], places[x])
            elif op == SPREAD:
                for d in range(k if places[out, 2] else 1):
                    put(public[a + d], pool, places[out, 0] + d)
            elif op == READ and a < 0:
                _read(k, pool, places[out], table[c], 0)
            elif op == READ:
                _read(k, pool, places[out], own[c], a)
            elif op == FINISH:
                fine = fine and _finish(k, pool, places[a], table[c])
            else:
                fine &= _reduce(op, out, a, b, code[at, 5], k, n, pool, places, public, own_kept[c])
        failed[c] = not fine


@inlined
def _apply(op: int, a: Lanes, b: Lanes) -> Lanes:
    if op <= DIVIDE:
        if op <= SUBTRACT:
            return a + b if op == ADD else a - b
        return a * b if op == MULTIPLY else a / b
    if op <= MINIMUM:  # As NumPy's, they keep a NaN.
        return where(a == a, maximum(a, b) if op == MAXIMUM else minimum(a, b), a)
    if op == ROOT:
        return root(a)
    one = where(a == a, 1, a)
    if op == LESS:
        return where(a < b, one, 0)
    return where(a <= b, one, 0) if op == AT_MOST else where(a == b, one, 0)


@inlined
def _on_public(
    code: Array, at: int, public: Array, noise: Array, given: Array, kept: Array, c: int
) -> bool:
    """It returns whether all is well. Unsigned indices spare Numba a test for negative ones."""
    u, op, fine = np.uint64, code[at, 0], True
    out, a, b, width = u(code[at, 1]), u(code[at, 2]), u(code[at, 3]), u(code[at, 5])
    i, j = u(code[at, 6]), u(code[at, 7])  # The steps through the operands: 0 for a single number
    if op == MULTIPLY:
        for d in range(width):
            public[out + d] = public[a + d * i] * public[b + d * j]
    elif op <= SUBTRACT:
        sign = 1.0 if op == ADD else -1.0
        for d in range(width):
            public[out + d] = public[a + d * i] + sign * public[b + d * j]
    elif op == DIVIDE:
        for d in range(width):
            public[out + d] = public[a + d * i] / public[b + d * j]
    elif op == SUM or op == LARGEST:  # noqa: SIM109 (a tuple compiles slower)
        found = 0.0 if op == SUM else -math.inf
        for d in range(width):
            p = public[a + d]
            found = found + p if op == SUM else p if p > found or p != p else found
        public[out] = found
    elif op == READ:
        for d in range(width):
            public[out + d] = given[c, a + d] if b else noise[c, a + d]
    elif op == WRITE:
        for d in range(width):
            kept[c, b + d] = p = public[a + d]
            fine &= p - p == 0
    else:
        for d in range(width):
            p, q = public[a + d * i], public[b + d * j]
            if op <= MINIMUM:  # As NumPy's, they keep a NaN.
                p = p if p != p else maximum(p, q) if op == MAXIMUM else minimum(p, q)
            elif op <= EQUAL:
                p = 1.0 * (p < q if op == LESS else p <= q if op == AT_MOST else p == q)
            elif op == WHERE:
                p = q if p else public[u(code[at, 4]) + d * u(code[at, 8])]
            elif op == REQUIRE:
                fine = p == 1
            elif op == POWER:
                p = p**q
            else:
                p = math.sqrt(p) if op == ROOT else math.exp(p) if op == EXP else math.log(p)
            public[out + d] = p
    return fine


@inlined
def _entry(pool: Array, place: Array, j: int, d: int) -> Lanes:
    return get(pool, place[0] + j * place[1] + d * place[2])


@kernel
def _elementwise(
    op: int, k: int, n: int, pool: Array, out: Array, a: Array, b: Array, c: Array
) -> None:
    width, blocks = k if out[2] else 1, (n + LANES - 1) // LANES
    at, a_step, b_step, c_step = out[0], a[2], b[2], c[2]
    for j in range(blocks):
        x_at, y_at, z_at = a[0] + j * a[1], b[0] + j * b[1], c[0] + j * c[1]
        if op == PRESENT:
            put(where(counting() < n - LANES * j, get(pool, x_at), 0), pool, at)
        elif op == EXP:
            for d in range(width):
                x = get(pool, x_at + d)
                put(where(x > 88, math.inf, exp32(x, -86.0)), pool, at + d)
        elif op == LOG:
            for d in range(width):
                x = get(pool, x_at + d)
                usual = where(x < math.inf, log32(x), x)
                put(where(x < 2e-38, where(x < 0, math.nan, x - math.inf), usual), pool, at + d)
        elif op == WHERE:
            for d in range(width):
                x, y = get(pool, x_at + d * a_step), get(pool, y_at + d * b_step)
                put(where(x == 0, get(pool, z_at + d * c_step), y), pool, at + d)
        elif op == MULTIPLY:  # The commonest has a loop with no branch in it.
            for d in range(width):
                put(get(pool, x_at + d * a_step) * get(pool, y_at + d * b_step), pool, at + d)
        else:
            for d in range(width):
                x, y = get(pool, x_at + d * a_step), get(pool, y_at + d * b_step)
                put(_apply(op, x, y), pool, at + d)
        at += width


@kernel
def _read(k: int, pool: Array, out: Array, rows: Array, first: int) -> None:
    """The last block is filled up with the first user, so that it holds nothing unusual."""
    n = rows.shape[1]
    for i in range(0, n, LANES):
        present, at = lanes(counting(), np.int32) < n - i, out[0] + i // LANES * out[1]
        for d in range(k if out[2] else 1):
            value = lanes(get(rows, first + d, i), np.float32)
            put(where(present, value, rows[first + d, 0]), pool, at + d)


@kernel
def _reduce(
    op: int,
    out: int,
    a: int,
    b: int,
    width: int,
    k: int,
    n: int,
    pool: Array,
    places: Array,
    public: Array,
    kept: Array,
) -> bool:
    """Over channels, over users with the weight `b`, or into the rows of `kept` from `b` on."""
    place, bad = places[a], 0
    if op == TOTAL:
        for d in range(width):
            carried = lanes(0, np.float64)
            for j in range((n + LANES - 1) // LANES):
                carried += lanes(
                    _entry(pool, place, j, d) * _entry(pool, places[b], j, 0), np.float64
                )
            public[out + d] = summed(carried)
            bad |= flagged(carried == carried) ^ (2**LANES - 1)
        return bad == 0
    for i in range(0, n, LANES):
        j = i // LANES
        found = lanes(0 if op == SUM else -math.inf, np.float32)
        for d in range(width):
            x = _entry(pool, place, j, d)
            if op == WRITE:
                put(x, kept, b + d, i)
                bad |= flagged(x - x == 0) ^ (2**LANES - 1)
            found = found + x if op == SUM else _apply(MAXIMUM, found, x)
        if op != WRITE:
            put(found, pool, places[out, 0] + j)
    return bad == 0


@kernel
def _finish(k: int, pool: Array, place: Array, table: Array) -> bool:
    """Write the distributions to `table`, unless one of them is none."""
    for i in range(0, table.shape[1], LANES):
        total = least = lanes(0, np.float32)
        at = place[0] + i // LANES * place[1]
        for d in range(k):
            x = get(pool, at + d * place[2])
            total, least = total + x, minimum(least, x)
        if flagged((least >= 0) & (total > 1 - TOLERANCE) & (total < 1 + TOLERANCE)) + 1 < 2**LANES:
            return False
    for i in range(0, table.shape[1], LANES):
        exact, at = lanes(0, np.float64), place[0] + i // LANES * place[1]
        for d in range(k):
            exact += lanes(get(pool, at + d * place[2]), np.float64)
        unit = 1 / exact
        for d in range(k):
            put(lanes(get(pool, at + d * place[2]), np.float64) * unit, table, d, i)
    return True


@inlined
def _clear(factors: Array) -> None:
    for past in range(STAGE):
        for d in range(0, factors.shape[1], LANES):
            put(0, factors, past, d)


@kernel
def _aim(k: int, price: Array, sharpness: float, before: float, fresh: int, factors: Array) -> bool:
    """Set the factors that bring the table to this `price`. True if it must be made anew."""
    low, high, least = math.inf, -math.inf, math.inf
    for d in range(k):
        least = minimum(least, price[d])
    for d in range(k):
        factors[ANCHOR, d] = price[d] - least
        drift = sharpness * (factors[ANCHOR, d] - factors[TABLED, d])
        factors[NOW, d], low, high = drift, minimum(low, drift), maximum(high, drift)
    stale = fresh > 0 or sharpness != before or not high - low <= 20
    for d in range(0, k, LANES):
        if stale:
            put(get(factors, ANCHOR, d), factors, TABLED, d)
        put(where(stale, 1, exp32(low - get(factors, NOW, d), -40.0)), factors, NOW, d)
    return stale


@kernel
def _tabulate(
    k: int, blocks: int, pool: Array, score: Array, price: Array, sharpness: float
) -> None:
    """exp(sharpness (score - price)), scaled so that each user's best is 1. None is denormal."""
    for j in range(blocks):
        best, at = lanes(EXCLUDED, np.float32), score[0] + j * score[1]
        for d in range(k):
            best = maximum(best, get(pool, at + d) - price[d])
        for d in range(k):
            put(exp32(sharpness * (get(pool, at + d) - price[d] - best), -40.0), pool, j * k + d)


@kernel
def _respond(
    k: int,
    blocks: int,
    pool: Array,
    factor: Array,
    scales: int,
    places: Array,
    row: Array,
    sums: Array,
    public: Array,
) -> None:
    """Note each user's scale, and sum the responses with as many weights as `row` names."""
    count = (row[6] >= 0) + (row[7] >= 0)
    first, second = places[maximum(row[6], 0)], places[maximum(row[7], 0)]
    for start in range(0, blocks, RUN):
        size = minimum(RUN, blocks - start)
        for j in range(start, start + size):
            even = odd = lanes(0, np.float32)  # Two sums, so that neither waits for the other
            for d in range(np.uint64(k)):
                even, odd = odd, even + get(pool, j * k + np.int64(d)) * factor[d]
            scale = 1 / (even + odd)
            put(scale, pool, scales + j * STAGE)
            put(_entry(pool, first, j, 0) * scale, sums, 2, j - start)
            put(_entry(pool, second, j, 0) * scale, sums, 3, j - start)
        for d in range(k if count else 0):
            one = other = lanes(0, np.float32)
            if count == 1:
                for j in range(size):
                    one += get(pool, (start + j) * k + d) * get(sums, 2, j)
            else:
                for j in range(size):
                    entry = get(pool, (start + j) * k + d)
                    one, other = one + entry * get(sums, 2, j), other + entry * get(sums, 3, j)
                fold(other, sums, 1, d)
            fold(one, sums, 0, d)
        if (start + size) % PART == 0 or start + size == blocks:
            for which in range(count):
                out = row[8] if which else row[1]
                for d in range(k):
                    before = public[out + d] if start >= PART else 0.0
                    public[out + d] = before + np.float64(factor[d]) * drain(sums, which, d)


@kernel
def _settle(k: int, blocks: int, pool: Array, factors: Array, mixture: int) -> None:
    """Add the responses that are owed. The factors of the other slots are 0."""
    for j in range(blocks):
        at = blocks * k + j * STAGE
        s0, s1, s2, s3, s4 = (
            get(pool, at),
            get(pool, at + 1),
            get(pool, at + 2),
            get(pool, at + 3),
            get(pool, at + 4),
        )
        for d in range(k):
            f, at = factors[:, d], j * k + d
            owed = s0 * f[0] + s1 * f[1] + s2 * f[2] + s3 * f[3] + s4 * f[4]
            put(get(pool, mixture + at) + get(pool, at) * owed, pool, mixture + at)
    _clear(factors)
