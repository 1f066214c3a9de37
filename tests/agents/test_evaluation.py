"""The paired evaluation, against whole episodes that are played one by one."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrum_agents import Trials
from spectrum_agents.informed import InformedLearner
from spectrum_agents.training import prepare
from spectrum_baselines import POLICIES, greedy, truthful
from spectrum_env import Context, Networks
from spectrum_env.policies.background import Background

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


@pytest.mark.parametrize(("role", "periods"), [(-1, 1), (0, 1), (0, 3)])
def test_plays_that_share_their_first_reports_earn_what_they_do_apart(role, periods):
    background = [("fictitious-play", 0.4), ("lie-random", 0.2)]
    keywords = {"n_users": 20, "epsilon": 30, "mediator": "billboard", "periods": periods}
    game = Networks(seats=0, background=background, **keywords)
    shared, gains = Trials(game, range(3), 2, role=role), set()
    for name in ("greedy", "mode", "lie-light", "lie-light-mode", "opt-out", "opt-out-greedy"):
        apart = Trials(game, range(3), 2, role=role).gains(name).gain
        np.testing.assert_array_equal(shared.gains(name).gain, apart)
        gains.add(apart.tobytes())
    assert len(gains) == 6


def test_a_fork_asks_a_users_background_again():
    def fixed(observations, context):
        assert observations.flags.c_contiguous
        return context.layout.action(len(observations), access=fixed.channel)

    fixed.channel = 0
    game = Networks(n_users=5, seats=1, mediator="none", background=fixed)
    game.reset(0)
    game.step(game.layout.action(1)[None])
    for fixed.channel in (0, 1):
        (fork := game.fork()).step(game.layout.action(1)[None])
        assert (fork.last_period.channel[0, 1:] == fixed.channel).all()


@pytest.mark.parametrize(
    ("game", "change", "asked_again"),
    [
        ({"mediator": "none"}, {"application": 3}, False),
        ({"mediator": "exact"}, {"report": 2}, True),
        ({"mediator": "none", "cells": [3, 3]}, {"move": 1}, True),
    ],
)
def test_forks_share_the_backgrounds_answer_only_if_it_sees_the_same(game, change, asked_again):
    game = {"n_users": 30, "seats": 4, "background": "mode", "periods": 2} | game
    start, fresh = Networks(**game), Networks(**game)
    follow, changed = start.layout.action(4)[None], start.layout.action(4, **change)[None]
    start.reset(0), fresh.reset(0)
    first, second = start.fork(), start.fork()
    first.step(follow), first.step(follow), second.step(changed), fresh.step(changed)
    with mock.patch.object(
        Background, "actions", autospec=True, side_effect=Background.actions
    ) as asked:
        second.step(follow)
    fresh.step(follow)
    assert asked.called == asked_again
    assert np.array_equal(second.last_period.played, fresh.last_period.played)


@pytest.mark.parametrize("background", [None, {"greedy": 0.5}])
def test_informeds_trials_that_share_a_twin_differ_from_it_by_their_report_alone(background):
    """With no mediator, a lie changes nothing, and opting out saves the report's cost."""
    game = {"n_users": 200, "mediator": "none", "report_cost": 0.25, "background": background}
    learner = InformedLearner(prepare("informed", steps=1, seed=0, coalition=0, **game), 0)
    learner.learn(16_384, seed=1)
    count, total, squares = learner.state()["gains"][..., 0, 1].sum(axis=1)
    assert count.sum() == 1024 and count[-1] > 0
    assert not squares[:-1].any()
    assert total[-1] == pytest.approx(0.25 * count[-1])
