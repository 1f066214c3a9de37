"""Mediators that advise a batch of networks in one call."""

import numpy as np
import pytest

from boards import cell
from helpers import random_actions
from spectrum_env import BatchMediator, MediatorError, Networks, Reports, mediators


class Noisy(BatchMediator):
    """Prices from noisy loads. A share of each cell's is `pooled` from the whole batch."""

    def __init__(self, pooled=0.0):
        self.pooled, self.sizes = pooled, []

    def suggest_batch(self, reports, public, rngs):
        self.sizes.append(len(reports.load))
        loads = np.einsum("ci,cid->cd", reports.load * reports.active, reports.strategy)
        loads = loads + [rng.normal(size=public.n_channels) for rng in rngs]
        loads += self.pooled * (loads.mean(axis=0) - loads)
        weights = reports.strategy * np.exp(-loads[:, None])
        return weights / weights.sum(axis=-1, keepdims=True)


def played(count, seed, actions, **keywords):
    game = Networks(count, **keywords)
    game.reset(seed)
    return np.array([game.step(each).observations for each in actions])


@pytest.mark.parametrize("mediator", ["paper", "none", "proportional", "no-regret", Noisy()])
@pytest.mark.parametrize("game", [{}, {"scenario": "dynamic", "unreachable": 0.3}, {"cells": 3}])
def test_a_network_plays_in_a_batch_as_it_does_alone(mediator, game):
    game = game | {"mediator": mediator, "n_users": 21, "periods": 2}
    layout, rng = Networks(**game).layout, np.random.default_rng(0)
    actions = np.array([[random_actions(layout, rng) for _ in range(4)] for _ in range(3)])
    together = played(4, 10, actions, **game)
    for b in range(4):
        alone = played(1, 10 + b, actions[:, [b]], **game)
        np.testing.assert_allclose(together[:, [b]], alone, atol=1e-6)


def test_a_batch_takes_one_call_and_two_more_to_check_it():
    game = Networks(50, n_users=10, mediator=(mediator := Noisy()))
    game.reset(0)
    mediator.sizes.clear()
    game.step(np.zeros((50, 10, 4), int))
    assert sorted(mediator.sizes) == [1, 1, 50]


@pytest.mark.parametrize("pooled", [1.0, 0.02])
def test_a_mediator_that_pools_networks_is_refused(pooled):
    game = Networks(8, n_users=10, mediator=Noisy(pooled))
    game.reset(0)
    with pytest.raises(MediatorError, match="otherwise in a batch than alone"):
        game.step(np.zeros((8, 10, 4), int))


def test_a_subclass_that_replaces_suggest_is_obeyed():
    class FirstChannel(mediators.MEDIATORS["paper"]):
        def suggest(self, reports, public, rng):
            return 0.5 * super().suggest(reports, public, rng) + 0.5 * np.eye(public.n_channels)[0]

    game = Networks(3, n_users=10, mediator=FirstChannel())
    game.reset(0)
    seen = game.layout.fields(game.step(np.zeros((3, 10, 4), int)).observations)
    assert (seen.suggestion[..., 0] >= 0.5).all()


def test_a_broken_row_is_named_with_its_report():
    class Broken(BatchMediator):
        def suggest_batch(self, reports, public, rngs):
            return reports.strategy * (reports.application >= 0)[..., None]

    game, actions = Networks(3, n_users=10, mediator=Broken()), np.zeros((3, 10, 4), int)
    game.reset(0)
    actions[1, 7, 0] = 1
    with pytest.raises(MediatorError, match=r"row 7 .* sums to 0.* opted out"):
        game.step(actions)


def test_a_wrong_shape_and_a_memory_get_errors_that_say_so():
    class Flat(BatchMediator):
        def suggest_batch(self, reports, public, rngs):
            return reports.strategy[0]

    game = Networks(3, n_users=10, mediator=Flat())
    game.reset(0)
    with pytest.raises(MediatorError, match=r"\(cells, n, k\).* got \(10, 15\)"):
        game.step(np.zeros((3, 10, 4), int))
    with pytest.raises(TypeError, match="has no memory"):
        type("Remembers", (BatchMediator,), {"initial_memory": lambda self, public: {}})


def test_paper_takes_the_reports_of_some_users():
    reports, public = cell(20, 3)
    some = Reports(reports.application[:12], reports.load[:12], reports.strategy[:12])
    advice = mediators.make("paper").suggest(some, public, np.random.default_rng(0))
    np.testing.assert_allclose(advice.sum(axis=1), np.ones(12), atol=1e-5)
