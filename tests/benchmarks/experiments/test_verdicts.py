"""Verdicts: the betting test's error rate, and planted mediators whose truth is known."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spectrum_agents import Trials
from spectrum_agents.evaluation.seeds import Purpose, seed_for
from spectrum_baselines import greedy, lie_channel
from spectrum_benchmarks import Experiment, run_ic
from spectrum_benchmarks.evaluation.sample import Group
from spectrum_benchmarks.evaluation.setting import Effort, Setting
from spectrum_benchmarks.experiments.calibration.planted import CASES
from spectrum_benchmarks.experiments.calibration.run import run_calibration
from spectrum_benchmarks.experiments.ic import answer, verdicts
from spectrum_benchmarks.experiments.ic.samplers import Paired
from spectrum_benchmarks.experiments.ic.size_bias import SizeBias
from spectrum_benchmarks.experiments.ic.verdicts import BOUNDED, INCONCLUSIVE, PROFITABLE
from spectrum_benchmarks.runner import pool as workers
from spectrum_benchmarks.runner.tasks import attempt
from spectrum_benchmarks.statistics import ConfidenceSequence, Estimate
from spectrum_env import Networks


def judged(name, **keywords):
    case = CASES[name]
    content = run_ic(case.mediator, **{"deviators": case.deviators} | case.game | keywords)
    assert not content["failures"]
    return content["cells"][0]


def wins(draw, rng):
    sequence = ConfidenceSequence(0.0, -10.0, 0.05, pilot=np.ones(1))
    for _ in range(12):
        sequence.update(draw(rng, 50))
        if sequence.rejects:
            return True
    return False


def fined(mean):
    """Gains a little nearly always, and loses the most that it can 1 time in 100."""
    return lambda rng, size: np.where(rng.random(size) < 0.01, -10, (mean + 0.1) / 0.99)


def test_a_wager_errs_at_most_at_its_level_where_students_test_does_not():
    rng = np.random.default_rng(0)
    assert 0.02 < np.mean([wins(fined(0), rng) for _ in range(600)]) < 0.05 + 0.018
    assert np.mean([Estimate.of(fined(0)(rng, 100)).bounds(0.05)[0] > 0 for _ in range(600)]) > 0.3
    assert np.mean([wins(fined(0.5), rng) for _ in range(50)]) > 0.9


@given(st.floats(0.01, 5), st.floats(1, 50))
def test_a_steady_gain_needs_the_samples_that_its_range_demands(gain, most):
    """Fewer could not rule out a loss of `most` that is just frequent enough to cancel it."""
    sequence = ConfidenceSequence(0.0, -most, 0.05, pilot=np.array([gain]))
    needed, least = int(sequence.forecast()), np.log(20) / np.log1p(gain / most)
    assert least - 1 <= needed <= 1.03 * least
    sequence.update(np.full(needed, gain))
    assert not sequence.rejects and sequence.bound() < 0
    sequence.update(np.full(1, gain))
    assert sequence.rejects and 0 <= sequence.bound() < gain
    with pytest.raises(ArithmeticError):
        sequence.update(np.array([-most - 1]))


@pytest.mark.parametrize("name", ["just over", "rare fine, at the edge", "one favoured user"])
def test_a_planted_gain_is_what_the_game_pays(name):
    case = CASES[name]
    game = Networks(seats=1, mediator=case.mediator, periods=1, **case.game)
    trials = Trials(game, [seed_for(Purpose.TEST, 0, i) for i in range(4000)], [0])
    gains = trials.gains(lie_channel, together=False).gain
    low, high = Estimate.of(gains[:, 0]).bounds(0.005)
    assert low - 1e-9 <= case.gain() <= high + 1e-9 < low + 0.06


@pytest.mark.slow
def test_no_planted_mediator_gets_a_wrong_verdict_and_clear_ones_are_decided():
    clear = ["nothing pays", "just under", "just over", "pays late", "one favoured application"]
    hard = ["rare fine", "rare jackpot", "one favoured user", "mixed report"]
    rows = {row["case"]: row for row in run_calibration("ic", clear + hard, seeds=2)["rows"]}
    assert [rows[name]["right"] for name in clear] == [2] * len(clear)
    assert [rows[name]["right"] + rows[name]["undecided"] for name in hard] == [2] * len(hard)
    assert not any(row["interval_misses"] for row in rows.values())
    assert rows["rare jackpot"]["right"] + rows["one favoured user"]["right"] >= 2


@pytest.mark.slow
def test_the_calibration_catches_a_test_that_is_too_sure(monkeypatch):
    monkeypatch.setattr(verdicts, "ALPHA", 1.8)  # 90% for each end
    assert not run_calibration("ic", ["rare fine, at the edge"], seeds=10)["passed"]


@pytest.mark.parametrize("name", ["pays late", "mixed report", "one favoured application"])
def test_the_ceiling_alone_blocks_an_acquittal(name):
    cell = judged(name, deviators=["truthful"], samples=20_000)
    assert cell["verdict"] == INCONCLUSIVE and cell["needed"] is None
    assert ("--actions continuous" in answer.verdict_line(cell)) == (name == "mixed report")


def test_a_verdict_says_what_it_covers():
    guilty, clean = judged("one favoured application"), judged("nothing pays", periods=3)
    assert (guilty["verdict"], guilty["conviction"]["application"]) == (PROFITABLE, 1)
    assert 0.05 <= guilty["conviction"]["low"] < guilty["conviction"]["gain"] == pytest.approx(0.1)
    assert guilty["covers"]["notion"] == "interim"
    assert "for users of application 1" in answer.verdict_line(guilty)
    assert clean["verdict"] == BOUNDED and max(each["high"] for each in clean["acquittal"]) <= 0.05
    for words in ("ex post", "all 3 periods", "mixed reports, only a sample", "application's mean"):
        assert words in " ".join(clean["covers"].values())


@pytest.mark.slow
@pytest.mark.parametrize(("name", "verdict"), [("just over", PROFITABLE), ("just under", BOUNDED)])
def test_the_budget_that_is_asked_for_settles_it(name, verdict):
    cell = judged(name, samples=500)
    assert cell["verdict"] == INCONCLUSIVE and cell["samples"] <= 500
    assert f"--samples {cell['needed']}" in answer.verdict_line(cell)
    if (cell := judged(name, samples=cell["needed"]))["needed"]:  # The first was a blind guess.
        cell = judged(name, samples=cell["needed"])
    assert cell["verdict"] == verdict


@pytest.mark.parametrize(
    ("setting", "uncovered"),
    [
        ({"cells": 1}, "moves between cells"),
        ({"actions": "continuous"}, "mixed reports"),
        ({"menu_users": 0}, "lies (raise --menu-users)"),
        ({"coalition": 0.1}, "coalitions"),
        ({"periods": 2, "opt_out": 0.1}, "the background's reactions"),
    ],
)
def test_a_low_ceiling_does_not_acquit_what_it_does_not_cover(setting, uncovered):
    cell = judged("nothing pays", deviators=["truthful"], **setting)
    assert (cell["verdict"], cell["uncovered"]) == (INCONCLUSIVE, uncovered)
    assert (cell["gain_low"], cell["gain_high"]) == (0, None)


def test_a_coalition_is_convicted_on_its_members_mean():
    cell = judged("just over", coalition=0.02)
    assert cell["verdict"] == PROFITABLE and "coalition" in cell["covers"]["mean"]


def test_sharing_a_test_among_processes_changes_nothing(monkeypatch):
    alone, spread = judged("nothing pays"), []

    def counted(pool, function, items, *more):
        spread.extend(items)
        return run(pool, function, items, *more)

    run, clock = workers.ProcessPool.map_async, iter(range(0, 10**6, 100))
    monkeypatch.setattr(  # The job stays here, and only its test is shared.
        Experiment, "_outcomes", lambda _, tasks, progress: (attempt(*e) for e in tasks.items())
    )
    monkeypatch.setattr(workers.ProcessPool, "map_async", counted)
    monkeypatch.setattr(workers, "monotonic", lambda: next(clock))
    monkeypatch.setattr("spectrum_agents.evaluation.seeds.batch_size", lambda layout: 100)
    assert judged("nothing pays", workers=2) == alone and spread


def test_work_set_aside_runs_in_another_process_and_its_error_comes_back():
    with workers.ProcessPool(2) as pool:
        (pid, first), (_, second) = pool.map_async(lambda item: (os.getpid(), item), "ab")()
        assert pid != os.getpid() and first + second == "ab"
        with pytest.raises(ValueError, match="ZeroDivisionError"):
            pool.map_async(lambda item: 1 / item, [0])()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "verdict"), [("a crowd is slowed", PROFITABLE), ("a lone user is slowed", BOUNDED)]
)
def test_a_verdict_is_on_the_mean_over_users(name, verdict):
    cell, truth = judged(name), CASES[name].gain()
    assert cell["verdict"] == verdict and (truth > 0.05) == (verdict == PROFITABLE)
    assert cell["best_gain"] == pytest.approx(truth, abs=0.01)


def test_convicting_one_application_weighs_its_users_alike():
    case = CASES["a crowd is slowed"]
    keywords = case.game | {"mediator": case.mediator, "periods": 1}
    game, seeds = Networks(seats=1, **keywords), list(range(4000))
    for coalition in (0, 1):
        cell = Setting(keywords, {}, Effort.of(game.layout, {}), coalition=coalition)
        values = Paired.of(cell, greedy, Group(application=3)).sample(seeds, [3])[0]
        low, high = Estimate.of(values[~np.isnan(values)]).bounds(1e-3)
        assert 0.05 < low < case.gain() < high


@given(st.integers(1, 40), st.integers(1, 9), st.sampled_from([0, 1e-6, 0.05]), st.booleans())
def test_the_census_equals_a_sum_over_headcounts(pool, applications, most, pin):
    pinned = np.arange(40) % applications if pin else None
    size_bias, heads = SizeBias.of(pool, applications, pinned, most), np.arange(pool + 1)
    law = (
        stats.hypergeom(40, -(-40 // applications), pool)
        if pin
        else stats.binom(pool, 1 / applications)
    )
    mass, capped = law.pmf(heads), np.minimum(heads, size_bias.cap[0])
    assert size_bias.left_out[0] == pytest.approx(
        mass @ (heads - capped) / (mass @ heads), abs=1e-12
    )
    assert size_bias.kept[0] == pytest.approx(mass @ capped / size_bias.cap[0])
    assert size_bias.left_out[0] <= most
