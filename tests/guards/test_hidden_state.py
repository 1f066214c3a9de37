"""State and noise that copies of a game would share, and results that may be stale."""

import random
import subprocess
import sys
import textwrap
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import spectrum_env
from spectrum_agents import train
from spectrum_benchmarks import load_results, run_audit, run_compare, run_ic
from spectrum_env import MediatorError, Networks
from spectrum_env.guards.fingerprint import fingerprint

GAME = {"n_users": 12, "n_channels": 3, "periods": 3}
QUICK = GAME | {"populations": 4, "menu_users": 2, "deviators": ["greedy"], "samples": 0}
PLANS = {}


class Grudge:
    """Notes who named one channel at the start, and favours them later."""

    def suggest(self, reports, public, rng):
        if public.period == 0:
            self.owed = np.count_nonzero(reports.strategy, axis=1) == 1
        lucky = self.owed[: public.n_users, None] if len(self.owed) >= public.n_users else False
        return np.where(
            lucky & (public.period == 2), np.eye(public.n_channels)[0], reports.strategy
        )


class FirstPlan:
    __slots__ = ("plans",)

    def __init__(self):
        self.plans = {}

    def suggest(self, reports, public, rng):
        plan = self.plans.setdefault(public.n_channels, reports.strategy.mean(axis=0))
        return np.tile(plan, (public.n_users, 1))


class InClass(FirstPlan):
    def __init__(self):
        pass

    plans = {}  # noqa: RUF012


class InGlobal(InClass):
    plans = property(lambda self: PLANS)


class InArray:
    def __init__(self):
        self.tilt = np.ones(3)

    def suggest(self, reports, public, rng):
        self.tilt += reports.strategy.size
        self.tilt[0] += reports.load.sum()
        weights = reports.strategy * self.tilt[: public.n_channels]
        return weights / weights.sum(axis=1, keepdims=True)


class Counting:
    def __init__(self):
        self.calls, self.cache = 0, {}

    def suggest(self, reports, public, rng):
        self.calls += 1
        shape = reports.strategy.shape
        return self.cache.setdefault(shape, np.full(shape, 1 / public.n_channels))


class OwnNoise:
    def __init__(self, draw):
        self.draw = draw

    def suggest(self, reports, public, rng):
        weights = reports.strategy * [self.draw() + 0.1 for _ in range(public.n_channels)]
        return weights / weights.sum(axis=1, keepdims=True)


STATEFUL = [Grudge, FirstPlan, InClass, InGlobal, InArray]
NOISES = [np.random.default_rng(0).random, random.random, lambda: np.random.default_rng().random()]


@pytest.mark.parametrize("kind", STATEFUL)
def test_state_is_refused_wherever_copies_would_share_it(kind):
    for share in (
        lambda **game: Networks(2, **game).reset(0),
        lambda **game: Networks(cells=2, **game).reset(0),
        lambda **game: Networks(**game).fork(),
        lambda **game: gym.make("SpectrumDeviator-v0", **game).reset(seed=0),
    ):
        with pytest.raises(MediatorError, match=r"keeps state.*initial_memory"):
            share(mediator=kind(), **GAME)
    assert not PLANS and not InClass.plans


@pytest.mark.parametrize("kind", [Grudge, FirstPlan])
def test_no_benchmark_judges_such_a_mediator(kind):
    for run in (
        partial(run_ic, **QUICK),
        partial(run_audit, samples=100, n_users=12),
        partial(run_compare, policies=[], episodes=2, shares=[], **GAME),
    ):
        with pytest.warns(RuntimeWarning, match="initial_memory"):
            rows = run(kind())["rows"]
        assert [row["contender"] for row in rows] in ([], ["proportional"])


def test_one_plain_network_may_keep_state():
    env = spectrum_env.parallel_env(mediator=(mine := InArray()), **GAME)
    env.reset(seed=0)
    env.step({agent: [0] * 4 for agent in env.agents})
    assert mine.tilt[1] == 1 + 36


def test_a_counter_and_a_cache_are_judged_and_the_trial_leaves_no_trace():
    game = Networks(2, mediator=(mine := Counting()), **GAME)
    game.reset(0)
    assert (mine.calls, mine.cache) == (0, {})
    ours, theirs = (run_ic({"m": each}, **QUICK)["rows"] for each in ("none", mine))
    assert [row["gain"] for row in theirs] == pytest.approx([row["gain"] for row in ours])
    assert mine.calls > 0


