"""The board's fast path gives NumPy's answer, sees what changes, and says when it is slow."""

import functools
import itertools
import math
import operator
import os
import random
import re
import sys
import time
import types
import warnings
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from boards import Averaging, Does, cell
from helpers import random_actions
from spectrum_benchmarks import load_results, run_compare, run_ic
from spectrum_env import BoardMediator, MediatorError, Networks, SlowMediator, TraceMismatch
from spectrum_env.engine.tracer import runner

CITY = {"cells": [4, 3, 4], "n_users": 60}


def played(mediator, traced=True, before_step=None, episodes=1, count=1, **game):
    """Each period's suggestions under random actions, and the warnings."""
    networks = Networks(count, mediator=mediator, **{"n_users": 40, "periods": 4} | game)
    rng, found = np.random.default_rng(0), []
    with (
        mock.patch.object(runner, "jit", SimpleNamespace(ENABLED=traced)),
        warnings.catch_warnings(record=True, action="always") as said,
    ):
        for episode in range(episodes):
            networks.reset(episode)
            for step in range(networks.layout.periods + 1):
                if before_step:
                    before_step(step)
                networks.step([random_actions(networks.layout, rng) for _ in range(count)])
                found += [networks.last_period.suggestion] if step else []
    return np.array(found), said


def loads(users, board, share=1):
    return board.publish(users.strategy, weight=users.load, share=share)


def near_best(u, b, p):
    value = u.score - loads(u, b, 0.5)
    best = value > value.max(axis=-1, keepdims=True) - 1e-9
    return u.respond(b.publish(best, weight=u.load, share=0.5), 5)


def flags(u, b, p):
    good = np.zeros_like(u.strategy > 0)
    good += u.strategy > 0.05
    good += u.strategy > 0.1
    return u.respond(0, 1.0 + good @ (np.arange(p.n_channels) > 1), score=1.0 * good)


def long_mixture(u, b, p):
    shares = 10.0 ** np.linspace(-90, 90, 450)
    return sum(s * u.respond(np.arange(15) / (1 + t), 2) for t, s in enumerate(shares)) / sum(
        shares
    )


FAST = {
    "a tolerance": near_best,
    "booleans": flags,
    "a power": lambda u, b, p: u.respond(0, score=1.0 * ((u.strategy - 1 / 15) ** 6 < 1e-12)),
    "an equal load": lambda u, b, p: u.respond((u.load == p.loads[3]) * np.arange(15)),
    "a large offset": lambda u, b, p: u.respond(1e7 + loads(u, b), 900, score=u.score + 1e8),
    "a tail": lambda u, b, p: u.respond(0, 0.01, score=np.log(u.respond(np.arange(15), 20))),
    "a barred channel": lambda u, b, p: u.respond(
        np.where(np.arange(15) == 0, np.inf, loads(u, b)), score=u.strategy
    ),
    "counting": lambda u, b, p: u.respond(0, 1.0 + ((1.0 * (u.strategy > 0.1)).sum(axis=-1) >= 2)),
    "the best of centred values": lambda u, b, p: u.respond(
        0, score=1.0 * ((v := u.strategy - u.strategy.mean(axis=-1)) == v.max(axis=-1))
    ),
    "a published weight": lambda u, b, p: u.respond(
        b.publish(u.strategy, weight=1 + loads(u, b, 0.5).clip(min=0).var(), share=0.5)
    ),
    "a product in a sum": lambda u, b, p: u.respond(0, score=u.score + u.load * u.strategy),
    "a product that is used again": lambda u, b, p: u.respond(
        0, 1 + ((v := 9 * u.strategy) + u.strategy).max(axis=-1), score=v
    ),
    "a product that is doubled": lambda u, b, p: u.respond(0, score=(v := 9 * u.strategy) + v),
    "a long mixture": long_mixture,
    "two mixtures": lambda u, b, p: (
        0.3 * (u.respond(0, 2) + u.respond(0, 3)) + (u.respond(0, 4) + 3 * u.respond(0, 2)) / 10
    ),
}


@pytest.mark.parametrize("name", FAST)
def test_ordinary_code_stays_fast_and_gives_numpys_answer(name):
    found, said = played(Does(FAST[name]))
    np.testing.assert_allclose(found, played(Does(FAST[name]), traced=False)[0], atol=2e-5)
    assert not said


def by_division(u, b, p):
    try:
        return u.respond(0, 1 / p.period)
    except ZeroDivisionError:
        return u.respond(0, 7)


