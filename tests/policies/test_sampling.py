"""A model that many users share draws its actions from the game's noise. A lone one does not."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

from spectrum_agents import Trials
from spectrum_benchmarks.plugins import find_policy
from spectrum_env import Networks, Played, Wrapped

GAME = {"n_users": 200, "n_channels": 2, "periods": 1, "mediator": "none"}
CHANCE = 0.6  # Of channel 1


def trained(kind, *wrappers, **keywords):
    env = gym.make("spectrum_env:SpectrumSharing-v0", **GAME | keywords)
    for wrapper in wrappers:
        env = wrapper(env)
    return kind("MlpPolicy", env, seed=0)


def leaning(*wrappers):
    model = trained(PPO, *wrappers)
    with torch.no_grad():
        model.policy.action_net.weight.zero_()
        bias = model.policy.action_net.bias
        bias[[0, 2, 12]] = 50  # It opts in, and tells the truth.
        bias[-3:] = torch.tensor([-50, np.log(1 - CHANCE), np.log(CHANCE)])
    return model


class Coin:
    def __init__(self, draw):
        self.draw = draw

    def predict(self, observation, deterministic):
        actions = np.zeros((len(observation), 4), int)
        actions[:, 3] = [2 if deterministic else 1 + (self.draw() < CHANCE) for _ in actions]
        return actions, None


def numpy_draw():
    return np.random.rand()  # noqa: NPY002


def channels(policy, seeds=range(10)):
    (period,) = Trials(Networks(seats=0, background=policy, **GAME), seeds, role=0).truthful()
    return period.channel


@pytest.mark.filterwarnings("error:.*noise")
@pytest.mark.parametrize(
    "make",
    [
        leaning,
        lambda: Wrapped(leaning(gym.Wrapper), gym.Wrapper),
        lambda: Coin(numpy_draw),
    ],
    ids=["ppo", "wrapped", "numpy"],
)
def test_a_shared_model_plays_its_mixed_strategy_the_same_in_each_run(make):
    model = make()
    before = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002
    played = channels(model)
    after = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002
    assert played.mean() == pytest.approx(CHANCE, abs=0.04) and before == after
    assert np.array_equal(played, channels(model)) and (played[0] != played[1]).any()
    assert channels(Played(model, deterministic=True)).all()


def test_a_deviation_changes_no_other_users_draw():
    game = Networks(seats=[7], background=leaning(), **GAME)
    game.reset(0)
    played = []
    for action in ([0, 0, 0, 1], [1, 0, 0, 2]):
        own = game.fork()
        own.step([[action]])
        own.step([[action]])
        played.append(own.last_period.channel[0])
    assert np.flatnonzero(played[0] != played[1]).tolist() == [7]


def test_a_lone_deviator_is_deterministic_and_a_coalition_is_not(tmp_path):
    def share(policy, together):
        taken = []
        trials = Trials(Networks(**GAME), range(20), seats=20)
        trials.gains(policy, together=together, watch=lambda *step: taken.append(step[3][..., 3]))
        return np.mean(taken) - 1

    leaning().save(path := tmp_path / "mine.zip")
    usual, sampled, likeliest = (
        find_policy(f"{path}{how}")[1] for how in ("", "@sampled", "@deterministic")
    )
    assert share(usual, False) == share(likeliest, True) == 1
    assert [share(usual, True), share(sampled, False)] == pytest.approx([CHANCE] * 2, abs=0.06)


def test_dqn_does_not_explore():
    model = trained(DQN, actions="menu")
    model.exploration_rate = 1.0
    assert np.array_equal(channels(model), channels(Played(model, deterministic=True)))


def test_noise_that_cannot_be_seeded_is_refused_with_the_way_out():
    model = Coin(np.random.default_rng().random)
    with pytest.raises(ValueError, match=r"Played\(model, deterministic=True\)"):
        Networks(seats=0, background=model, **GAME).rehearse()
    with pytest.raises(TypeError, match="only a model with predict"):
        find_policy("greedy@sampled")
