"""Shares a kernel's rows among threads. No result depends on how many there are."""

import ctypes
import os
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import intrinsic

from spectrum_env.engine.jit import inlined
from spectrum_env.support.checks import Array

Result = TypeVar("Result")
MAX_THREADS = 256
SHARES = 4  # Of a kernel's rows for each thread, so that one which wakes late takes fewer
WORTH_A_THREAD = 100_000  # Users times channels

_allowed = ContextVar("threads", default=1)
_processes = 1


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_cores(processes: int) -> None:
    """Keep this process's games to their share of the cores, among so many `processes`."""
    global _processes
    _processes = processes


def sharing_processes() -> int:
    """What `share_cores` was last told."""
    return _processes


def useful(entries: int) -> int:
    """How many of the allowed threads this much work is worth, within the share of the cores."""
    if (threads := _allowed.get()) == 1:
        return 1
    return max(min(threads, cores() // _processes, entries // WORTH_A_THREAD), 1)


def on_threads(threads: int, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call `function`, and let the kernels within it use up to so many threads."""
    if threads == 1:
        return function(*arguments)
    before = _allowed.set(threads)
    try:
        return function(*arguments)
    finally:
        _allowed.reset(before)


def spread(work: Callable[..., None], rows: Array, entries: int, *rest: Any) -> None:
    """Call `work(rows, *rest)`, with the rows shared out if there are enough `entries` in all."""
    if (threads := useful(entries)) == 1 or (threads := min(threads, len(rows))) == 1:
        return work(rows, *rest)
    size = -(-len(rows) // (SHARES * threads))
    shares = deque(rows[at : at + size] for at in range(0, len(rows), size))

    def take(pop: Callable[[], Array]) -> None:
        while shares:
            try:
                share = pop()
            except IndexError:  # Another thread took the last.
                return
            work(share, *rest)

    # From both ends, so that a thread meets the same users in each kernel.
    helpers = [_pool(os.getpid()).submit(take, shares.pop) for _ in range(1, threads)]
    try:
        take(shares.popleft)
    finally:
        shares.clear()
        for helper in helpers:
            helper.cancel() or helper.result()


def together(
    lead: Callable[..., None], assist: Callable[..., None], threads: int, parts: int, *rest: Any
) -> None:
    """Call the kernel `lead(claims, *rest)`, while other threads call `assist(claims, i, *rest)`.

    The leader, thread 0, posts one task after another, and any thread i may claim one of its
    `parts`. So nobody ever waits for a thread that has not begun. The threads spin between tasks,
    which are so short that a plain pool keeps at most three quarters of this speed.
    """
    claims, helpers = np.zeros(_CLAIMS + parts, np.int64), []
    claims[_THREADS] = threads
    try:
        for at in range(1, threads):
            helpers.append(_pool(os.getpid()).submit(assist, claims, at, *rest))
        lead(claims, *rest)
    finally:
        claims[_POSTED] = -1
        for helper in helpers:
            helper.cancel() or helper.result()


#: The `claims` of a leader that has no helpers.
ALONE = np.zeros(0, np.int64)
_POSTED, _DONE, _THREADS, _CLAIMS = 0, 8, 16, 24  # Each on its own line of the processor's cache


def _atomic(operation: str) -> Any:
    """`(counters, which, value)`: changes a counter in one go, and returns its old value."""

    def typed(_: Any, counters: Any, which: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = context.make_array(counters)(context, builder, values[0]).data
            return builder.atomic_rmw(
                operation, builder.gep(first, [values[1]]), values[2], "acq_rel"
            )

        return types.int64(counters, types.intp, types.int64), lower

    return intrinsic(typed)


_add, _raise_to = _atomic("add"), _atomic("max")
if sys.platform == "win32":
    _yields = ctypes.windll.kernel32.SwitchToThread
else:
    _yields = ctypes.CDLL(None).sched_yield
binding.add_symbol("spectrum_env_yield", ctypes.cast(_yields, ctypes.c_void_p).value)
_give_way = types.ExternalFunction("spectrum_env_yield", types.int32())


@inlined
def post(claims: Array) -> None:
    """Open the next task. They count from 1."""
    if len(claims):
        _add(claims, _POSTED, 1)


@inlined
def next_task(claims: Array, last: int) -> int:
    """Wait for a task after the `last`, and return its number; -1 once there will be none."""
    while _add(claims, _POSTED, 0) == last:
        _give_way()
    return _add(claims, _POSTED, 0)


@inlined
def claim(claims: Array, task: int, thread: int, turn: int, parts: int) -> int:
    """The part of a task that a thread does in this turn, or -1 if another has it.

    It starts with its own share, which its cache may still hold.
    """
    if len(claims) == 0:
        return turn
    part = (thread * parts // claims[_THREADS] + turn) % parts
    free = claims[_CLAIMS + part] < task and _raise_to(claims, _CLAIMS + part, task) < task
    return part if free else -1


@inlined
def hand_in(claims: Array, parts: int) -> None:
    """Count so many parts as done."""
    if len(claims):
        _add(claims, _DONE, parts)


@inlined
def wait_for(claims: Array, task: int) -> None:
    """Return once every part of a task is done."""
    while len(claims) and _add(claims, _DONE, 0) < task * (len(claims) - _CLAIMS):
        _give_way()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(MAX_THREADS, "spectrum-env")
