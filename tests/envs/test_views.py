"""Every view plays one game, and behaves as RL libraries expect."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import spectrum_baselines as baselines
import spectrum_env
from helpers import random_actions
from spectrum_agents import SpectrumVecEnv
from spectrum_env import Networks

ID = "spectrum_env:SpectrumSharing-v0"
SMALL = {"n_users": 9, "n_channels": 3, "periods": 3}
GAMES = [
    SMALL,
    SMALL | {"mediator": "billboard", "actions": "continuous", "reward": "sampled"},
    SMALL | {"scenario": "city", "move_cost": 0.1, "max_cycles": 3},
    SMALL | {"scenario": "dynamic", "cells": 2, "mediator": "tracker", "epsilon": 100},
]


def episode(env, seed=None, reset=True):
    """Every observation and reward of a parallel episode under fixed random actions."""
    rng, record = np.random.default_rng(0), []
    if reset:
        record.append(list(env.reset(seed=seed)[0].values()))
    while env.agents:
        observations, rewards, *_ = env.step(
            dict(zip(env.agents, random_actions(env.layout, rng), strict=True))
        )
        record += [list(observations.values()), list(rewards.values())]
    return np.concatenate(record, axis=None)


@pytest.mark.parametrize("game", GAMES)
def test_parallel_aec_and_sb3_views_equal_a_batch(game):
    batch, rng = Networks(3, **game), np.random.default_rng(0)
    parallel, aec = spectrum_env.parallel_env(**game), spectrum_env.env(**game)
    sb3 = SpectrumVecEnv(3, **game)
    sb3.seed(10)
    first = batch.reset(10)
    aec.reset(seed=12)
    assert np.array_equal(list(parallel.reset(seed=11)[0].values()), first[1])
    assert np.array_equal(sb3.reset(), first.reshape(27, -1))
    while parallel.agents:
        actions = np.stack([random_actions(batch.layout, rng) for _ in range(3)])
        step = batch.step(actions)
        backwards = dict(reversed(list(zip(parallel.agents, actions[1], strict=True))))
        *parts, infos = parallel.step(backwards)
        for part, expected in zip(
            parts, (step.observations[1], step.rewards[1], *step[2:]), strict=True
        ):
            assert (np.array(list(part.values())) == expected).all()
        assert len({id(info) for info in infos.values()}) == 9
        for action in actions[2]:
            aec.step(action)
        assert np.array_equal(list(aec.rewards.values()), step.rewards[2])
        assert np.array_equal(aec.observe("user_4"), step.observations[2, 4])
        observations, rewards, ended, infos = sb3.step(actions.reshape(27, -1))
        assert np.allclose(rewards, step.rewards.ravel())
        assert (ended == (step.terminated or step.truncated)).all()
    assert step.truncated == ("max_cycles" in game) == infos[0]["TimeLimit.truncated"]
    assert np.array_equal(infos[26]["terminal_observation"], step.observations[2, 8])
    assert np.array_equal(observations, batch.reset().reshape(27, -1))


@pytest.mark.parametrize("game", GAMES)
def test_the_vector_env_equals_single_envs_across_resets(game):
    game = game | {"background": [(baselines.opt_out_sensing, 0.3), (baselines.lie_random, 0.4)]}
    native, singles = gym.make_vec(ID, 3, **game), gym.make_vec(ID, 3, "sync", **game)
    assert np.array_equal(native.reset(seed=5)[0], singles.reset(seed=5)[0])
    native.action_space.seed(0)
    for _ in range(12):
        actions = native.action_space.sample()
        for ours, theirs in zip(native.step(actions)[:4], singles.step(actions)[:4], strict=True):
            assert np.array_equal(ours, theirs)


def test_the_gym_learner_is_user_0_among_followers():
    single, parallel = gym.make(ID, **SMALL), spectrum_env.parallel_env(**SMALL)
    single.reset(seed=3), parallel.reset(seed=3)
    steps = 0
    while parallel.agents:
        action, steps = np.array([0, 2, 1, 3]), steps + 1
        theirs = parallel.step(dict.fromkeys(parallel.agents, 0 * action) | {"user_0": action})
        for ours, part in zip(single.step(action)[:4], theirs[:4], strict=True):
            assert np.array_equal(ours, part["user_0"])
        assert (theirs[1]["user_0"] == 0) == (steps == 1)
    assert steps == SMALL["periods"] + 1


def test_a_seed_fixes_every_later_episode():
    one, other = spectrum_env.parallel_env(**SMALL), spectrum_env.parallel_env(**SMALL)
    first = episode(one, 1)
    assert np.array_equal(first, episode(other, 1))
    second = episode(one)
    assert np.array_equal(second, episode(other))
    assert not np.array_equal(first, second)
    assert not np.array_equal(first, episode(other, 2))
    one.reset(options={"unknown": 1})


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies(clone):
    env = spectrum_env.parallel_env(**SMALL)
    assert not np.array_equal(episode(clone(env)), episode(clone(env)))
    env.reset()
    env.step({agent: [0] * 4 for agent in env.agents})
    assert np.array_equal(episode(clone(env), reset=False), episode(env, reset=False))
    for other in (gym.make(ID, background=baselines.greedy), spectrum_env.env(**SMALL)):
        clone(other).reset()


@pytest.mark.parametrize("mediator", ["paper", "billboard"])
def test_actions_do_not_shift_anyones_randomness(mediator):
    one = Networks(mediator=mediator, **SMALL)
    one.reset(0)
    other, truthful = one.fork(), np.zeros((1, 9, 4), int)
    one.step(random_actions(one.layout, np.random.default_rng(0))[None])
    other.step(truthful)
    for _ in range(2):
        one.step(truthful), other.step(truthful)
    for name in ("rates", "suggestion", "channel"):
        assert np.array_equal(getattr(one.last_period, name), getattr(other.last_period, name))


@pytest.mark.parametrize("game", GAMES)
def test_outputs_are_fresh_and_inside_their_spaces(game):
    env, rng = spectrum_env.parallel_env(**game), np.random.default_rng(0)
    expected, record = episode(env, 0), [list(env.reset(seed=0)[0].values())]
    while env.agents:
        outputs = env.step(dict(zip(env.agents, random_actions(env.layout, rng), strict=True)))
        record += [np.array(list(outputs[0].values())), list(outputs[1].values())]
        assert env.state() in env.state_space
        for agent, observation in outputs[0].items():
            assert observation.dtype == np.float32 and observation in env.observation_space(agent)
            observation[:] = np.nan
        for output in outputs:
            output.clear()
    assert np.array_equal(np.concatenate(record, axis=None), expected)
    with pytest.raises(ValueError, match="read-only"):
        env.last_period.load[0] = 1


def test_spaces_are_stable_and_unshared():
    one, other = spectrum_env.parallel_env(**SMALL), spectrum_env.parallel_env(**SMALL)
    for name in ("action_space", "observation_space"):
        assert getattr(one, name)("user_1") is getattr(one, name)("user_1")
        assert getattr(one, name)("user_1") is not getattr(other, name)("user_1")
    assert one.action_space("user_0") == gym.spaces.MultiDiscrete([2, 10, 4, 4])
    assert one.observation_space("user_0").shape == (13,)


def test_observations_hold_the_users_own_facts():
    networks, truthful = Networks(**SMALL), np.zeros((1, 9, 4), int)
    seen = [networks.layout.fields(networks.reset(0))]
    seen += [networks.layout.fields(networks.step(truthful).observations) for _ in range(2)]
    period = networks.last_period
    assert np.allclose(seen[0].next_rates, period.rates, rtol=1e-5)
    assert np.allclose(seen[1].rates, period.rates, rtol=1e-5)
    assert np.array_equal(seen[1].next_rates, seen[2].rates)
    assert np.allclose(seen[1].suggestion, period.suggestion)
    assert np.array_equal(seen[2].application, period.application)
    assert np.array_equal(seen[2].last_channel, period.channel)
    users, channel = np.arange(9), period.channel[0]
    others = period.channel_load[0, 0, channel] - period.load[0] * period.played[0, users, channel]
    assert np.allclose(seen[2].interference[0], others)
    assert [each.time_left[0, 0] for each in seen] == [1, 0.75, 0.5]


@pytest.mark.parametrize(
    "name", sorted(baselines.POLICIES.keys() - {"opt-out-random", "fictitious-play"})
)
def test_a_baseline_plays_the_same_in_both_encodings(name):
    rewards = []
    for actions in ("discrete", "continuous"):
        game = SMALL | {"scenario": "city", "n_users": 60, "actions": actions}
        game |= {"slots": 5, "silence": True, "utility": "throughput"}
        networks = Networks(seats=0, background=baselines.POLICIES[name], **game)
        networks.reset(0)
        for _ in range(4):
            networks.step(networks.layout.action(0)[None])
        rewards.append(networks.last_period.reward)
    assert np.allclose(*rewards)


def test_background_shares_and_a_trained_model():
    class Model:
        def predict(self, observations, deterministic):
            return np.tile([0, 0, 1, 0], (len(observations), 1)), None

    env = gym.make(ID, background=[(baselines.opt_out, 0.2), (Model(), 0.3)], n_users=101)
    env.reset(seed=0)
    for _ in range(2):
        env.step([0, 0, 0, 0])
    period = env.unwrapped.last_period
    assert period.opted_out.sum() in (19, 20) and period.lied.sum() in (29, 30)
    assert not (period.opted_out[0] or period.lied[0])


def test_sensing_learns_to_avoid_a_crowded_channel():
    rates = np.tile([2.0, 1.0], (50, 1))
    networks = Networks(seats=1, background=baselines.greedy, rates=rates, periods=6)
    context = spectrum_env.Context(networks.layout, np.random.default_rng(0))
    observations, used = networks.reset(0), []
    for _ in range(7):
        action = baselines.opt_out_sensing(observations[0], context)
        observations = networks.step(action[None]).observations
        used.append(action[0, 3] - 1)
    assert (used[1], used[-1]) == (0, 1)


def test_the_roster_tells_who_is_who():
    mix = [(baselines.opt_out, 0.25), (baselines.lie_random, 0.5)]
    networks = Networks(2, seats=0, background=mix, scenario="city", n_users=40, epsilon=3)
    networks.reset(0)
    roster = networks.roster()
    for _ in range(2):
        networks.step(np.zeros((2, 0, 5), int))
    period = networks.last_period
    assert np.array_equal(roster.role == 0, period.opted_out)
    assert np.array_equal(roster.role == 1, period.lied)
    assert np.array_equal(roster.application, period.application)
    assert np.array_equal(roster.cell, period.cell)
    assert np.hypot(*roster.offset.T).max() <= networks.scenario.cell_side_m
    public = networks.public(7, cell=1)
    assert (public.n_users, public.n_channels, public.epsilon) == (7, networks.channels[1], 3)
    with pytest.raises(ValueError, match="cell must be an integer from 0 to 6"):
        networks.public(cell=7)


@pytest.mark.parametrize("game", GAMES)
def test_a_fork_of_some_networks_with_their_own_seats_plays_as_each_would_alone(game):
    game = game | {"background": [(baselines.opt_out_sensing, 0.5)], "max_cycles": None}
    batch, rng = Networks(3, seats=0, **game), np.random.default_rng(0)
    batch.reset(0)
    nobody = batch.layout.action(0)
    for _ in range(2):
        batch.step(np.stack([nobody] * 3))
    picked, seats = [2, 0, 2], np.array([[1, 4], [8, 0], [4, 3]])
    fork = batch.fork(seats, picked)
    actions = np.stack([random_actions(batch.layout, rng, 2) for _ in picked])
    steps = [fork.step(actions) for _ in range(2)]
    for place, b in enumerate(picked):
        alone = Networks(seats=0, **game)
        alone.reset(b)
        alone.step(nobody[None]), alone.step(nobody[None])
        alone = alone.fork(seats[place])
        for step in steps:
            own = alone.step(actions[place][None])
            assert np.array_equal(own.observations[0], step.observations[place])
            assert np.array_equal(own.rewards[0], step.rewards[place])
    for bad in (
        {"networks": [3]},
        {"networks": []},
        {"seats": [[0], [1]]},
        {"seats": [[1, 1]] * 3},
    ):
        with pytest.raises(ValueError, match=next(iter(bad))):
            batch.fork(**bad)
