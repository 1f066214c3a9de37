"""Reports of progress: of one job, of all together, and in a notebook."""

import sys
from collections.abc import Callable, Mapping
from time import monotonic

from spectrum_benchmarks.runner.tables import printable

#: Tells how far a job is, from 0 to 1, and what it is doing.
Tick = Callable[[float, str], None]
#: The same, after the name of a job or of the whole benchmark.
Progress = Callable[[str, float, str], None]


def silent(name: str, done: float, doing: str) -> None:
    """The progress report that goes nowhere."""


def with_total(
    title: str,
    work: Mapping[str, float],
    groups: Mapping[str, str],
    timed: bool,
    progress: Progress,
) -> Progress:
    """A report that also tells of all jobs together, each by its `work`.

    It estimates the time left only if that work is `timed`. Jobs in `groups` are reported as those.
    """
    start, shares, whole = monotonic(), dict.fromkeys(work, 0.0), sum(work.values())
    members: dict[str, list[str]] = {}
    for name, group in groups.items():
        members.setdefault(group, []).append(name)
    total, ended = 0.0, set[str]()

    def report(name: str, done: float, doing: str) -> None:
        nonlocal total
        if doing == "compiling":
            return progress(name, done, doing)
        total += (done - shares[name]) * work[name] / whole
        shares[name] = done
        if done >= 1:
            ended.add(name)
        if name in groups:
            own = [shares[each] for each in members[groups[name]]]
            name, done = groups[name], sum(own) / len(own)
            doing = "done" if done >= 1 else f"{own.count(1)} of {len(own)} jobs"
        progress(name, done, doing)
        if len(ended) == len(work):
            progress(title, 1.0, "done")
        elif not timed or total < 0.05:
            progress(title, min(total, 0.99), f"{len(ended)} of {len(work)} jobs done")
        else:
            left = (monotonic() - start) * (1 - total) / total
            time = f"{left / 60:.0f} min" if left > 90 else f"{max(round(left, -1), 10):.0f} s"
            progress(title, min(total, 0.99), f"about {time} left")

    return report


def default_progress() -> Progress:
    """In a notebook, a line for each running job once a call has taken a second. Else nothing."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if getattr(shell, "kernel", None) is None:
        return silent
    from IPython.display import DisplayHandle

    handle, running, last, shown = DisplayHandle(), dict[str, str](), monotonic(), False

    def show(name: str, done: float, doing: str) -> None:
        nonlocal last, shown
        running[name] = f"{printable(name)}: {done:.0%}, {doing}"
        if done >= 1:
            del running[name]
        if (running and monotonic() > last + 1) or (shown and not running):
            lines = {"text/plain": "\n".join(running.values())}
            (handle.update if shown else handle.display)(lines, raw=True)
            last, shown = monotonic(), True

    return show
