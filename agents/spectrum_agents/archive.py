"""Loads the policy of a Stable-Baselines3 archive. That runs code, as importing a module does."""

import importlib.util
import math
import os
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from spectrum_env import Policy
from spectrum_env.toolkit import StrPath, refuse, saw_scaled

MAX_BYTES = 2**30


def load_archive(path: StrPath) -> Policy:
    """Load the policy of a Stable-Baselines3 archive. That runs code, as an import does.

    Parameters
    ----------
    path : str or path
        What `model.save(path)` wrote, with any algorithm.

    Returns
    -------
    policy
        With the statistics of `VecNormalize`, if it needs them and they lie beside it.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            names, size = archive.namelist(), sum(each.file_size for each in archive.infolist())
    except zipfile.BadZipFile:
        refuse(path, None, "this is not a zip archive, or it is cut short")
    except OSError as error:
        refuse(path, None, f"cannot be read: {error.strerror}")
    if not {"data", "policy.pth"} <= set(names):
        refuse(path, None, "not a Stable-Baselines3 model; write one with model.save(path)")
    if size > MAX_BYTES:
        refuse(path, None, f"the model is too large; the limit is {MAX_BYTES // 2**20:,} MiB")
    if not importlib.util.find_spec("stable_baselines3"):
        refuse(path, None, 'it needs the train extra: in a clone, run pip install ".[train]"')
    from stable_baselines3.common.save_util import load_from_zip_file

    # A stored schedule is code for the Python that saved it, and playing needs none.
    unused = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"))
    try:
        data, parameters, _ = load_from_zip_file(
            os.fspath(path), custom_objects=unused, device="cpu"
        )
        assert data is not None
        options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, lambda _: 0.0, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        refuse(path, None, f"the model cannot be loaded; is a package of its missing? {error!r}")
    policy.name = os.path.basename(path)
    policy._last_obs = data.get("_last_obs")  # noqa: SLF001 (as the model has it)
    if not _saw_plain(data.get("_last_obs")):
        statistics = _statistics_beside(Path(path), seen_space=spaces[0])
        policy.get_vec_normalize_env = lambda: statistics
    return policy


def _saw_plain(last: Any) -> bool:
    """Whether the last training observation, or its newest frame, is one that some game gives.

    A frame has 3k + 4 entries; 1 more if ranked, 2 if users can be idle, and 14 in a city.
    """
    last = last.get("observation") if isinstance(last, dict) else last
    if last is None:
        return False
    rows = np.reshape(last, (len(last), -1))
    return any(
        not saw_scaled(rows[:, -size:], (size - more) // 3)
        for size in range(7, rows.shape[1] + 1)
        if rows.shape[1] % size == 0
        for more in (4, 5, 6, 7, 18, 19, 20, 21)
        if size > more and (size - more) % 3 == 0
    )


def _statistics_beside(path: Path, seen_space: Any) -> Any:
    """What `VecNormalize.save` stored for this archive, or None. It is a pickle, as that is."""

    def plain(file: Path) -> str:
        return re.sub(r"vec_?norm(ali[sz]e)?|stats|[\W_]", "", file.stem.lower())

    files = sorted([*path.parent.glob("*.pkl"), *(path.parent / path.stem).glob("*.pkl")])
    named = [file for file in files if plain(file) == plain(path)]  # As CheckpointCallback does
    found = named or [file for file in files if not plain(file)]
    if len(found) > 1:
        names = " or ".join(file.name for file in found)
        refuse(path, None, f"its VecNormalize statistics could be {names}; keep one beside it")
    if not found:
        return None
    try:
        if found[0].stat().st_size > MAX_BYTES:
            raise ValueError("it is too large")
        statistics = pickle.loads(found[0].read_bytes())
        statistics.venv, statistics.class_attributes, statistics.returns = None, {}, None
        scaled = statistics.observation_space  # Of the whole stack of frames, or of one
        if math.prod(seen_space.shape or ()) % math.prod(scaled.shape or ()):
            raise ValueError("it is for observations of another shape")
        statistics.normalize_obs(scaled.sample())
    except Exception as error:
        refuse(found[0], None, f"not the VecNormalize statistics of {path.name}: {error}")
    return statistics
