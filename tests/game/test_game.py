"""The rewards, against enumeration, simulation and the paper's lemmas."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import one_period
from spectrum_env import Networks, engine
from spectrum_env.scenarios import radio


@st.composite
def games(draw, most_users=4):
    n, k = draw(st.integers(1, most_users)), draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    keywords = {
        "rates": rng.uniform(1, 50, (n, k)),
        "applications": rng.integers(9, size=n),
        "scenario": draw(st.sampled_from(["urban", "paper"])),
    }
    return keywords, rng.dirichlet(np.ones(k), n), rng


def played(keywords, strategies, **more):
    return one_period(access={"access": strategies}, actions="continuous", **keywords, **more)


def enumerated_utility(period, strategies):
    n, k = strategies.shape
    utility = np.zeros(n)
    for choice in map(np.array, product(range(k), repeat=n)):
        rivals = (choice[:, None] == choice) & ~np.eye(n, dtype=bool)
        throughput = (
            period.rates[range(n), choice] * period.contention * np.exp(-rivals.dot(period.load))
        )
        utility += strategies[range(n), choice].prod() * np.log(throughput)
    return utility


@given(games())
def test_utility_and_regret_equal_enumeration(game):
    keywords, strategies, _ = game
    period = played(keywords, strategies)
    assert np.allclose(period.played, strategies, atol=1e-6)
    assert np.allclose(period.utility, enumerated_utility(period, period.played), atol=1e-12)
    assert np.array_equal(period.reward, period.utility)
    for user, alternatives in enumerate(strategies):
        best = -np.inf
        for pure in np.eye(len(alternatives)):
            changed = period.played.copy()
            changed[user] = pure
            best = max(best, enumerated_utility(period, changed)[user])
        assert period.regret[user] == pytest.approx(best - period.utility[user], abs=1e-10)


@pytest.mark.parametrize("pure", [True, False])
def test_throughput_equals_slotted_aloha(pure):
    rng = np.random.default_rng(0)
    n, k, slots = 6, 3, 400_000
    strategies = np.eye(k)[rng.integers(k, size=n)] if pure else rng.dirichlet(np.ones(k), n)
    period = played({"rates": rng.uniform(5, 50, (n, k)), "offered_load": 0.7}, strategies)
    channel = np.stack([rng.choice(k, slots, p=row) for row in period.played], axis=1)
    sends = rng.random((slots, n)) < period.contention
    senders = np.stack([(sends & (channel == d)).sum(axis=1) for d in range(k)], axis=1)
    alone = sends & (np.take_along_axis(senders, channel, axis=1) == 1)
    simulated = (alone * period.rates[range(n), channel]).mean(axis=0)
    assert np.allclose(period.throughput, simulated, rtol=0.03)
    if pure:
        assert np.allclose(np.exp(period.utility), simulated, rtol=0.03)


def test_sampled_rewards_average_to_the_expected_ones():
    rng = np.random.default_rng(1)
    game = {"rates": rng.uniform(1, 50, (5, 3)), "applications": [0, 2, 4, 6, 8], "periods": 1}
    networks = Networks(4000, reward="sampled", mediator="none", **game)
    networks.reset(0)
    for _ in range(2):
        rewards = networks.step(np.zeros((4000, 5, 4), int)).rewards
    period = networks.last_period
    error = rewards.std(axis=0) / np.sqrt(4000)
    assert error.min() > 0
    assert (abs(rewards.mean(axis=0) - period.utility[0]) < 4 * error).all()
    rivals = (period.channel[0][:, None] == period.channel[0]) & ~np.eye(5, dtype=bool)
    assert np.allclose(period.interference[0], rivals @ period.load[0])


def aggregative_regret(period, aggregator):
    value = np.log(period.rates) - aggregator
    return value.max(axis=1) - (period.played * value).sum(axis=1)


@given(games(most_users=30))
def test_lemmas_1_to_3(game):
    keywords, strategies, rng = game
    period = played(keywords, strategies)
    gamma, aggregator = Networks(**keywords).layout.loads.max(), period.channel_load[0]
    aggregative = aggregative_regret(period, aggregator)
    assert (aggregative <= period.regret + gamma + 1e-9).all()
    alpha = rng.uniform(0, 1)
    nearby = aggregator + rng.uniform(-alpha, alpha, len(aggregator))
    assert (aggregative_regret(period, nearby) <= aggregative + 2 * alpha + 1e-9).all()
    assert period.regret.max() <= aggregative.max() + gamma + 1e-9


@given(games(most_users=30))
def test_one_user_moves_the_aggregator_by_at_most_gamma(game):
    keywords, strategies, rng = game
    changed = strategies.copy()
    changed[0] = rng.permutation(np.eye(strategies.shape[1])[0])
    before, after = (played(keywords, each).channel_load for each in (strategies, changed))
    assert abs(before - after).max() <= Networks(**keywords).layout.loads.max() + 1e-12


def test_an_unreachable_channel_earns_the_floor_and_is_never_followed_onto():
    game = {"rates": [[0.0, 10.0], [5.0, 5.0]], "mediator": "none"}
    assert one_period(**game).played[0].tolist() == [0, 1]
    assert one_period(report={"report": 0}, **game | {"mediator": "exact"}).played[0].tolist() == [
        0,
        1,
    ]
    period = one_period(access={"access": [0, 1]}, **game)
    assert period.utility[0] == pytest.approx(np.log(radio.FLOOR_RATE * period.contention[0]))


def test_opting_in_costs_the_report_cost():
    period = one_period(report={"opt_out": [True, False]}, n_users=2, report_cost=0.25)
    assert np.allclose(period.utility - period.reward, [0, 0.25])


def test_flags_say_who_strayed():
    period = one_period(
        report={"opt_out": [0, 1, 0, 0, 0], "application": [-1, 3, 3, 4, -1]},
        access={"access": [-1, 0, -1, -1, 0]},
        applications=[4] * 5,
        mediator="none",
    )
    assert period.opted_out.tolist() == [0, 1, 0, 0, 0]
    assert period.lied.tolist() == [0, 0, 1, 0, 0]
    assert period.disobeyed.tolist() == [0, 0, 0, 0, 1]


def test_the_scenarios_loads():
    urban = one_period()
    assert np.unique(urban.contention) == pytest.approx(np.arange(1, 10) / 5 * 15 / 1000)
    assert urban.load == pytest.approx(-np.log(1 - urban.contention))
    loads = Networks(scenario="paper").layout.loads
    assert (len(loads), loads.max()) == (50, pytest.approx(1 / 1000))


def test_rates_follow_the_radio_model():
    rng = np.random.default_rng(0)
    points = rng.uniform(-500, 500, (400_000, 2))
    x, y, distance = *abs(points.T), np.hypot(*points.T)
    inside = (y <= 250 * np.sqrt(3)) & (np.sqrt(3) * x + y <= 500 * np.sqrt(3)) & (distance >= 35)
    snr = 10 ** ((20 + 100 - 128.1 - 37.6 * np.log10(distance[inside] / 1000)) / 10)
    expected = np.log2(1 + snr * rng.exponential(size=len(snr)))
    rates = one_period(n_users=50_000, n_channels=4, mediator="none").rates
    bandwidth = rates.mean(axis=0) / expected.mean()
    assert ((bandwidth > 4.9) & (bandwidth < 20.2)).all()
    assert stats.ks_2samp(rates[:, 0] / bandwidth[0], expected).statistic < 0.01
    gain = (2 ** (one_period(scenario="paper").rates / 20) - 1) / 1e12
    assert stats.kstest(gain.ravel(), "expon").pvalue > 0.01


def test_splitmix_is_the_published_generator():
    published = np.array([6457827717110365317, 3203168211198807973], np.uint64).view(np.uint32)
    draws = engine.uniforms(np.array([1234567], np.uint64), 4_000_001)[0]
    assert np.array_equal(draws[:4], ((published & 0x7FFFFF) + 0.5) / 2**23)
    assert stats.kstest(draws, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 4 / 2000  # Standard errors


def test_a_false_application_changes_no_ones_real_load():
    honest, lying = (one_period({"application": claim}, mediator="none") for claim in (-1, 8))
    assert lying.lied.any() and np.array_equal(honest.utility, lying.utility)


def test_the_largest_gain_is_reached_by_the_worst_case():
    game = {"rates": np.tile([8.0, 2.0], (30, 1)), "applications": [8] * 30, "report_cost": 0.5}
    first = np.arange(30) == 0
    best = one_period({"opt_out": first}, {"access": 1 - first}, **game)
    worst = one_period(access={"access": 1}, **game)
    bound = Networks(**game).largest_gain
    assert best.reward[0] - worst.reward[0] == pytest.approx(bound - best.load[0])


@given(
    st.integers(0, 1000),
    st.sampled_from(
        [
            {},
            {"scenario": "paper"},
            {"cells": [3, 1], "move_cost": 2},
            {"unreachable": 0.5},
            {"rates": np.ones((6, 3)), "drift": 0.5, "primary_arrival": 0.5},
        ]
    ),
)
def test_no_two_ways_of_playing_differ_by_more_than_the_largest_gain(seed, game):
    networks = Networks(n_users=6, n_channels=3, periods=1, offered_load=5, **game)
    networks.reset(seed)
    copies, rng = networks.fork(networks=[0] * 200), np.random.default_rng(seed)
    for _ in range(2):
        actions = rng.integers(
            networks.layout.action_space().nvec, size=(200, 6, 4 + ("cells" in game))
        )
        rewards = copies.step(actions).rewards
    assert 0 < np.ptp(rewards, axis=0).max() <= networks.largest_gain
