"""The ceiling from privacy and the interval, on board mediators whose best gain is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spectrum_agents import Trials
from spectrum_baselines import greedy, mode
from spectrum_benchmarks import run_ic
from spectrum_benchmarks.evaluation.setting import Effort, Setting
from spectrum_benchmarks.experiments.calibration.planted import CASES, Case, Tipping, insisting
from spectrum_benchmarks.experiments.ic import answer
from spectrum_benchmarks.experiments.ic.private_ceiling import PrivateCeiling, Run
from spectrum_benchmarks.experiments.ic.samplers import Disobeying, Loads
from spectrum_benchmarks.experiments.ic.verdicts import BOUNDED, INCONCLUSIVE, PROFITABLE
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import BoardMediator, Networks


def setting_of(**keywords):
    keywords = {"periods": 1} | keywords
    return Setting(keywords, {}, Effort.of(Networks(**keywords).layout, {}))


def judged(mediator, **keywords):
    content = run_ic(mediator, **keywords)
    assert not content["failures"]
    return content["cells"][0]


@given(st.floats(0.05, 1.5), st.floats(1e-3, 3), st.floats(1.1, 50), st.floats(-3, 3))
def test_the_formula_bounds_the_gain_from_shifting_a_gaussian(mu, slope, cut, threshold):
    """F is 1 above a threshold and else 0, so both sides are sums of four terms."""
    ceiling, p = PrivateCeiling(None, None, None, mu, slope, cut), stats.norm.sf(threshold)
    first, second = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    chance = np.where(first, p, 1 - p) * np.where(second, p, 1 - p)
    bound = ceiling._base(Run(first, 1 - first, 0)) + ceiling._bonus(second - first)
    assert stats.norm.sf(threshold - mu) - p <= chance @ bound + 1e-12


@pytest.mark.parametrize("name", ["a board, over", "a board, rarely tipped"])
def test_the_planted_gain_on_the_board_is_what_the_game_pays(name):
    case = CASES[name]
    trials = Trials(setting_of(mediator=case.mediator, **case.game).game, list(range(4000)), 1)
    gains = trials.gains(insisting, together=False).gain
    low, high = Estimate.of(gains[:, 0]).bounds(1e-3)
    assert 0 < low < case.gain() < high


def test_the_ceiling_is_over_the_true_gain_and_one_with_too_small_a_mu_is_not():
    case = Case(Tipping(0.5, 0.2), CASES["a board, over"].game | {"epsilon": 6.0})
    ceiling = PrivateCeiling.fitted(setting_of(mediator=case.mediator, **case.game))

    def bounds(evidence):
        values = evidence.sample(list(range(4000)), [0])[0]
        return Estimate.of(-values[~np.isnan(values)]).bounds(1e-3)

    assert bounds(ceiling)[0] > case.gain() > bounds(replace(ceiling, mu=1e-3, slope=1e3, cut=2))[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("a board, under", BOUNDED),
        ("a board, over", PROFITABLE),
        ("a board that remembers", BOUNDED),
    ],
)
def test_the_interval_holds_the_best_gain_on_the_board(name, verdict):
    case = CASES[name]
    cell = judged(case.mediator, deviators=case.deviators, samples=80_000, **case.game)
    assert cell["verdict"] == verdict and cell["gain_low"] <= case.gain() <= cell["gain_high"]
    assert "At 95%, the exploitability is 0." in answer.verdict_line(cell)


def test_privacy_covers_continuous_reports():
    case = CASES["a board, under"]
    cell = judged(case.mediator, deviators=["truthful"], actions="continuous", **case.game)
    assert (cell["verdict"], cell["ceiling"]) == (BOUNDED, "privacy")
    assert "any, mixed or not" in cell["covers"]["reports"]


@pytest.mark.parametrize("name", ["a stated guarantee", "around the board"])
def test_only_proved_privacy_earns_the_ceiling(name):
    case = CASES[name]
    cell = judged(case.mediator, deviators=["truthful"], actions="continuous", **case.game)
    assert case.gain() > 0.05
    assert (cell["verdict"], cell["ceiling"], cell["gain_high"]) == (INCONCLUSIVE, None, None)


@pytest.mark.parametrize(
    "setting", [{"coalition": 0.1}, {"cells": 1}, {"periods": 2, "opt_out": 0.1}]
)
def test_privacy_does_not_cover_coalitions_moves_or_reactions(setting):
    cell = judged("billboard", n_users=20, deviators=["truthful"], samples=200, **setting)
    assert cell["gain_high"] is None and cell["uncovered"]


def test_the_ceiling_includes_what_opting_out_saves():
    case = CASES["a board, under"]
    game = case.game | {"report_cost": 0.2, "actions": "continuous"}
    cell = judged(case.mediator, deviators=["truthful"], samples=8000, **game)
    assert cell["ceiling"] == "privacy" and cell["gain_high"] > 0.2


@pytest.mark.parametrize("policy", [greedy, mode])
def test_disobeying_read_from_one_run_equals_paired_trials(policy, monkeypatch):
    setting = setting_of(mediator="billboard", n_users=12, n_channels=3, periods=2)
    game = setting.game
    trials = Trials(game, [1, 2, 3], 12)
    paired = trials.gains(policy, together=False).gain.mean(axis=1)
    monkeypatch.setattr(Disobeying, "CAUTION", np.inf)
    read = Disobeying(game, policy, Loads.of(setting)).sample([1, 2, 3], [None])[0]
    assert read[:, 0] == pytest.approx(paired, abs=1e-5)


def test_a_fork_with_other_noise_keeps_the_users():
    game = Networks(seats=0, mediator="billboard", n_users=30, periods=1)
    game.reset(0)

    def period(**noise):
        fork = game.fork(**noise)
        for _ in range(2):
            fork.step(np.zeros((1, 0, 4), int))
        return fork.last_period

    usual, other = period(), period(noise=1)
    assert np.array_equal(usual.rates, other.rates) and not np.allclose(usual.played, other.played)
    assert np.array_equal(period(noise=0).played, usual.played)
    assert np.array_equal(period(noise=1).played, other.played)


@pytest.mark.parametrize(("mediator", "composed"), [("billboard", 1), ("tracker", 4)])
def test_the_ceiling_uses_the_mu_of_all_periods_that_a_lie_can_reach(mediator, composed):
    """A Gaussian mechanism with the μ of one period has δ = 1e-5 at ε = 1."""
    ceiling = PrivateCeiling.fitted(setting_of(mediator=mediator, n_users=20, periods=4))
    mu = ceiling.mu / composed**0.5
    delta = stats.norm.cdf(mu / 2 - 1 / mu) - np.e * stats.norm.cdf(-mu / 2 - 1 / mu)
    assert delta == pytest.approx(1e-5, rel=1e-3)


def test_more_samples_do_not_pick_a_ceiling_that_ends_higher():
    """The menu's is the lower in the mean, but gets too few of the samples to show it."""

    class Own(BoardMediator):
        def play(self, users, board, public):
            loads = board.publish(users.strategy, weight=users.load, share=1)
            return users.respond(loads / 9, sharpness=4)

    game = {"n_users": 60, "n_channels": 3, "deviators": ["greedy"]}
    few, many = (judged(Own(), samples=samples, **game) for samples in (5000, 250_000))
    assert many["gain_high"] < 1.05 * few["gain_high"]


