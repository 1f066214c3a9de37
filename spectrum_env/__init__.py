"""Large-scale spectrum sharing with a differentially private mediator, as an RL environment."""

from typing import Unpack

import gymnasium
import pettingzoo

from spectrum_env import bounds, mediators
from spectrum_env.envs.networks import Networks, Roster, Step
from spectrum_env.envs.parallel import SpectrumAECEnv, SpectrumParallelEnv
from spectrum_env.game.fields import Fields
from spectrum_env.game.keywords import GameKeywords, ParallelKeywords, spelled_out
from spectrum_env.game.layout import Layout
from spectrum_env.game.period import Period
from spectrum_env.mediators import (
    BatchMediator,
    BoardMediator,
    Mediator,
    MediatorError,
    Public,
    Reports,
)
from spectrum_env.mediators.board import Board, Users
from spectrum_env.policies.played import Played
from spectrum_env.policies.protocol import Context, Policy
from spectrum_env.policies.wrapped import Wrapped
from spectrum_env.privacy import Guarantee
from spectrum_env.scenarios.file import load_scenario
from spectrum_env.scenarios.scenario import SCENARIOS, Application, Scenario
from spectrum_env.scenarios.survey.readings import SurveySummary
from spectrum_env.support.checks import SlowMediator, TraceMismatch

__version__ = "0.8.0"
__all__ = [
    "SCENARIOS",
    "Application",
    "BatchMediator",
    "Board",
    "BoardMediator",
    "Context",
    "Fields",
    "GameKeywords",
    "Guarantee",
    "Layout",
    "Mediator",
    "MediatorError",
    "Networks",
    "Period",
    "Played",
    "Policy",
    "Public",
    "Reports",
    "Roster",
    "Scenario",
    "SlowMediator",
    "Step",
    "SurveySummary",
    "TraceMismatch",
    "Users",
    "Wrapped",
    "bounds",
    "env",
    "load_scenario",
    "mediators",
    "parallel_env",
]


@spelled_out
def parallel_env(**keywords: Unpack[ParallelKeywords]) -> SpectrumParallelEnv:
    """The game as a PettingZoo `ParallelEnv`, in which every user is an agent.

    Parameters
    ----------
    **keywords
        The game's keywords, such as `n_users`, `mediator`, `epsilon` and `periods`.
        docs/environment.md explains each. Beside them it takes `render_mode`, `metrics` and
        `action_mask`.

    Returns
    -------
    pettingzoo.ParallelEnv
        Its agents are `user_0`, `user_1` and so on. It also has `layout`, `last_period` and
        `privacy_spent()`.
    """
    return SpectrumParallelEnv(**keywords)


@spelled_out
def env(**keywords: Unpack[ParallelKeywords]) -> SpectrumAECEnv:
    """The game as a PettingZoo `AECEnv`, with the keywords of `parallel_env`. Users act in turn."""
    return SpectrumAECEnv(**keywords)


for _id, _keywords in {
    "SpectrumSharing-v0": {},
    "SpectrumDeviator-v0": {"actions": "menu", "ranked": True, "paired": True},
}.items():
    gymnasium.register(
        _id,
        entry_point="spectrum_env.envs.single:SpectrumEnv",
        vector_entry_point="spectrum_env.envs.vector:SpectrumVectorEnv",
        kwargs=_keywords,
    )
if hasattr(pettingzoo, "register"):  # From 1.27
    pettingzoo.register("parallel", "spectrum_env/SpectrumSharing-v0", "spectrum_env:parallel_env")
    pettingzoo.register("aec", "spectrum_env/SpectrumSharing-v0", "spectrum_env:env")
