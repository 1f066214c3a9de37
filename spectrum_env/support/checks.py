"""Argument checks and size limits. Every error names the cause and the valid values.

Pydantic's errors name one end of a range and no valid key, and it either takes True for 1 or
refuses NumPy's integers.
"""

import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

PACKAGES = ("spectrum_env", "spectrum_baselines", "spectrum_agents", "spectrum_benchmarks")
MAX_USERS = 2_000_000
MAX_CHANNELS = 256
MAX_APPLICATIONS = 256
MAX_CELLS = 127
MAX_NETWORKS = 4096
MAX_PERIODS = 1_000_000
MAX_ROUNDS = 10_000
MAX_ENTRIES = 50_000_000  # networks x users x channels
MAX_BANDS = 20_000_000  # networks x cells x channels
MAX_SEED = 2**128 - 1
#: In the name of an array of a memory, this marks a private one, which has users first.
OWN = "user: "
_said: ContextVar[tuple[dict[str, type[Warning]], bool]] = ContextVar("said")


class DoubtfulSurvey(UserWarning):
    """A survey was read, but perhaps not as it was meant."""


class SlowMediator(UserWarning):
    """A mediator on the board does something that its trace cannot, and so is much slower."""


class TraceMismatch(RuntimeWarning):
    """The trace of a mediator on the board gave another answer than its code in plain NumPy."""


def integer(name: str, value: Any, low: int, high: int) -> int:
    """Check an integer from `low` to `high`. An error calls it `name`."""
    if type(value) is int and low <= value <= high:
        return value
    wanted = f"{name} must be an integer from {low:,} to {high:,}, got {value!r}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(wanted)
    if not low <= int(value) <= high:
        raise ValueError(wanted)
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    """Check a finite number from `low` to `high`."""
    wanted = f"{name} must be a number from {low:g} to {high:g}, got {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(wanted)
    value = plain(value)
    if not (low <= value <= high and abs(value) <= sys.float_info.max):
        raise ValueError(wanted)
    return float(value)


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own, since arithmetic on a small one would wrap or round."""
    return value.item() if isinstance(value, np.generic) else value


def plain_fields(record: Any) -> None:
    """Make the scalar fields of a frozen dataclass `plain`."""
    for name, value in list(vars(record).items()):
        if isinstance(value, np.generic):
            object.__setattr__(record, name, value.item())


def plain_arguments(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A decorator that makes a function's arguments `plain`, and gives each warning once a call."""

    @functools.wraps(function)
    def wrapped(*args: Any, **keywords: Any) -> Result:
        with warning_once():
            return function(*map(plain, args), **{name: plain(v) for name, v in keywords.items()})

    return wrapped


@contextmanager
def warning_once(quiet: bool = False) -> Iterator[dict[str, type[Warning]]]:
    """Within this `warn` repeats nothing, and notes each warning and its category in the dict.

    If `quiet`, it only notes them, in a new dict.
    """
    token = _said.set(({}, False) if quiet else _said.get(({}, True)))
    try:
        yield _said.get()[0]
    finally:
        _said.reset(token)


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, valid: Collection[str]) -> str:
    """Check a name."""
    if not isinstance(value, str) or value not in valid:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(valid)}")
    return value


def known(kind: str, given: Iterable[str], valid: Collection[str]) -> None:
    """Refuse any of the `given` keys that is not `valid`."""
    for key in given:
        if key not in valid:
            raise TypeError(f"unknown {kind} {key!r}; valid: {', '.join(valid) or 'none'}")


def sequence(name: str, value: Any, low: int, high: int) -> tuple[Any, ...]:
    """Check the length of a list, a tuple, a range or an array."""
    if not isinstance(value, list | tuple | range | np.ndarray) or getattr(value, "ndim", 1) == 0:
        raise TypeError(f"{name} must be a list, got {value!r}")
    if not low <= len(value[: high + 1]) <= high:  # A range may be too long for `len`.
        wanted = f"{low}" if low == high else f"{low} to {high:,}"
        given = value if isinstance(value, range) else f"{len(value):,}"
        raise ValueError(f"{name} must have {wanted} items, got {given}")
    return tuple(map(plain, value))


def numeric(name: str, value: Any) -> Array:
    """Check an array of real numbers. It is not copied."""
    if isinstance(value, range) and value[MAX_ENTRIES:]:
        raise ValueError(f"{name} must have at most {MAX_ENTRIES:,} entries, got {value!r}")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, got {value!r:.60}")
    return array


def entries(networks: int, users: int, channels: int) -> None:
    """Refuse a game too large to hold, before anything is allocated."""
    if networks * users * channels > MAX_ENTRIES:
        raise ValueError(
            f"{networks:,} network(s) x {users:,} users x {channels} channels is past the limit "
            f"of {MAX_ENTRIES:,} entries; lower n_users, n_channels or the number of networks"
        )


def function_name(function: Any) -> str:
    """What an error calls a user's function."""
    inner = getattr(function, "func", function)
    return str(getattr(inner, "__name__", type(inner).__name__))


def parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    """Those of a user's function, whose annotations may name what is imported only for typing."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF).parameters
    return inspect.signature(function).parameters


def read_only(array: Array) -> Array:
    """Return a view of `array` that cannot be written."""
    view = array.view()
    view.flags.writeable = False
    return view


def warn(
    message: str, category: type[Warning] = UserWarning, line: tuple[str, int] | None = None
) -> None:
    """Warn from the caller's own line or another, every time, so that a second run warns too."""
    said, aloud = _said.get(({}, True))
    repeated, said[message] = message in said, category
    if repeated or not aloud:
        return
    frame: Any = sys._getframe(1)
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in PACKAGES:
        frame = frame.f_back
    warnings.warn_explicit(message, category, *line or (frame.f_code.co_filename, frame.f_lineno))
