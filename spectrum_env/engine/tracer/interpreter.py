"""Runs a program on cells. Its plain definition is the code that was traced.

One thread leads a cell: it does the public instructions, and makes a task of each private one.
Other threads may take parts of that task. Sums are taken part by part and in order, so threads
change no result.
"""

import math
import operator
import threading
from typing import Any

import numpy as np

from spectrum_env.engine import threads
from spectrum_env.engine.jit import inlined, kernel
from spectrum_env.engine.kernels import ziggurat
from spectrum_env.engine.kernels.lanes import FEW, LANES, few, flagged, get, minimum, put, put_few
from spectrum_env.engine.kernels.tables import PART
from spectrum_env.engine.tracer import private_kernels as private
from spectrum_env.engine.tracer import program as p
from spectrum_env.engine.tracer import softmax_kernels as softmax
from spectrum_env.engine.tracer.program import Batch, Program, Workspace
from spectrum_env.engine.tracer.public_kernels import on_public, repeat_number
from spectrum_env.engine.tracer.softmax_kernels import (
    ANCHOR,
    CARRY,
    NOW,
    NUMBERS,
    RUN,
    SHARPNESS,
    SHIFT,
    STAGE,
    UNIT,
)
from spectrum_env.support.checks import Array

MOST_KEPT = 2**27  # Bytes of a workspace that a thread keeps for its next call
#: A task: its cell and instruction, the slot of its response, what that needs made anew, whether
#: the mixture is first paid what it is owed, and whether a part has failed.
CELL, INSTRUCTION, SLOT, STALE, DUE, FAILED = range(6)
_kept = threading.local()


