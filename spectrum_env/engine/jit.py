"""The one place that configures Numba, and its cache on disk.

A kernel works on arrays that it is handed: it allocates nothing and holds no lock, so threads can
share it. Its arithmetic is strict IEEE, with no `fastmath`. The built-in `int`, `min` and `max`
are each compiled anew, so kernels on the way to a first period avoid them.
"""

import gc
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, serialize

from spectrum_env.support.files import write_atomically

Function = TypeVar("Function", bound=Callable[..., Any])
ENABLED = not numba.config.DISABLE_JIT
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function, boundscheck: bool = False) -> Function:
    """Compile `function` on its first call, and keep the result on disk. It checks no index."""
    dispatcher = numba.njit(function, nogil=True, boundscheck=boundscheck, **_OPTIONS)
    with suppress(OSError, RuntimeError):  # No source or no writable folder
        dispatcher._cache = _Cache(function) if ENABLED else None
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile plain loops over arrays. They mean what they do in Python, `IndexError` and all."""
    return kernel(function, boundscheck=True)


def inlined(function: Function) -> Function:
    """A part of kernels, which Python cannot call."""
    return cast(
        Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    )


@inlined
def agree(fitting: bool) -> None:
    """A kernel checks no index, so it starts by checking its arrays' shapes with this."""
    if not fitting:
        raise ValueError("the shapes of a kernel's arrays do not agree")


def defined_by(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a fast function as equal to a `plain` one, which takes its place without Numba."""

    def choose(fast: Any) -> Any:
        fast.plain = plain
        return fast if ENABLED else plain

    return choose


class _Cache(caching.FunctionCache):
    """A cache is only a help: whatever is wrong with it, the kernel is compiled instead.

    Numba's own numbers its files in an index, which processes that compile at once can cross, and
    it sees an edit to one file only. Here a file is named by all that it depends on, and summed.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file, self._function = self, function

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        whole = hashlib.sha256(stored[32:]).digest() == stored[:32]
        return pickle.loads(stored[32:]) if whole else None

    def save(self, key: Any, code: Any) -> None:
        data = serialize.dumps(code)
        write_atomically(self._path(key), hashlib.sha256(data).digest() + data)

    def flush(self) -> None:
        """No file is ever stale."""

    def _path(self, key: Any) -> Path:
        sources = _digest(Path(inspect.getfile(self._function)))
        name = repr([key, sources, numba.__version__, sys.version]).encode()
        return Path(
            self.cache_path,
            f"{self._function.__name__}-{hashlib.sha256(name).hexdigest()[:24]}.nbc",
        )


@cache
def _digest(path: Path) -> str:
    """Of a file, and of the engine."""
    files = [path, *sorted(Path(__file__).parent.rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _NoCollections(event.Listener):
    """Pauses the garbage collector while a kernel compiles, where it takes a tenth of the time."""

    paused_for = None

    def on_start(self, compiling: Any) -> None:
        dispatcher = compiling.data["dispatcher"]
        if gc.isenabled() and str(dispatcher.py_func.__module__).startswith("spectrum_env."):
            self.paused_for = dispatcher
            gc.disable()

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _NoCollections())


def when_compiling(tell: Callable[[], Any]) -> Any:
    """Within this, `tell` is called once if a kernel is not on disk and must be compiled."""

    class Listener(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                tell()

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())
