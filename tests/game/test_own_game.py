"""A user's own utility, rates over time, users who come and go, a curriculum, a city's start."""

import pickle
import warnings
from functools import partial
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test

import spectrum_env
from helpers import random_actions
from spectrum_benchmarks import load_results, run_compare, run_ic
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.experiments.calibration.planted import Tipping, insisting
from spectrum_benchmarks.experiments.privacy.neighbours import Neighbourhood
from spectrum_env import Application, Networks, Scenario

SMALL = {"n_users": 12, "n_channels": 4, "periods": 3, "mediator": "proportional"}
CHURN = {"user_arrival": 0.1, "user_departure": 0.3}


def root(rates, contention, interference):
    return np.sqrt(rates * contention * np.exp(-interference))


def wander(n_users, n_channels, periods, rng):
    return np.exp(rng.normal(size=(periods, n_users, n_channels)).cumsum(axis=0) / 3)


def episode(game, seed=0, randomly=False):
    rng, layout, periods = np.random.default_rng(seed), game.layout, []
    game.reset(seed)
    for _ in range(layout.periods + 1):
        actions = [random_actions(layout, rng) * randomly for _ in range(game.n_networks)]
        game.step(np.array(actions))
        periods += [game.last_period] * (game.last_period is not None)
    return periods


@settings(max_examples=30)
@given(
    st.integers(0, 2**32),
    st.sampled_from([{}, CHURN]),
    st.sampled_from([{}, {"cells": [4, 4]}, {"unreachable": 0.3}, {"actions": "continuous"}]),
    st.sampled_from(["expected", "sampled"]),
)
def test_rewards_and_regret_under_an_own_utility_equal_brute_force(seed, churn, more, reward):
    game = Networks(2, utility=root, report_cost=0.1, reward=reward, **SMALL | churn | more)
    for both in episode(game, seed, randomly=True):
        p = both.select(1)
        for i in range(12):
            if not p.active[i]:
                assert p.reward[i] == p.regret[i] == p.load[i] == p.throughput[i] == 0
                assert not (p.played[i].any() or p.opted_out[i] or p.lied[i] or p.disobeyed[i])
                continue
            rivals = [j for j in range(12) if j != i and p.active[j] and p.cell[j] == p.cell[i]]
            load = -np.log1p(-p.contention)
            others = sum((load[j] * p.played[j] for j in rivals), np.zeros(4))
            rates = np.maximum(p.rates[i], 1e-6)
            values = root(rates, p.contention[i], others)
            earned = p.played[i] @ values
            assert p.regret[i] == pytest.approx(values.max() - earned, abs=1e-9)
            if reward == "sampled":
                met = sum(load[j] for j in rivals if p.channel[j] == p.channel[i])
                earned = root(rates[p.channel[i]], p.contention[i], met)
            assert p.reward[i] == pytest.approx(earned - 0.1 * (not p.opted_out[i]), abs=1e-9)


@pytest.mark.parametrize(
    ("named", "formula"),
    [
        ({}, lambda c, p, q: np.log(c * p) - q),
        ({"utility": "throughput"}, lambda c, p, q: c * p / np.exp(q)),
        ({"utility": "alpha-fair", "alpha": 0.5}, lambda c, p, q: 2 * root(c, p, q)),
        ({"utility": "alpha-fair", "alpha": 2}, lambda c, p, q: -np.exp(q) / c / p),
    ],
)
def test_the_named_utilities_equal_their_formulas_in_a_city(named, formula):
    game = SMALL | {"cells": 3, "reward": "sampled"}
    ours, spelt = (episode(Networks(**game | e), 1, True) for e in (named, {"utility": formula}))
    for one, other in zip(ours, spelt, strict=True):
        np.testing.assert_allclose(one.reward, other.reward, rtol=1e-6, atol=1e-6)


