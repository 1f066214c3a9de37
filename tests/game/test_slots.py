"""Drawn slots and their ACKs, silence, and shared rewards."""

import itertools
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test
from scipy import stats

import spectrum_env
from helpers import one_period, random_actions
from spectrum_env import Application, Networks, Scenario
from spectrum_env.toolkit import view_of

QUIET = {"utility": "throughput", "silence": True}


def with_contention(*chances):
    """Users whose contentions are these, on equal channels of 10 Mbit/s."""
    scenario = Scenario(applications=[Application(each) for each in chances], offered_load=None)
    pinned = {"applications": range(len(chances)), "rates": np.full((len(chances), 2), 10.0)}
    return {"scenario": scenario, "mediator": "none", **pinned}


def periods(count, access, **keywords):
    """One period of many networks, in which every one takes the same actions."""
    game = Networks(count, periods=1, **keywords)
    game.reset(0)
    actions = np.tile(game.layout.action(game.layout.n_users, **access), (count, 1, 1))
    game.step(actions)
    return game.step(actions), game.last_period, game.layout


def test_attempts_and_acks_are_alohas_binomials():
    p, slots = np.array([0.05, 0.3, 0.6, 0.2]), 12
    _, period, _ = periods(4000, {"access": [0, 0, 0, 1]}, slots=slots, **with_contention(*p))
    clear = np.append(p[:3] * (1 - p[:3]).prod() / (1 - p[:3]), p[3])
    for counts, chance in zip([*period.attempts.T, *period.acks.T], [*p, *clear], strict=True):
        seen = [np.mean(counts <= each) for each in range(slots)]
        np.testing.assert_allclose(seen, stats.binom.cdf(range(slots), slots, chance), atol=0.025)


def test_collisions_are_shared_as_in_a_plain_simulation():
    p = np.array([0.5, 0.4, 0.3])
    _, period, _ = periods(4000, {"access": 0}, slots=10, **with_contention(*p))
    sent = np.random.default_rng(0).random((40_000, 10, 3)) < p
    alone = sent & (sent.sum(axis=2, keepdims=True) == 1)
    expected = np.corrcoef(np.hstack([sent.sum(axis=1), alone.sum(axis=1)]).T)
    found = np.corrcoef(np.hstack([period.attempts, period.acks]).T)
    np.testing.assert_allclose(found, expected, atol=0.05)
    _, pair, _ = periods(200, {"access": 0}, slots=10, **with_contention(0.5, 0.3))
    collided = pair.attempts - pair.acks
    assert collided.any() and np.array_equal(*collided.T)


def test_cells_do_not_collide_and_a_sure_sender_blocks_its_own():
    game = with_contention(1, 1, 1) | {"cells": [2, 2], "cell_users": [2, 1]}
    _, period, _ = periods(20, {"access": 0}, slots=7, utility="throughput", **game)
    assert (period.attempts == 7).all() and np.array_equal(period.acks, 7 * period.cell)
    np.testing.assert_allclose(period.utility, 10 * period.cell, atol=1e-9)
    np.testing.assert_allclose(period.throughput, 10 * period.cell, atol=1e-9)


def test_a_user_is_paid_what_it_delivered_and_that_has_the_expected_mean():
    game = with_contention(0.2, 0.7, 0.5) | {"utility": "throughput", "slots": 5}
    step, period, layout = periods(4000, {}, reward="sampled", **game)
    assert np.array_equal(step.rewards, 10 * period.acks / 5)
    np.testing.assert_allclose(step.rewards.mean(axis=0), period.utility[0], rtol=0.05)
    seen = layout.fields(step.observations)
    assert np.array_equal([seen.attempts, seen.acks], [period.attempts, period.acks])
    assert seen.interference is None


def test_slots_leave_all_else_alone_and_no_action_shifts_their_draws():
    game = {"n_users": 200, "mediator": "billboard"}
    plain, slotted = one_period(**game), one_period(slots=100, **game)
    assert np.array_equal([plain.reward, plain.channel], [slotted.reward, slotted.channel])
    moved = one_period(access={"access": [3] + [-1] * 199}, slots=100, **game)
    assert np.array_equal(moved.attempts, slotted.attempts)
    untouched = ~np.isin(slotted.channel, [3, slotted.channel[0]])
    assert np.array_equal(moved.acks[untouched], slotted.acks[untouched])
    assert not np.array_equal(one_period(seed=1, slots=100, **game).attempts, slotted.attempts)


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
@pytest.mark.parametrize("reward", ["expected", "sampled"])
def test_a_silent_user_earns_nothing_and_harms_nobody(actions, reward):
    game = with_contention(0.5, 0.5) | QUIET | {"slots": 9, "actions": actions, "reward": reward}
    period = one_period(access={"access": 1, "silent": [True, False]}, **game)
    assert period.reward[0] == period.throughput[0] == period.attempts[0] == 0
    assert period.channel.tolist() == [-1, 1] and period.acks[1] == period.attempts[1] > 0
    assert period.utility[1] == pytest.approx(5) and period.regret == pytest.approx([5, 0])


def test_silence_has_the_value_that_a_users_own_utility_gives_it():
    def priced(rates, contention, interference):
        return 1 + contention * (rates * np.exp(-interference) - 12)

    game = with_contention(0.5, 0.5) | {"utility": priced, "silence": True}
    period = one_period(access={"access": 1, "silent": [True, False]}, **game)
    assert period.utility == pytest.approx([1, 0]) and period.regret == pytest.approx([0, 1])


