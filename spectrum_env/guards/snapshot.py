"""A snapshot of all that a user's object or function can reach: attributes, closures and globals.

With it a trial can undo what it changed, a trace can notice an edit, and code gets a fingerprint.
"""

import dis
import importlib.util
import inspect
import io
import logging
import pickle
import queue
import re
import sys
import threading
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from itertools import chain, repeat
from operator import is_
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from spectrum_env.guards.generators import Generators, is_generator
from spectrum_env.guards.libraries import SETTLED, is_installed
from spectrum_env.support.checks import PACKAGES

MOST_PARTS, MOST_BYTES = 100_000, 2**28
_VALUES = (type(None), int, float, complex, str, bytes, range, np.generic)
#: These change by themselves, and are no part of what a thing answers.
_LIVE = (logging.Logger, threading.Thread, queue.Queue, io.IOBase, type(threading.Lock()))
#: Code that uses one of these may read any name of a module.
_BY_NAME = {"getattr", "vars", "__dict__", "attrgetter"}
_ABSENT = object()


class Snapshot:
    """A snapshot of everything that can be reached from some `roots`.

    The code of installed libraries is not entered, and random `generators` are left as they run.
    With `settings`, what their modules and classes hold is. `values` lists what was found, in a
    fixed order. It is `complete` if nothing was hidden.
    """

    def __init__(self, *roots: Any, settings: bool = False) -> None:
        self._settings = settings
        self._homes = {_package(each) for each in roots} - {*PACKAGES, "functools", "builtins"}
        self._homes -= {"types", "stable_baselines3", "sb3_contrib"}
        self._places: list[tuple[Any, Any, Any]] = []  # (owner, name, what it held)
        self._contents: list[tuple[Any, Any]] = []  # (container, a shallow copy)
        self.values: list[Any] = []
        self._names: set[str] = set()
        self._modules: list[ModuleType] = []
        self._generators: list[Any] = []
        self.functions: list[FunctionType] = []  # The user's own
        self._bytes, self.complete = 0, True
        known: dict[int, int] = {}
        kept, waiting = [], deque(roots)
        while waiting and len(self.values) < MOST_PARTS:
            each = waiting.popleft()
            if isinstance(each, _VALUES):
                self.values.append(each)
            elif id(each) in known:
                self.values.append(("again", known[id(each)]))
            else:
                known[id(each)] = len(known)
                kept.append(each)  # So that its id stays its own
                parts = list(self._parts(each))
                self.values.append((type(each).__qualname__, len(parts)))
                waiting += parts
        self.complete &= not waiting
        self.generators = Generators(self._generators)
        # What `changed` looks at first, as it is asked in every step.
        named = [place for place in self._places if isinstance(place[0], dict)]
        self._owners, self._keys = [each[0] for each in named], [each[1] for each in named]
        self._others = [place for place in self._places if not isinstance(place[0], dict)]
        self._arrays = [each for each in self._contents if isinstance(each[0], np.ndarray)]
        self._views = [
            view for container, _ in self._contents for view in (*_views(container), [_ABSENT])
        ]
        self._glance = self._look()

    @property
    def named(self) -> list[tuple[str, Any]]:
        """The globals and the attributes of classes, with their names."""
        named = [place[1:] for place in self._places]
        for container, held in self._contents:
            named += zip(held[::2], held[1::2], strict=True) if isinstance(container, type) else ()
        return named

    def changed(self) -> str | None:
        """The name of something that is no longer as it was, or None."""
        places, contents, now = self._others, self._arrays, self._look()
        if len(now) != len(self._glance) or not all(map(is_, now, self._glance)):
            places, contents = self._places, self._contents
        for owner, name, value in places:
            if _read(owner, name) is not value:
                return "a variable" if isinstance(owner, CellType) else f"`{name}`"
        return next((_difference(*each) for each in contents if not _same(*each)), None)

    def _look(self) -> list[Any]:
        held = map(dict.get, self._owners, self._keys, repeat(_ABSENT))
        return [*held, *chain.from_iterable(self._views)]

    def restore(self) -> None:
        """Put back, in place, whatever has changed."""
        for owner, name, value in self._places:
            if _read(owner, name) is not value:
                _write(owner, name, value)
        for container, before in self._contents:
            if not _same(container, before):
                _refill(container, before)

    def _parts(self, thing: Any) -> Iterator[Any]:
        """Note what `thing` holds now, and yield it."""
        if is_generator(thing):
            self._generators.append(thing)
            return
        if isinstance(thing, _LIVE):
            return
        if isinstance(thing, ModuleType):
            yield thing.__name__
            if self._is_own(thing) or self._has_settings(thing):
                self._modules.append(thing)
                yield from self._of_module(thing, self._names)
        elif isinstance(thing, type | FunctionType):
            yield thing.__qualname__
            if self._is_own(thing):
                yield from self._of_class(thing) if isinstance(thing, type) else self._of(thing)
            elif isinstance(thing, type) and self._has_settings(thing):
                yield from self._of_class(thing)
            elif "<locals>" in thing.__qualname__ and _package(thing) in PACKAGES:
                names = "__closure__", "__defaults__", "__kwdefaults__"  # It may hold a user's.
                yield from (getattr(thing, name, None) for name in names)
        elif isinstance(thing, CodeType):
            yield from (thing.co_code, thing.co_names, thing.co_consts)
        elif isinstance(thing, CellType):
            yield from self._place(thing, "cell_contents")
        elif isinstance(thing, MethodType):
            yield from (thing.__self__, thing.__func__)
        elif isinstance(thing, property):
            yield thing.fget
        elif isinstance(thing, cached_property):
            yield thing.func
        elif isinstance(thing, staticmethod | classmethod):
            yield thing.__func__
        elif isinstance(thing, partial):
            yield from (thing.func, thing.args, thing.keywords)
        elif isinstance(thing, np.ndarray):
            yield from self._of_array(thing)
        elif hasattr(type(thing), "detach") and hasattr(thing, "cpu"):  # A PyTorch tensor
            yield thing.detach().cpu().numpy()
        elif hasattr(type(thing), "get_parameters") and hasattr(thing, "policy"):
            yield from (type(thing), thing.policy.state_dict())  # A model, less its environment
        elif inspect.getattr_static(thing, "py_func", None) is not None:
            yield thing.py_func  # Numba's
        else:
            yield from self._of_instance(thing)

    def _of_instance(self, thing: Any) -> Iterator[Any]:
        kind = type(thing)
        if isinstance(thing, dict | list | set | deque | bytearray):
            self._contents.append((thing, _listed(thing)))
        if isinstance(thing, set | frozenset):
            yield from sorted(thing, key=ascii)
        elif isinstance(thing, dict | list | tuple | deque | bytearray):
            yield from _listed(thing)
        elif not hasattr(thing, "__dict__") and not hasattr(kind, "__slots__"):
            try:
                yield pickle.dumps(thing)
            except Exception:  # Compiled code and its descriptors have names. The rest is hidden.
                self.complete &= hasattr(thing, "__name__") and not hasattr(thing, "send")
        if kind.__module__ == "builtins":
            return
        yield kind
        if _package(kind) in PACKAGES:  # What ours compute on demand is no state.
            names = getattr(kind, "__dataclass_fields__", ())
            self.complete &= bool(
                names or not getattr(thing, "__dict__", None)
            )  # A game is hidden.
            yield from (getattr(thing, name) for name in names)
            return
        if isinstance(getattr(thing, "__dict__", None), dict):
            yield vars(thing)
        for base in kind.__mro__ if hasattr(kind, "__slots__") else ():
            for name, member in vars(base).items() if not is_ours(base) else ():
                if isinstance(member, MemberDescriptorType):
                    yield from self._place(thing, name)

    def _of_array(self, array: Any) -> Iterator[Any]:
        self._bytes += array.nbytes
        if array.dtype.hasobject:
            yield from array.flat
        elif self._bytes > MOST_BYTES:
            self.complete = False
        else:
            self.values.append(before := array.copy())
            if array.flags.writeable:
                self._contents.append((array, before))
            yield from (array.shape, array.dtype.str)

    def _of_class(self, kind: type) -> Iterator[Any]:
        self._contents.append((kind, _listed(kind)))
        yield from kind.__bases__
        yield from _listed(kind)

    def _of(self, function: FunctionType) -> Iterator[Any]:
        self.functions.append(function)
        code = function.__code__
        yield from (code, function.__defaults__, function.__kwdefaults__, function.__closure__)
        yield vars(function) or None
        names, own, imports = names_in(code)
        yield from self._globals(function.__globals__, names if "globals" in own else own)
        for name in sorted(imports):
            yield from self._imported(name, function.__globals__.get("__package__"))
        fresh, self._names = names - self._names, self._names.union(names)
        for module in self._modules:
            yield from self._of_module(module, fresh)

    def _of_module(self, module: ModuleType, names: Collection[str]) -> Iterator[Any]:
        """What code with these names may read of it."""
        if _BY_NAME.intersection(names) and module.__name__ != "__main__":
            self._contents.append((vars(module), _listed(vars(module))))
            if self._is_own(module):  # A library's names lead to every other library.
                names = {*names, *vars(module)}
        yield from self._globals(vars(module), names)

    def _imported(self, name: str, package: str | None) -> Iterator[ModuleType]:
        """The user's own module that a function imports, and the packages above it."""
        with suppress(Exception):  # The function will say what is wrong, if it gets that far.
            name = importlib.util.resolve_name(name, package)
            top = name.partition(".")[0]
            found: Any = None if top in sys.modules else importlib.util.find_spec(top)
            if self._settings and name in sys.modules:
                yield from (sys.modules[name], sys.modules[top])
            elif top in sys.modules or not is_installed(top, found):
                own = top not in sys.stdlib_module_names and self._is_own(__import__(top))
                yield from (importlib.import_module(name), sys.modules[top]) if own else ()

    def _globals(self, namespace: dict[str, Any], names: Collection[str]) -> Iterator[Any]:
        for name in sorted(names):
            if not name.startswith("__"):
                yield from self._place(namespace, name)

    def _place(self, owner: Any, name: str) -> Iterator[Any]:
        self._places.append((owner, name, value := _read(owner, name)))
        if value is not _ABSENT:
            yield from (name, value)

    def _is_own(self, code: Any) -> bool:
        """Whether a module, a class or a function is the user's, and not a library's."""
        if (package := _package(code)) in self._homes or package in PACKAGES:
            return package in self._homes
        return not is_installed(package, getattr(sys.modules.get(package), "__spec__", None))

    def _has_settings(self, code: Any) -> bool:
        return self._settings and _package(code) not in SETTLED


