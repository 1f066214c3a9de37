"""A mediator's options: setting them on a copy, and the file in which tuned ones are stored."""

import copy
import dis
import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from spectrum_env.mediators import protocol
from spectrum_env.support import checks
from spectrum_env.support.files import StrPath, read_text, refuse
from spectrum_env.support.holdings import Holdings, is_ours

FORMAT, KIND = 1, "tuned mediator"
MAX_BYTES = 2**20


def with_options(mediator: Any, options: Mapping[str, Any]) -> Any:
    """A copy with other values for some arguments of its constructor, or for numbers that it has.

    The constructor runs again, so that what it works out follows. As in scikit-learn, it must keep
    each argument in an attribute of the same name.
    """
    name, arguments = protocol.name_of(mediator), _arguments(mediator)
    numbers = [key for key, value in inspect.getmembers_static(mediator) if _is_number(key, value)]
    checks.known(f"option of mediator {name!r}:", options, dict.fromkeys([*arguments, *numbers]))
    if lost := [key for key in arguments if key not in options and not hasattr(mediator, key)]:
        raise ValueError(
            f"to take options, mediator {name!r} must keep each argument of its constructor under "
            f"the same name: self.{lost[0]} = {lost[0]}"
        )
    changed = _without_caches(mediator)
    plain = {key: value for key, value in options.items() if key not in arguments}
    for key, value in plain.items():
        checks.number(f"option {key!r} of mediator {name!r}", value, -1e300, 1e300)
        object.__setattr__(changed, key, checks.plain(value))
    changed.__init__(**{k: options[k] if k in options else getattr(mediator, k) for k in arguments})
    if reset := [key for key, value in plain.items() if getattr(changed, key) != value]:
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
    """The options that set a mediator apart from a new one of its class, if JSON can hold them."""
    arguments, kind = _arguments(mediator), type(mediator)
    defaults = inspect.signature(mediator.__init__).parameters
    held = {key: getattr(mediator, key) for key in arguments if hasattr(mediator, key)}
    found = {key: (value, defaults[key].default) for key, value in held.items()}
    blank = object.__new__(kind)
    with suppress(Exception):  # What the constructor works out is no option.
        blank.__init__(**held)
    for key, value in getattr(_without_caches(mediator), "__dict__", {}).items():
        if _is_number(key, value) and key not in getattr(blank, "__dict__", ()):
            found[key] = value, getattr(kind, key, None)
    options = {}
    for key, (value, default) in found.items():
        with suppress(TypeError, ValueError):
            if not np.array_equal(value, default):
                options[key] = json.loads(json.dumps(checks.plain(value), allow_nan=False))
    return options


def _is_number(key: str, value: Any) -> bool:
    return not key.startswith("_") and isinstance(value, Real) and not isinstance(value, bool)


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
    for function in Holdings(type(mediator)).functions:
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


def is_file(spec: Any) -> bool:
    """Whether a mediator, or its options, are given as a file."""
    return isinstance(spec, os.PathLike) or (
        isinstance(spec, str) and spec.lower().endswith(".json")
    )


def as_tuned(mediator: Any, options: Mapping[str, Any], **about: Any) -> str:
    """The text of a file that holds these options of a mediator. `about` is for its readers."""
    header = {"format": FORMAT, "kind": KIND, "mediator": protocol.name_of(mediator)}
    digests = {key: digest(mediator) for key, digest in _DIGESTS.items()}
    content = header | digests | {"options": dict(options)} | about
    return json.dumps(content, indent=1, allow_nan=False)


def read_tuned(path: StrPath) -> dict[str, Any]:
    """The checked content of such a file. Nothing that it names is imported."""
    try:
        content = json.loads(read_text(path, MAX_BYTES))
    except json.JSONDecodeError as error:
        refuse(path, error.lineno, f"not valid JSON: {error.msg}")
    except RecursionError:
        content = None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        refuse(path, None, "not a tuned mediator; give the tuned.json that `tune` wrote")
    if (version := content.get("format")) != FORMAT:
        refuse(path, None, f"format {version!r} is not known; this version reads format {FORMAT}")
    if not (isinstance(content.get("mediator"), str) and isinstance(content.get("options"), dict)):
        refuse(path, None, "it is damaged: it needs a `mediator`'s name and its `options`")
    return content


def tuned(mediator: Any, path: StrPath) -> Any:
    """A copy of the mediator with the options that were fitted for it."""
    content, name = read_tuned(path), protocol.name_of(mediator)
    if content["mediator"] != name:
        refuse(path, None, f"it was fitted for {content['mediator']!r}, not for {name!r}")
    if any(
        content.get(key) and f(mediator) not in (None, content[key]) for key, f in _DIGESTS.items()
    ):
        checks.warn(f"{path} may be stale: the code of {name!r} has changed since it was fitted")
    if isinstance(doubt := content.get("doubt"), str):
        checks.warn(f"{path}: {doubt:.300}")
    try:
        return with_options(mediator, content["options"])
    except (TypeError, ValueError) as error:
        refuse(path, None, str(error))


def _code(mediator: Any) -> str | None:
    """A digest of the source of a user's class."""
    if type(mediator).__module__.partition(".")[0] in checks.PACKAGES:
        return None
    try:
        return hashlib.sha256(inspect.getsource(type(mediator)).encode()).hexdigest()[:16]
    except (OSError, TypeError):
        return None


def _uses(mediator: Any) -> str | None:
    """A digest of what a user's class inherits and calls, and of the numbers that this reads."""
    if is_ours(mediator):
        return None
    holdings = Holdings(type(mediator))
    texts = [f"{name} = {value!r}" for name, value in holdings.numbers]
    for function in holdings.functions:
        with suppress(OSError, TypeError):  # A method that a dataclass wrote has no source.
            texts.append(inspect.getsource(function.__code__))
    return hashlib.sha256("\n".join(sorted(set(texts))).encode()).hexdigest()[:16]


#: By their keys in a file. One of an earlier version has the first alone.
_DIGESTS = {"code": _code, "uses": _uses}
