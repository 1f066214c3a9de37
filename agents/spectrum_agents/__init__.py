"""Learned deviators and populations, and the paired evaluation of any policy.

Only the PPO learners, `informed-mlp` and `SpectrumVecEnv` need the `train` extra.
"""

from typing import Any

from spectrum_agents.deviator import Deviator
from spectrum_agents.evaluation.paired import Trials
from spectrum_agents.population import load_population
from spectrum_agents.training import LEARNERS, Training, train

__all__ = [
    "LEARNERS",
    "Deviator",
    "SpectrumVecEnv",
    "Training",
    "Trials",
    "load_population",
    "train",
]


def __getattr__(name: str) -> Any:
    if name == "SpectrumVecEnv":  # Loads PyTorch, so only on demand.
        from spectrum_agents.vec_env import SpectrumVecEnv

        return SpectrumVecEnv
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
