"""A mediator's options: setting them on a copy, and the file in which tuned ones are stored."""

import copy
import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

from spectrum_env.mediators import protocol
from spectrum_env.support import checks
from spectrum_env.support.files import StrPath, read_text, refuse

FORMAT, KIND = 1, "tuned mediator"
MAX_BYTES = 2**20


def with_options(mediator: Any, options: Mapping[str, Any]) -> Any:
    """A copy with other values for some arguments of its constructor, or for numbers that it has.

    The constructor runs again, so that what it works out follows. As in scikit-learn, it must keep
    each argument in an attribute of the same name.
    """
    name, arguments = protocol.name_of(mediator), _arguments(mediator)
    numbers = [
        key
        for key, value in inspect.getmembers_static(mediator)
        if not key.startswith("_") and isinstance(value, Real) and not isinstance(value, bool)
    ]
    checks.known(f"option of mediator {name!r}:", options, dict.fromkeys([*arguments, *numbers]))
    if lost := [key for key in arguments if key not in options and not hasattr(mediator, key)]:
        raise ValueError(
            f"to take options, mediator {name!r} must keep each argument of its constructor under "
            f"the same name: self.{lost[0]} = {lost[0]}"
        )
    changed = copy.copy(mediator)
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
    return changed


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
    content = header | {"code": _code(mediator), "options": dict(options)} | about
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
    if content.get("code") and _code(mediator) not in (None, content["code"]):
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
