"""One PPO learner among followers and opt-outers, through gym.make. Needs the train extra."""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

from spectrum_baselines import opt_out_greedy

env = gym.make(
    "spectrum_env:SpectrumSharing-v0",
    n_users=200,
    n_channels=5,
    mediator="billboard",
    background=[(opt_out_greedy, 0.2)],
)
model = PPO("MlpPolicy", env, seed=0).learn(4096)
mean, spread = evaluate_policy(model, model.get_env(), n_eval_episodes=10)
print(f"return after {model.num_timesteps} steps: {mean:.1f} +/- {spread:.1f} nats")
# Raw returns vary far more by type than by behaviour; spectrum_agents.train learns from gains.