def _package(thing: Any) -> str:
    module = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")
    return str(module or type(thing).__module__).partition(".")[0]


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> tuple[frozenset[str], ...]:
    """All that may be a name in some code; the names of globals; and the modules it imports."""
    steps = list(dis.get_instructions(code))
    own = {
        step.argval
        for step in steps
        if step.opname.endswith(("_GLOBAL", "_NAME")) and step.opname != "IMPORT_NAME"
    }
    imports = {
        "." * steps[at - 2].argval + step.argval
        for at, step in enumerate(steps)
        if step.opname == "IMPORT_NAME" and isinstance(steps[at - 2].argval, int)
    }
    texts = {each for each in code.co_consts if isinstance(each, str) and each.isidentifier()}
    inner = [names_in(each) for each in code.co_consts if isinstance(each, CodeType)]
    found = {*code.co_names, *texts}, own, imports
    return tuple(
        frozenset(mine).union(*theirs) for mine, *theirs in zip(found, *inner, strict=True)
    )


def _listed(container: Any) -> list[Any]:
    """Its items, or its keys and values in turn. Of a class, what its author wrote."""
    if isinstance(container, type):
        skipped = re.compile("_abc_impl|__(?!(call|getattr|init|post_init)__).*__").fullmatch
        container = {name: v for name, v in sorted(vars(container).items()) if not skipped(name)}
    if isinstance(container, dict):
        return [each for pair in container.items() for each in pair]
    return list(container)


