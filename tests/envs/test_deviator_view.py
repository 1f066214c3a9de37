"""The menu, the ranking, masks, the paired reward and the metrics, each against the plain game."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spectrum_env
from helpers import random_actions
from spectrum_baselines import POLICIES, opt_out_sensing
from spectrum_env import Context, Networks

DEVIATOR = "spectrum_env:SpectrumDeviator-v0"
SMALL = {"n_users": 12, "n_channels": 4, "periods": 3, "mediator": "billboard", "epsilon": 30.0}
GAMES = [SMALL, SMALL | {"unreachable": 0.5}, SMALL | {"scenario": "city", "cells": 3}]
seeds = st.integers(0, 2**32)
quick = settings(max_examples=10, deadline=None, derandomize=True)


def played(game, policy, seed=0):
    observations, rewards = game.reset(seed), []
    for _ in range(game.layout.periods + 1):
        observations, reward, *_ = game.step(policy(observations[0])[None])
        rewards.append(reward[0])
    return np.array(rewards)


@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.parametrize(
    "name", ["truthful", "greedy", "mode", "lie-light", "lie-heavy", "opt-out-greedy"]
)
def test_an_entry_of_the_menu_is_the_baseline_of_its_name(name, ranked):
    menu, plain = Networks(actions="menu", ranked=ranked, **GAMES[1]), Networks(**GAMES[1])
    context = Context(plain.layout, np.random.default_rng(0))
    entry = np.full(12, menu.layout.menu.index(name))
    expected = played(plain, lambda seen: POLICIES[name](seen, context))
    assert np.array_equal(played(menu, lambda _: entry), expected)


def test_the_other_entries():
    rates = np.tile([2.0, 9.0, 5.0], (4, 1))
    game = Networks(rates=rates, actions="menu", mediator="proportional", periods=1)
    assert game.layout.menu[0] == "truthful"
    names = ["second-best", "lie-best", "lie-light-mode", "truthful"]
    played(game, lambda _: np.array([game.layout.menu.index(name) for name in names]))
    period = game.last_period.select(0)
    assert period.played == pytest.approx(
        np.array([[0, 0, 16], [0, 16, 0], [0, 16, 0], [2, 9, 5]]) / 16
    )
    assert period.lied.tolist() == [False, True, period.application[2] > 0, False]


def test_the_menu_moves_in_a_city():
    menu, plain = Networks(actions="menu", **GAMES[2]), Networks(**GAMES[2])
    moves = np.arange(12) % 6 + 1
    entries = np.array([menu.layout.menu.index(f"move-{move}") for move in moves])
    expected = played(plain, lambda _: plain.layout.action(12, move=moves))
    assert np.array_equal(played(menu, lambda _: entries), expected)


@quick
@given(seeds, st.sampled_from(GAMES), st.sampled_from(["discrete", "continuous"]))
def test_ranking_only_renames_the_channels(seed, game, actions):
    ranked, plain = (Networks(ranked=r, actions=actions, **game) for r in (True, False))
    rng, users = np.random.default_rng(seed), np.arange(12)
    shown, seen = ranked.reset(seed)[0], plain.reset(seed)[0]
    for _ in range(4):
        assert all(row in ranked.layout.observation_space() for row in shown)
        new, old = ranked.layout.fields(shown), plain.layout.fields(seen)
        now, then = (
            np.array([sorted(range(4), key=lambda d, row=row: -row[d]) for row in rates])
            for rates in (old.log_rates, old.next_log_rates)
        )
        assert np.array_equal(new.log_rates, old.log_rates[users[:, None], now])
        assert np.array_equal(new.next_log_rates, old.next_log_rates[users[:, None], then])
        assert np.array_equal(new.suggestion, old.suggestion[users[:, None], now])
        last = np.where(new.last_channel < 0, -1, now[users, new.last_channel])
        assert np.array_equal(last, old.last_channel)
        assert np.array_equal(new.cell_users, old.cell_users)
        report, access = rng.integers(4, size=(2, 12))
        shown = ranked.step(ranked.layout.action(12, report=report, access=access)[None])[0][0]
        named = plain.layout.action(12, report=then[users, report], access=now[users, access])
        seen = plain.step(named[None])[0][0]
    assert np.array_equal(ranked.last_period.reward, plain.last_period.reward)


def test_the_shortfall_is_what_following_gives_up():
    game = Networks(rates=[[1.0, 3.0, 0.0]], ranked=True, mediator="none", periods=1)
    assert game.reset(0)[0, 0, -1] == pytest.approx(np.log(3) / 2)


@quick
@given(seeds, st.sampled_from(GAMES), st.sampled_from(["discrete", "menu"]), st.booleans())
def test_a_masked_option_is_unreachable_or_changes_nothing(seed, game, actions, ranked):
    game = Networks(seats=1, actions=actions, ranked=ranked, report_cost=0.1, **game)
    layout, space = game.layout, game.layout.action_space()
    options = (
        np.arange(space.n)
        if layout.menu
        else np.vstack(
            [
                np.outer(np.arange(size), np.eye(len(space.nvec), dtype=int)[part])
                for part, size in enumerate(space.nvec)
            ]
        )
    )
    game.reset(seed)
    for step in range(4):
        mask, copies = game.action_masks()[0, 0], game.fork(networks=[0] * len(options))
        rewards = copies.step(options[:, None]).rewards[:, 0]
        lost = rewards < -10  # The floor rate
        rates, cell = layout.fields(game.observe()[0, 0]), copies.roster().cell[:, 0]
        effect = (rewards != rewards[0]) | (cell != cell[0])
        if step < 3:
            copies.step(0 * options[:, None])
            period = copies.last_period
            effect |= period.lied[:, 0] | period.opted_out[:, 0]
        if not layout.menu:
            lost |= (options[:, 2] > 0) & (rates.next_rates[options[:, 2] - 1] == 0)
        assert not (effect & ~lost & ~mask).any() and not (lost & mask).any()
        assert (mask[0] and mask.sum() < len(mask)) or 0 < step < 3
        game.step(0 * options[:1, None])


def test_masks_by_each_convention():
    env = gym.make(DEVIATOR, **SMALL)
    _, info = env.reset(seed=0)
    assert info["action_mask"].dtype == np.int8
    assert np.array_equal(info["action_mask"], env.unwrapped.action_masks())
    assert not info["action_mask"][env.unwrapped.layout.menu.index("greedy")]  # Nothing to access
    assert env.step(0)[-1]["action_mask"][env.unwrapped.layout.menu.index("greedy")]
    assert gym.make("spectrum_env:SpectrumSharing-v0").reset()[1] == {}

    env = spectrum_env.parallel_env(action_mask=True, **SMALL)
    seen = env.reset(seed=0)[0]["user_3"]
    assert seen in env.observation_space("user_3")
    assert all(env.action_space("user_3").sample(seen["action_mask"])[3] == 0 for _ in range(20))
    with pytest.raises(ValueError, match="action_mask needs actions='discrete' or 'menu'"):
        spectrum_env.parallel_env(action_mask=True, actions="continuous")


@quick
@given(seeds, st.sampled_from(["billboard", "tracker"]))
def test_the_paired_reward_is_the_difference_of_two_runs(seed, mediator):
    game = SMALL | {"mediator": mediator, "background": [(opt_out_sensing, 0.4)]}
    paired, rng = Networks(seats=2, paired=True, **game), np.random.default_rng(seed)
    script = [random_actions(paired.layout, rng, 2) * (step > 0) for step in range(4)]
    gains = played(paired, partial(next, iter(script)), seed)
    plain = Networks(seats=paired.seats, **game)
    own = played(plain, partial(next, iter(script)), seed)
    assert np.array_equal(gains, own - played(plain, lambda _: 0 * script[0], seed))


def test_the_deviator_is_another_user_in_each_episode_and_a_listed_seat_stays():
    env = gym.make(DEVIATOR, rates=np.arange(1.0, 21).reshape(10, 2), periods=1)
    users = set()
    for seed in range(60):
        observation, _ = env.reset(seed=seed)
        users.add(user := env.unwrapped.user)
        assert np.exp(observation[0]) == pytest.approx(2 * user + 2)
    assert len(users) == 10
    listed = Networks(seats=[7], paired=True, **SMALL)
    listed.reset(0)
    assert listed.seats.tolist() == [7]


def test_a_refused_step_and_a_fork_keep_the_twin_and_the_metrics():
    game = Networks(2, seats=1, paired=True, metrics=True, actions="menu", **SMALL)
    game.reset(0)
    game.step([[4], [1]]), game.step([[1], [7]])
    fork = game.fork(networks=[1])
    with pytest.raises(
        ValueError, match=r"user_\d+ in network 1 is 9.*0 to 8, for truthful, greedy"
    ):
        game.step([[0], [9]])
    assert game.step([[0], [2]]).rewards[1] == fork.step([[2]]).rewards[0] != 0
    assert all(game.metrics()[name][1] == each[0] for name, each in fork.metrics().items())


@pytest.mark.parametrize("game", GAMES)
def test_the_last_infos_hold_each_users_means(game):
    env, rng, periods = spectrum_env.parallel_env(**game), np.random.default_rng(0), []
    for _ in range(2):  # The second episode starts from nothing.
        assert not any(env.reset(seed=1)[1].values())
        periods = []
        while env.agents:
            actions = random_actions(env.layout, rng)
            infos = env.step(dict(zip(env.agents, actions, strict=True)))[-1]
            assert any(infos.values()) != bool(env.agents)
            periods += [env.last_period] * (env.last_period is not None)
    names = {"opt_out_rate": "opted_out", "lie_rate": "lied", "disobey_rate": "disobeyed"}
    for key, name in (names | {"regret": "regret", "throughput": "throughput"}).items():
        expected = np.mean([getattr(period, name) for period in periods], axis=0)
        assert [info[key] for info in infos.values()] == pytest.approx(expected) and expected.any()


def test_metrics_reach_loggers_under_autoreset():
    from stable_baselines3.common.vec_env import VecMonitor

    from spectrum_agents import SpectrumVecEnv

    game = SMALL | {"periods": 1}
    vector = gym.wrappers.vector.DictInfoToList(gym.make_vec(DEVIATOR, 2, **game))
    sb3 = SpectrumVecEnv(2, seats=1, actions="menu", paired=True, **game)
    sb3 = VecMonitor(sb3, info_keywords=("regret", "opt_out_rate"))
    vector.reset(seed=3), sb3.seed(3), sb3.reset()
    for _ in range(2):
        infos, logged = (env.step(np.array([7, 0]))[-1] for env in (vector, sb3))
    assert [info["opt_out_rate"] for info in infos] == [1, 0]
    assert [info["regret"] for info in infos] == [info["episode"]["regret"] for info in logged]


@pytest.mark.parametrize("action", [9, -1, 0.5, float("nan"), [0, 0, 0, 0], [1], "greedy", None])
def test_a_bad_entry_is_refused(action):
    env, parallel = (
        gym.make(DEVIATOR, **SMALL).unwrapped,
        spectrum_env.parallel_env(actions="menu", **SMALL),
    )
    env.reset(), parallel.reset()
    with pytest.raises((TypeError, ValueError), match="the action of user_"):
        env.step(action)
    with pytest.raises((TypeError, ValueError), match="the action of user_2"):
        parallel.step(dict.fromkeys(parallel.agents, 0) | {"user_2": action})


def test_a_scripted_policy_is_told_that_the_menu_has_no_parts():
    layout = Networks(actions="menu").layout
    assert layout.action(3).tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match=r"layout\.menu\.index"):
        layout.action(3, access=1)
