"""A hundred users learn one policy with which to share channels, and it is scored on that task."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from spectrum_agents import SpectrumVecEnv
from spectrum_benchmarks import TASKS, run_scores

task = "sharing-100"
env = VecNormalize(SpectrumVecEnv(4, metrics=False, **TASKS[task]), gamma=0.0)
settings = {"n_steps": 21, "batch_size": 700, "n_epochs": 4, "learning_rate": 2e-3, "gamma": 0.0}
model = PPO("MlpPolicy", env, seed=0, **settings).learn(400_000)

print(run_scores(task, policies={"mine": model}, populations=20, steps=0))  # 0 trains none of ours.
