"""The paired evaluation, against whole episodes that are played one by one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrum_agents import Trials
from spectrum_baselines import POLICIES, greedy, truthful
from spectrum_env import Context, Networks

STEADY = ["greedy", "mode", "lie-heavy", "lie-channel", "opt-out-sensing", "truthful"]


def earned(policy, seed, users, **game):
    """The users' mean reward in a fresh game."""
    networks = Networks(seats=list(users), **game)
    observations, total = networks.reset(seed), 0
    context = Context(networks.layout, np.random.default_rng(0))
    for _ in range(networks.layout.periods + 1):
        observations, rewards, *_ = networks.step(policy(observations[0], context)[None])
        total = total + rewards[0]
    return total / networks.layout.periods


@given(st.sampled_from(STEADY), st.sampled_from(STEADY), st.integers(0, 99), st.booleans())
def test_a_gain_is_the_difference_of_two_episodes(first, second, seed, together):
    game = {"mediator": "exact", "n_users": 30, "n_channels": 3, "periods": 3, "report_cost": 0.1}
    policy, over = POLICIES[first], POLICIES[second]
    trials = Trials(Networks(**game), [seed, seed + 7], seats=2)
    gains = trials.gains(policy, over, together).gain
    for gain, each, users in zip(gains, trials.seeds, trials.users, strict=True):
        groups = [users] if together else users[:, None]
        expected = [earned(policy, each, g, **game) - earned(over, each, g, **game) for g in groups]
        assert gain == pytest.approx(np.concatenate(expected), abs=1e-9)


@pytest.mark.parametrize("name", STEADY)
def test_it_is_what_a_paired_environment_pays(name):
    game = {"mediator": "billboard", "n_users": 40, "periods": 3, "background": [("greedy", 0.5)]}
    trials = Trials(Networks(seats=0, **game), [5], seats=[3, 8])
    paid = earned(POLICIES[name], 5, [3, 8], paired=True, **game)
    assert trials.gains(POLICIES[name], together=True).gain[0] == pytest.approx(paid, abs=1e-9)
    assert (name == "truthful") == (not paid.any())


def test_counts_are_of_the_first_policy():
    trials = Trials(Networks(mediator="none", n_users=9, periods=4), range(3), seats=2)
    assert trials.gains(greedy, truthful).counts.tolist() == [0, 0, 24, 24]


@pytest.mark.parametrize(
    ("game", "arguments", "cause"),
    [
        ({"paired": True}, {}, "paired"),
        ({"actions": "menu"}, {}, "menu"),
        ({}, {"seeds": 3}, "seeds must be a list"),
        ({}, {"seats": 0}, "seats"),
        ({}, {"seats": [99]}, "seats"),
        ({}, {"application": 9}, "application"),
    ],
)
def test_bad_arguments(game, arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Trials(Networks(n_users=9, **game), **{"seeds": [0]} | arguments)