def test_a_policy_with_state_is_refused():
    last = []

    def sticky(observations, context):
        last.append(context.layout.fields(observations).ranking[0, 0])
        return context.layout.action(len(observations), access=last[max(len(last) - 2, 0)])

    with pytest.raises(ValueError, match=r"policy 'sticky' keeps state.*context\.memory"):
        Networks(2, seats=1, background=sticky, **GAME).reset(0)
    with pytest.warns(RuntimeWarning, match="policy 'sticky' keeps state"):
        run_ic("none", **QUICK | {"deviators": [sticky]})
    assert not last


@pytest.mark.parametrize("draw", NOISES)
def test_noise_of_its_own_is_refused_only_where_runs_are_paired(draw):
    with pytest.raises(MediatorError, match=r"cannot be paired.*rng"):
        gym.make("SpectrumDeviator-v0", mediator=OwnNoise(draw), **GAME).reset(seed=0)
    with pytest.raises(MediatorError, match="cannot be paired"):
        train("informed", steps=1, mediator=OwnNoise(draw), **GAME)
    with warnings.catch_warnings(action="error"):
        Networks(2, mediator=OwnNoise(draw), **GAME).reset(0)
        assert run_audit(OwnNoise(draw), samples=50, n_users=4, sensitivity=False)["rows"]


NOTEBOOK = """
import numpy as np
from spectrum_benchmarks import run_ic

POWER = 1
def helper(strategy):
    return strategy**POWER
class Mine:
    def suggest(self, reports, public, rng):
        weights = helper(reports.strategy)
        return weights / weights.sum(axis=1, keepdims=True)
def run():
    said = []
    rows = run_ic(Mine(), out="out", progress=lambda *a: said.append(a[2]), **QUICK)["rows"]
    print(said[-2], rows[0]["gain"])

run(); run()
POWER = 2
run()
def helper(strategy):
    return strategy**(POWER + 1)
run()
def helper(strategy):  # It differs on no report of the trial.
    return strategy**(POWER + 1) if strategy[0, 0] != 0.123 else strategy
run()
np.save("power.npy", 1)
def helper(strategy):
    return strategy**np.load("power.npy")
run(); run()
np.save("power.npy", 2)
run()
"""


@pytest.mark.slow
def test_a_stored_cell_is_reused_only_if_nothing_was_edited(tmp_path):
    code = f"QUICK = {QUICK}\n" + textwrap.dedent(NOTEBOOK)
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    said, gains = zip(*(line.split() for line in printed.splitlines()), strict=True)
    assert [each == "stored" for each in said] == [0, 1, 0, 0, 0, 0, 1, 0]
    assert [gains.index(each) for each in gains] == [0, 0, 2, 3, 3, 0, 0, 2]


@pytest.mark.parametrize("hidden", [False, True])
def test_a_checkpoint_is_refused_once_its_mediator_has_changed(tmp_path, monkeypatch, hidden):
    class Mine:
        unseen = (each for each in ()) if hidden else None  # A generator has no fingerprint.

        def suggest(self, reports, public, rng):
            return reports.strategy[:, :: PLANS.get("order", 1)]

    game = GAME | {"steps": 1, "checkpoint": tmp_path / "c.safetensors", "mediator": Mine()}
    with warnings.catch_warnings(action="error"):
        train("bandit", **game), train("bandit", **game)
    monkeypatch.setitem(PLANS, "order", -1)
    before = game["checkpoint"].read_bytes()
    for _ in range(2):
        with pytest.raises(ValueError, match=r"may be stale.*Delete the file"):
            train("bandit", **game | {"steps": 9000})
    assert game["checkpoint"].read_bytes() == before


def test_what_cannot_be_seen_has_no_digest():
    assert fingerprint(Counting()) == fingerprint(Counting()) is not None
    assert fingerprint(OwnNoise(each for each in "ab")) is None


def test_a_failure_warns_every_time_and_keeps_the_traceback(tmp_path):
    class Typo:
        def suggest(self, reports, public, rng):
            return reports.stratgy

    for run in (
        partial(run_ic, out=tmp_path, **QUICK),
        partial(run_ic, workers=2, **QUICK),
        partial(run_audit, samples=100, n_users=4, sensitivity=False),
        partial(run_compare, policies=[], episodes=2, shares=[], **GAME),
    ):
        with warnings.catch_warnings(record=True, action="default") as caught:
            content = run([Typo(), "proportional"])
        (warning,) = caught
        assert "stratgy" in str(warning.message) and warning.filename == __file__
        assert ", in suggest" in content["failures"][0]["traceback"] and content["rows"]
    with pytest.warns(RuntimeWarning, match="partial"):
        assert len(load_results(tmp_path)["cells"]) == 1