def _views(container: Any) -> list[Any]:
    """What shows a container's items whenever it is gone through."""
    if isinstance(container, type | dict):
        return (
            [vars(container).values()]
            if isinstance(container, type)
            else [container, container.values()]
        )
    return [] if isinstance(container, np.ndarray) else [container]


def _difference(container: Any, before: Any) -> str:
    if isinstance(container, type | dict):
        now, then = _listed(container), dict(zip(before[::2], before[1::2], strict=True))
        for name, value in zip(now[::2], now[1::2], strict=True):
            if then.get(name, _ABSENT) is not value:
                return f"`{name}`"
    return f"one of its {type(container).__name__}s"


def _same(container: Any, before: Any) -> bool:
    if isinstance(container, np.ndarray):
        return container.tobytes() == before.tobytes()
    now = _listed(container)
    return len(now) == len(before) and all(map(is_, now, before))


def _refill(container: Any, before: Any) -> None:
    if isinstance(container, np.ndarray):
        container[...] = before
    elif isinstance(container, type | dict):
        held = dict(zip(before[::2], before[1::2], strict=True))
        for name in _listed(container)[::2]:
            if isinstance(container, dict) or name not in held:
                _write(container, name, _ABSENT)
        for name, value in held.items():
            _write(container, name, value)
    else:
        container.clear()
        (container.update if isinstance(container, set) else container.extend)(before)


def _read(owner: Any, name: Any) -> Any:
    if isinstance(owner, dict):
        return owner.get(name, _ABSENT)
    try:
        return getattr(owner, name)
    except (AttributeError, ValueError):  # An empty slot or cell
        return _ABSENT


def _write(owner: Any, name: Any, value: Any) -> None:
    kind: Any = type if isinstance(owner, type) else object
    with suppress(AttributeError, KeyError):
        if isinstance(owner, dict):
            owner.__delitem__(name) if value is _ABSENT else owner.__setitem__(name, value)
        else:
            kind.__delattr__(owner, name) if value is _ABSENT else kind.__setattr__(
                owner, name, value
            )


def is_ours(thing: Any) -> bool:
    """Whether a mediator or a policy comes with this package, and so is known to keep no state.

    A subclass of ours is not, nor one of ours that holds a user's code.
    """
    ours = _package(thing) in PACKAGES
    return ours and not (hasattr(thing, "wrappers") or getattr(thing, "foreign", False))
