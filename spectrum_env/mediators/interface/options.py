"""A mediator's options: reading them, and setting them on a copy."""

import copy
import dataclasses
import functools
import inspect
import json
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, TypeVar, dataclass_transform

import numpy as np

from spectrum_env.guards.attributes import assigned, held_by
from spectrum_env.guards.fingerprint import fingerprint
from spectrum_env.mediators.interface import protocol
from spectrum_env.support import checks

MOST_STORED = 5000  # Entries of an array. A larger one is data, which a tuned.json does not hold.
#: What the game asks of a mediator. Whatever these assign, they can work out again.
PLAYING = (
    *("suggest", "suggest_batch", "play", "guarantee", "spending"),
    *("initial_memory", "initial_user_memory"),
)
NO_OPTIONS = ("name", "senses_load")
Kind = TypeVar("Kind", bound=type)


@dataclass_transform(frozen_default=True)
def configurable(kind: Kind) -> Kind:
    """A frozen dataclass whose defaults a subclass changes by assigning them, as `rounds = 5`."""
    made: Any = dataclasses.dataclass(frozen=True)(kind)
    usual, names = made.__init__, [each.name for each in dataclasses.fields(made)]

    @functools.wraps(usual)
    def construct(self: Any, *args: Any, **given: Any) -> None:
        defaults = {name: getattr(type(self), name) for name in names[len(args) :]}
        usual(self, *args, **defaults | given)

    made.__init__ = construct
    return made


def check_defaults(mediator: Any) -> None:
    """Refuse a user's dataclass whose constructor has overruled what its subclass assigned."""
    kind = type(mediator)
    if not dataclasses.is_dataclass(kind):
        return
    owner: Any = next(each for each in kind.__mro__ if "__dataclass_fields__" in vars(each))
    if hasattr(owner.__init__, "__wrapped__"):  # It is `configurable`.
        return
    for field in dataclasses.fields(kind):
        wanted = inspect.getattr_static(kind, field.name, field.default)
        overruled = getattr(mediator, field.name, None) is field.default
        if overruled and wanted is not field.default and not hasattr(wanted, "__get__"):
            raise TypeError(
                f"{kind.__name__}.{field.name} has no effect, as the constructor sets it. Write "
                f"{kind.__name__}({field.name}=...), or annotate it and make the class a dataclass"
            )


