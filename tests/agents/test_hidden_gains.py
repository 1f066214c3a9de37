"""The nonlinear learner and the least-squares one, against gains that are known in closed form."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch

from helpers import STORED
from hiding import GAME, Hiding, N
from spectrum_agents import Deviator, Trials, perceptron, train
from spectrum_agents.toolkit import least_squares_gains
from spectrum_env import Networks


def gain_of(policy, **game):
    return Trials(Networks(**game), range(600), 8).gains(policy).gain.mean()


@pytest.mark.slow
@pytest.mark.parametrize("spared", [1.0, 0.15], ids=["plain", "subtle"])
def test_the_network_finds_a_gain_that_is_hidden_from_a_linear_model(spared):
    game = GAME | {"mediator": (mediator := Hiding(spared))}
    linear, network = (
        gain_of(train(name, steps=30_000, **game).deviator, **game)
        for name in ("informed", "informed-mlp")
    )
    # One user in K is sent to the marked channel, and so cannot read the mark.
    assert linear < 0.3 * mediator.gain() and 0.65 < network / mediator.gain() < 1.05


def test_the_network_is_the_same_in_numpy_and_in_pytorch_and_treats_channels_alike():
    rng = np.random.default_rng(0)
    layers = [tuple(rng.normal(size=e) for e in layer) for layer in perceptron.shapes(3)]
    given = rng.normal(size=(4, 5, 3 + perceptron.ADDED_INPUTS))
    (w1, b1), (w2, b2), (w3, b3) = layers
    hidden = np.maximum(given @ w1.T + b1, 0)
    both = np.concatenate([hidden, hidden.mean(axis=1, keepdims=True) + 0 * hidden], axis=-1)
    plain = (np.maximum(both @ w2.T + b2, 0) @ w3.T + b3)[..., 0]
    tensors = [tuple(map(torch.tensor, layer)) for layer in layers]
    np.testing.assert_allclose(perceptron.output(layers, given), plain)
    np.testing.assert_allclose(perceptron.output(tensors, torch.tensor(given), torch.relu), plain)
    np.testing.assert_allclose(perceptron.output(layers, given[:, ::-1]), plain[:, ::-1])


def test_a_stored_network_still_reads_the_mark():
    deviator, mediator = Deviator.load(STORED / "deviator-3.safetensors"), Hiding(1.0)
    assert gain_of(deviator, mediator=mediator, **GAME) > 0.65 * mediator.gain()


@dataclass(frozen=True)
class Herding:
    """Sends everyone to one of two channels, at random."""

    def suggest(self, reports, public, rng):
        return np.tile(np.eye(2)[rng.integers(2)], (public.n_users, 1))


def test_least_squares_reads_advice_that_points_away_from_the_best_channel():
    game = Networks(mediator=Herding(), **GAME | {"rates": np.ones((N, 2))})
    gains = least_squares_gains(game, range(20))
    assert gains == pytest.approx((N - 1) * game.layout.loads[4] * np.eye(9)[4], rel=1e-5)


def test_least_squares_finds_the_lie_that_pays_and_whom_it_pays():
    game = Networks(mediator="tiered", n_users=300, periods=1)
    gains = least_squares_gains(game, range(20))
    disobeying = Trials(game, range(20), 30).gains("greedy").gain.mean()
    lying = Trials(game, range(20), 30, application=8).gains("lie-light-mode").gain.mean()
    assert gains[8] == pytest.approx(lying, rel=0.15) and gains[8] > disobeying + 0.5 > gains[0]


@pytest.mark.parametrize("cost", [0.0, 0.01, 0.5])
def test_least_squares_finds_that_opting_out_saves_its_cost(cost):
    game = Networks(mediator="none", report_cost=cost, **GAME)
    assert least_squares_gains(game, range(4)).max() == pytest.approx(cost, abs=1e-6)
