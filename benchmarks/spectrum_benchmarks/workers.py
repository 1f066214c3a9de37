"""Runs independent jobs here, in local processes or on Ray. One failure costs no other job."""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, NoReturn

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from spectrum_benchmarks.ray_cluster import ray_session
from spectrum_env.toolkit import cores, share_cores, sharing_processes, when_compiling

#: Tells how far a job is, from 0 to 1, and what it is doing.
Tick = Callable[[float, str], None]
Job = Callable[[Tick], Any]
Progress = Callable[[str, float, str], None]


class Outcome(NamedTuple):
    """A job's result, or the error that ended it and where that was raised."""

    name: str
    result: Any
    error: str | None
    traceback: str = ""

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


def run_jobs(
    jobs: Mapping[str, Job], workers: int, progress: Progress | None, ray: str | None = None
) -> Iterator[Outcome]:
    """Yield each job's outcome as it ends. One worker means this process."""
    progress = progress or silent
    if not ray and workers == 1:
        for name, job in jobs.items():
            yield _attempt(name, job, progress)
        return
    packed = {}
    for name, job in jobs.items():
        try:
            packed[name] = cloudpickle.dumps(job)
        except Exception as error:
            yield Outcome(name, None, f"cannot be sent to a worker ({error}); use --workers 1")
    if packed:
        yield from (
            _on_ray(packed, ray, workers) if ray else _in_processes(packed, workers, progress)
        )


def _attempt(name: str, job: Job | bytes, progress: Progress = silent) -> Outcome:
    # Once it has freed a block this large, glibc keeps a step's arrays rather than map them anew.
    np.empty(30_000_000, np.uint8)
    try:
        with threadpool_limits(1):
            run = cloudpickle.loads(job) if isinstance(job, bytes) else job
            return Outcome(name, run(partial(progress, name)), None)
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


def _in_processes(jobs: Mapping[str, bytes], workers: int, progress: Progress) -> Iterator[Outcome]:
    # A ProcessPoolExecutor would fail every pending job when one process dies.
    context = multiprocessing.get_context("spawn")
    waiting, crowd = list(jobs), min(workers, len(jobs)) * sharing_processes()
    processes: dict[Any, Any] = {}
    busy: dict[Any, str] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                pipe = next((pipe for pipe in processes if pipe not in busy), None)
                if pipe is None:
                    pipe, far_end = context.Pipe()
                    processes[pipe] = context.Process(
                        target=_serve, args=(far_end, crowd), daemon=True
                    )
                    processes[pipe].start()
                    far_end.close()
                name = busy[pipe] = waiting.pop(0)
                pipe.send((name, jobs[name]))
            ready: Any
            for ready in wait(list(busy)):
                try:
                    message = ready.recv()
                except (EOFError, OSError):
                    (dead := processes.pop(ready)).join()
                    message = Outcome(busy[ready], None, f"its process died (code {dead.exitcode})")
                if isinstance(message, Outcome):
                    del busy[ready]
                    yield message
                else:
                    progress(*message)
    finally:
        for process in processes.values():
            process.kill()
            process.join()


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
