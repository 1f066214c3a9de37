"""Tables and progress bars. Whatever is printed is plain text, never markup."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from time import monotonic
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.text import Text

from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import Table, as_text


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


def conclude(results: dict[str, Any]) -> int:
    """Say which jobs failed and what was written. It returns the exit code."""
    for failure in results["failures"]:
        say(f"failed: {failure['job']}: {failure['error']}", "red", stderr=True)
    files = sorted(e.name for e in Path(results["folder"]).glob("*.*") if e.stem != "configuration")
    print(as_text([f"Wrote {results['folder']}: {', '.join(files)}."]))
    return int(bool(results["failures"]) or not results.get("passed", True))


@contextmanager
def progress_bars(total: str | None = None) -> Iterator[Callable[[str, float, str], None]]:
    """One bar per running job, on standard error.

    Without a terminal there is a line as each one ends, and now and then one of the `total`.
    """
    console = _console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        TimeElapsedColumn(),
        TextColumn("{task.fields[doing]}", markup=False),
    )
    tasks: dict[str, TaskID] = {}
    start = logged = monotonic()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bars:

        def update(name: str, done: float, doing: str) -> None:
            nonlocal logged
            due = not console.is_terminal and monotonic() > logged + min(logged - start + 10, 60)
            if name == total and done < 1 and due:
                logged = monotonic()
                console.print(_plain(f"{name}: {done:.0%}, {doing}"), soft_wrap=True)
            if doing == "compiling":
                say_compiling()
                return
            if name not in tasks:
                tasks[name] = bars.add_task(_plain(name).plain, total=1, doing=doing)
            bars.update(tasks[name], completed=done, doing=doing, visible=done < 1)
            if done >= 1 and name != total:
                console.print(_plain(f"{name}: {doing}"), soft_wrap=True)

        yield update
