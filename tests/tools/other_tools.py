"""Tools whose pins clash with ours. `make tools` runs these in an environment of their own."""

import gymnasium as gym
import numpy as np
import pettingzoo
from pettingzoo.test import parallel_api_test

import spectrum_env

GAME = {"n_users": 3, "n_channels": 3, "periods": 3, "mediator": "proportional"}


def test_agilerl_learns_on_the_pettingzoo_that_it_needs():
    import torch
    from agilerl.algorithms import MADDPG
    from agilerl.vector.pz_async_vec_env import AsyncPettingZooVecEnv
    from tensordict import TensorDict

    def make():
        return spectrum_env.parallel_env(actions="continuous", **GAME)

    assert not hasattr(pettingzoo, "register")
    parallel_api_test(one := make(), 10)
    agents, env = one.possible_agents, AsyncPettingZooVecEnv([make] * 2)
    spaces = ([space(a) for a in agents] for space in (one.observation_space, one.action_space))
    learner, steps = MADDPG(*spaces, agent_ids=agents, vect_noise_dim=2), []
    try:
        seen, infos = env.reset(seed=0)
        for _ in range(12):
            actions, raw = learner.get_action(seen, infos)
            after, rewards, ended, _, infos = env.step(actions)
            step = {"obs": seen, "action": raw, "reward": rewards, "next_obs": after, "done": ended}
            steps.append({key: {a: np.array(v[a]) for a in agents} for key, v in step.items()})
            seen = after
    finally:
        env.close()
    batch = {
        key: {
            a: torch.tensor(np.stack([s[key][a] for s in steps])).float().reshape(24, -1)
            for a in agents
        }
        for key in steps[0]
    }
    losses = learner.learn(TensorDict(batch, [24]))
    assert batch["reward"]["user_0"].any() and np.isfinite(np.array([*losses.values()])).all()


def test_minari_records_infos_without_metrics(tmp_path, monkeypatch):
    from minari import DataCollector

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for name in ("SpectrumSharing", "SpectrumDeviator"):
        env = gym.make(f"spectrum_env:{name}-v0", metrics=False, **GAME)
        env, earned = DataCollector(env, record_infos=True), []
        for seed in range(2):
            env.reset(seed=seed)
            earned.append([env.step(env.action_space.sample())[1] for _ in range(4)])
        recorded = env.create_dataset(f"{name.lower()}/random-v0")
        np.testing.assert_allclose([each.rewards for each in recorded], earned)
