"""A screening that only picks drops the plays that tie, and keeps one that a few users gain by."""

from dataclasses import replace

import numpy as np
import pytest

from spectrum_agents.toolkit import Purpose
from spectrum_baselines import POLICIES
from spectrum_benchmarks.evaluation.best_gain import Evaluation
from spectrum_benchmarks.evaluation.sample import Play, Sample
from spectrum_benchmarks.evaluation.setting import Effort, Setting
from spectrum_benchmarks.runner.pool import ProcessPool

EFFORT = Effort(populations=512, fewest_populations=16, seats=8, steps=1)


def screened(setting, pick):
    with ProcessPool(1) as pool:
        evaluation = Evaluation(setting, pool, lambda done, doing: None, pick=pick)
        tallies = evaluation.screening.tallies
        return {play.name: len(e.users) for play, e in tallies.items()}, evaluation.figures()


def test_of_plays_that_tie_only_the_first_goes_on_and_the_figures_are_the_same():
    ties = {name: POLICIES[name] for name in ("greedy", "mode", "opt-out-greedy")}
    setting = Setting({"mediator": "none", "n_users": 30, "periods": 1}, ties, EFFORT)
    (whole, expected), (picked, found) = screened(setting, False), screened(setting, True)
    assert min(whole.values()) > 16
    assert picked == {"greedy": whole["greedy"], "mode": 16, "opt-out-greedy": 16}
    assert found == expected


class Middling:
    def suggest(self, reports, public, rng):
        return np.eye(7)[rng.choice([3, 4], public.n_users)]


def takes(name, usual, of_the_heaviest):
    def policy(observations, context):
        heaviest = context.layout.fields(observations).application == 8
        access = np.where(heaviest, of_the_heaviest, usual)
        return context.layout.action(len(observations), access=access)

    return Play(name, policy)


@pytest.mark.parametrize(
    ("usual", "seats"),
    [(1, 8), (5, 8), (1, 1)],
    ids=["both gain on average", "both lose much on average", "its users are seldom met"],
)
def test_a_play_that_is_a_little_worse_but_for_one_application_is_kept(usual, seats):
    def rates(n_users, n_channels, periods, rng):
        return np.tile(np.exp([3.9, 3.7, 3.6, 3.5, 2.3, 0.5, 0.4]), (periods, n_users, 1))

    game = {"mediator": Middling(), "rates": rates, "n_users": 20, "n_channels": 7}
    game |= {"periods": 1, "offered_load": 1e-4}
    plays = [takes("plain", usual, 1), takes("for-few", usual + 1, 0)]
    for seed in range(12):
        setting = Setting(game, {}, replace(EFFORT, seats=seats), seed)
        with ProcessPool(1) as pool:
            kept = Sample(setting, Purpose.TEST, pool, 64).race(plays, pick=True)
        assert plays[1] in kept
