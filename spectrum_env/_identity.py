"""A JSON description of a set-up that changes whenever the set-up does.

Stored runs are resumed only if theirs is equal. Files and users' code enter by their content.
"""

import dataclasses
import hashlib
import inspect
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from spectrum_env.config import resolve_scenario
from spectrum_env.scenarios import SCENARIOS

_OURS = ("spectrum_env", "spectrum_baselines", "spectrum_agents", "spectrum_benchmarks")
_DEPTH = 8


def identity(value: Any, depth: int = 0) -> Any:
    """Describe keywords, or anything in them."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else repr(value)
    if isinstance(value, np.generic):
        return identity(value.item())
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "detach"):  # A PyTorch tensor
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "sha256": _digest(value.tobytes())}
    if depth > _DEPTH:
        return type(value).__name__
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
    if key == "scenario" and is_path and value not in SCENARIOS:
        value = resolve_scenario(value)
    return identity(value, depth + 1)


def _object(value: Any, depth: int) -> dict[str, Any]:
    code = value if inspect.isroutine(value) or inspect.isclass(value) else type(value)
    described = {"type": f"{code.__module__}:{code.__qualname__}"}
    if str(code.__module__).partition(".")[0] not in _OURS:
        try:
            described["source"] = _digest(
                inspect.getsource(inspect.getmodule(code) or code).encode()
            )
        except (OSError, TypeError):
            described["source"] = "unavailable"
    if hasattr(value, "get_parameters"):  # A Stable-Baselines3 model
        state = value.get_parameters().get("policy")
    elif hasattr(value, "state_dict"):
        state = value.state_dict()
    elif code is value:
        state = {}
    elif dataclasses.is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        state = getattr(value, "__dict__", {})
    return described | ({"state": identity(state, depth + 1)} if state else {})


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
