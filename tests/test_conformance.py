"""The RL libraries' own checkers."""

from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as pz
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import spectrum_env

ID = "spectrum_env:SpectrumSharing-v0"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=["urban discrete", "urban continuous", "city discrete", "city continuous"])
def game(request):
    scenario, actions = request.param.split()
    return {"scenario": scenario, "actions": actions, "n_users": 6, "n_channels": 4, "periods": 5}


def test_pettingzoo(game):
    parallel, aec = partial(spectrum_env.parallel_env, **game), partial(spectrum_env.env, **game)
    pz.parallel_api_test(parallel(), num_cycles=20)
    pz.parallel_seed_test(parallel)
    pz.api_test(aec(), num_cycles=20)
    pz.seed_test(aec)
    pz.render_test(aec)
    pz.state_test(aec(), parallel())
    pz.max_cycles_test(SimpleNamespace(parallel_env=parallel, env=aec))


def test_gymnasium_and_sb3(game):
    check_env(gym.make(ID, **game).unwrapped)
    sb3_check_env(gym.make(ID, **game))
    assert PPO("MlpPolicy", gym.make(ID, **game), n_steps=64).learn(64).num_timesteps == 64


def test_registration():
    name = "spectrum_env/SpectrumSharing-v0"
    assert pettingzoo.make("parallel", name, n_users=3).unwrapped.possible_agents[-1] == "user_2"
    assert isinstance(pettingzoo.make("aec", name, n_users=3), pettingzoo.AECEnv)
    assert PPO("MlpPolicy", ID, n_steps=64).get_env().render_mode == "rgb_array"


def test_make_vec_is_native_and_takes_observation_wrappers():
    env = gym.make_vec(ID, 3, n_users=5, periods=1)
    assert type(env).__name__ == "SpectrumVectorEnv"
    assert env.metadata is not gym.make_vec(ID, 1).metadata
    env = gym.wrappers.vector.NormalizeObservation(gym.wrappers.vector.RecordEpisodeStatistics(env))
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert env.step(env.action_space.sample())[-1]["episode"]["l"].tolist() == [2, 2, 2]
