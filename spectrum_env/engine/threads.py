"""Shares a kernel's rows among threads. No result depends on how many there are."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

from spectrum_env.support.checks import Array

Result = TypeVar("Result")
MAX_THREADS = 256
WORTH_A_THREAD = 100_000  # Users times channels

_allowed = ContextVar("threads", default=1)
_processes = 1


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_cores(processes: int) -> None:
    """Say that this process is one of so many, so that its games keep to their share of cores."""
    global _processes
    _processes = processes


def sharing_processes() -> int:
    """What `share_cores` was last told."""
    return _processes


def useful(threads: int, entries: int) -> int:
    """How many of `threads` this much work is worth, within the process's share of the cores."""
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
    allowed = _allowed.get()
    if allowed == 1 or (threads := min(useful(allowed, entries), len(rows))) == 1:
        return work(rows, *rest)
    mine, *theirs = np.array_split(rows, threads)
    helpers = [_pool(os.getpid()).submit(work, share, *rest) for share in theirs]
    work(mine, *rest)
    for helper in helpers:
        helper.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(MAX_THREADS, "spectrum-env")
