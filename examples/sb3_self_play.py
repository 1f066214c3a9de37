"""Does a population of learners come to opt in and follow? One shared PPO policy for all.

Usage: python sb3_self_play.py [MEDIATOR] [UPDATES] [random|truthful]. Needs the train extra.
"""

import sys

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from spectrum_agents import SpectrumVecEnv
from spectrum_env import Networks

mediator = sys.argv[1] if len(sys.argv) > 1 else "billboard"
updates = int(sys.argv[2]) if len(sys.argv) > 2 else 100
start = sys.argv[3] if len(sys.argv) > 3 else "random"
game = {"n_users": 1000, "n_channels": 5, "mediator": mediator, "periods": 1}
torch.set_num_threads(1)

# One slot per user. The paired reward takes out what a user earns whatever it does.
env = VecNormalize(SpectrumVecEnv(4, paired=True, **game), gamma=1.0)
model = PPO(
    "MlpPolicy", env, n_steps=2, batch_size=1000, n_epochs=4, learning_rate=2e-3, gamma=1.0, seed=0
)
if start == "truthful":  # Favour option 0 of each part of the action.
    model.policy.action_net.bias.data[np.cumsum([0, *env.action_space.nvec[:-1]])] = 4.0


def describe(label, policy):
    networks = Networks(16, **game)
    observations = networks.reset(seed=10**6)
    for _ in range(2):
        actions = policy(observations.reshape(16_000, -1))
        observations = networks.step(actions.reshape(16, 1000, 4)).observations
    period = networks.last_period
    on_best = period.channel == period.rates.argmax(axis=-1)
    print(
        f"{label}: utility {period.utility.mean():.3f}, regret {period.regret.mean():.3f}, "
        f"opts out {period.opted_out.mean():.0%}, lies {period.lied.mean():.0%}, "
        f"disobeys {period.disobeyed.mean():.0%}, on own best channel {on_best.mean():.0%}"
    )


def learners(observations):
    return model.predict(env.normalize_obs(observations))[0]


describe("all truthful", lambda observations: np.zeros((len(observations), 4), int))
describe("before", learners)
model.learn(updates * 8000)
describe("after", learners)
