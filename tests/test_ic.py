"""The incentive benchmark: known gains, intervals, ceilings and verdicts."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import plugin
from spectrum_agents.seeds import Purpose, seed_for
from spectrum_baselines import greedy
from spectrum_benchmarks import run_ic
from spectrum_benchmarks.ic.trials import Trial
from spectrum_benchmarks.ic.verdicts import (
    BOUNDED,
    INCONCLUSIVE,
    PROFITABLE,
    Gain,
    Judge,
    cell_verdict,
)
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import Networks

QUICK = {"n_users": 60, "n_channels": 3, "populations": 12, "menu_users": 12}


def run(mediator, deviators, **keywords):
    content = run_ic(mediator, deviators=deviators, **QUICK | keywords)
    assert not content["failures"]
    return {row["deviator"]: row for row in content["rows"]}, content["cells"][0]


@pytest.mark.parametrize("mediator", ["paper", "billboard", "tiered"])
@pytest.mark.parametrize(
    "setting",
    [{}, {"periods": 3, "opt_out": 0.5, "background": "opt-out-sensing"}, {"scenario": "city"}],
)
def test_following_gains_exactly_nothing(mediator, setting):
    rows, cell = run(mediator, ["truthful", "greedy"], **setting)
    assert [rows["truthful"][key] for key in ("gain", "ci_low", "ci_high")] == [0, 0, 0]
    assert (
        0 != rows["greedy"]["gain"] <= rows["best-response"]["gain"] <= rows["best-report"]["gain"]
    )
    assert cell["slack_exceeds_range"] and cell["slack"] > cell["utility_range"] > 0


def test_opting_out_of_nothing_gains_the_report_cost():
    rows, _ = run("none", ["opt-out"], report_cost=0.3)
    assert [rows["opt-out"][key] for key in ("ci_low", "ci_high")] == pytest.approx([0.3, 0.3])
    assert rows["opt-out"]["opt_out_rate"] == 1
    assert rows["best-report"]["gain"] == pytest.approx(rows["best-response"]["gain"] + 0.3)


def test_intervals_cover_a_known_gain():
    """Against `none` with pinned rates, greedy gains ln max C - mean ln C."""
    rates = np.random.default_rng(0).uniform(1, 30, (40, 3))
    known = (np.log(rates).max(axis=1) - np.log(rates).mean(axis=1)).mean()
    networks, repetitions = Networks(seats=1, rates=rates, mediator="none", periods=1), 1200

    def population(seed, index):
        trial = Trial(networks, 2, seed, index)
        return np.mean([trial.deviate(greedy, np.array([seat]))[0] for seat in range(2)])

    intervals = [
        Estimate.of([population(s, i) for i in range(12)]).bounds() for s in range(repetitions)
    ]
    assert 0.93 <= np.mean([low <= known <= high for low, high in intervals]) <= 0.97
    row = run_ic("none", deviators="greedy", rates=rates, populations=12, seats=2)["rows"][0]
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(intervals[0])


def test_estimates_equal_scipys():
    values = np.random.default_rng(0).normal(size=9)
    assert Estimate.of(values).bounds() == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    assert Estimate.of_ratio(3 * values, np.full(9, 3)).bounds() == pytest.approx(
        Estimate.of(values).bounds()
    )


def test_the_ceiling_over_lies_is_the_best_of_every_discrete_action():
    game = {"n_users": 12, "n_channels": 3, "offered_load": 2, "mediator": "exact", "periods": 1}
    extras = []
    for index in range(4):
        trial = Trial(Networks(seats=1, **game), 1, 0, index)
        (user,), rewards = trial.users, []
        start = Networks(seats=trial.users, **game)
        start.reset(seed_for(Purpose.TEST, 0, index))
        for action in product(range(2), range(10), range(4), range(4)):
            play = start.fork()
            play.step([[action]])
            rewards.append(play.step([[action]]).rewards[0, 0])
        extras.append(trial.best_report())
        assert trial.reference.regret[user] + extras[-1] == pytest.approx(max(rewards) - rewards[0])
    assert max(extras) > 0


def test_verdicts_of_whole_cells():
    rows, cell = run("tiered", ["lie-light"], populations=40)
    assert cell["verdict"] == PROFITABLE
    by_application = {
        each["application"]: each["gain"] for each in rows["lie-light"]["by_application"]
    }
    assert by_application[0] == 0 and by_application[8] > 0.5
    assert run("exact", ["greedy"], n_users=2000)[1]["verdict"] == BOUNDED
    assert run("none", ["truthful"])[1]["verdict"] == INCONCLUSIVE
    assert run("exact", ["truthful"], n_users=2000, menu_users=0)[1]["verdict"] == INCONCLUSIVE


@pytest.mark.parametrize(
    ("setting", "uncovered"),
    [
        ({"cells": 1}, "moves between cells"),
        ({"actions": "continuous"}, "mixed reports"),
        ({"menu_users": 5}, "every application (raise --menu-users)"),
        ({"populations": 9}, None),
    ],
)
def test_a_low_ceiling_does_not_acquit_what_it_does_not_cover(setting, uncovered):
    cell = run("exact", ["truthful"], n_users=1000, **setting)[1]
    assert cell["best_report"] < 0.01
    assert (cell["verdict"], cell["uncovered"]) == (INCONCLUSIVE, uncovered)


def test_one_application_above_the_tolerance_blocks_an_acquittal():
    rows, cell = run("exact", ["truthful"], n_users=45, populations=180, menu_users=180, seats=1)
    assert rows["best-report"]["ci_high"] < 0.05 < rows["best-report"]["by_application"][0]["gain"]
    assert cell["verdict"] == INCONCLUSIVE


def test_the_backgrounds_regret_is_not_a_followers():
    row = run("exact", ["truthful"], n_users=500, opt_out=0.2, seats=100, menu_users=0)[0][
        "best-response"
    ]
    assert np.mean([each["gain"] for each in row["by_application"]]) == pytest.approx(
        row["gain"], rel=0.2
    )


def test_unpaired_noise_and_a_broken_policy_are_reported():
    class Unseeded:
        def suggest(self, reports, public, rng):
            return np.random.default_rng().dirichlet(np.ones(3), public.n_users)

    def broken(observations, context):
        raise KeyError("x")

    unpaired, policy = run_ic([Unseeded(), "none"], deviators=[broken], **QUICK)["failures"]
    assert "cannot be paired" in unpaired["error"] and "policy 'broken'" in policy["error"]


def test_verdicts_are_corrected_and_speak_of_every_application():
    marginal = Gain(Estimate(0.08, 0.01, 100), {})
    assert Judge(0.05, 1, 9).deviator(marginal) == PROFITABLE
    assert Judge(0.05, 40, 9).deviator(marginal) == INCONCLUSIVE
    one_gains = Gain(Estimate(0.02, 0.001, 100), {3: Estimate(0.2, 0.01, 50)})
    assert Judge(0.05, 5, 9).deviator(one_gains) == PROFITABLE
    assert Judge(0.05, 5, 9).ceiling(one_gains) == INCONCLUSIVE
    assert cell_verdict([BOUNDED], INCONCLUSIVE) == INCONCLUSIVE


def test_a_coalition_deviates_at_once():
    game = {"rates": np.tile([2.0, 1.0, 1.0], (60, 1)), "applications": [4] * 60}
    alone, _ = run("none", [plugin.first_channel], **game)
    together, cell = run("none", [plugin.first_channel, "decoy"], coalition=0.2, **game)
    rivals = 11 * Networks(**game).layout.loads[4] * (1 - 1 / 3)
    assert together["first-channel"]["gain"] == pytest.approx(
        alone["first-channel"]["gain"] - rivals
    )
    assert together["decoy"]["lie_rate"] == 1 and cell["best_report"] is None