def run(program: Program, batch: Batch, cells: Array, largest: int, noise: Any = None) -> None:
    """Run some `cells` of up to `largest` users. Without seeds, `noise` is the one cell's."""
    entries = len(cells) * max(largest, 4 * LANES) * program.k  # A small cell has fixed costs.
    if (helpers := threads.useful(entries)) == 1:
        _alone(cells, program, batch, largest, noise)
    elif largest > PART and len(cells) < 2 * helpers:
        space = _workspace(program, largest, noise)
        for c in cells:
            parts = -(-int(batch.cells[c, p.SIZE]) // PART)
            threads.together(_lead, _assist, helpers, parts, np.array([c]), program, batch, space)
    else:
        threads.spread(_alone, cells, entries, program, batch, largest, noise)


def _alone(cells: Array, program: Program, batch: Batch, largest: int, noise: Any) -> None:
    _lead(threads.ALONE, cells, program, batch, _workspace(program, largest, noise))


def _workspace(program: Program, users: int, noise: Any) -> Workspace:
    """This thread's, made larger if need be."""
    blocks, k = -(-min(users, PART) // LANES), program.k
    needs = (
        *(-(-users // PART), blocks * program.rows, blocks * softmax.rows_for(k)),
        *(k, len(program.constants), program.draws * k),
    )
    has, space = getattr(_kept, "space", ((0,) * 6, None))
    if space is None or any(map(operator.gt, needs, has)):
        larger = tuple(map(max, needs, has))
        sizes = larger if _bytes(*larger) <= MOST_KEPT else needs
        space = _allocate(*sizes)
        if _bytes(*sizes) <= MOST_KEPT:
            _kept.space = sizes, space
    if noise is not None:
        space.noise[: len(noise)] = noise
    return space


def _bytes(parts: int, rows: int, table: int, k: int, publics: int, draws: int) -> int:
    return parts * LANES * (8 * rows + 4 * table) + 8 * (publics + draws)


def _allocate(parts: int, rows: int, table: int, k: int, publics: int, draws: int) -> Workspace:
    def aligned(dtype: Any, *shape: int) -> Array:
        flat = np.empty(math.prod(shape) + 16, dtype)
        return flat[-flat.ctypes.data % 64 // flat.itemsize :][: math.prod(shape)].reshape(shape)

    sums = aligned(np.float32, parts, 4, max(k + FEW, RUN), LANES)
    sums[:] = 0
    return Workspace(
        public=aligned(float, publics + LANES),
        noise=np.zeros(draws + FEW),
        task=np.zeros(FAILED + 1, np.int64),
        prices=np.zeros((NUMBERS + 1, k + LANES)),
        factors=np.zeros((SHIFT + 1, k + LANES), np.float32),
        pool=aligned(float, parts, rows, LANES),
        exponentials=aligned(np.float32, parts, table, LANES),
        sums=sums,
        totals=np.zeros((parts, 2, k + FEW)),
    )


@kernel
def _lead(claims: Array, cells: Array, program: Program, batch: Batch, space: Workspace) -> None:
    """Each cell writes `kept`, and last its part of the table, unless it has `failed` before."""
    code, k, number = program.code, program.k, 0
    public, task, prices, factors = space.public, space.task, space.prices, space.factors
    for at in range(0, len(program.constants), LANES):
        put(get(program.constants, at), public, at)
    for c in cells:
        if len(batch.seeds):
            ziggurat.normals(batch.seeds[c], space.noise[: program.draws * k])
        parts = (batch.cells[c, p.SIZE] + PART - 1) // PART
        slot = owed = logged = 0
        task[CELL], task[FAILED], fine = c, 0, True
        prices[NUMBERS, UNIT] = prices[NUMBERS, CARRY] = 0
        softmax.clear(k, factors)
        for at in range(np.uint64(len(code))):
            if not fine:
                break
            if code[at, 0] < p.PRIVATE:
                fine = on_public(code, at, public, space.noise, batch, c)
                continue
            op, out = code[at, 0] - p.PRIVATE, code[at, 1]
            if op == p.MIX:
                softmax.owe(k, public[code[at, 2]], slot, prices, factors)
                slot, owed = slot + 1 if slot + 1 < STAGE else 0, owed + 1
                continue
            stale, due = softmax.NOTHING, op == p.COLLECT
            if op == p.RESPOND:
                sharpness, fresh = public[code[at, 4]], code[at, 5] & p.NEW_SCORE > 0
                stale = softmax.aim(k, public, code[at, 3], sharpness, fresh, prices, factors)
                fine = stale != softmax.INVALID
                due = owed == STAGE or (owed > 0 and stale > 0)
            task[INSTRUCTION], task[SLOT], task[STALE], task[DUE] = at, slot, stale, due
            number += 1
            threads.post(claims)
            _take_parts(claims, number, 0, parts, program, batch, space)
            threads.wait_for(claims, number)
            fine &= task[FAILED] == 0
            if due:
                softmax.clear(k, factors)
                owed, prices[NUMBERS, CARRY] = 0, op != p.COLLECT
                prices[NUMBERS, UNIT] = 0 if op == p.COLLECT else prices[NUMBERS, UNIT]
            if op == p.RESPOND or op == p.TOTAL:
                count = 1 if op == p.TOTAL else (code[at, 6] >= 0) + (code[at, 7] >= 0)
                width = code[at, 5] if op == p.TOTAL else k
                for which in range(count):
                    result = code[at, 8] if which else out
                    fine &= _gather(space.totals, parts, which, public, result, width)
                    for d in range(width if len(batch.log) else 0):
                        batch.log[logged, d] = public[result + d]
                    logged += 1
        batch.failed[c] = not fine


@inlined
def _gather(totals: Array, parts: int, which: int, public: Array, out: int, width: int) -> bool:
    """Add up the parts' sums. It returns whether they are finite."""
    finite = True
    for d in range(0, width, FEW):
        total = few(totals[0, which], d)
        for part in range(1, parts):
            total += few(totals[part, which], d)
        put_few(total, public, out + d)
        finite &= ~flagged(total - total == 0) & ((1 << minimum(width - d, FEW)) - 1) == 0
    repeat_number(public, out, width)
    return finite


@kernel
def _assist(
    claims: Array, thread: int, cells: Array, program: Program, batch: Batch, space: Workspace
) -> None:
    parts, number = (batch.cells[cells[0], p.SIZE] + PART - 1) // PART, threads.next_task(claims, 0)
    while number > 0:
        _take_parts(claims, number, thread, parts, program, batch, space)
        number = threads.next_task(claims, number)


@inlined
def _take_parts(
    claims: Array,
    number: int,
    thread: int,
    parts: int,
    program: Program,
    batch: Batch,
    space: Workspace,
) -> None:
    """Do each part of task `number` that no other thread has claimed."""
    done = 0
    for turn in range(parts):
        part = threads.claim(claims, number, thread, turn, parts)
        if part >= 0:
            if not _on_private(part, program, batch, space):
                space.task[FAILED] = 1
            done += 1
    threads.hand_in(claims, done)


@inlined
def _place(places: Array, register: int, blocks: int) -> private.Place:
    return places[register, 0] * blocks, places[register, 1], places[register, 2]


@inlined
def _on_private(part: int, program: Program, batch: Batch, space: Workspace) -> bool:
    """One part of the task. It returns whether all is well."""
    task, k, places = space.task, program.k, program.places
    row, cell, pool = program.code[task[INSTRUCTION]], batch.cells[task[CELL]], space.pool[part]
    op, size, skipped = row[0] - p.PRIVATE, cell[p.SIZE], part * PART
    n = minimum(size - skipped, PART)
    blocks, table, prices = (n + LANES - 1) // LANES, space.exponentials[part], space.prices
    if task[DUE]:
        softmax.settle(k, blocks, table, space.factors, prices[NUMBERS, CARRY])
    if op == p.RESPOND:
        if task[STALE] == softmax.GAPS:
            softmax.centre(k, blocks, pool, _place(places, row[2], blocks), prices[ANCHOR], table)
        if task[STALE]:
            softmax.tabulate(k, blocks, space.factors[SHIFT], prices[NUMBERS, SHARPNESS], table)
        count, factor = (row[6] >= 0) + (row[7] >= 0), space.factors[NOW]
        if row[5] & p.NEW_WEIGHTS:
            one, other = _place(places, row[6], blocks), _place(places, row[5 + count], blocks)
            softmax.weigh(k, blocks, pool, one, other, table)
        sums, totals = space.sums[part], space.totals[part]
        softmax.respond(k, blocks, table, factor, task[SLOT], count, sums, totals)
        return True
    first, width = cell[p.FIRST] + skipped, row[5]
    if op == p.SPREAD:
        out = _place(places, row[1], blocks)
        for d in range(width):
            put(space.public[row[2] + d], pool, out[0] + d)
        return True
    if op == p.READ:
        out = _place(places, row[1], blocks)
        for d in range(width):
            if row[3] == p.TABLE:
                source = batch.table[cell[p.NETWORK], d][first : first + n]
            elif row[3] == p.COLUMN:
                source = batch.columns[row[2], cell[p.NETWORK]][first : first + n]
            else:
                start = cell[p.MEMORY_AT] + program.before + (row[2] + d) * size + skipped
                source = batch.memory[start : start + n]
            private.read(source, pool, out, d)
        return True
    if op == p.PERCEPTRON:
        out, layers = _place(places, row[1], blocks), program.layers[row[2] :]
        private.perceptron(k, blocks, pool, out, places, layers, row[3] * blocks, row[4])
        return True
    a = _place(places, row[2], blocks)
    if op == p.WRITE:
        for d in range(width):
            start = cell[p.KEPT_AT] + program.after + (row[3] + d) * size + skipped
            private.write(batch.kept[start : start + n], pool, a, d)
    elif op == p.FINISH:
        for d in range(k):
            target = batch.table[cell[p.NETWORK], d][first : first + n]
            private.finish(target, pool, a, _place(places, row[3], blocks), d)
    elif op == p.TOTAL:
        private.over_users(width, n, pool, a, _place(places, row[3], blocks), space.totals[part, 0])
    elif op == p.COLLECT:
        out = _place(places, row[1], blocks)
        softmax.collect(k, blocks, pool, out, a, table, prices[NUMBERS, UNIT])
    elif op == p.VERIFY:
        return private.verify(k, n, pool, a, _place(places, row[1], blocks))
    elif p.SUM <= op <= p.SMALLEST:
        private.over_channels(op, k, n, pool, _place(places, row[1], blocks), a)
    else:
        b, c = _place(places, row[3], blocks), _place(places, row[4], blocks)
        out = _place(places, row[1], blocks)
        if op == p.SOFTMAX:
            return private.softmax(k, blocks, pool, out, a, b, c)
        return private.elementwise(op, k, n, pool, out, a, b, c)
    return True
