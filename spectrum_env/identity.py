"""A readable JSON description of a set-up, which says whose a folder or a checkpoint is.

It is part of our stored formats. It lists the arguments as they were given, and names files and
users' modules by their content. Whether the code that those reach has changed is a `fingerprint`.
"""

import dataclasses
import hashlib
import inspect
import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from spectrum_env.guards.fingerprint import source_digest
from spectrum_env.mediators.interface.tuned import is_file, read_tuned
from spectrum_env.policies.protocol import statistics_of
from spectrum_env.scenarios.file import load_scenario
from spectrum_env.scenarios.scenario import SCENARIOS
from spectrum_env.support import frames
from spectrum_env.support.checks import PACKAGES

_DEPTH = 8


def identity(value: Any, depth: int = 0) -> Any:
    """Describe a set-up as JSON. Past eight levels of `depth`, only a type's name is given."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else repr(value)
    if isinstance(value, np.generic):
        return identity(value.item())
    if isinstance(value, range | bytes | complex):
        return repr(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if frames.is_frame(value):
        return {"sha256": frames.digest(value)}
    if hasattr(value, "detach"):  # A PyTorch tensor
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "sha256": _digest(value.tobytes())}
    if depth > _DEPTH:
        return type(value).__name__
    if isinstance(value, set | frozenset):
        return sorted(str(identity(item, depth + 1)) for item in value)
    if isinstance(value, list | tuple):
        return [identity(item, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {
            key if isinstance(key, str) else str(identity(key, depth + 1)): _entry(key, item, depth)
            for key, item in value.items()
        }
    return _object(value, depth)


def _entry(key: Any, value: Any, depth: int) -> Any:
    is_path = isinstance(value, str | os.PathLike)
    if key == "measurements" and is_path:
        with open(value, "rb") as file:
            return {"sha256": hashlib.file_digest(file, "sha256").hexdigest()}
    if key in ("mediator", "mediator_options") and is_file(value):
        return {name: read_tuned(value)[name] for name in ("mediator", "options")}
    if key == "scenario" and is_path and value not in SCENARIOS:
        value = load_scenario(value)
    return identity(value, depth + 1)


def _object(value: Any, depth: int) -> dict[str, Any]:
    code = value if inspect.isroutine(value) or inspect.isclass(value) else type(value)
    module, name = code.__module__, code.__qualname__
    if (package := str(module).partition(".")[0]) in PACKAGES:  # Ours may move within it.
        described = {"type": f"{package}:{name}"}
    else:
        source = source_digest(inspect.getmodule(code) or code)
        described = {"type": f"{module}:{name}", "source": source or "unavailable"}
    state = _state(value)
    return described | ({"state": identity(state, depth + 1)} if state else {})


def _state(value: Any) -> Any:
    """What sets an object apart from others with the same code."""
    if inspect.isclass(value) or inspect.ismodule(value):
        return None
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__self__]
    if inspect.isfunction(value):
        code = value.__code__
        held: list[Any] = [
            inspect.getclosurevars(value).nonlocals,
            value.__defaults__,
            value.__kwdefaults__,
        ]
        if value.__name__ == "<lambda>" or code.co_filename.startswith("<"):  # Not known by name
            constants = [each for each in code.co_consts if not inspect.iscode(each)]
            held += [_digest(code.co_code), code.co_names, constants]
        return held if any(held) else None
    if hasattr(value, "get_parameters") or hasattr(value, "state_dict"):  # A trained model
        whole = hasattr(value, "get_parameters")
        weights = value.get_parameters().get("policy") if whole else value.state_dict()
        scaling = statistics_of(value)
        return [weights, scaling.obs_rms, scaling.clip_obs] if scaling else weights
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    try:
        return value.__getstate__()  # Its __dict__ and its slots
    except TypeError:
        return None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