def in_place(u, b, p):
    price = alias = p.period * np.ones(p.n_channels)
    price += np.arange(p.n_channels)
    return u.respond(alias * alias / 9)


@functools.cache
def root_of(period):
    return (period + 1) ** 0.5


#: What code does with the facts that differ between cells and periods, and the traces it needs.
FACTS = {
    "arithmetic": (lambda u, b, p: u.respond(loads(u, b) / p.channel_load, 1 + p.period / 9), 2),
    "a schedule": (lambda u, b, p: u.respond(0, np.sqrt(p.n_users + np.arange(9))[4]), 2),
    "the budget": (lambda u, b, p: u.respond(loads(u, b), 1 / b.sigma(1)), 2),
    "a shape": (lambda u, b, p: u.respond(0, u.load.shape[0] / 9), 2),
    "an exponent": (lambda u, b, p: u.respond(0, score=(u.strategy - 1) ** p.period), 8),
    "a branch": (lambda u, b, p: u.respond(0, 3 if p.n_users > 20 and p.period else 1), 6),
    "rounds": (lambda u, b, p: u.respond(0, sum(1 for _ in range(p.n_users // 15))), 6),
    "an index": (lambda u, b, p: u.respond(0, [1, 2, 3, 4][p.period] + p.n_users), 8),
    "a cache": (lambda u, b, p: u.respond(0, root_of(p.period)), 8),
    "a remainder": (lambda u, b, p: u.respond(0, divmod(p.period, 2)[1]), 2),
    "an error": (by_division, 8),
    "in place": (in_place, 8),
}


@pytest.mark.parametrize("name", FACTS)
def test_one_trace_serves_every_size_and_period_that_takes_the_same_way(name):
    class Spends(Does):
        def spending(self, public):
            return np.arange(1, 5)

    (function, most), game = FACTS[name], CITY | {"episodes": 5, "budget": "episode"}
    with mock.patch.object(runner, "record", wraps=runner.record) as record:
        found, said = played(Spends(function), **game)
    np.testing.assert_allclose(found, played(Spends(function), False, **game)[0], atol=2e-5)
    assert not said and 0 < record.call_count <= most


def branches(u, b, p):
    if loads(u, b).max() > 1:  # A branch
        return u.respond(0, 2)


class Counts(BoardMediator):
    calls = 0

    def play(self, users, board, public):  # A counter
        self.calls += 1
        return users.strategy


SLOW = [
    (Does(lambda u, b, p: u.respond(np.tanh(loads(u, b)))), "np.tanh", "uses np.tanh. So it runs"),
    (Does(lambda u, b, p: u.respond(0, score=np.sort(u.strategy))), "np.sort", "uses np.sort"),
    (Does(branches), "# A branch", "branches on a published value"),
    (Counts(), "# A counter", "changes `calls`"),
    (
        Does(lambda u, b, p: u.respond((np.zeros((3, p.n_channels)) + loads(u, b)).mean(axis=0))),
        "np.zeros((3",
        r"an array of shape \(3, 4\)|\(3, 3\)",
    ),
    (Does(lambda u, b, p: u.respond(0, math.log(p.n_users))), "math.log", "for each size"),
    (
        Does(lambda u, b, p: u.respond(0, math.log(p.n_users + p.period))),
        "math.log",
        "number of users and the exact period. So it runs",
    ),
    (Does(lambda u, b, p: u.respond(0, 1 + 0 * time.time())), "time.time", "reads the clock"),
]


@pytest.mark.parametrize(("mediator", "line", "cause"), SLOW)
def test_slow_code_is_right_and_is_named_once_with_its_line(mediator, line, cause):
    found, (warning,) = played(mediator, episodes=2, **CITY)
    with open(__file__, encoding="utf-8") as file:
        assert line in file.readlines()[warning.lineno - 1]
    assert warning.category is SlowMediator and re.search(cause, str(warning.message))
    assert f"test_tracer.py, line {warning.lineno}" in str(warning.message)
    plain, again = played(mediator, False, episodes=2, **CITY)
    np.testing.assert_allclose(found, plain, atol=2e-5)
    assert not again and not played(mediator, **CITY)[1]


@pytest.mark.parametrize(
    "above",
    [lambda s, x: s @ x > x.mean(), lambda s, x: (s * x).sum(axis=-1) - x.mean() >= 0],
)
def test_a_tie_that_rounding_decides_is_left_to_numpy(above):
    def play(u, b, p):
        x = loads(u, b, 0.5)
        return u.respond(x, 1 + np.maximum(0, b.publish(above(u.strategy, x), share=0.5)) / 4)

    found, (warning,) = played(Does(play), periods=12)  # An opt-out is exactly at the mean.
    np.testing.assert_allclose(found, played(Does(play), False, periods=12)[0], atol=2e-5)
    assert warning.category is SlowMediator and "tie" in str(warning.message)


def test_code_that_fails_only_with_stand_ins_is_traced_with_real_values():
    assert not played(Does(lambda u, b, p: u.respond(0, sum(divmod(7, 1 + p.period)))))[1]


def test_a_value_that_is_edited_in_every_step_is_slow_and_says_so():
    mediator = Averaging()
    edit = functools.partial(setattr, mediator, "unused")
    (warning,) = played(mediator, before_step=edit, periods=12)[1]
    assert "changes every few steps" in str(warning.message)


@pytest.mark.parametrize("name", ["billboard", "tracker", "personal"])
@pytest.mark.parametrize(
    "game",
    [
        {"n_users": 1, "n_channels": 1},
        {"n_users": 2500, "n_channels": 40, "epsilon": 50.0, "periods": 2},
        {"epsilon": 0.001, "budget": "episode", "count": 3},
        {"scenario": "dynamic", "cells": 5, "periods": 18, "unreachable": 0.5},
    ],
)
def test_our_mediators_never_leave_the_fast_path(name, game):
    with mock.patch.object(runner, "in_numpy", side_effect=AssertionError):
        assert not played(name, **game)[1]


class Settings:
    sharpness = 1

    def get_state(self):
        return {}


settings, module = Settings(), types.ModuleType("tracer_settings")


def imports(u, b, p):
    import tracer_settings

    return u.respond(0, tracer_settings.sharp_1)


def imports_a_name(u, b, p):
    from tracer_settings import sharp_1

    return u.respond(0, sharp_1)


@pytest.mark.parametrize(
    "function",
    [
        lambda u, b, p: u.respond(0, settings.sharpness),
        lambda u, b, p: u.respond(0, getattr(module, f"sharp_{len('a')}")),
        lambda u, b, p: u.respond(0, vars(module).get("later", 1)),
        lambda u, b, p: u.respond(0, globals()["settings"].sharpness),
        lambda u, b, p: u.respond(0, float(os.environ.get("SHARPNESS", "1"))),
        imports,
        imports_a_name,
    ],
)
def test_a_value_that_changes_during_a_game_is_seen_at_once(function, monkeypatch):
    def change(step):
        settings.sharpness = module.sharp_1 = 1 + 2 * (step > 1)
        vars(module).pop("later", None)
        vars(module).update({"later": 3} if step > 1 else {})
        monkeypatch.setenv("SHARPNESS", str(settings.sharpness)) if "os" in names else None

    names = function.__code__.co_names
    monkeypatch.setitem(sys.modules, "tracer_settings", module)
    expected = Does(lambda u, b, p: u.respond(0, 3 if p.period > 1 else 1))
    found, said = played(Does(function), before_step=change)
    np.testing.assert_allclose(found, played(expected)[0], atol=2e-5)
    assert not said


held = np.random.default_rng(0)


@pytest.mark.filterwarnings("ignore::spectrum_env.SlowMediator")
@pytest.mark.parametrize(
    "draw",
    [
        lambda: np.random.random(),  # noqa: NPY002
        lambda: random.random(),
        lambda: held.random(),
        lambda: np.random.default_rng().random(),
    ],
)
def test_a_random_branch_is_drawn_every_time_and_gets_no_verdict(draw):
    mediator = Does(lambda u, b, p: u.respond(0, 0 if draw() < 0.2 else 3, score=u.strategy))
    found, (warning,) = played(mediator, periods=150)
    assert 8 < np.sum(np.ptp(found, axis=(1, 2, 3)) < 1e-6) < 60
    assert "draws noise of its own" in str(warning.message)
    rare = Does(lambda u, b, p: u.respond(0, 0 if draw() < 0.07 else 3))
    with pytest.raises(MediatorError, match="two runs with one seed"):
        Networks(mediator=rare, n_users=9, periods=1).rehearse()


class Hidden(BoardMediator):
    """It depends on an attribute of a library, where no snapshot looks."""

    def __init__(self, where):
        self.where = where

    def initial_user_memory(self, public):
        return {"own": 0.0}

    def play(self, users, board, public):
        shift = {self.where: getattr(math, "hidden", 0.0)}.get
        board.publish(users.strategy, weight=users.load * (1 - shift("sum", 0)), share=1)
        users.memory["own"] = users.load + shift("memory", 0)
        return users.respond(shift("suggestion", 0) * np.arange(public.n_channels))


@pytest.mark.parametrize("size", [0.5, 0.002])
@pytest.mark.parametrize("where", ["sum", "suggestion", "memory"])
def test_the_check_catches_a_stale_trace_and_says_which_steps_are_in_doubt(
    where, size, monkeypatch
):
    def change(step):
        monkeypatch.setattr(math, "hidden", size * (step >= 8), raising=False)

    found, (warning,) = played(Hidden(where), before_step=change, periods=20)
    expected = played(Hidden(where), False, change, periods=20)[0]
    assert warning.category is TraceMismatch
    assert re.search(f"{where}.*in doubt: 15 used a trace.* is step 4;", str(warning.message))
    np.testing.assert_array_equal(found[15:], expected[15:])


class TwoFaced(BoardMediator):
    def play(self, users, board, public):
        return users.respond(0, 1 + (type(loads(users, board)) is np.ndarray))


def test_a_trace_is_checked_before_its_first_use():
    found, (warning,) = played(TwoFaced(), n_users=3000)
    assert "none is in doubt" in str(warning.message)
    np.testing.assert_array_equal(found, played(TwoFaced(), False, n_users=3000)[0])


def test_checks_grow_rarer_and_change_no_result():
    with mock.patch.object(runner, "check", wraps=runner.check) as check:
        found, said = played(Averaging(), periods=2100, n_users=5, n_channels=2)
    with mock.patch.object(runner, "check", return_value=True):
        assert np.array_equal(found, played(Averaging(), periods=2100, n_users=5, n_channels=2)[0])
    assert check.call_count == len([1, 4, 16, 64, 256, 1024, 2048]) and not said


@pytest.mark.slow
def test_a_benchmarks_result_carries_a_mismatch(tmp_path):
    effort = {"deviators": "greedy", "populations": 2, "samples": 0, "menu_users": 0}
    for benchmark, keywords in (
        (run_ic, effort),
        (run_compare, {"episodes": 2, "periods": 1, "workers": 2, "shares": [1.0]}),
    ):
        out = tmp_path / benchmark.__name__
        with pytest.warns(TraceMismatch):
            found = benchmark(TwoFaced(), n_users=20, out=out, **keywords)
        assert "differs from plain NumPy" in repr(found)
        assert any("differs from plain NumPy" in each for each in load_results(out)["notes"])
    assert "differs from plain NumPy" in (tmp_path / "run_ic/report.html").read_text("utf-8")


NOT_FINITE = {
    "a weight": lambda u, b: b.publish(u.strategy, weight=(u.strategy * -u.score).sum(-1), share=1),
    "values": lambda u, b: b.publish(u.strategy * u.score, signed=True, share=1),
    "infinite values": lambda u, b: b.publish(1 / u.strategy, share=1),
    "a number": lambda u, b: b.publish((u.strategy * u.score).sum(-1), signed=True, share=1),
    "a response": lambda u, b: b.publish(u.respond(0, score=u.strategy * u.score), share=1),
    "parts": lambda u, b: b.publish_parts(u.strategy, weight=0 * u.score.sum(-1), share=1)[1],
}


@pytest.mark.parametrize("name", NOT_FINITE)
def test_a_contribution_that_is_not_finite_is_bounded_on_both_paths(name):
    class Keeps(Does):
        def initial_memory(self, public):
            return {}

    (reports, public), found = cell(40, 4), []
    mediator = Keeps(lambda u, b, p: b.memory.update(sum=NOT_FINITE[name](u, b)))
    for traced in (True, False):
        for claim in ([0.25] * 4, [1, 0, 0, 0]):
            reports.strategy[7] = claim
            with (
                mock.patch.object(runner, "jit", SimpleNamespace(ENABLED=traced)),
                warnings.catch_warnings(action="error"),
            ):
                found.append(
                    mediator.suggest(reports, public, np.random.default_rng(0), {})[1]["sum"]
                )
    np.testing.assert_allclose(found[:2], found[2:], atol=1e-4)
    assert 0 < np.linalg.norm(found[0] - found[1]) <= 2


def test_a_users_memory_may_hold_what_its_report_makes_of_it():
    class Remembers(BoardMediator):
        def initial_user_memory(self, public):
            return {"score": np.zeros(public.n_channels)}

        def play(self, users, board, public):
            users.memory["score"] += users.score
            return users.respond(
                0, 0 * users.load, score=np.maximum(users.memory["score"], users.score)
            )

    found, said = played(Remembers())
    assert np.isfinite(found).all() and not said


def test_a_suggestion_that_is_nan_names_the_report():
    game = Networks(mediator=Does(lambda u, b, p: u.strategy + 0 * u.score), n_users=9)
    game.reset(0)
    actions = game.layout.action(9, application=2, report=np.where(np.arange(9) == 4, 6, -1))
    with pytest.raises(MediatorError, match=r"row 4 .*NaN.*application 2 and channel 6 alone"):
        game.step(actions[None])


@pytest.mark.parametrize(
    "function",
    [
        lambda u, b, p: u.respond(b.sensed()),
        lambda u, b, p: u.respond(0.5 * b.sensed()),
        lambda u, b, p: u.respond(b.sensed().mean()),
        lambda u, b, p: u.respond(0, score=u.score - b.sensed()),
        lambda u, b, p: u.respond(np.asarray(b.sensed(), float)),
    ],
)
def test_arithmetic_on_nothing_sensed_says_so(function):
    class Listens(Does):
        senses_load = True

    with pytest.raises(MediatorError, match=r"board\.sensed\(\) was None"):
        played(Listens(function))


@pytest.mark.filterwarnings("ignore::spectrum_env.SlowMediator")
@pytest.mark.parametrize("n", [3, 4, 5, 9])
def test_a_public_vector_means_the_same_in_a_cell_of_any_size(n):
    shapes = []

    def play(u, b, p):
        shapes[:] = [
            np.shape(each)[1:]
            for size in (3, 4, 9)
            for each in (u.load * np.ones(size), np.clip(u.load, a_min=np.ones(size), a_max=2))
        ]
        return np.array([0.1, 0.2, 0.3, 0.4])

    found = Does(play).suggest(*cell(n, 4), np.random.default_rng(0))
    assert shapes == [(3,), (3,), (4,), (4,), (9,), (9,)]
    np.testing.assert_allclose(found, [[0.1, 0.2, 0.3, 0.4]] * n)
    with pytest.raises(MediatorError, match="shape"):
        Does(lambda u, b, p: 0 * u.load + 0.25).suggest(*cell(n, 4), np.random.default_rng(0))


@pytest.mark.parametrize("sizes", [(4, 1), (4, 5, 1), (4, 3, 9, 1)])
@pytest.mark.parametrize("game", [{"n_users": 2100}, CITY])
def test_a_perceptron_is_its_formula_traced_or_not(sizes, game):
    rng = np.random.default_rng(0)
    layers = [(rng.normal(size=e), rng.normal(size=e[1])) for e in itertools.pairwise(sizes)]

    def by_hand(users, inputs):
        for at, (weights, bias) in enumerate(layers, 1):
            units = zip(weights.T.tolist(), bias.tolist(), strict=True)
            inputs = [sum(map(operator.mul, inputs, own)) + each for own, each in units]
            inputs = [np.maximum(each, 0) for each in inputs] if at < len(layers) else inputs
        return inputs[0]

    def mediator(network):
        def play(u, b, p):
            each_user = network(u, [u.load, 1.0, u.strategy.max(axis=-1), p.channel_load])
            return u.respond(network(u, [u.strategy, each_user, loads(u, b), 0.5]), 0.1)

        return Does(play)

    whole = mediator(lambda users, inputs: users.perceptron(inputs, layers))
    (traced, said), expected = played(whole, **game), played(mediator(by_hand), False, **game)[0]
    assert not said
    np.testing.assert_allclose(traced, expected, atol=2e-5)
    np.testing.assert_allclose(played(whole, False, **game)[0], expected, atol=1e-9)


def test_a_perceptron_that_does_not_fit_is_refused():
    for inputs, weights, message in [
        (lambda u: [u.load], np.ones((2, 1)), "lead from 1 inputs to 1 output"),
        (lambda u: [1.0], np.ones((1, 1)), "needs a private value"),
    ]:
        with pytest.raises(MediatorError, match=message):
            played(Does(lambda u, b, p, i=inputs, w=weights: u.perceptron(i(u), [(w, [0.0])])))