@settings(max_examples=20)
@given(
    st.integers(0, 2**32),
    st.sampled_from([0, 0.5, 2]),
    st.sampled_from([{}, CHURN, {"cells": [3, 3]}, {"actions": "continuous"}]),
)
def test_an_expected_reward_is_the_mean_over_every_draw_of_the_channels(seed, alpha, more):
    game = SMALL | {"n_users": 4, "n_channels": 3, "periods": 1} | more
    (both,) = episode(Networks(utility="alpha-fair", alpha=alpha, **game), seed, randomly=True)
    p = both.select(0)
    for i in np.flatnonzero(p.active):
        rivals = [j for j in range(4) if j != i and p.active[j] and p.cell[j] == p.cell[i]]
        values = np.zeros(3)
        for drawn in product(range(3), repeat=len(rivals)):
            chance = np.prod(p.played[rivals, list(drawn)])
            silent = np.exp(-np.bincount(np.array(drawn, int), p.load[rivals], 3))
            values += chance * (p.rates[i] * p.contention[i] * silent) ** (1 - alpha) / (1 - alpha)
        assert p.reward[i] == pytest.approx(p.played[i] @ values)
        assert p.regret[i] == pytest.approx(values.max() - p.reward[i], rel=1e-6, abs=1e-9)
        assert alpha or p.reward[i] == pytest.approx(p.throughput[i])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda c: 1 / 0, "raised ZeroDivisionError"),
        (lambda c: c[0], "must return shape"),
        (lambda c: c * np.nan, "nan"),
        (lambda c: c * -1e3, "utility_range|0 .unreachable"),
        (lambda c: "fast", "real numbers"),
    ],
)
def test_a_broken_function_is_named_and_changes_nothing(answer, message):
    broken = []

    def moody_utility(rates, contention, interference):
        return answer(rates) if broken else root(rates, contention, interference)

    def moody_rates(*sizes):
        return answer(wander(*sizes)) if broken else wander(*sizes)

    keywords = SMALL | {"utility": moody_utility, "rates": moody_rates, "utility_range": (0, 99)}
    game, twin = Networks(**keywords), Networks(**keywords)
    follow = game.layout.action(12)[None]
    for each in (game, twin):
        each.reset(0)
        each.step(follow)
    broken.append(True)
    for call, name in ((lambda: game.step(follow), "moody_utility"), (game.reset, "moody_rates")):
        with pytest.raises((ValueError, TypeError), match=message) as error:
            call()
        assert name in str(error.value)
    broken.clear()
    np.testing.assert_array_equal(game.step(follow).rewards, twin.step(follow).rewards)
    np.testing.assert_array_equal(game.reset(), twin.reset())


def test_greed_is_convicted_under_a_square_root_utility():
    game = {"n_users": 100, "n_channels": 5, "utility": root, "deviators": "greedy"}
    with pytest.raises(ValueError, match="utility_range"):
        run_ic("none", **game)
    content = run_ic("none", utility_range=(0, 5), samples=20_000, menu_users=0, **game)
    gains = {row["deviator"]: row["gain"] for row in content["rows"]}
    assert content["cells"][0]["verdict"] == "profitable deviation found"
    assert gains["greedy"] == pytest.approx(gains["best-response"], rel=0.02)
    assert "own units" in content["notes"][0]


@pytest.mark.slow
@pytest.mark.parametrize("by_privacy", [False, True])
def test_the_interval_holds_a_gain_known_in_closed_form_with_idle_users(by_privacy):
    """Three times the log utility on equal channels, and half of the users active."""
    applications = (Application(0.01),) * 2
    game = {"scenario": Scenario(applications=applications, offered_load=None), "epsilon": 2.0}
    game |= {"rates": np.ones((60, 2)), "user_arrival": 0.5, "user_departure": 0.5}
    game |= {"utility": lambda c, p, q: -3 * q, "utility_range": (-1.8, 0), "periods": 1}
    mediator = Tipping(0.5, 0.2)
    plain = Networks(mediator=mediator, **game)
    # The idle count as 1/2 each, so the chances are as with all active. Only the active load a
    # channel, and those who are told to play 1/2 on each.
    truth = 3 * 0.5 * mediator.gain(plain)
    more = {"menu_users": 0} if by_privacy else {}
    judged = mediator if by_privacy else type("Off", (), {"suggest": mediator.suggest})()
    (cell,) = run_ic(judged, deviators=[insisting], samples=40_000, **more, **game)["cells"]
    assert cell["ceiling"] == ("privacy" if by_privacy else "menu")
    assert 0.6 * truth < cell["gain_low"] < truth < cell["gain_high"]
    assert cell["conviction"]["gain"] == pytest.approx(truth, rel=0.2)


