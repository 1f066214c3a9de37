"""A whole number from `board.rng` is traced, and is the one that NumPy draws."""

import warnings

import numpy as np
import pytest

from boards import cell
from spectrum_env import BoardMediator, Networks, SlowMediator


class Drawing(BoardMediator):
    def __init__(self, draw):
        self.draw = draw

    def play(self, users, board, public):
        rounds, sharpness = self.draw(board.rng, public)
        price = 0.0
        for _ in range(rounds):
            price = price + board.publish(users.respond(price), weight=users.load, share=0.2)
        return users.respond(0.1 * price, sharpness)


def as_a_number(rng, public):
    return 1, 1 + rng.integers(100) / 50


def as_a_count(rng, public):
    return rng.integers(1, 5), 2


def one_from_another(rng, public):
    rounds = rng.integers(4)
    return rounds, 1 + rng.integers(rounds + 2) if rounds else 1


def by_the_period(rng, public):
    return 1, 1 + rng.integers(public.period + 2)


def as_a_key(rng, public):
    return 1, {0: 1.0, 1: 3.0}[rng.integers(2)]


def suggestions(mediator, **keywords):
    game = Networks(12, n_users=40, n_channels=4, periods=3, mediator=mediator, **keywords)
    game.reset(3)
    actions = game.layout.action(12 * 40).reshape(12, 40, -1)
    return [game.layout.fields(game.step(actions).observations).suggestion for _ in range(3)]


@pytest.mark.parametrize("game", [{}, {"cells": 3}])
@pytest.mark.parametrize(
    "draw", [as_a_number, as_a_count, one_from_another, by_the_period, as_a_key]
)
def test_the_trace_draws_what_numpy_does(draw, game, monkeypatch):
    with warnings.catch_warnings(action="error"):
        traced = suggestions(Drawing(draw), **game)
    monkeypatch.setattr("spectrum_env.engine.jit.ENABLED", False)
    np.testing.assert_allclose(traced, suggestions(Drawing(draw), **game), atol=1e-4)


def test_no_regret_is_traced_and_equals_numpy(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("spectrum_env.engine.tracer.runner.in_numpy", None)
        traced = suggestions("no-regret", epsilon=5)
    monkeypatch.setattr("spectrum_env.engine.jit.ENABLED", False)
    np.testing.assert_allclose(traced, suggestions("no-regret", epsilon=5), atol=1e-4)


def test_a_draw_with_many_outcomes_runs_as_numpy():
    with pytest.warns(SlowMediator, match="128 outcomes"):
        suggestions(Drawing(lambda rng, public: (1, rng.integers(20) + rng.integers(20))))


def test_each_call_of_suggest_draws_anew():
    mediator, rng = Drawing(lambda rng, public: (0, rng.integers(100))), np.random.default_rng(0)
    reports, public = cell(20, 3)
    assert len({mediator.suggest(reports, public, rng).tobytes() for _ in range(10)}) > 5
