"""The incentive benchmark: known gains, intervals and ceilings."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import plugin
from spectrum_agents import Trials
from spectrum_agents.evaluation.seeds import Purpose, seed_for
from spectrum_agents.toolkit import Menu
from spectrum_baselines import greedy, opt_out_random
from spectrum_benchmarks import run_ic
from spectrum_benchmarks.experiments.ic.ceiling import headroom_samples
from spectrum_benchmarks.experiments.ic.size_bias import SizeBias
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import Networks

QUICK = {"n_users": 60, "n_channels": 3, "populations": 12, "menu_users": 12, "samples": 0}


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


@pytest.mark.slow
def test_intervals_cover_a_known_gain():
    """Against `none` with pinned rates, greedy gains ln max C - mean ln C."""
    rates = np.random.default_rng(0).uniform(1, 30, (40, 3))
    known = (np.log(rates).max(axis=1) - np.log(rates).mean(axis=1)).mean()
    networks, repetitions = Networks(seats=1, rates=rates, mediator="none", periods=1), 1200

    def interval(seed):
        trials = Trials(networks, [seed_for(Purpose.TEST, seed, i) for i in range(12)], 2)
        gains = trials.gains(greedy, together=False).gain
        return Estimate.of(gains.mean(axis=1)).bounds()

    intervals = [interval(seed) for seed in range(repetitions)]
    assert 0.93 <= np.mean([low <= known <= high for low, high in intervals]) <= 0.97
    row = run("none", "greedy", rates=rates, n_users=None, seats=2)[0]["greedy"]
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
    game = {"n_users": 12, "n_channels": 3, "offered_load": 2, "mediator": "exact", "periods": 2}
    game["background"] = [(opt_out_random, 0.3)]
    added = []
    for seed, period in product(range(3), range(2)):
        start, rewards = Networks(seats=[5], **game), []
        start.reset(seed)
        for _ in range(period):
            start.step([[[0] * 4]])
        for *report, access in product(range(2), range(10), range(4), range(4)):
            play = start.fork()
            play.step([[[*report, 0]]])
            rewards.append(play.step([[[0, 0, 0, access]]]).rewards[0, 0])
        menu = Menu.of(game)
        best = menu.best(seed, 5, period)
        assert (best.truthful, best.discrete) == pytest.approx((max(rewards[:4]), max(rewards)))
        assert Menu(menu.continuous, menu.continuous).best(seed, 5, period) == pytest.approx(best)
        added.append(best.discrete - best.truthful)
    assert max(added) > 0


@pytest.mark.slow
def test_sampling_by_headroom_is_unbiased():
    """Against `none` with pinned rates, a user's ceiling is ln max C - mean ln C."""
    rates, application = np.random.default_rng(0).uniform(1, 30, (6, 2)), np.arange(6) % 2
    rates[1] = 1, 300
    game = {"rates": rates, "applications": application, "mediator": "none", "periods": 2}
    menu = Menu.of(game | {"offered_load": 0.3})
    samples, _ = headroom_samples(
        menu, SizeBias.of(6, 9, application, 0), list(range(4096)), [0, 1, 2]
    )
    known = np.log(rates).max(axis=1) - np.log(rates).mean(axis=1)
    for j in range(2):
        low, high = Estimate.of(samples[:, j]).bounds(1e-3)
        assert low < known[application == j].mean() < high < 1.6 * low
    assert np.isnan(samples[:, 2]).all() and np.nanmax(samples) <= menu.discrete.largest_gain


def test_a_policy_that_pools_its_users_never_sees_two_populations():
    sizes = set()

    def spy(observations, context):
        sizes.add(len(observations))
        return context.layout.action(len(observations))

    run("none", [spy])
    assert sizes == {1}


def test_gains_by_application():
    rows, _ = run("tiered", ["lie-light"], populations=40)
    gains = {each["application"]: each["gain"] for each in rows["lie-light"]["by_application"]}
    assert gains[0] == 0 and gains[8] > 0.5


def test_mode_gains_against_billboard_and_is_greed_on_a_tie():
    rows, _ = run("billboard", ["mode"], n_users=1000, n_channels=15, populations=128, menu_users=0)
    assert 0.007 < rows["mode"]["ci_low"] < rows["mode"]["ci_high"] < 0.02
    rows, _ = run("none", ["mode", "greedy"])
    assert rows["mode"]["gain"] == rows["greedy"]["gain"] > 0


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


def test_a_coalition_deviates_at_once():
    game = {"rates": np.tile([2.0, 1.0, 1.0], (60, 1)), "applications": [4] * 60}
    alone, _ = run("none", [plugin.first_channel], **game)
    together, cell = run("none", [plugin.first_channel, "decoy"], coalition=0.2, **game)
    rivals = 11 * Networks(**game).layout.loads[4] * (1 - 1 / 3)
    assert together["first-channel"]["gain"] == pytest.approx(
        alone["first-channel"]["gain"] - rivals
    )
    assert together["decoy"]["lie_rate"] == 1 and cell["best_report"] is None
