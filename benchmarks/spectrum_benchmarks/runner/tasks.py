"""One task of a pool: how it is sent to a worker, and how its result or its error comes back."""

import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from spectrum_benchmarks.runner.progress import Progress, Tick, silent
from spectrum_env.toolkit import checks

Task = Callable[[Tick], Any]
UNSENDABLE = "cannot be sent to a worker ({}); use --workers 1"


class Outcome(NamedTuple):
    """A task's result, or the error that ended it and where that was raised; and its warnings."""

    name: str
    result: Any
    error: str | None
    traceback: str = ""
    warnings: Sequence[tuple[str, type[Warning]]] = ()

    def warn(self) -> None:
        """Give the task's warnings here, wherever it ran."""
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


def attempt(name: str, task: Task | bytes, progress: Progress = silent) -> Outcome:
    """Run a task, or a pickled one, on one thread. Whatever it raises is part of the outcome."""
    # Once it has freed a block this large, glibc keeps a step's arrays rather than map them anew.
    np.empty(30_000_000, np.uint8)
    with threadpool_limits(1), checks.warning_once(quiet=True) as said:
        try:
            run = cloudpickle.loads(task) if isinstance(task, bytes) else task
            return Outcome(name, run(partial(progress, name)), None, "", [*said.items()])
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            return Outcome(name, None, cause, traceback.format_exc(), [*said.items()])


def in_chunks(function: Callable[[Any], Any], items: Sequence[Any], count: int) -> dict[str, bytes]:
    """Up to `count` pickled tasks that apply a function to the items. `joined` has the results."""
    size = -(-len(items) // count)
    try:
        return {
            str(at): cloudpickle.dumps(partial(_of_each, function, items[at : at + size]))
            for at in range(0, len(items), size)
        }
    except Exception as error:
        raise ValueError(f"the game {UNSENDABLE.format(error)}") from error


def joined(outcomes: Iterable[Outcome]) -> list[Any]:
    """The results of `in_chunks`' tasks, in the order of the items."""
    ordered = sorted(outcomes, key=lambda each: int(each.name))
    for each in ordered:
        each.warn()
        if each.error:
            reraise(each.failure)
    return [result for each in ordered for result in each.result]


def _of_each(function: Callable[[Any], Any], items: Sequence[Any], tick: Tick) -> list[Any]:
    return [function(item) for item in items]
