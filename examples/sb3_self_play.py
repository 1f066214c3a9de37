"""All users share one PPO policy. `spectrum-env evolve --dynamics ppo` does this as a benchmark."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from spectrum_agents import SpectrumVecEnv

game = {"n_users": 1000, "n_channels": 5, "mediator": "billboard", "periods": 1}
# Each user of 4 networks has a slot. The paired reward takes out what it earns whatever it does.
env = SpectrumVecEnv(4, actions="menu", ranked=True, paired=True, **game)
env = VecNormalize(VecMonitor(env, info_keywords=("regret",)), gamma=1.0)
settings = {"n_steps": 2, "batch_size": 1000, "n_epochs": 4, "learning_rate": 2e-3, "gamma": 1.0}
model = PPO("MlpPolicy", env, seed=0, stats_window_size=4000, **settings)

for updates in (1, 10, 10):
    model.learn(updates * 8000, reset_num_timesteps=False)
    regrets = [episode["regret"] for episode in model.ep_info_buffer]
    print(f"after {model.num_timesteps:,} steps: regret {sum(regrets) / len(regrets):.3f}")
