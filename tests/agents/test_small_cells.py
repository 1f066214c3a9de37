"""The learners among few users, where the loads are noisy and a gain is small."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrum_agents import Trials, train
from spectrum_agents.fallback import _scripts
from spectrum_agents.labels import differences, episode, with_followers
from spectrum_agents.training import prepare
from spectrum_baselines import POLICIES
from spectrum_env import Networks

FIFTY = {"n_users": 50, "periods": 1}


def mean_gains(policies, populations, seats=8, **game):
    game, found = Networks(seats=0, **game), []
    for first in range(0, populations, 250):
        trials = Trials(game, range(first, first + 250), seats)
        found.append([trials.gains(policy).gain.mean() for policy in policies])
    return np.mean(found, axis=0)


class Careless:
    """Sends each user to its fastest channel, but for a share who go to their second."""

    def __init__(self, share):
        self.share = share

    def suggest(self, reports, public, rng):
        order = np.argsort(-reports.strategy, axis=1)
        second = rng.random(public.n_users) < self.share
        return np.eye(public.n_channels)[np.where(second, order[:, 1], order[:, 0])]


def shuffled(n_users, n_channels, periods, rng):
    """All channels are alike but for the order of each user's rates, which fall by 0.3 nats."""
    rates = np.tile(np.exp(-0.3 * np.arange(n_channels)), (periods, n_users, 1))
    return rng.permuted(rates, axis=2)


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["informed", "informed-mlp"])
def test_it_finds_four_fifths_of_a_planted_gain_among_fifty_users(learner):
    """A tenth of the users are sent where they lose 0.3, so the fastest channel gains 0.03."""
    game = FIFTY | {"mediator": Careless(0.1), "rates": shuffled, "n_channels": 15}
    learned = train(learner, **game).deviator
    planted, found = mean_gains(["greedy", learned], 4000, **game)
    assert planted == pytest.approx(0.03, abs=0.006) and found > 0.8 * planted


class Uneven:
    """Draws each user's channel with these chances."""

    def __init__(self, chances):
        self.chances = chances

    def suggest(self, reports, public, rng):
        return np.eye(public.n_channels)[rng.choice(15, public.n_users, p=self.chances)]


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["informed", "informed-mlp"])
def test_it_finds_four_fifths_of_a_planted_gain_that_no_baseline_finds(learner):
    """All rates are equal, and one channel gets a little less than its share of the users."""
    game = FIFTY | {"rates": np.ones((50, 15))}
    others = 49 * Networks(**game).layout.loads.mean()
    chances = (np.ones(15) + 0.03 / others * 15 / 14) / 15
    chances[7] = 1 - 14 * chances[0]
    game["mediator"] = Uneven(chances)
    loads, stretches = others * chances, []
    assert loads @ chances - loads[7] == pytest.approx(0.03, abs=0.001)
    train(learner, on_progress=stretches.append, **game)
    for trained in stretches[-6:]:  # It must not depend on where the training happens to end.
        played = Networks(seats=0, background=trained.deviator, **game)
        (period,) = Trials(played, range(100), role=0).truthful()
        assert loads @ chances - (period.played @ loads).mean() > 0.8 * 0.03


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["bandit", "ppo", "informed"])
def test_no_learner_ends_clearly_under_the_best_scripted_deviator(learner):
    game = FIFTY | {"mediator": "personal"}
    learned = train(learner, steps=8000, **game).deviator
    *scripted, found = mean_gains(["truthful", "greedy", "mode", learned], 2000, **game)
    assert found > max(scripted) - 0.02 > 0.05


def test_a_learner_that_has_not_found_a_plain_gain_plays_the_baseline_and_says_so():
    game = {"mediator": "none", "n_users": 50, "n_channels": 15}
    trained = train("bandit", steps=1, **game)
    found, scripted = mean_gains([trained.deviator, "greedy"], 250, periods=1, **game)
    assert trained.plays_as and found == pytest.approx(scripted) and found > 0.5


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_the_plays_that_a_learner_falls_back_on_are_the_baselines(actions):
    game = {"mediator": "tiered", "n_users": 20, "n_channels": 4, "periods": 2, "actions": actions}
    trials = Trials(Networks(seats=0, **game), range(6), 3)
    for name, script in _scripts(prepare("ppo", steps=1, seed=0, coalition=0, **game)).items():
        expected = trials.gains(POLICIES[name]).gain
        assert trials.gains(script).gain == pytest.approx(expected, abs=1e-6), name


@given(st.integers(0, 2**32), st.integers(2, 5))
def test_the_moments_are_those_of_the_regressions_plain_rows(seed, k):
    game, rng = Networks(seats=0, n_users=9, n_channels=k, periods=1), np.random.default_rng(seed)
    game.reset(seed)
    (labels,) = episode(with_followers(game, 9, rng))
    values, channels = rng.normal(0, 0.1, (9, k)), np.tile(np.eye(k), (9, 1, 1))
    columns = np.dstack([labels.features.products(), channels, labels.others])
    rows = differences(columns, labels.weights(values))
    np.testing.assert_allclose(labels.moments(values), rows.T @ rows, rtol=1e-3, atol=1e-3)