def test_functions_with_noise_of_their_own_cannot_be_paired():
    own = np.random.default_rng()
    for keywords in (
        {"rates": lambda n, k, t, rng: wander(n, k, t, own)},
        {"utility": lambda c, p, q: own.random(c.shape)},
    ):
        with pytest.raises(ValueError, match="answers differently in two runs"):
            Networks(seats=1, paired=True, **SMALL | keywords).reset(0)


def test_rates_over_time_are_played_in_order_and_set_the_periods():
    trace = wander(5, 3, 4, np.random.default_rng(0))
    trace[2, 1, 0] = 0
    played = [period.rates[1] for period in episode(Networks(2, rates=trace, mediator="tracker"))]
    np.testing.assert_array_equal(played, trace)
    assert run_ic("none", rates=trace, deviators="greedy", samples=0)["cells"][0]["periods"] == 4


def test_a_function_gives_each_network_and_episode_its_own_rates():
    game = Networks(2, rates=wander, **SMALL)
    first = episode(game, 7)
    np.testing.assert_array_equal(
        episode(Networks(rates=wander, **SMALL), 8)[2].rates[0], first[2].rates[1]
    )
    assert (first[0].rates[0] != first[0].rates[1]).all()
    assert (game.reset(7) != game.reset()).any()


def test_correlated_fading_is_rayleigh_with_the_stated_memory():
    flat = Scenario(path_loss_db=120, path_loss_per_decade_db=0, min_usable_share=1)  # An SNR of 1
    game = Networks(scenario=flat, fading_correlation=0.8, periods=4, mediator="none", n_users=4000)
    gain = np.array([2 ** (period.rates.ravel() / 20) - 1 for period in episode(game)])
    np.testing.assert_allclose([gain.mean(axis=1), gain.var(axis=1)], 1, atol=0.04)
    np.testing.assert_allclose(np.corrcoef(gain)[0], 0.8 ** (2 * np.arange(4)), atol=0.015)


def test_activity_follows_the_two_state_chain_from_its_steady_state():
    game = Networks(n_users=40_000, n_channels=2, periods=5, mediator="none", **CHURN)
    active = np.array([period.active[0] for period in episode(game)])
    np.testing.assert_allclose(active.mean(axis=1), 0.25, atol=0.008)
    again = [each[active[0]].mean() for each in active]
    np.testing.assert_allclose(again, 0.25 + 0.75 * 0.6 ** np.arange(5), atol=0.018)


def test_an_idle_user_reports_as_one_who_opts_out():
    keywords = SMALL | {"mediator": "tiered", "periods": 1}
    (idle,) = episode(Networks(**keywords | CHURN))
    awake = Networks(**keywords)
    awake.reset(0)
    for _ in range(2):
        awake.step(awake.layout.action(12, opt_out=~idle.active[0])[None])
    assert 0 < idle.active.sum() < 12
    np.testing.assert_array_equal(awake.last_period.suggestion, idle.suggestion)


def test_the_audit_has_a_user_who_is_active_on_one_side_only():
    class Listener:
        senses_load = True

        def suggest(self, reports, public, rng):
            heard.append(reports.sensed)
            return reports.strategy

    heard, rng = [], np.random.default_rng(0)
    around = Neighbourhood.of(Listener(), 0, periods=2, n_users=5, n_channels=2)
    for claim in around.pairs["falling idle"]:
        around.view(claim, 1, rng)
    np.testing.assert_allclose(heard[1] - heard[3], [around.public.gamma, 0], atol=1e-12)


