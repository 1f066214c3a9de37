"""Wrong arguments and actions get a clear error and change nothing; odd games work."""

import gymnasium as gym
import numpy as np
import pytest

import spectrum_env
from helpers import anywhere, one_period
from spectrum_agents import SpectrumVecEnv
from spectrum_baselines import greedy
from spectrum_env import Networks

ID = "spectrum_env:SpectrumSharing-v0"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_user": 5}, "unknown keyword 'n_user'.*n_users"),
        ({"mediator": "papr"}, "unknown mediator 'papr'.*billboard"),
        ({"mediator": object()}, "suggest"),
        ({"mediator_options": {"ksi": 1}}, "'ksi'.*xi, sweeps, rounds"),
        ({"mediator_options": {"rounds": 0}}, "rounds"),
        ({"scenario": "rural"}, "urban, paper, city"),
        ({"epsilon": 0}, "epsilon"),
        ({"epsilon": float("nan")}, "epsilon"),
        ({"epsilon": "1"}, "epsilon"),
        ({"delta": 1}, "delta"),
        ({"n_users": 2.5}, "n_users"),
        ({"n_users": True}, "n_users"),
        ({"n_users": 10**9}, "2,000,000"),
        ({"n_users": 2_000_000, "n_channels": 200}, "limit"),
        ({"periods": 0}, "periods"),
        ({"report_cost": -1}, "report_cost"),
        ({"actions": "box"}, "discrete, continuous"),
        ({"render_mode": "3d"}, "rgb_array"),
        ({"rates": [[1, np.nan]]}, r"rates\[0, 1\].*NaN"),
        ({"rates": [[1, -2]]}, r"rates\[0, 1\]"),
        ({"rates": [[1, 1], [0, 0]]}, "user_1 can reach no channel"),
        ({"rates": [[1, 1], [1]]}, "rectangular"),
        ({"rates": [[1, 1]], "n_users": 3}, "must agree"),
        ({"applications": [0, 9]}, "0 to 8"),
        ({"applications": [0.5]}, "integer"),
        ({"conflicts": [(0, 15)]}, "0 to 14"),
        ({"move_cost": 1}, "no effect here; it needs a city"),
        ({"primary_arrival": 2}, "primary_arrival must be a number from 0 to 1"),
        ({"primary_share": 0.5}, "no effect here; it needs primary_arrival"),
        ({"scenario": "paper", "drift": 0.1}, "min_usable_share below 1"),
        ({"cells": [3, 0]}, "cells"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        spectrum_env.parallel_env(**keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"seats": 1, "background": 3}, "spectrum_baselines"),
        ({"seats": 1, "background": [(greedy, 0.7), (greedy, 0.7)]}, "sum to 1.4"),
        ({"background": greedy}, "needs seats"),
        ({"seats": [1, 1]}, "distinct"),
        ({"n_networks": 4000, "n_users": 10**5}, "limit"),
    ],
)
def test_bad_seats_and_backgrounds(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Networks(**keywords)


BAD_ACTIONS = [
    *([0, 0, 0], [0] * 5, [[0] * 4], [[0]] * 4, [0, 0, 0.5, 0], [0, 0, 0, 4], [0, -1, 0, 0]),
    *([np.nan, 0, 0, 0], [0, 0, 0, np.inf], [0, 0, 0, 2**70], None, "0000", 0, {}),
]


@pytest.mark.parametrize("bad", BAD_ACTIONS, ids=str)
def test_a_bad_action_names_its_agent_and_changes_nothing(bad):
    game = {"n_users": 3, "n_channels": 3}
    env, twin, aec = (make(**game) for make in (*[spectrum_env.parallel_env] * 2, spectrum_env.env))
    for each in (env, twin, aec):
        each.reset(seed=0)
    good = {agent: [0] * 4 for agent in env.agents}
    aec.step(good["user_0"])
    for refused in (lambda: env.step(good | {"user_1": bad}), lambda: aec.step(bad)):
        with pytest.raises((ValueError, TypeError), match="user_1"):
            refused()
    for each in (env, twin):
        each.step(good)
    for _ in range(2):
        aec.step(good["user_0"])
    assert np.array_equal(env.state(), twin.state()) and np.array_equal(aec.state(), twin.state())


def test_missing_unknown_and_late_actions():
    env = spectrum_env.parallel_env(n_users=2, periods=1)
    good = {"user_0": [0] * 4, "user_1": [0] * 4}
    with pytest.raises(RuntimeError, match="reset"):
        env.step(good)
    env.reset()
    with pytest.raises(ValueError, match="user_1 is missing"):
        env.step({"user_0": [0] * 4})
    with pytest.raises(ValueError, match="unknown agent 'user_2'"):
        env.step(good | {"user_2": [0] * 4})
    with pytest.raises(ValueError, match="user_0"):
        env.step({"user_0": [0] * 3, "user_1": [0] * 5})
    env.step(good), env.step(good)
    with pytest.raises(RuntimeError, match="reset"):
        env.step(good)


def test_batched_actions_get_the_same_checks():
    vector, sb3 = gym.make_vec(ID, 2, n_users=4), SpectrumVecEnv(2, seats=1, n_users=4)
    vector.reset(seed=0), sb3.seed(0), sb3.reset()
    for env in (vector, sb3):
        with pytest.raises(ValueError, match=r"user_0 in network 1.*0 to 15"):
            env.step(np.array([[0, 0, 0, 0], [0, 0, 0, 16]]))
        with pytest.raises(ValueError, match="shape"):
            env.step(np.zeros((3, 4), int))
    fresh = Networks(2, seats=1, n_users=4)
    fresh.reset(0)
    expected = fresh.step(np.zeros((2, 1, 4), int)).observations[:, 0]
    for env in (vector, sb3):
        assert np.array_equal(env.step(np.zeros((2, 4), int))[0], expected)


def test_continuous_actions_are_clipped_but_must_be_finite():
    one = Networks(n_users=2, n_channels=2, actions="continuous")
    one.reset(0)
    other, wild = (
        one.fork(),
        np.random.default_rng(0).normal(size=(1, 2, 6)) * [1, 1, 1e300, 3, 3, 3],
    )
    for _ in range(2):
        assert np.array_equal(one.step(wild).rewards, other.step(wild.clip(-1, 1)).rewards)
    with pytest.raises(ValueError, match=r"user_0.*finite"):
        one.step(wild * np.nan)


@pytest.mark.parametrize("mediator", spectrum_env.mediators.MEDIATORS)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (1, 5), (5, 1), (3, 40)])
@pytest.mark.parametrize("opt_out", [False, True])
def test_odd_games_work(mediator, n, k, opt_out):
    period = one_period({"opt_out": opt_out}, mediator=anywhere(mediator), n_users=n, n_channels=k)
    assert np.isfinite([period.reward, period.regret, period.throughput]).all()
    assert np.allclose(period.suggestion.sum(axis=1), 1)
