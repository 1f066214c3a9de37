"""No private mediator but `paper` earns over 0.1 less than `proportional`."""

import numpy as np
import pytest

from helpers import lead
from spectrum_env import Networks, Scenario, mediators

GUARDED = ["no-regret", "tree-counter", "billboard", "tracker", "personal", "persuasive"]


def generated(seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    n, k = pick(3, 10, 30, 100, 400, 1000), pick(2, 3, 8, 15, 40)
    halls = rng.normal(3, 0.7, (4, k))[rng.integers(4, size=n)]
    network = pick(
        {},
        {"drift": 0.03, "primary_arrival": 0.05},
        {"cells": 3},
        {"rates": np.tile(rng.uniform(5, 20, k), (n, 1))},
        {"rates": np.full((n, k), 10.0)},
        {"rates": np.exp(halls + rng.normal(0, 0.15, (n, k)))},
        {"unreachable": 0.4},
        {"user_arrival": 0.2, "user_departure": 0.3},
        {"applications": [8] * n},
        {"noise_dbm": -130},
    )
    scenario = Scenario(offered_load=pick(0.2, 1, 1, 2, 5, None), fading=pick(True, True, False))
    game = {"n_users": n, "n_channels": k, "scenario": scenario, "periods": pick(1, 1, 8)}
    budget = {"epsilon": pick(0.1, 0.3, 1, 3, 30), "budget": pick("period", "episode")}
    return game | budget | network


def populations(game):
    return int(np.clip(6000 / game["n_users"] / game["periods"] ** 0.5, 8, 100))


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(e, marks=pytest.mark.slow) for e in range(6, 40))]
)
def test_in_generated_games_none_does_harm(seed):
    game = generated(seed)
    leads = {name: lead(name, populations(game), **game).mean() for name in GUARDED}
    assert min(leads.values()) > -0.1, leads


@pytest.mark.parametrize(
    ("name", "game"),
    [
        ("billboard", {"n_users": 30, "epsilon": 0.2}),
        ("tree-counter", {"scenario": Scenario(offered_load=None), "n_users": 1000, "epsilon": 30}),
        ("persuasive", {"scenario": Scenario(fading=False), "n_users": 100}),
        ("persuasive", {"n_users": 100, "offered_load": 5}),
        ("personal", {"rates": np.ones((1000, 8)), "offered_load": 5, "epsilon": 3}),
        ("no-regret", {"rates": np.ones((1000, 8))}),  # A small loss
    ],
)
def test_each_of_these_games_needs_the_guard(name, game):
    game = game | {"periods": 1}
    assert lead(mediators.make(name, {"guarded": False}), 30, **game).mean() < -0.1
    assert lead(name, 30, **game).mean() > -0.05


@pytest.mark.parametrize("name", GUARDED)
def test_it_changes_nothing_in_urban_and_keeps_advice_that_is_measured_to_be_good(name):
    unguarded = mediators.make(name, {"guarded": False})
    urban = {"n_users": 100, "periods": 2}
    assert np.array_equal(lead(name, 2, **urban), lead(unguarded, 2, **urban))
    rng = np.random.default_rng(0)
    rates = rng.uniform(5, 20, 8) * np.log2(1 + 10 * rng.exponential(size=(5000, 8)))
    given = {"rates": rates, "periods": 1}
    assert lead(name, 4, **given).mean() > 0.9 * lead(unguarded, 4, **given).mean() > 0.1


def test_the_diversity_is_about_what_fading_gives_the_median_user():
    game = Networks(scenario=Scenario(min_usable_share=1), n_users=2000, n_channels=100)
    spread = game.layout.fields(game.reset(0)).log_rates.std(axis=-1)
    assert game.public().diversity == pytest.approx(np.median(spread), abs=0.04)
    assert Networks(rates=np.ones((5, 2))).public().diversity == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "k", "periods"), [(50, 15, 3), (50, 15, 50), (100, 15, 200), (100, 6, 1500)]
)
def test_none_does_harm_when_periods_share_one_budget(n, k, periods):
    game = {"n_users": n, "n_channels": k, "periods": periods, "budget": "episode"}
    names = GUARDED if periods < 100 else ["tracker", "personal", "persuasive"]
    leads = {name: lead(name, 8 if periods < 1000 else 3, **game).mean() for name in names}
    assert min(leads.values()) > -0.1, leads
