"""A pool of local processes, in which one that dies costs no other task."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from time import monotonic
from typing import Any

from spectrum_benchmarks.runner.progress import Progress, silent
from spectrum_benchmarks.runner.tasks import Outcome, attempt, in_chunks, joined
from spectrum_env.toolkit import share_cores, sharing_processes, when_compiling

WORTH_A_PROCESS = 8.0  # Seconds of work
MOST_WAITED_FOR = 60  # Windows can wait for only 63 pipes at once.
_GUARD = '; a script that uses workers needs the guard if __name__ == "__main__"'


def _serve(pipe: Connection, workers: int) -> None:
    """A worker's life. It ends with its parent, which also takes care of Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    multiprocessing.current_process().daemon = False  # A task may share its work with others.

    share_cores(workers)

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        while True:
            name, task = pipe.recv()
            with when_compiling(partial(pipe.send, (name, 0.0, "compiling"))):
                pipe.send(attempt(name, task, lambda *tick: pipe.send(tick)))
    except (EOFError, OSError):
        return


def _send(pipe: Connection, name: str, task: bytes) -> None:
    with suppress(OSError):  # Its worker has died, which reading from it will show.
        pipe.send((name, task))


def _ready(pipes: list[Connection]) -> list[Any]:
    """Those that can be read. Of very many it may be none yet."""
    groups = [pipes[at : at + MOST_WAITED_FOR] for at in range(0, len(pipes), MOST_WAITED_FOR)]
    return [each for group in groups for each in wait(group, 0.01 if groups[1:] else None)]


class ProcessPool:
    """Up to `size` processes, which start when they are needed and last until it is closed.

    The standard library's pool and loky's fail every pending task when one process dies. Pebble's
    workers share a pipe, and all stall if one dies while it reads.
    """

    def __init__(self, size: int) -> None:
        self._size, self._worked = size, 0.0
        self._processes: dict[Any, Any] = {}

    def __enter__(self) -> "ProcessPool":
        return self

    def __exit__(self, *_: Any) -> None:
        while self._processes:
            _, process = self._processes.popitem()
            process.kill()
            process.join()

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """`function` of each item: in this process, and in others once there is enough work."""
        done: list[Any] = []
        start, before = monotonic(), self._worked
        for index, item in enumerate(items):
            ahead = (self._worked - before) / max(index, 1) * (len(items) - index)
            worth = self._worked > 1 and self._worked + ahead > WORTH_A_PROCESS
            helpers = self._size - 1 if worth else len(self._processes)
            if helpers and len(items) - index > 1:
                own = index + -(-(len(items) - index) // (helpers + 1))
                others = self.map_async(function, items[own:], helpers)
                return [*done, *map(function, items[index:own]), *others()]
            done.append(function(item))
            self._worked = before + monotonic() - start
        return done

    def map_async(
        self, function: Callable[[Any], Any], items: Sequence[Any], helpers: int = 1
    ) -> Callable[[], list[Any]]:
        """Start `function` of each item in other processes, if there may be any.

        What it returns waits for the results. Until then the pool takes no other work.
        """
        if self._size == 1 or not items:
            return lambda: [function(item) for item in items]
        tasks = in_chunks(function, items, min(helpers, self._size - 1))
        while len(self._processes) < len(tasks):
            self._start_process()
        busy = dict(zip(self._processes, tasks, strict=False))
        for pipe, name in busy.items():
            _send(pipe, name, tasks[name])
        return lambda: joined(self._outcomes({}, busy, silent))

    def run(self, tasks: Mapping[str, bytes], progress: Progress) -> Iterator[Outcome]:
        """Yield each pickled task's outcome as it ends."""
        return self._outcomes(tasks, {}, progress)

    def _outcomes(
        self, tasks: Mapping[str, bytes], busy: dict[Any, str], progress: Progress
    ) -> Iterator[Outcome]:
        waiting = list(tasks)
        while waiting or busy:
            while len(self._processes) < min(self._size, len(busy) + len(waiting)):
                self._start_process()
            for pipe in [each for each in self._processes if each not in busy][: len(waiting)]:
                name = busy[pipe] = waiting.pop(0)
                _send(pipe, name, tasks[name])
            for ready in _ready(list(busy)):
                try:
                    message = ready.recv()
                except (EOFError, OSError):
                    (dead := self._processes.pop(ready)).join()
                    cause = f"its process died (code {dead.exitcode})"
                    if dead.exitcode == 1:
                        cause += _GUARD
                    message = Outcome(busy[ready], None, cause)
                if isinstance(message, Outcome):
                    del busy[ready]
                    yield message
                else:
                    progress(*message)

    def _start_process(self) -> None:
        context = multiprocessing.get_context("spawn")
        pipe, far_end = context.Pipe()
        crowd = self._size * sharing_processes()
        process = context.Process(target=_serve, args=(far_end, crowd), daemon=True)
        process.start()
        self._processes[pipe] = process
        far_end.close()
