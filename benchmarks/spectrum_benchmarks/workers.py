"""Runs independent jobs here, in local processes or on Ray. One failure costs no other job."""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection, wait
from time import monotonic
from typing import Any, NamedTuple, NoReturn

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from spectrum_benchmarks.ray_cluster import ray_session
from spectrum_env.toolkit import checks, cores, share_cores, sharing_processes, when_compiling

#: Tells how far a job is, from 0 to 1, and what it is doing.
Tick = Callable[[float, str], None]
Job = Callable[[Tick], Any]
Progress = Callable[[str, float, str], None]
WORTH_A_PROCESS = 8.0  # Seconds of work
_UNSENDABLE = "cannot be sent to a worker ({}); use --workers 1"


class Outcome(NamedTuple):
    """A job's result, or the error that ended it and where that was raised; and its warnings."""

    name: str
    result: Any
    error: str | None
    traceback: str = ""
    warnings: Sequence[tuple[str, type[Warning]]] = ()

    def warn(self) -> None:
        """Give the job's warnings here, wherever it ran."""
        for message, category in self.warnings:
            checks.warn(message, category)

    @property
    def failure(self) -> dict[str, Any]:
        """What a result's `failures` say of it."""
        return {"error": self.error, "traceback": self.traceback}


def reraise(failure: Mapping[str, Any]) -> NoReturn:
    """Raise an inner job's failure in the job that ran it."""
    error = ValueError(failure["error"])
    error.add_note(failure["traceback"])
    raise error


def silent(name: str, done: float, doing: str) -> None:
    """The progress report that goes nowhere."""


def with_total(title: str, work: Mapping[str, float], progress: Progress) -> Progress:
    """A report that also tells of all the jobs together, each by its `work`, and the time left."""
    start, shares = monotonic(), dict.fromkeys(work, 0.0)

    def report(name: str, done: float, doing: str) -> None:
        progress(name, done, doing)
        if doing != "compiling":
            shares[name] = done
        total = sum(shares[each] * work[each] for each in work) / sum(work.values())
        if min(shares.values()) >= 1:
            progress(title, 1.0, "done")
        elif total > 0.05:
            left = (monotonic() - start) * (1 - total) / total
            time = f"{left / 60:.0f} min" if left > 90 else f"{max(round(left, -1), 10):.0f} s"
            progress(title, total, f"about {time} left")

    return report


def run_jobs(
    jobs: Mapping[str, Job], workers: int, progress: Progress | None, ray: str | None = None
) -> Iterator[Outcome]:
    """Yield each job's outcome as it ends. One worker means this process."""
    for outcome in _outcomes(jobs, workers, progress or silent, ray):
        yield outcome
        outcome.warn()


def _outcomes(
    jobs: Mapping[str, Job], workers: int, progress: Progress, ray: str | None
) -> Iterator[Outcome]:
    if not ray and workers == 1:
        for name, job in jobs.items():
            yield _attempt(name, job, progress)
        return
    packed = {}
    for name, job in jobs.items():
        try:
            packed[name] = cloudpickle.dumps(job)
        except Exception as error:
            yield Outcome(name, None, _UNSENDABLE.format(error))
    if packed and ray:
        yield from _on_ray(packed, ray, workers)
    elif packed:
        with Crew(min(workers, len(packed))) as crew:
            yield from crew.run(packed, progress)


def _attempt(name: str, job: Job | bytes, progress: Progress = silent) -> Outcome:
    # Once it has freed a block this large, glibc keeps a step's arrays rather than map them anew.
    np.empty(30_000_000, np.uint8)
    try:
        with threadpool_limits(1), checks.warning_once(quiet=True) as said:
            run = cloudpickle.loads(job) if isinstance(job, bytes) else job
            return Outcome(name, run(partial(progress, name)), None, "", [*said.items()])
    except (Exception, SystemExit) as error:
        return Outcome(name, None, f"{type(error).__name__}: {error}", traceback.format_exc())