def with_options(mediator: Any, options: Mapping[str, Any]) -> Any:
    """A copy with other values for arguments of its constructor, or for its plain attributes.

    The constructor runs again, so that what it works out follows. As in scikit-learn, it must keep
    each argument in an attribute of the same name.
    """
    name, arguments = protocol.name_of(mediator), _arguments(mediator)
    changed = _without_caches(mediator)
    others = [key for key, value in inspect.getmembers_static(changed) if _is_option(key, value)]
    checks.known(f"option of mediator {name!r}:", options, dict.fromkeys([*arguments, *others]))
    if lost := [key for key in arguments if key not in options and not hasattr(mediator, key)]:
        raise ValueError(
            f"to take options, mediator {name!r} must keep each argument of its constructor under "
            f"the same name: self.{lost[0]} = {lost[0]}"
        )
    if doubtful := _doubtful(mediator) - options.keys():
        raise ValueError(
            f"mediator {name!r} holds {min(doubtful)!r}, which was set after its constructor "
            "ran, and may not suit other options. Give a new object, and make that a named "
            "argument, or work it out in the constructor or in a cached_property"
        )
    options = {
        key: _like(
            getattr(changed, key, None),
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
    return changed


def options_of(mediator: Any) -> dict[str, Any]:
    """The options that set a mediator apart from a new one, as far as JSON can hold them."""
    arguments, kind = _arguments(mediator), type(mediator)
    defaults = {key: each.default for key, each in checks.parameters(mediator.__init__).items()}
    if hasattr(mediator.__init__, "__wrapped__"):
        defaults |= {key: getattr(kind, key) for key in arguments if hasattr(kind, key)}
    held = {key: getattr(mediator, key) for key in arguments if hasattr(mediator, key)}
    found = {key: (value, defaults[key]) for key, value in held.items()}
    constructed = held_by(_constructed(mediator, object.__new__(kind)))  # Those are no options.
    for key, value in held_by(_without_caches(mediator)).items():
        declared = isinstance(value, Real) or hasattr(kind, key)
        if declared and _is_option(key, value) and key not in constructed:
            found[key] = value, getattr(kind, key, None)
    options = {}
    for key, (value, default) in found.items():
        with suppress(TypeError, ValueError):
            if not np.array_equal(value, default):
                options[key] = json.loads(json.dumps(value, allow_nan=False, default=_listed))
    return options


def _is_option(key: str, value: Any) -> bool:
    """Whether an attribute is a number, a flag, a text, None, or an array or list of numbers."""
    if key.startswith("_") or key in NO_OPTIONS:
        return False
    if isinstance(value, np.ndarray | list | tuple):
        with suppress(ValueError):
            return np.asarray(value).dtype.kind in "iuf" and np.size(value) > 0
    return isinstance(value, Real | str | None)


def _like(present: Any, value: Any, name: str, argument: bool) -> Any:
    """A checked value in the form of the `present` one, as a file holds an array as lists.

    An `argument` is the constructor's to check.
    """
    if argument:
        listed = isinstance(present, np.ndarray) and isinstance(value, list)
        return checks.numeric(name, value) if listed else value
    if present is None:
        return value
    if isinstance(present, bool):
        return checks.flag(name, value)
    if isinstance(present, str):
        if not isinstance(value, str):
            raise TypeError(f"{name} must be text, like {present!r}; got {value!r:.60}")
        return value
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
    """A copy that has forgotten what it worked out: as it played, or in a `cached_property`."""
    changed, kind = copy.copy(mediator), type(mediator)
    caches = assigned(kind, PLAYING) - set(_arguments(mediator))
    for key in held_by(changed):
        found = inspect.getattr_static(kind, key, None)
        cached = hasattr(found, "__get__") and not (callable(found) or hasattr(found, "__set__"))
        declared = found is not None and _is_option(key, found)
        if cached or (key in caches and not declared):
            object.__delattr__(changed, key)
    return changed


def _doubtful(mediator: Any) -> set[str]:
    """What it holds that a copy would lose to the constructor, or keep though it may be stale."""
    kind, arguments = type(mediator), checks.parameters(mediator.__init__)
    kept = _without_caches(mediator)
    one, other = (held_by(_constructed(mediator, copy.copy(kept))) for _ in range(2))
    made = held_by(_constructed(mediator, object.__new__(kind)))
    played, written, found = assigned(kind, PLAYING), assigned(kind, dir(kind)), set()
    for key, value in held_by(kept).items():
        if key in arguments:  # It goes to the constructor again.
            empty = isinstance(value, dict | list | set) and not value
            doubt = key in played and not (empty or value is arguments[key].default)
        elif key in made:  # What the constructor draws at random may differ.
            doubt = not _alike(value, one[key]) and _alike(one[key], other[key])
        else:
            doubt = key in written or key.startswith("_")
        if doubt:
            found.add(key)
    return found


def _alike(one: Any, other: Any) -> bool:
    return one is other or fingerprint(one) == fingerprint(other)


def _constructed(mediator: Any, target: Any) -> Any:
    """The `target` after the constructor has run with the mediator's arguments, if it can."""
    with suppress(Exception):
        target.__init__(**{key: getattr(mediator, key) for key in _arguments(mediator)})
    return target


def _arguments(mediator: Any) -> list[str]:
    given = checks.parameters(mediator.__init__).values()
    return [e.name for e in given if e.kind in (e.POSITIONAL_OR_KEYWORD, e.KEYWORD_ONLY)]
