"""The file format of deviators, checkpoints and populations: safetensors, with a JSON description.

It holds numbers and text only, so loading runs no code.
"""

import json
import os
import re
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from spectrum_env import Scenario
from spectrum_env.toolkit import Array, StrPath, check_format, identity, refuse

#: Earlier ones are read as they are. 2 added `informed` and a view's `mode`, and 3 `informed-mlp`.
FORMAT = 3
MAX_BYTES = 256 * 2**20


def pack(content: str, description: dict[str, Any], tensors: dict[str, Array]) -> bytes:
    """A file's bytes. Its `content` is "deviator", "checkpoint" or "population"."""
    header = json.dumps({"format": FORMAT, "content": content, **description}, allow_nan=False)
    arrays = {name: np.array(tensor, order="C") for name, tensor in tensors.items()}
    return save(arrays, metadata={"spectrum-env": header})


def unpack(path: StrPath, content: str, *others: str) -> tuple[dict[str, Any], dict[str, Array]]:
    """The description and the tensors of a file that `pack` made, with one of these contents."""
    try:
        if os.path.getsize(path) > MAX_BYTES:
            refuse(path, None, f"the file is too large; the limit is {MAX_BYTES // 2**20} MiB")
    except OSError as error:
        refuse(path, None, f"cannot be read: {error.strerror}")
    try:
        with safe_open(os.fspath(path), framework="numpy") as file:
            description = json.loads((file.metadata() or {})["spectrum-env"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        version, found = description["format"], description["content"]
    except (SafetensorError, OSError, KeyError, TypeError, ValueError, RecursionError):
        refuse(
            path,
            None,
            f"not a spectrum-env {content} (.safetensors), or damaged. Pickles are never loaded: "
            "name a Stable-Baselines3 archive .zip, or load your model in a module, as module:name",
        )
    check_format(path, version, range(1, FORMAT + 1))
    if found not in (content, *others):
        refuse(path, None, f"this is a {found}, not a {content}")
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        refuse(path, None, "a weight is NaN or infinite")
    return description, tensors


def migrated(setup: Any) -> Any:
    """A checkpoint's set-up as `identity` describes it today.

    Up to release 0.7, our types were named with a module, and fields that had been added since the
    first release were left out at their defaults.
    """
    if isinstance(setup, list):
        return [migrated(each) for each in setup]
    if not isinstance(setup, dict):
        return setup
    setup = {key: migrated(each) for key, each in setup.items()}
    ours = re.fullmatch(r"(spectrum_[a-z]+)[\w.]*:(.+)", str(setup.get("type")))
    if ours and "source" not in setup:
        setup["type"] = f"{ours[1]}:{ours[2]}"
        if ours[2] == "Scenario":
            usual = identity(Scenario())["state"]
            setup["state"] = usual | setup["state"]
        elif ours[2] == "RankedView":
            setup["state"].setdefault("mode", False)
    return setup
