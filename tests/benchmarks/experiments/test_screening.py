"""A screening that only picks drops the plays that tie, and keeps one that a few users gain by."""

import numpy as np

from spectrum_baselines import POLICIES, greedy
from spectrum_benchmarks.evaluation.best_gain import Evaluation, best_gain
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


def test_a_play_that_is_worse_on_average_is_kept_for_one_application():
    """The fastest channel gains ln 4 over the slowest, and the middle one ln 2."""

    class Slowest:
        def suggest(self, reports, public, rng):
            return np.eye(3)[rng.choice(3, public.n_users, p=[0.1, 0.1, 0.8])]

    def rates(n_users, n_channels, periods, rng):
        return np.tile([40.0, 20.0, 10.0], (periods, n_users, 1))

    def middle(observations, context):
        return context.layout.action(len(observations), access=1)

    def for_few(observations, context):
        few = context.layout.fields(observations).application == 8
        return greedy(observations, context) * few[:, None]

    game = {"mediator": Slowest(), "rates": rates, "n_users": 20, "n_channels": 3}
    game |= {"periods": 1, "offered_load": 1e-4}
    found = best_gain(Setting(game, {"middle": middle, "for-few": for_few}, EFFORT))
    assert (found["best_deviator"], found["deviator"]) == ("middle", "for-few")
    assert found["application"] == 8
    assert abs(found["exploitability"] - 1.7 * np.log(2)) < 0.2
