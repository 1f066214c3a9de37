"""The same shared policy through SuperSuit. Needs the train extra and supersuit."""

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import spectrum_env

torch.set_num_threads(1)
torch.manual_seed(0)  # PPO(seed=...) fails on SuperSuit's vector environment.
# A fixed network, so that a short run shows progress: the last channel is by far the best.
rates = np.random.default_rng(0).uniform(1, 2, (200, 5)) * [1, 1, 1, 1, 30]
env = spectrum_env.parallel_env(rates=rates, offered_load=0.2, mediator="billboard", periods=1)
env = supersuit.pettingzoo_env_to_vec_env_v1(env)
env = supersuit.concat_vec_envs_v1(env, 4, base_class="stable_baselines3")
env = VecNormalize(VecMonitor(env), gamma=1.0)
model = PPO(
    "MlpPolicy",
    env,
    n_steps=10,
    batch_size=1000,
    n_epochs=4,
    learning_rate=2e-3,
    gamma=1.0,
    stats_window_size=4000,
)

for label, updates in [("before", 1), ("after", 10)]:
    model.learn(updates * 8000)
    returns = [episode["r"] for episode in model.ep_info_buffer]
    print(f"{label}: utility {sum(returns) / len(returns):.3f}")