def test_users_see_that_they_are_idle_and_metrics_are_over_active_periods():
    keywords = SMALL | CHURN | {"cells": 2, "ranked": True, "periods": 6}
    parallel_api_test(env := spectrum_env.parallel_env(**keywords), 20)
    observations, regrets, active = env.reset(seed=1)[0], [], []
    while env.agents:
        seen = env.layout.fields(list(observations.values()))
        observations, *_, infos = env.step({agent: [0] * 5 for agent in env.agents})
        assert all(env.observation_space(a).contains(o) for a, o in observations.items())
        if period := env.last_period:
            np.testing.assert_array_equal(seen.active, period.active)
            regrets.append(period.regret), active.append(period.active)
    expected = np.sum(regrets, axis=0) / np.maximum(np.sum(active, axis=0), 1)
    np.testing.assert_allclose([info["regret"] for info in infos.values()], expected)


def test_compare_takes_means_over_active_users():
    game = {"rates": np.tile([1.0, 3.0], (50, 1)), "offered_load": 1e-4, "periods": 3} | CHURN
    row = run_compare("none", policies=[], shares=[], episodes=3, **game)["rows"][0]
    assert row["regret"] == pytest.approx(np.log(3) / 2, abs=1e-3)


def test_forks_and_pickles_go_on_alike():
    keywords = SMALL | CHURN | {"utility": root, "cell_users": [9, 0, 3], "mediator": "personal"}
    for more in ({"rates": wander}, {"fading_correlation": 0.9}):
        game, rng = Networks(2, **keywords | more), np.random.default_rng(0)
        game.reset(0)
        assert np.bincount(game.roster().cell[1]).tolist() == [9, 0, 3]
        game.step(np.array([random_actions(game.layout, rng)] * 2))
        fork, copy = game.fork(networks=[1]), pickle.loads(pickle.dumps(game))
        for _ in range(3):
            actions = np.array([random_actions(game.layout, rng)] * 2)
            step = game.step(actions)
            np.testing.assert_array_equal(step.observations, copy.step(actions).observations)
            np.testing.assert_array_equal(step.rewards[1:], fork.step(actions[1:]).rewards)


def test_a_reset_with_options_is_the_game_built_with_them_and_lasts():
    options = {"epsilon": 0.25, "periods": 2, "utility": root, "offered_load": 0.5}
    keywords = SMALL | {"mediator": "billboard"}
    game, built = Networks(**keywords), Networks(**keywords | options)
    fork = game.fork()
    game.reset(options=options)
    with pytest.raises(ValueError, match="epsilon"):
        game.reset(options={"epsilon": -1, "periods": 9})
    for ours, theirs in zip(episode(game), episode(built), strict=True):
        np.testing.assert_array_equal(ours.reward, theirs.reward)
    assert fork.scenario.epsilon == 1


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"n_users": 30}, "agents or their spaces"),
        ({"cells": 3}, "agents or their spaces"),
        (CHURN, "agents or their spaces"),
        ({"offered_load": 2}, "heaviest load"),
        ({"paired": True}, "part of the view"),
    ],
)
def test_options_that_cannot_apply_say_why(options, why):
    game = Networks(**SMALL)
    with pytest.raises(ValueError, match=why):
        game.reset(0, options | {"epsilon": 0.25})
    np.testing.assert_array_equal(game.reset(0), Networks(**SMALL).reset(0))
    assert game.scenario.epsilon == 1
    with pytest.warns(UserWarning, match="ignores the option 'theirs'"):
        game.reset(options={"theirs": 1, "epsilon": 0.5})
    assert game.scenario.epsilon == 0.5
    with warnings.catch_warnings(action="error"):
        game.reset(options={"n_users": 12})


def test_every_view_takes_a_curriculum():
    keywords, name = SMALL | {"mediator": "billboard"}, "spectrum_env:SpectrumSharing-v0"
    views = spectrum_env.parallel_env, spectrum_env.env
    for env in (
        *(v(**keywords) for v in views),
        gym.make(name, **keywords),
        gym.make_vec(name, 2, **keywords),
    ):
        env.reset(options={"periods": 7})
        assert env.unwrapped.layout.periods == 7


