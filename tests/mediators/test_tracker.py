"""`tracker`: its regret on seeds that it was not fitted on, and what it spends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reference
from helpers import unlike_urban
from spectrum_baselines import lie_random, mover, opt_out_greedy
from spectrum_benchmarks.experiments.figures.common import periods_of
from spectrum_env import Networks, Reports
from spectrum_env.mediators import tracker
from spectrum_env.privacy import gaussian_mu


def regrets(mediator, episodes, **game):
    """By episode and period, of those who opt in."""
    networks = Networks(seats=0, mediator=mediator, **game)
    return np.array(
        [
            [
                period.regret[~period.opted_out].mean()
                for period in periods_of(networks, 5000 + seed)
            ]
            for seed in range(episodes)
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "most"),
    [({}, 0.05), ({"budget": "episode"}, 0.20), ({"background": [(opt_out_greedy, 0.2)]}, 0.14)],
)
def test_regret_on_urban(game, most):
    assert regrets("tracker", 20, **game).mean() <= most


@pytest.mark.slow
@pytest.mark.parametrize("budget", ["period", "episode"])
@pytest.mark.parametrize(
    "game",
    [
        *({"n_users": n} for n in (50, 120, 400)),
        *({"n_users": 80, "n_channels": k} for k in (2, 7, 50)),
        *({"n_users": n, "scenario": "dynamic"} for n in (70, 500)),
        *(game for name, game in unlike_urban(400).items() if name != "all heavy"),  # A weak case
    ],
    ids=lambda game: ",".join(game),
)
def test_it_is_never_much_worse_than_proportional(game, budget):
    ours, theirs = (regrets(each, 8, budget=budget, **game) for each in ("tracker", "proportional"))
    assert ours.mean() <= theirs.mean() + 0.01


def test_with_no_signal_it_is_proportional():
    networks = Networks(seats=0, mediator="tracker", epsilon=1e-3, n_users=200)
    for period in periods_of(networks, 0):
        assert np.allclose(
            period.suggestion, period.rates / period.rates.sum(1)[:, None], atol=1e-5
        )


def test_memory_does_not_slow_it_when_a_primary_user_leaves():
    game = {"scenario": "dynamic", "periods": 60}
    networks = Networks(seats=0, mediator="none", **game)
    on = np.array([[p.primary for p in periods_of(networks, 5000 + seed)] for seed in range(4)])
    left = (on[:, :-1] & ~on[:, 1:]).any(axis=(2, 3))
    ours, fresh = (regrets(each, 4, **game)[:, 1:][left] for each in ("tracker", "billboard"))
    assert left.sum() > 50 and ours.mean() < fresh.mean()


@pytest.mark.parametrize("game", [{}, {"scenario": "dynamic"}, {"cells": 7, "background": mover}])
def test_an_episodes_budget_is_met_and_used(game):
    networks = Networks(seats=0, mediator="tracker", budget="episode", **game)
    spent = [networks.privacy_spent() for _ in periods_of(networks, 0)]
    assert 1 - 1e-6 < spent[-1].epsilon <= 1 and spent[-1].delta == 1e-5
    assert game or spent[1].mu ** 2 > 0.25 * spent[-1].mu ** 2  # Three periods of twenty.


@given(st.integers(1, 3000), st.floats(0.05, 30), st.sampled_from(["period", "episode"]))
def test_the_noise_that_is_added_covers_the_claim(n, epsilon, budget):
    game = {"n_users": n, "n_channels": 3, "epsilon": epsilon, "budget": budget, "periods": 3}
    config, mediator, spent = Networks(mediator="tracker", **game)._config, tracker.Tracker(), []
    memory, rng = reference.tracker_memory(config.public()), np.random.default_rng(n)
    for period in range(3):
        public, application = config.public(period=period), rng.integers(-1, 9, n)
        sensed = rng.random(3) if period else None
        reports = Reports(
            application, public.loads_of(application), rng.dirichlet([1] * 3, n), sensed
        )
        _, memory, parts = reference.tracker_run(reports, public, rng, memory)
        if period:
            spent[-1][0] += parts.pop("sensing") ** 2
        spent.append([sum(each**2 for each in parts.values()), mediator.guarantee(public)])
        assert reference.tracker_plan(public).weights.min() >= 0
    for squared, claim in spent:
        assert squared == pytest.approx(claim.mu**2)
        assert claim.mu <= gaussian_mu(claim.epsilon, claim.delta) * (1 + 1e-9)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (70, 4), (700, 40), (4500, 5)])
@pytest.mark.parametrize("game", [{}, {"epsilon": 20.0, "scenario": "dynamic"}])
def test_it_equals_the_numpy_reference(n, k, game):
    config, mediator = (
        Networks(n_users=n, n_channels=k, periods=4, **game)._config,
        tracker.Tracker(),
    )
    memory, rng = mediator.initial_memory(config.public()), np.random.default_rng(n)
    expected = reference.tracker_memory(config.public())
    for period in range(4):
        public, application = config.public(period=period), rng.integers(-1, 9, n)
        strategy = rng.dirichlet(np.arange(1, k + 1), n) * (rng.random((n, k)) > 0.2)
        strategy[:, 0] += 0.01
        strategy /= strategy.sum(axis=1, keepdims=True)
        sensed = rng.uniform(0, 2, k) if period else None
        reports = Reports(application, public.loads_of(application), strategy, sensed)
        plain, expected, _ = reference.tracker_run(
            reports, public, np.random.default_rng(1), expected
        )
        fast, memory = mediator.suggest(reports, public, np.random.default_rng(1), memory)
        assert np.allclose(fast, plain, atol=5e-4)
        state = tracker.State.of(memory)
        rows = [*state.price, state.unseen.mean, state.offset, state.expected.mean]
        assert np.allclose(rows, expected["channels"], atol=1e-4)


@pytest.mark.slow
@given(st.integers(1, 60), st.integers(1, 20), st.floats(-6, 6), st.floats(-4, 4))
def test_any_game_gets_distributions_within_the_reports(n, k, epsilon, load):
    game = {"n_users": n, "n_channels": k, "epsilon": max(10**epsilon, 1e-6), "periods": 4}
    game |= {"offered_load": max(10**load, 1e-4), "unreachable": 0.3, "scenario": "dynamic"}
    networks = Networks(seats=0, mediator="tracker", background=[(lie_random, 0.3)], **game)
    for period in periods_of(networks, 0):
        assert np.allclose(period.suggestion.sum(axis=1), 1)
