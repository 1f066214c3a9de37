"""Notices code that depends on more than its arguments: on its own noise, the clock or a file.

A library's function may depend on anything, so a call of one counts too.
"""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from spectrum_env.guards.libraries import SETTLED
from spectrum_env.guards.snapshot import Snapshot
from spectrum_env.support.checks import PACKAGES, Result

OWN_NOISE = "draws noise of its own"
#: The built-in functions by which code learns of something other than its arguments.
_OUTSIDE = {
    **dict.fromkeys(("urandom", "getrandom", "random", "getrandbits"), OWN_NOISE),
    **dict.fromkeys(("time", "time_ns", "monotonic", "perf_counter", "now"), "reads the clock"),
    **dict.fromkeys(("open", "stat"), "opens a file"),
}


@contextmanager
def watching(snapshot: Snapshot, describe: Callable[[str], Result]) -> Iterator[list[Result]]:
    """List what `describe` makes of each such use, as it happens. Draws are put back."""
    found: list[Result] = []
    generators, own = snapshot.generators, {id(each.__globals__) for each in snapshot.functions}

    def is_own(frame: Any) -> bool:
        return frame is not None and id(frame.f_globals) in own

    def note(frame: Any, event: str, called: Any) -> None:
        what = None
        if event == "c_call" and called.__name__ in _OUTSIDE:
            what = _OUTSIDE[called.__name__]
        elif event == "c_call" and is_own(frame) and isinstance(called.__self__, ContextVar):
            what = "reads a context variable"
        elif event == "c_call" and is_own(frame):
            what = _of_library(called.__module__, called.__name__)
        elif event == "call" and is_own(frame.f_back) and not is_own(frame):
            what = _of_library(frame.f_globals.get("__name__"), frame.f_code.co_name)
        if what:
            found.append(describe(what))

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


def _of_library(module: str | None, function: str) -> str | None:
    """What a call does, unless its answer is known to follow from its arguments."""
    package = (module or "builtins").partition(".")[0]
    if package in PACKAGES or package == "builtins" or package not in sys.modules:
        return None
    reads_a_setting = function.startswith("get") and package in ("numpy", "scipy", "sys", "decimal")
    if reads_a_setting or not (package in SETTLED or package in sys.stdlib_module_names):
        return f"calls {function} of {package}, whose settings may change unseen"
    return None
