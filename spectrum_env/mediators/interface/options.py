"""A mediator's options: reading them, and setting them on a copy."""

import copy
import dis
import inspect
import json
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from spectrum_env.guards.snapshot import Snapshot, is_ours
from spectrum_env.mediators.interface import protocol
from spectrum_env.support import checks

MOST_STORED = 5000  # Entries of an array. A larger one is data, which a tuned.json does not hold.


def with_options(mediator: Any, options: Mapping[str, Any]) -> Any:
    """A copy with other values for arguments of its constructor, or for its numbers and arrays.

    The constructor runs again, so that what it works out follows. As in scikit-learn, it must keep
    each argument in an attribute of the same name.
    """
    name, arguments = protocol.name_of(mediator), _arguments(mediator)
    numbers = [key for key, value in inspect.getmembers_static(mediator) if _is_numeric(key, value)]
    checks.known(f"option of mediator {name!r}:", options, dict.fromkeys([*arguments, *numbers]))
    if lost := [key for key in arguments if key not in options and not hasattr(mediator, key)]:
        raise ValueError(
            f"to take options, mediator {name!r} must keep each argument of its constructor under "
            f"the same name: self.{lost[0]} = {lost[0]}"
        )
    changed = _without_caches(mediator)
    options = {
        key: _like(
            getattr(mediator, key, None),
            value,
            f"option {key!r} of mediator {name!r}",
            key in arguments,
        )
        for key, value in options.items()
    }
    plain = {key: value for key, value in options.items() if key not in arguments}
    for key, value in plain.items():
        object.__setattr__(changed, key, checks.plain(value))
    changed.__init__(**{k: options[k] if k in options else getattr(mediator, k) for k in arguments})
    if reset := [
        key for key, value in plain.items() if not np.array_equal(getattr(changed, key), value)
    ]:
        raise ValueError(
            f"the constructor of mediator {name!r} sets {reset[0]!r}; to make that an option, "
            "make it an argument"
        )
    if options and (kept := _worked_out(mediator, changed) - options.keys()):
        checks.warn(
            f"mediator {name!r} holds {min(kept)!r}, which one of its methods set. If that follows "
            "from an option, it is now stale: set it in the constructor, or use a cached_property"
        )
    return changed


def options_of(mediator: Any) -> dict[str, Any]:
    """The options that set a mediator apart from a new one of its class.

    Parameters
    ----------
    mediator : object
        Any mediator.

    Returns
    -------
    dict
        Those that JSON can hold.
    """
    arguments, kind = _arguments(mediator), type(mediator)
    defaults = inspect.signature(mediator.__init__).parameters
    held = {key: getattr(mediator, key) for key in arguments if hasattr(mediator, key)}
    found = {key: (value, defaults[key].default) for key, value in held.items()}
    blank = object.__new__(kind)
    with suppress(Exception):  # What the constructor works out is no option.
        blank.__init__(**held)
    for key, value in getattr(_without_caches(mediator), "__dict__", {}).items():
        declared = isinstance(value, Real) or hasattr(kind, key)
        if declared and _is_numeric(key, value) and key not in getattr(blank, "__dict__", ()):
            found[key] = value, getattr(kind, key, None)
    options = {}
    for key, (value, default) in found.items():
        with suppress(TypeError, ValueError):
            if not np.array_equal(value, default):
                options[key] = json.loads(json.dumps(value, allow_nan=False, default=_listed))
    return options


def _is_numeric(key: str, value: Any) -> bool:
    """Whether an attribute is a number, or an array or a list of them."""
    if key.startswith("_") or not isinstance(value, Real | np.ndarray | list | tuple):
        return False
    with suppress(ValueError):
        return (isinstance(value, Real) and not isinstance(value, bool)) or (
            np.asarray(value).dtype.kind in "iuf" and np.size(value) > 0
        )
    return False


def _like(present: Any, value: Any, name: str, argument: bool) -> Any:
    """A checked value in the form of the `present` one, as a file holds an array as lists.

    An `argument` is the constructor's to check.
    """
    if argument:
        listed = isinstance(present, np.ndarray) and isinstance(value, list)
        return checks.numeric(name, value) if listed else value
    if isinstance(present, Real):
        checks.number(name, value, -1e300, 1e300)
        return value
    array = checks.numeric(name, value)
    if array.shape != np.shape(present) or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be finite numbers of shape {np.shape(present)}, got {value!r:.60}"
        )
    if isinstance(present, np.ndarray):
        return array.astype(np.result_type(array, present))
    return type(present)(array.tolist())


def _listed(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic) or value.size > MOST_STORED:
        raise TypeError
    return value.tolist()


def _without_caches(mediator: Any) -> Any:
    """A copy that has forgotten what each `cached_property`, or its like, has worked out."""
    changed = copy.copy(mediator)
    for key in list(getattr(changed, "__dict__", ())):
        found = inspect.getattr_static(type(changed), key, None)
        if hasattr(found, "__get__") and not (callable(found) or hasattr(found, "__set__")):
            del vars(changed)[key]
    return changed


def _worked_out(mediator: Any, changed: Any) -> set[str]:
    """What the copy shares with the mediator, and only other methods than `__init__` set."""
    if is_ours(mediator):
        return set()
    stored: dict[bool, set[str]] = {True: set(), False: set()}
    for function in Snapshot(type(mediator)).functions:
        steps = dis.get_instructions(function)
        starts = function.__name__ in ("__init__", "__post_init__")
        stored[starts] |= {step.argval for step in steps if step.opname == "STORE_ATTR"}
    return {
        key
        for key, value in getattr(changed, "__dict__", {}).items()
        if key in stored[False] - stored[True] and not isinstance(value, int | str | None)
        if value is vars(mediator).get(key)
    }


def _arguments(mediator: Any) -> list[str]:
    given = inspect.signature(mediator.__init__).parameters.values()
    return [e.name for e in given if e.kind in (e.POSITIONAL_OR_KEYWORD, e.KEYWORD_ONLY)]