def _serve(pipe: Connection, workers: int) -> None:
    """A worker's life. It ends with its parent, which also takes care of Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    multiprocessing.current_process().daemon = False  # A job may share its work with others.

    share_cores(workers)

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        while True:
            name, job = pipe.recv()
            with when_compiling(partial(pipe.send, (name, 0.0, "compiling"))):
                pipe.send(_attempt(name, job, lambda *tick: pipe.send(tick)))
    except (EOFError, OSError):
        return


class Crew:
    """Up to `size` processes, which start when they are needed and last until it is closed.

    A ProcessPoolExecutor would fail every pending job when one process dies.
    """

    def __init__(self, size: int) -> None:
        self._size, self._worked = size, 0.0
        self._processes: dict[Any, Any] = {}

    def __enter__(self) -> "Crew":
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
                others = self.aside(function, items[own:], helpers)
                return [*done, *map(function, items[index:own]), *others()]
            done.append(function(item))
            self._worked = before + monotonic() - start
        return done

    def aside(
        self, function: Callable[[Any], Any], items: Sequence[Any], helpers: int = 1
    ) -> Callable[[], list[Any]]:
        """Start `function` of each item in other processes, if there may be any.

        What it returns waits for the results. Until then the crew takes no other work.
        """
        if self._size == 1 or not items:
            return lambda: [function(item) for item in items]
        size = -(-len(items) // min(helpers, self._size - 1))
        jobs = {str(i): _packed(function, items[i : i + size]) for i in range(0, len(items), size)}
        while len(self._processes) < len(jobs):
            self._hire()
        busy = dict(zip(self._processes, jobs, strict=False))
        for pipe, name in busy.items():
            pipe.send((name, jobs[name]))
        return lambda: _joined(self._outcomes({}, busy, silent))

    def run(self, jobs: Mapping[str, bytes], progress: Progress) -> Iterator[Outcome]:
        """Yield each pickled job's outcome as it ends."""
        return self._outcomes(jobs, {}, progress)

    def _outcomes(
        self, jobs: Mapping[str, bytes], busy: dict[Any, str], progress: Progress
    ) -> Iterator[Outcome]:
        waiting = list(jobs)
        while waiting or busy:
            while len(self._processes) < min(self._size, len(busy) + len(waiting)):
                self._hire()
            for pipe in [each for each in self._processes if each not in busy][: len(waiting)]:
                name = busy[pipe] = waiting.pop(0)
                pipe.send((name, jobs[name]))
            ready: Any
            for ready in wait(list(busy)):
                try:
                    message = ready.recv()
                except (EOFError, OSError):
                    (dead := self._processes.pop(ready)).join()
                    message = Outcome(busy[ready], None, f"its process died (code {dead.exitcode})")
                if isinstance(message, Outcome):
                    del busy[ready]
                    yield message
                else:
                    progress(*message)

    def _hire(self) -> None:
        context = multiprocessing.get_context("spawn")
        pipe, far_end = context.Pipe()
        crowd = self._size * sharing_processes()
        process = context.Process(target=_serve, args=(far_end, crowd), daemon=True)
        process.start()
        self._processes[pipe] = process
        far_end.close()


def _packed(function: Callable[[Any], Any], items: Sequence[Any]) -> bytes:
    try:
        return cloudpickle.dumps(partial(_of_each, function, items))
    except Exception as error:
        raise ValueError(f"the game {_UNSENDABLE.format(error)}") from error


def _joined(outcomes: Iterator[Outcome]) -> list[Any]:
    """The results of jobs that are named by their place."""
    ordered = sorted(outcomes, key=lambda each: int(each.name))
    for each in ordered:
        each.warn()
        if each.error:
            reraise(each.failure)
    return [result for each in ordered for result in each.result]


def _of_each(function: Callable[[Any], Any], items: Sequence[Any], tick: Tick) -> list[Any]:
    return [function(item) for item in items]


def _on_ray(jobs: Mapping[str, bytes], address: str, cpus: int) -> Iterator[Outcome]:
    with ray_session(address, cpus) as ray:
        remote = ray.remote(num_cpus=1, max_retries=0)(_on_one_core)
        pending = {remote.remote(name, job): name for name, job in jobs.items()}
        while pending:
            (ready,), _ = ray.wait(list(pending))
            name = pending.pop(ready)
            try:
                yield ray.get(ready)
            except ray.exceptions.RayError as error:
                yield Outcome(name, None, f"{type(error).__name__}: {error}")


def _on_one_core(name: str, job: bytes) -> Outcome:
    share_cores(cores())
    return _attempt(name, job)
