"""The RL libraries' own checkers."""

from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo import test as pz
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import spectrum_env

ID, DEVIATOR = "spectrum_env:SpectrumSharing-v0", "spectrum_env:SpectrumDeviator-v0"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


GAMES = [
    *({"scenario": s, "actions": a} for s in ("urban", "city") for a in ("discrete", "continuous")),
    {"actions": "menu"},
    {"actions": "menu", "ranked": True, "paired": True, "action_mask": True, "scenario": "city"},
    {"ranked": True, "action_mask": True, "unreachable": 0.3},
    {"ranked": True, "actions": "continuous", "metrics": False},
]


@pytest.fixture(params=GAMES, ids=lambda game: " ".join(f"{k}={v}" for k, v in game.items()))
def game(request):
    return {"n_users": 6, "n_channels": 4, "periods": 5} | request.param


def test_pettingzoo(game):
    parallel, aec = partial(spectrum_env.parallel_env, **game), partial(spectrum_env.env, **game)
    pz.parallel_api_test(parallel(), num_cycles=20)
    pz.parallel_seed_test(parallel)
    pz.api_test(aec(), num_cycles=20)
    pz.seed_test(aec)
    pz.render_test(aec)
    pz.state_test(aec(), parallel())
    pz.max_cycles_test(SimpleNamespace(parallel_env=parallel, env=aec))


def test_gymnasium_and_sb3(game, name=ID):
    check_env(gym.make(name, **game).unwrapped)
    sb3_check_env(gym.make(name, **game))
    assert PPO("MlpPolicy", gym.make(name, **game), n_steps=64).learn(64).num_timesteps == 64


def test_the_deviators_id():
    test_gymnasium_and_sb3({"n_users": 6, "periods": 2}, DEVIATOR)
    test_gymnasium_and_sb3({"n_users": 6, "periods": 2, "actions": "continuous"}, DEVIATOR)


@pytest.mark.parametrize("name", [ID, DEVIATOR])
def test_the_native_vector_form_is_gymnasiums_own(game, name):
    native = gym.make_vec(name, 3, **game)
    plain = gym.make_vec(name, 3, vectorization_mode="sync", **game)
    assert data_equivalence(native.reset(seed=4), plain.reset(seed=4))
    native.action_space.seed(0)
    for _ in range(15):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), plain.step(actions))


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