@given(st.floats(0, 1), st.integers(0, 100))
def test_a_reward_is_a_share_of_ones_own_and_the_rest_the_cells_mean(ratio, seed):
    game = {"n_users": 12, "cells": 3, "user_arrival": 0.6, "user_departure": 0.3, "seed": seed}
    own, shared = (one_period(local_ratio=each, report_cost=0.1, **game) for each in (1, ratio))
    for i in range(12):
        mates = own.reward[own.active & (own.cell == own.cell[i])]
        expected = ratio * own.reward[i] + (1 - ratio) * mates.mean() if own.active[i] else 0
        assert shared.reward[i] == pytest.approx(expected)
    assert np.array_equal(own.utility, shared.utility)


@pytest.mark.parametrize(
    ("actions", "ranked"),
    list(itertools.product(["discrete", "continuous", "menu", "access"], [False, True])),
)
def test_every_view_takes_the_three_keywords(actions, ranked):
    game = QUIET | {"slots": 4, "local_ratio": 0.5, "n_users": 6, "n_channels": 3, "periods": 3}
    game |= {"actions": actions, "ranked": ranked, "cells": 2, "user_departure": 0.1}
    game |= {"user_arrival": 0.5, "mediator": "proportional"}
    parallel_api_test(spectrum_env.parallel_env(action_mask=actions != "continuous", **game), 10)
    check_env(gym.make("spectrum_env:SpectrumSharing-v0", **game).unwrapped, skip_render_check=True)
    networks = Networks(**game)
    layout = networks.layout
    silent = (
        np.full(6, layout.menu.index("silent")) if layout.menu else layout.action(6, silent=True)
    )
    networks.reset(0)
    for _ in range(2):
        observations = networks.step(silent[None]).observations
    assert not networks.last_period.attempts.any()
    assert all(map(layout.observation_space().contains, observations[0]))


@pytest.mark.parametrize("ranked", [False, True])
def test_the_view_of_access_alone_names_channels_or_their_ranks(ranked):
    game = Networks(n_users=4, n_channels=3, mediator="none", actions="access", ranked=ranked)
    assert game.layout.action_space() == gym.spaces.Discrete(4)
    plain = Networks(n_users=4, n_channels=3, mediator="none")
    for each, actions in ((game, [[0] * 4]), (plain, np.zeros((1, 4, 4), int))):
        each.reset(0)
        each.step(actions)
    seen, true = (each.layout.fields(each.observe()[0]) for each in (game, plain))
    game.step([[1, 2, 3, 1]])
    chosen = np.arange(4), game.last_period.channel[0]
    named = np.arange(4), [0, 1, 2, 0]
    assert np.array_equal(true.log_rates[chosen], seen.log_rates[named])
    assert np.array_equal(true.next_log_rates[chosen], seen.next_log_rates[named])


@pytest.mark.parametrize("actions", ["menu", "access"])
@pytest.mark.parametrize("game", [{"n_channels": 8}, {"n_channels": 14, "cells": 2, **QUIET}])
def test_a_models_spaces_tell_access_from_the_menu(actions, game):
    networks = Networks(actions=actions, n_users=3, **game)
    layout = networks.layout
    spaces = {
        "observation_space": layout.observation_space(),
        "action_space": layout.action_space(),
    }
    assert view_of(SimpleNamespace(predict=None, **spaces), layout.plain).actions == actions
    networks.reset(0)
    networks.step(np.full((1, 3), len(layout.menu) - 1))


def test_a_scenario_file_has_them_and_a_reset_may_change_what_leaves_the_spaces(tmp_path):
    text = 'slots = 8\nsilence = true\nlocal_ratio = 0.25\nutility = "throughput"'
    (path := tmp_path / "s.toml").write_text(text)
    game = Networks(scenario=path, n_users=5)
    assert (game.layout.slots, game.layout.silence, game.scenario.local_ratio) == (8, True, 0.25)
    game.reset(0, {"slots": 4, "local_ratio": 1})
    game.step(random_actions(game.layout, np.random.default_rng(0))[None])
    for options in ({"slots": 9}, {"silence": False}):
        with pytest.raises(ValueError, match="reset cannot"):
            game.reset(0, options)


@pytest.mark.parametrize(
    ("game", "said"),
    [
        ({"slots": 0}, "slots must be"),
        ({"slots": 10_001}, "10,?000"),
        ({"slots": 2.5}, "slots must be"),
        ({"slots": 5, "scenario": "paper"}, "normalise_loads=False"),
        ({"silence": True}, "silence=True can leave a user with no throughput"),
        ({"silence": True, "utility": "alpha-fair", "alpha": 2}, "no finite value"),
        ({"silence": True, "utility": lambda c, p, q: np.log(c * p) - q}, "no finite value"),
        ({"silence": 1, "utility": "throughput"}, "true or false"),
        (with_contention(1.0), "a contention of 1"),
        ({"local_ratio": 1.5}, "local_ratio must be"),
    ],
)
def test_what_cannot_be_is_refused(game, said):
    with pytest.raises((TypeError, ValueError), match=said):
        Networks(**game)
    with pytest.raises(ValueError, match="needs a game with silence=True"):
        Networks(n_users=2).layout.action(2, silent=True)
