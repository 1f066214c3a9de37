"""Notices code that depends on more than its arguments: on its own noise, the clock or a file."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from spectrum_env.guards.generators import Generators
from spectrum_env.support.checks import Result

OWN_NOISE = "draws noise of its own"
#: The built-in functions by which code learns of something other than its arguments.
_OUTSIDE = {
    **dict.fromkeys(("urandom", "getrandom", "random", "getrandbits"), OWN_NOISE),
    **dict.fromkeys(("time", "time_ns", "monotonic", "perf_counter", "now"), "reads the clock"),
    **dict.fromkeys(("open", "stat"), "opens a file"),
}


@contextmanager
def watching(generators: Generators, describe: Callable[[str], Result]) -> Iterator[list[Result]]:
    """List what `describe` makes of each such use, as it happens. Draws are put back."""
    found: list[Result] = []

    def note(frame: Any, event: str, called: Any) -> None:
        if event == "c_call" and called.__name__ in _OUTSIDE:
            found.append(describe(_OUTSIDE[called.__name__]))

    before, outer, collects = generators.states(), sys.getprofile(), gc.isenabled()
    gc.disable()  # What a collection calls is not the code's doing.
    if free := outer is None or getattr(outer, "__module__", None) == __name__:  # No profiler
        sys.setprofile(note)
    try:
        yield found
    finally:
        if free:
            sys.setprofile(outer)
        if collects:
            gc.enable()
    if generators.restore(before):
        found.append(describe(OWN_NOISE))
