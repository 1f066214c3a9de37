"""Tables and progress bars. Whatever is printed is plain text, never markup."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from time import monotonic
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.text import Text

from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import Table, as_text

FIRST_LOG = 10  # Seconds. Later lines come less often, but every minute.


def _plain(text: Any) -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text)))


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        console.width = 120
    return console


def say(text: str = "", style: str | None = None, stderr: bool = False) -> None:
    """Print a line."""
    _console(stderr).print(_plain(text), style=style, soft_wrap=True)


@cache
def say_compiling() -> None:
    """Explain the wait, once."""
    say(
        "Compiling kernels that this game needs. It takes some seconds, and they are kept.",
        stderr=True,
    )


def say_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Show a warning once, without the line of code that raised it."""
    _say_once(f"warning: {message}")


@cache
def _say_once(text: str) -> None:
    say(text, "yellow", stderr=True)


def table(title: str, headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table that belongs to no results."""
    print(f"\n{as_text([Table(title, headers, list(rows))])}")


def show(results: Results, verbose: bool = False) -> int:
    """Print results as Python does, and `conclude`."""
    print(f"\n{results.text(verbose)}")
    return conclude(results)


def conclude(results: Results) -> int:
    """Say which jobs failed and what was written. It returns the exit code."""
    for failure in results["failures"]:
        say(f"failed: {failure['job']}: {failure['error']}", "red", stderr=True)
    files = [name for name in results.written if "/" not in name]
    print(as_text([f"Wrote {results['folder']}: {', '.join(files)}."]))
    return int(bool(results["failures"]) or not results.get("passed", True))


@contextmanager
def progress_bars(total: str | None = None) -> Iterator[Callable[[str, float, str], None]]:
    """One bar per running job, on standard error.

    Without a terminal there is a line as each one ends, and now and then one of the `total`, or
    else of the last job that reported.
    """
    console = _console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        TimeElapsedColumn(),
        TextColumn("{task.fields[doing]}", markup=False),
    )
    tasks: dict[str, TaskID] = {}
    latest: dict[bool, str] = {}  # The last line of the total, and that of any job
    with (
        Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as bars,
        _logging(console, lambda: latest.get(True) or latest.get(False, "starting")),
    ):

        def update(name: str, done: float, doing: str) -> None:
            if doing == "compiling":
                say_compiling()
                return
            latest[name == total] = f"{name}: {done:.0%}, {doing}"
            if name not in tasks:
                tasks[name] = bars.add_task(_plain(name).plain, total=1, doing=doing)
            bars.update(tasks[name], completed=done, doing=doing, visible=done < 1)
            if done >= 1 and name != total:
                console.print(_plain(f"{name}: {doing}"), soft_wrap=True)

        yield update


@contextmanager
def _logging(console: Console, line: Callable[[], str]) -> Iterator[None]:
    """Where there is no terminal, print a line now and then, even while nothing is reported."""
    start, ended = monotonic(), threading.Event()

    def log() -> None:
        while not (console.is_terminal or ended.wait(min(monotonic() - start + FIRST_LOG, 60))):
            console.print(_plain(f"{line()} (after {monotonic() - start:.0f} s)"), soft_wrap=True)

    (thread := threading.Thread(target=log, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