def test_set_options_applies_when_an_episode_ends():
    from spectrum_agents import SpectrumVecEnv

    vec = SpectrumVecEnv(2, seats=1, **SMALL)
    vec.reset()
    vec.set_options({"periods": 1})
    ends = [vec.step(np.zeros((2, 4), int))[2][0] for _ in range(8)]
    assert np.flatnonzero(ends).tolist() == [3, 5, 7]
    with pytest.raises(ValueError, match="same option 'epsilon'"):
        vec.set_options([{"epsilon": 1.0}, {"epsilon": 2.0}])
    with pytest.raises(ValueError, match="cannot change 'n_users'"):
        vec.set_options({"n_users": 5})
    assert vec.step(np.zeros((2, 4), int)) and vec.reset().size


def test_a_reset_changes_the_opponents_for_good():
    env = gym.make("spectrum_env:SpectrumDeviator-v0", **SMALL | {"periods": 1})

    def outside(**options):
        env.reset(options=options)
        env.step(0), env.step(0)
        return env.unwrapped.last_period.opted_out.sum()

    assert [outside(), outside(background="opt-out"), outside()] == [0, 11, 11]
    with pytest.raises(ValueError, match="unknown background policy"):
        outside(background="nobody", epsilon=3.0)
    assert [outside(), outside(background=None)] == [11, 0]
    with pytest.raises(ValueError, match="every user has a seat"):
        spectrum_env.parallel_env(**SMALL).reset(options={"background": "greedy"})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"utility": "sqrt"}, "choose from log, throughput, alpha-fair"),
        ({"utility": "alpha-fair"}, "alpha must be"),
        ({"alpha": 2}, "needs utility='alpha-fair'"),
        ({"utility_range": (1, 0)}, "low below high"),
        ({"user_arrival": 0.1}, "needs user_departure"),
        ({"user_departure": 0.1}, "needs a user_arrival"),
        ({"fading_correlation": 0.5, "rates": wander}, "radio model"),
        ({"rates": np.ones((3, 4, 2)), "periods": 5}, "rates gives 3, periods gives 5"),
        ({"rates": np.zeros((3, 4, 2))}, "can reach no channel"),
        ({"rates": wander, "periods": 10**5}, "past the limit"),
        ({"cell_users": [5, 5], "n_users": 11}, "cell_users gives 10"),
        ({"cell_users": [5, 5], "scenario": "city"}, "cells gives 7"),
        ({"cell_users": [0, 0]}, "sum of cell_users"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Networks(**keywords)


def test_a_scenario_file_and_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(
        'utility = "alpha-fair"\nalpha = 0.5\nutility_range = [0, 50]\ncell_users = [4, 6]\n'
        "user_arrival = 0.2\nuser_departure = 0.2\nfading_correlation = 0.5\n"
    )
    game = Networks(scenario="mine.toml")
    assert (game.layout.n_users, game.layout.activity, game.largest_gain) == (10, 0.5, 50)
    (tmp_path / "own.py").write_text("def share(c, p, q):\n    return 1 / (1 + q) + 0 * c\n")
    np.save("trace.npy", np.ones((2, 6, 3)))
    flags = "--utility ./own.py:share --utility-range 0 1 --rates trace.npy --mediator none exact"
    flags += " --deviator greedy --samples 0 --populations 4 --menu-users 2 --workers 2 --out out"
    assert main(["ic", *flags.split()]) == 0
    assert [(c["periods"], c["largest_gain"]) for c in load_results("out")["cells"]] == [(2, 1)] * 2


@pytest.mark.parametrize(
    "make", [spectrum_env.parallel_env, partial(gym.make, "SpectrumSharing-v0")]
)
def test_a_reset_may_repeat_a_views_keyword_but_not_change_it(make):
    own = {"action_mask": True, "metrics": False, "render_mode": None}
    env = make(**SMALL | own | {"mediator": "billboard", "mediator_options": {"rounds": 3}})
    env.reset(options=own)
    for options in {"action_mask": False}, {"metrics": True}, {"mediator_options": None}:
        with pytest.raises(ValueError, match=r"cannot change|give the option mediator too"):
            env.reset(options=options)
