"""`no-regret` and `tree-counter` against their plain definitions."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from boards import cell
from helpers import mean_regret, random_actions
from spectrum_benchmarks import run_audit
from spectrum_benchmarks.experiments.privacy.mechanisms import with_noise_cut
from spectrum_env import Networks, mediators
from spectrum_env.mediators.board.publishing import Board

NEW = "no-regret", "tree-counter", "persuasive"


@pytest.fixture
def publications(monkeypatch):
    """What each call of `publish` was given and gave."""
    calls, publish = [], Board.publish

    def recorded(board, values, **given):
        calls.append(given | {"gave": publish(board, values, **given)})
        return calls[-1]["gave"]

    monkeypatch.setattr(Board, "publish", recorded)
    monkeypatch.setattr("spectrum_env.engine.jit.ENABLED", False)  # No trace
    return calls


def test_no_regret_is_multiplicative_weights_round_by_round(publications):
    reports, public = cell(300, 4)
    mediator = mediators.make("no-regret", {"doubt": 0, "power": 0, "sharpness": 5, "burn_in": 0})
    lengths = set()
    for seed in range(5):
        publications.clear()
        advice, play = mediator.suggest(reports, public, np.random.default_rng(seed)), 0.25
        for each in publications:
            loss = each["gave"] - public.mean_load * play - np.log(reports.strategy)
            play = softmax(np.log(play) - 6 / mediator.rounds * loss, axis=1)
        np.testing.assert_allclose(advice, play, atol=1e-8)
        lengths.add(len(publications))
    assert len(lengths) > 2


def test_tree_counter_responds_to_the_loads_as_they_are_at_each_turn(publications):
    reports, public = cell(40, 3, epsilon=1e6)
    options = {"depth": 3, "deepening": 0, "passes": 0.7, "power": 0, "sharpness": 2, "doubt": 0}
    advice = mediators.make("tree-counter", options).suggest(
        reports, public, np.random.default_rng(0)
    )
    assert len(publications) == 2 * 8
    entered = sum(each["among"] for each in publications)
    assert entered.max() == 2 * 4 and entered.max() * publications[0]["share"] == 1
    weight, play, moved = public.mean_load * (reports.application >= 0), np.zeros((40, 3)), False
    for t, each in enumerate(publications):  # Without any tree
        turn = each["among"] & ~(moved := moved if t % 8 else np.zeros(40, bool))
        play[turn] = softmax(3 * (np.log(reports.strategy) - weight @ play), axis=1)[turn]
        moved = moved | turn
    np.testing.assert_allclose(advice, play, atol=5e-3)


def test_tree_counter_has_little_regret_among_5000_users():
    assert mean_regret(10, mediator="tree-counter", n_users=5000, n_channels=5) <= 0.05


@pytest.mark.parametrize("name", NEW)
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 40]), st.sampled_from([1e-6, 1.0, 1e6]))
def test_any_legal_reports_get_distributions_and_no_warning(name, seed, n, epsilon):
    rng = np.random.default_rng(seed)
    game = {"n_users": n, "n_channels": int(rng.choice([1, 3])), "epsilon": epsilon, "periods": 2}
    game |= {"actions": str(rng.choice(["discrete", "continuous"])), "unreachable": 0.3}
    networks = Networks(mediator=name, **game)
    networks.reset(seed)
    with warnings.catch_warnings(action="error"):
        for _ in range(3):
            networks.step(random_actions(networks.layout, rng)[None])
    np.testing.assert_allclose(networks.last_period.suggestion.sum(axis=-1), 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", NEW)
def test_the_audit_passes_it_and_catches_it_with_less_noise(name):
    honest = mediators.make(name, {"rounds": 6} if name == "no-regret" else None)  # For speed
    pair = {"honest": honest, "quiet": with_noise_cut(honest, 10)}
    found = run_audit(pair, samples=1200, sensitivity=False)
    assert [row["verdict"] for row in found["rows"]] == ["no violation found", "violation"]
