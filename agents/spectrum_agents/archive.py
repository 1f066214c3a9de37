"""Loads the policy of a Stable-Baselines3 archive. That runs code, as importing a module does."""

import importlib.util
import math
import os
import pickle
import zipfile
from pathlib import Path
from typing import Any

from spectrum_env import Policy
from spectrum_env.toolkit import StrPath, refuse, seeded_globals

MAX_BYTES = 2**30


def load_archive(path: StrPath, statistics: StrPath | None = None) -> Policy:
    """Load the policy of a Stable-Baselines3 archive. That runs code, as an import does.

    `statistics` is the pickle that `VecNormalize.save` wrote, if the model was trained under that.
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
        with seeded_globals(0):  # It draws weights, which are then replaced.
            policy = data["policy_class"](*spaces, lambda _: 0.0, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        refuse(path, None, f"the model cannot be loaded; is a package of its missing? {error!r}")
    policy.name = os.path.basename(path)
    policy._last_obs = data.get("_last_obs")  # noqa: SLF001 (as the model has it)
    if statistics is not None:
        scaling = _statistics(Path(statistics), spaces[0])
        policy.get_vec_normalize_env = lambda: scaling
    return policy


def _statistics(path: Path, seen_space: Any) -> Any:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("it is too large")
        statistics = pickle.loads(path.read_bytes())
        statistics.venv, statistics.class_attributes, statistics.returns = None, {}, None
        scaled = statistics.observation_space  # Of the whole stack of frames, or of one
        if math.prod(seen_space.shape or ()) % math.prod(scaled.shape or ()):
            raise ValueError("it is for observations of another shape")
        statistics.normalize_obs(scaled.sample())
    except Exception as error:
        refuse(path, None, f"cannot be read as this model's VecNormalize statistics: {error}")
    return statistics
