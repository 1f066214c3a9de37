"""Mediators that remember and sense: the protocol, and what it must leave right."""

import pickle

import numpy as np
import pytest

from helpers import random_actions
from spectrum_benchmarks import run_adversaries, run_audit, run_ic
from spectrum_benchmarks.experiments.calibration.planted import CASES
from spectrum_benchmarks.experiments.figures.common import periods_of
from spectrum_env import Guarantee, MediatorError, Networks


class Counter:
    """Suggests the channel that counts the opt-outs so far. It changes its memory in place."""

    name = "counter"

    def __init__(self):
        self.broken = None

    def initial_memory(self, public):
        return {"seen": np.zeros(1, int)}

    def suggest(self, reports, public, rng, memory):
        memory["seen"] += np.sum(reports.application < 0)
        advice = np.eye(public.n_channels)[[memory["seen"][0] % public.n_channels] * public.n_users]
        return self.broken(advice) if self.broken else (advice, memory)


def play(networks, opt_outs):
    """One step in which the first few users of each network opt out; the last user's advice."""
    n = networks.layout.n_users
    actions = np.stack(
        [networks.layout.action(n, opt_out=np.arange(n) < each) for each in opt_outs]
    )
    seen = networks.layout.fields(networks.step(actions).observations)
    return seen.suggestion[:, -1].argmax(axis=1).tolist()


def test_memory_belongs_to_each_network_and_to_each_copy_and_ends_with_the_episode():
    networks = Networks(2, mediator=Counter(), n_users=6, n_channels=20)
    networks.reset(0)
    assert play(networks, [1, 2]) == [1, 2]
    fork, swapped = networks.fork(), networks.fork(networks=[1, 1, 0])
    thawed = pickle.loads(pickle.dumps(networks))
    assert play(networks, [3, 3]) == [4, 5]
    assert play(fork, [0, 1]) == play(thawed, [0, 1]) == [1, 3]
    assert play(swapped, [0, 1, 0]) == [2, 3, 1]
    networks.reset(0)
    assert play(networks, [0, 0]) == [0, 0]


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (lambda advice: advice, r"must return \(suggestions, memory\)"),
        (lambda advice: (advice, None), "must be a dict"),
        (lambda advice: (advice, {"seen": np.array([np.nan])}), "'seen'.*NaN"),
        (lambda advice: (advice, {"seen": [1]}), "'seen'.*a number or an array"),
        (lambda advice: (advice, {"seen": np.array(["a"])}), "real numbers"),
        (lambda advice: (advice, {"seen": np.broadcast_to(0, 10**8)}), "limit"),
        (lambda advice: (2 * advice, {}), "sums to 2"),
        (lambda advice: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_broken_memory_is_named_and_the_step_changes_nothing(broken, cause):
    mediator = Counter()
    networks = Networks(mediator=mediator, n_users=6, n_channels=20)
    networks.reset(0)
    play(networks, [1])
    before, mediator.broken = networks.state(), broken
    with pytest.raises(MediatorError, match=f"'counter'.*{cause}"):
        play(networks, [5])
    mediator.broken = None
    assert np.array_equal(networks.state(), before) and play(networks, [2]) == [3]


@pytest.mark.parametrize("reward", ["expected", "sampled"])
def test_each_cell_has_its_own_memory_and_senses_its_own_last_period(reward):
    calls = []

    class Spy:
        senses_load = True

        def initial_memory(self, public):
            return {"channels": public.n_channels}

        def suggest(self, reports, public, rng, memory):
            assert memory["channels"] == public.n_channels
            calls.append(reports.sensed)
            return reports.strategy, memory

    networks = Networks(mediator=Spy(), cells=[2, 5, 3], n_users=60, reward=reward)
    networks.reset(0)
    for step in range(4):
        calls.clear()
        networks.step(random_actions(networks.layout, np.random.default_rng(step))[None])
        if not step:
            assert calls == [None] * 3
            continue
        period = networks.last_period.select(0)
        used = np.eye(5)[period.channel] if reward == "sampled" else period.played
        for cell, k in enumerate((2, 5, 3)):
            assert np.allclose(calls[cell], ((period.cell == cell) * period.load @ used)[:k])


def test_a_mediator_that_does_not_ask_senses_nothing():
    class Deaf:
        def suggest(self, reports, public, rng):
            assert reports.sensed is None
            return reports.strategy

    assert len(list(periods_of(Networks(seats=0, mediator=Deaf(), n_users=5, periods=3), 0))) == 3


@pytest.mark.slow
def test_a_lie_that_pays_later_is_convicted_and_never_acquitted():
    case = CASES["lie now, gain later"]
    blind, found = (
        run_ic(case.mediator, deviators=names, **case.game)["cells"][0]
        for names in (["lie-channel"], ["informed"])
    )
    assert blind["best_gain"] == pytest.approx(0) == blind["best_report"]
    assert blind["verdict"] == "inconclusive" and "pay later" in blind["uncovered"]
    assert found["verdict"] == "profitable deviation found"
    assert found["conviction"]["gain"] == pytest.approx(case.gain()) == 0.15


class Gossip:
    """Private in its reports, but passes on which channel it sensed as the busiest."""

    senses_load = True

    def suggest(self, reports, public, rng):
        advice = np.full(reports.strategy.shape, 1 / public.n_channels)
        if reports.sensed is not None:
            advice[:] = np.eye(public.n_channels)[reports.sensed.argmax()]
        return advice

    def guarantee(self, public):
        return Guarantee(0.1, 0)


class Grudge(Counter):
    """Tells in the third period who opted out in the first."""

    def suggest(self, reports, public, rng, memory):
        advice, memory = super().suggest(reports, public, rng, memory)
        return (advice if public.period == 2 else reports.strategy), memory


@pytest.mark.slow
def test_the_audit_follows_leaks_across_periods():
    effort = {"samples": 2000, "n_users": 8, "n_channels": 2, "sensitivity": False}
    for periods, verdict in ((1, "no violation found"), (3, "violation")):
        rows = run_audit([Gossip(), Grudge()], periods=periods, **effort)["rows"]
        assert [row["verdict"] for row in rows] == [verdict] * 2
    assert rows[0]["covered"] == {"n_users": 8, "n_channels": 2, "periods": 3}


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "epsilon"), [("period", 1.0), ("episode", 10.0)])
def test_adversaries_weigh_whole_episodes_of_tracker(budget, epsilon):
    rows = run_adversaries("tracker", epsilon=[epsilon], budget=budget, trials=120)["rows"]
    assert all(row["ci_low"] <= row["bound"] for row in rows)
    last = [r for r in rows if r["periods"] == 64 and r["adversary"] == "reader"]
    assert max(row["ci_low"] for row in last) > 0.2 and last[0]["bound"] < 0.75