def test_some_of_the_trials_equal_those_drawn_alone():
    game = setting_of(mediator="tracker", n_users=12, n_channels=3, periods=2).game
    trials, alone = Trials(game, [1, 2, 3], 2), Trials(game, [3, 1], 2)
    assert trials.reference.reward.shape == (3, 12)  # What is worked out must not carry over.
    some = trials.only(np.array([2, 0]))
    assert np.array_equal(Run.of(some, 1, True), Run.of(alone, 1, True))
    gains = (each.gains(greedy, together=False).gain for each in (some, alone))
    assert np.array_equal(*gains)


class Slow(BoardMediator):
    """All are sent to the slow channel, at no cost in privacy. Greed gains the gap, and no more."""

    def play(self, users, board, public):
        board.publish(users.strategy, share=1)
        return 0 * users.strategy + np.array([0, 1])


def test_an_interval_holds_the_gain_of_disobeying():
    game = {"rates": np.tile([np.exp(0.045), 1.0], (20, 1)), "offered_load": 1e-4}
    cell = judged(Slow(), deviators=["greedy"], samples=400, tolerance=0.0453, **game)
    assert cell["ceiling"] == "privacy" and cell["conviction"]["deviator"] == "greedy"
    assert cell["conviction"]["gain"] == pytest.approx(0.045, abs=1e-3)
    assert 0.02 < cell["gain_low"] < 0.045 < cell["gain_high"] < 0.08


def test_both_ends_hold_when_they_share_their_runs():
    """Opting out saves a fee. So no acquittal is tried, and both ends are narrowed together."""
    game = {"rates": np.tile([np.exp(0.03), 1.0], (20, 1)), "offered_load": 1e-4}
    cell = judged(Slow(), deviators=["greedy"], samples=3000, report_cost=0.1, **game)
    assert cell["conviction"]["gain"] == pytest.approx(0.03, abs=1e-3)
    assert 0.015 < cell["gain_low"] < 0.03 and 0.13 < cell["gain_high"] < 0.2
