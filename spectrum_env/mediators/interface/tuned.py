"""tuned.json: the file that holds a mediator's fitted options."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from spectrum_env.guards.fingerprint import portable_fingerprint
from spectrum_env.guards.snapshot import is_ours
from spectrum_env.mediators.interface import protocol
from spectrum_env.mediators.interface.options import with_options
from spectrum_env.support import checks
from spectrum_env.support.files import StrPath, read_versioned, refuse

FORMAT, KIND = 1, "tuned mediator"
MAX_BYTES = 2**20


def is_file(spec: Any) -> bool:
    """Whether a mediator, or its options, are given as a file."""
    return isinstance(spec, os.PathLike) or (
        isinstance(spec, str) and spec.lower().endswith(".json")
    )


def as_tuned(mediator: Any, options: Mapping[str, Any], **about: Any) -> str:
    """The text of a tuned.json. A `doubt` among its further keys is a warning in every use."""
    header = {"format": FORMAT, "kind": KIND, "mediator": protocol.name_of(mediator)}
    content = header | {"uses": _uses(mediator), "options": dict(options)}
    if arrays := [key for key in options if isinstance(getattr(mediator, key, None), np.ndarray)]:
        content["arrays"] = arrays  # JSON holds them as lists.
    return json.dumps(content | about, indent=1, allow_nan=False)


def read_tuned(path: StrPath) -> dict[str, Any]:
    """The checked content of such a file. Nothing that it names is imported."""
    what = "a tuned mediator; give the tuned.json that `tune` wrote"
    content = read_versioned(path, what, [FORMAT], MAX_BYTES)
    if content.get("kind") != KIND:
        refuse(path, None, f"not {what}")
    if not (isinstance(content.get("mediator"), str) and isinstance(content.get("options"), dict)):
        refuse(path, None, "it is damaged: it needs a `mediator`'s name and its `options`")
    return content


def tuned(mediator: Any, path: StrPath) -> Any:
    """A copy of the mediator with the options that were fitted for it."""
    content, name = read_tuned(path), protocol.name_of(mediator)
    if content["mediator"] != name:
        refuse(path, None, f"it was fitted for {content['mediator']!r}, not for {name!r}")
    current = (
        _uses(mediator),
        _uses(mediator, only_numbers=True),
    )  # Up to 0.7, files had the second.
    if not is_ours(mediator) and content.get("uses") not in (None, *current):
        checks.warn(f"{path} may be stale: the code of {name!r} has changed since it was fitted")
    if isinstance(doubt := content.get("doubt"), str):
        checks.warn(f"{path}: {doubt:.300}")
    try:
        arrays = content.get("arrays", ())
        options = {
            k: checks.numeric(k, v) if k in arrays else v for k, v in content["options"].items()
        }
        return with_options(mediator, options)
    except (TypeError, ValueError) as error:
        refuse(path, None, str(error))


def _uses(mediator: Any, only_numbers: bool = False) -> str | None:
    """The fingerprint of a user's class. Ours are known by name."""
    return None if is_ours(mediator) else portable_fingerprint(type(mediator), only_numbers)
