"""The interpreter's operations on public values. Each is NumPy's of that name."""

import math

import numpy as np

from spectrum_env.engine.jit import inlined
from spectrum_env.engine.kernels.lanes import (
    FEW,
    Lanes,
    few,
    flagged,
    least,
    maximum,
    minimum,
    pick,
    put_few,
    root,
    where,
)
from spectrum_env.engine.tracer import program as p
from spectrum_env.support.checks import Array

_COUNT = np.arange(FEW, dtype=float)


@inlined
def apply(op: int, a: Lanes, b: Lanes) -> Lanes:
    """An operation up to `ROOT`, on lanes of either width."""
    if op <= p.DIVIDE:
        if op <= p.SUBTRACT:
            return a + b if op == p.ADD else a - b
        return a * b if op == p.MULTIPLY else a / b
    if op <= p.MINIMUM:  # As NumPy's, they keep a NaN.
        return where(a == a, maximum(a, b) if op == p.MAXIMUM else minimum(a, b), a)
    if op == p.ROOT:
        return root(a)
    one = where(a == a, 1, a)
    if op == p.LESS:
        return where(a < b, one, 0)
    return where(a <= b, one, 0) if op == p.AT_MOST else where(a == b, one, 0)


@inlined
def has_one_power(base: float, exponent: float) -> bool:
    """NumPy takes some powers of ½ as roots, and those differ at −∞ and −0."""
    return exponent != 0.5 or not (base == -math.inf or (base == 0 and 1 / base < 0))


@inlined
def repeat_number(public: Array, out: int, width: int) -> None:
    """Finish a result that was written entry by entry."""
    if width == 1:
        put_few(public[out], public, out)


@inlined
def on_public(code: Array, at: int, public: Array, noise: Array, batch: p.Batch, c: int) -> bool:
    """Do one instruction for cell c. It returns whether all is well."""
    op, out, a, b, width = code[at, 0], code[at, 1], code[at, 2], code[at, 3], code[at, 5]
    i, j, fine = code[at, 6], code[at, 7], True
    if op <= p.ROOT:  # Most values are one or two vectors long, so those need no loop.
        put_few(apply(op, few(public, a), few(public, b)), public, out)
        if width > FEW:
            put_few(
                apply(op, few(public, a + FEW * i), few(public, b + FEW * j)), public, out + FEW
            )
        for d in range(2, (width + FEW - 1) >> 3):
            at_a, at_b = a + d * FEW * i, b + d * FEW * j
            put_few(apply(op, few(public, at_a), few(public, at_b)), public, out + d * FEW)
    elif op == p.SUM:
        put_few(_sum(public, a, width), public, out)
    elif op == p.READ and b == p.NOISE and width > 1:
        for d in range(0, width, FEW):
            put_few(few(noise, a + d), public, out + d)
    elif op == p.READ:
        for d in range(width):
            if b == p.NOISE:
                public[out + d] = noise[a + d]
            elif b == p.MEMORY:
                public[out + d] = batch.memory[batch.cells[c, p.MEMORY_AT] + a + d]
            elif b == p.VECTOR:
                public[out + d] = batch.vectors[batch.cells[c, p.VECTOR_AT] + a + d]
            else:
                public[out + d] = batch.parameters[batch.cells[c, p.PARAMETER_AT] + a + d]
        repeat_number(public, out, width)
    elif op == p.WHERE:
        for d in range(0, width, FEW):
            other = few(public, code[at, 4] + d * code[at, 8])
            chosen = where(few(public, a + d * i) == 0, other, few(public, b + d * j))
            put_few(chosen, public, out + d)
    elif op == p.REQUIRE:
        fine = public[a] == 1
    elif op == p.PRICE:
        fine = extremes(public, a, width)[0] > -math.inf
        for d in range(0, width, FEW):
            put_few(few(public, a + d), public, out + d)
    elif op == p.WRITE:
        for d in range(width):
            batch.kept[batch.cells[c, p.KEPT_AT] + b + d] = x = public[a + d]
            fine &= x - x == 0
    elif op >= p.LARGEST:
        low, high = extremes(public, a, width)
        put_few(high if op == p.LARGEST else low, public, out)
    else:
        for d in range(width):
            x, y = public[a + d * i], public[b + d * j]
            fine &= op != p.POWER or has_one_power(x, y)
            public[out + d] = x**y if op == p.POWER else math.exp(x) if op == p.EXP else math.log(x)
        repeat_number(public, out, width)
    return fine


@inlined
def extremes(values: Array, first: int, width: int) -> tuple[float, float]:
    """The least and the largest of some entries; NaN if one is."""
    low = high = where(few(_COUNT, 0) < width, few(values, first), values[first])
    ordered = flagged(low == low)
    for d in range(FEW, width, FEW):
        x = where(few(_COUNT, 0) < width - d, few(values, first + d), low)
        low, high, ordered = minimum(low, x), maximum(high, x), ordered & flagged(x == x)
    return (least(low), -least(high * -1)) if ordered + 1 == 2**FEW else (math.nan, math.nan)


@inlined
def _sum(public: Array, first: int, width: int) -> float:
    """In NumPy's order, so that a value which equals a mean there does so here."""
    found, whole = 0.0, width & -FEW
    if whole:
        s = few(public, first)
        for d in range(FEW, whole, FEW):
            s += few(public, first + d)
        low = (pick(s, 0) + pick(s, 1)) + (pick(s, 2) + pick(s, 3))
        found += low + ((pick(s, 4) + pick(s, 5)) + (pick(s, 6) + pick(s, 7)))
    for entry in range(np.uint64(first + whole), np.uint64(first + width)):
        found += public[entry]
    return found
