"""The board: its one door, its noise and ledger, its memories, and that tracing changes nothing."""

import copy
import pickle
import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import spectrum_env
from boards import Averaging, Does, cell, published
from helpers import mean_regret
from spectrum_baselines import mover
from spectrum_benchmarks import run_audit
from spectrum_benchmarks.experiments.figures.common import periods_of
from spectrum_env import BoardMediator, MediatorError, Networks, Reports, SlowMediator
from spectrum_env.engine.tracer import runner
from spectrum_env.toolkit import gaussian_mu, runs_on_board

pytestmark = pytest.mark.filterwarnings("ignore::spectrum_env.SlowMediator")


def test_the_example_coordinates_spends_its_budget_and_passes_the_audit():
    assert mean_regret(5, mediator=Averaging(), n_users=5000) < 0.3
    for budget, mu in (("period", 2 * gaussian_mu(1, 1e-5)), ("episode", gaussian_mu(1, 1e-5))):
        game = Networks(seats=0, mediator=Averaging(), periods=4, budget=budget, cells=3)
        list(periods_of(game, 0))
        assert game.privacy_spent().mu == pytest.approx(mu)
    assert run_audit(Averaging(), samples=2000, sensitivity=False)["passed"]


LEAKS = {
    "an exact count": lambda u, b, p: (u.application < 0).sum(),
    "counting": lambda u, b, p: np.count_nonzero(u.application),
    "true loads": lambda u, b, p: u.load @ u.strategy,
    "their dot": lambda u, b, p: np.dot(u.load, u.strategy),
    "a public vector over users": lambda u, b, p: np.ones(p.n_users) @ u.strategy,
    "einsum": lambda u, b, p: np.einsum("i,id->d", u.load, u.strategy),
    "a mean": lambda u, b, p: u.strategy.mean(axis=0),
    "from the end": lambda u, b, p: u.strategy.max(axis=-2),
    "both axes": lambda u, b, p: np.sum(u.strategy, (0, 1)),
    "a product": lambda u, b, p: np.multiply.reduce(u.strategy),
    "an outer product": lambda u, b, p: np.add.outer(u.load, u.load),
    "a running sum": lambda u, b, p: u.load.cumsum(axis=-1),
    "sorting users": lambda u, b, p: np.sort(u.load),
    "transposing": lambda u, b, p: u.strategy.T,
    "asarray": lambda u, b, p: np.asarray(u.strategy),
    "a list": lambda u, b, p: list(u.load),
    "tolist": lambda u, b, p: u.load.tolist(),
    "one user": lambda u, b, p: u.strategy[0],
    "one user's number": lambda u, b, p: u.load[..., 0],
    "reversed users": lambda u, b, p: u.strategy[::-1],
    "users last": lambda u, b, p: u.load[None, :],
    "a mask": lambda u, b, p: u.strategy[u.application < 0],
    "as an index": lambda u, b, p: p.loads[u.application],
    "where they are": lambda u, b, p: np.where(u.application < 0),
    "float": lambda u, b, p: float(u.load),
    "a branch": lambda u, b, p: 1 if u.load > 0.1 else 2,
    "max": lambda u, b, p: max(u.load, 1),
    "into a plain array": lambda u, b, p: np.add(u.load, 1, out=np.zeros(p.n_users)),
    "reduced into one": lambda u, b, p: np.sum(u.strategy, 1, None, np.zeros(p.n_users)),
    "clipped into one": lambda u, b, p: np.clip(u.load, 0, 1, np.zeros(p.n_users)),
    "add.at": lambda u, b, p: np.add.at(np.zeros(9), u.application, 1),
    "bincount": lambda u, b, p: np.bincount(u.application),
    "a Python function": lambda u, b, p: np.frompyfunc(print, 1, 1)(u.load),
    "pickling": lambda u, b, p: pickle.dumps(u.load),
    "noise scaled by reports": lambda u, b, p: b.publish(u.strategy, share=1, bound=u.load),
    "a private share": lambda u, b, p: b.publish(u.strategy, share=u.load),
    "in public memory": lambda u, b, p: b.memory.update(x=u.load),
}


@pytest.mark.parametrize("n", [4, 6])  # With as many users as channels, shapes alone would fit.
@pytest.mark.parametrize("name", LEAKS)
def test_every_other_way_out_is_refused(name, n):
    mediator = Does(LEAKS[name])
    mediator.initial_memory = lambda public: {}
    with pytest.raises(
        MediatorError, match=r"boards.py, line \d+: .*around the board; \w|board.memory"
    ):
        mediator.suggest(*cell(n), np.random.default_rng(0), {})


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda u, b, p: [b.publish(u.strategy, share=1) for _ in "ab"], "overspend"),
        (lambda u, b, p: b.publish(u.strategy, share=-1), "share must be"),
        (lambda u, b, p: b.publish(u.strategy, share=np.nan), "share must be"),
        (
            lambda u, b, p: b.publish(u.strategy, share=9 + b.publish(u.load, share=0.1) ** 2),
            "overspend",
        ),
        (lambda u, b, p: b.publish(u.load, weight=np.nan, bound=1, share=1), "NaN"),
        (
            lambda u, b, p: b.publish(u.respond(np.nan * b.publish(u.load, share=0.1)), share=0.1),
            "NaN",
        ),
        (lambda u, b, p: np.sqrt(u.respond(b.publish(u.load, share=1) - np.inf)), "-inf"),
        (lambda u, b, p: u.respond(0, np.inf), "sharpness"),
        (lambda u, b, p: b.publish(u.load, signed=5, share=1), "signed must be True or False"),
        (lambda u, b, p: b.publish(1j * u.strategy, share=1), "real numbers"),
        (lambda u, b, p: copy.copy(b), "spend its budget twice"),
        (lambda u, b, p: copy.deepcopy(b), "spend its budget twice"),
        (lambda u, b, p: np.nan_to_num(u.respond(0), False), "in place"),
        (lambda u, b, p: np.nan_to_num(u.respond(0), copy=0), "in place"),
        (lambda u, b, p: np.median(u.respond(0), -1, overwrite_input=True), "in place"),
        (lambda u, b, p: u.strategy - np.ones((3, 15)), "a row for each of 5 users"),
        (lambda u, b, p: b.publish(u.respond(np.nan), share=1), "NaN"),
        (lambda u, b, p: b.publish(u.strategy, weight=u.strategy, share=1), "one number for each"),
        (lambda u, b, p: b.sensed(), "senses_load"),
        (lambda u, b, p: b.memory.update(x=1), "initial_memory"),
        (lambda u, b, p: u.memory.update(x=u.load), "initial_user_memory"),
        (lambda u, b, p: u.respond(0, -1), "sharpness"),
        (lambda u, b, p: 2 * u.strategy, "sums to 2"),
        (lambda u, b, p: u.load, "shape"),
        (lambda u, b, p: setattr(b, "mu", 9), "AttributeError"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(function, cause):
    game = Networks(2, mediator=Does(function), n_users=5)
    before = game.reset(0)
    with pytest.raises(MediatorError, match=cause):
        game.step(np.zeros((2, 5, 4)))
    assert np.array_equal(game.observe(), before)


FREE = [
    lambda s, w: s * w[:, None] ** 2 / np.sqrt(1 + s) - np.arange(s.shape[1]),
    lambda s, w: np.exp(-3 * s) + np.log(s) * s.max(axis=1, keepdims=True),
    lambda s, w: np.where((s > 0.2) & ~(s >= 0.6) | (s == 0), s**1.5, -abs(s - 0.3)),
    lambda s, w: np.clip(s - s.mean(axis=-1)[:, None], -0.1, None) / (1 + s.std(1, keepdims=True)),
    lambda s, w: s * (s @ np.arange(s.shape[1]) + s[:, -1] + np.ptp(s, axis=1))[:, None],
    lambda s, w: np.zeros(s.shape) + np.ones_like(s) * s.min(axis=1, keepdims=True) + s**3,
    lambda s, w: np.tanh(s) + special.expit(s) + np.sort(s) + s.cumsum(1) + s.argmax(1)[:, None],
    lambda s, w: np.take_along_axis(s, np.argsort(-s, axis=1), axis=1) + s[:, ::-1],
]


@pytest.mark.parametrize("index", range(len(FREE)))
@given(st.sampled_from([1, 4, 33, 70]), st.sampled_from([1, 4, 40]), st.integers(0, 99))
def test_a_users_values_combine_as_numpys_do(index, n, k, seed):
    (reports, public), formula = cell(n, k, seed), FREE[index]
    mediator = Does(lambda u, b, p: u.respond(0, score=formula(u.strategy, u.load)))
    expected = special.softmax(formula(reports.strategy, reports.load), axis=1)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = mediator.suggest(reports, public, np.random.default_rng(0))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert [each.category for each in said] == [SlowMediator] * (index >= 6)


def test_a_number_meets_its_own_users_vector_even_if_shapes_would_let_it_cross():
    reports, public = cell(4, 4)
    found = Does(lambda u, b, p: u.respond(u.load * np.arange(4), u.load)).suggest(
        reports, public, np.random.default_rng(0)
    )
    load = reports.load[:, None]
    expected = special.softmax(load * (np.log(reports.strategy) - load * np.arange(4)), axis=1)
    np.testing.assert_allclose(found, expected, atol=1e-5)


PUBLICATIONS = {
    "a response": lambda u, b: b.publish(u.respond(0, 5), weight=u.load, share=0.25),
    "a masked response": lambda u, b: b.publish_parts(
        (u.application >= 0) * u.respond(0, 5), weight=u.load, share=0.25
    ),
    "a scaled response": lambda u, b: b.publish((50 * u.load) * u.respond(0, 5), share=0.25),
    "unbounded weights": lambda u, b: b.publish(u.strategy, weight=1e6 * u.load - 1e3, share=0.25),
    "unbounded values": lambda u, b: b.publish(1e9 * (u.strategy - 0.3), bound=3, share=0.25),
    "signed": lambda u, b: b.publish(9 * (u.strategy[:, :1] - 0.5), signed=True, share=0.25),
    "a number": lambda u, b: b.publish(7 * u.strategy[:, 0] - 1, weight=2.0, share=0.25),
    "wide": lambda u, b: b.publish(
        np.concatenate([u.strategy, 0 * u.strategy], axis=1), share=0.25
    ),
    "two parts": lambda u, b: b.publish_parts(u.strategy, weight=u.load, share=0.25),
    "unbounded parts": lambda u, b: b.publish_parts(u.strategy, weight=9 * u.load - 4, share=0.25),
}


@pytest.mark.parametrize("name", PUBLICATIONS)
def test_the_noise_is_exactly_what_the_worst_change_of_report_needs(name):
    """Sensitivity over noise, both measured from outside, is μ √share: no more and no less."""
    (reports, public), publish, rng = cell(2, 3), PUBLICATIONS[name], np.random.default_rng(0)
    runs = np.array([published(publish, reports, public, seed) for seed in range(400)]).reshape(
        400, -1
    )
    sigma = runs.std(axis=0)
    assert np.abs(np.atleast_2d(np.corrcoef(runs.T)) - np.eye(len(sigma))).max() < 0.2
    means = []
    for application in (-1, 0, 4, 8):
        for strategy in (*np.eye(3), *rng.dirichlet([0.3] * 3, 3)):
            claims = np.array([application, 3])
            other = Reports(claims, public.loads_of(claims), np.array([strategy, [1 / 3] * 3]))
            means.append(published(publish, other, public).ravel() / sigma)
    worst = np.linalg.norm(np.array(means)[:, None] - means, axis=-1).max()
    assert worst == pytest.approx(gaussian_mu(1, 1e-5) / 2, rel=0.1)


def test_a_publication_is_a_plain_noisy_sum():
    reports, public = cell(50, 3, epsilon=2.0)
    found = published(lambda u, b: b.publish(u.strategy, weight=u.load, share=0.5), reports, public)
    sigma = np.sqrt(2) * public.gamma / (gaussian_mu(2, 1e-5) * np.sqrt(0.5))
    noise = sigma * np.random.default_rng(0).standard_normal(3)
    np.testing.assert_allclose(found, reports.load @ reports.strategy + noise)


class Remembering(BoardMediator):
    """Uses all that the board has."""

    senses_load = True

    def initial_memory(self, public):
        return {"price": np.zeros(public.n_channels), "runs": 0}

    def initial_user_memory(self, public):
        return {"past": np.zeros(public.n_channels), "stay": 0}

    def spending(self, public):
        return np.arange(public.periods, 0, -1)

    def play(self, users, board, public):
        price = board.memory["price"]
        if (sensed := board.sensed()) is not None:
            price += 0.1 * (sensed - price)
        board.listen(0.2)
        heads = board.publish(users.application >= 0, share=0.1)
        share = np.clip(heads / public.n_users, 0.1, 1) * board.left / 2
        first = users.respond(price, 2)
        price += 0.2 * (board.publish(first, weight=users.load, share=share) - price.mean())
        users.memory["past"] += users.strategy
        users.memory["stay"] += 1
        board.memory["runs"] += 1
        second = users.respond(
            price + users.memory["past"] / users.memory["stay"], 1 + public.period
        )
        return (first + 2 * second + 0.5 * first) / 3.5


def suggestions(mediator, count=3, **game):
    networks = Networks(count, seats=0, mediator=mediator, **{"n_users": 70, "periods": 4} | game)
    networks.reset(0)
    nobody, found = np.stack([networks.layout.action(0)] * count), []
    for _ in range(5):
        networks.step(nobody)
        found += [networks.last_period.suggestion] if networks.last_period else []
    return np.array(found)


@pytest.mark.parametrize(
    "make", [Averaging, Remembering, *(lambda n=n: n for n in ("billboard", "tracker", "personal"))]
)
@pytest.mark.parametrize(
    "game", [{}, {"budget": "episode", "epsilon": 9.0}, {"cells": 3, "background": "mover"}]
)
def test_a_trace_equals_the_code_on_real_arrays(make, game, monkeypatch):
    ran = []
    monkeypatch.setattr(
        runner, "in_numpy", lambda *a, real=runner.in_numpy: ran.append(1) or real(*a)
    )
    fast = suggestions(make(), **game)
    assert not ran
    monkeypatch.setattr(runner, "jit", SimpleNamespace(ENABLED=False))
    np.testing.assert_allclose(fast, suggestions(make(), **game), atol=2e-4)
    assert ran


def test_code_that_needs_real_values_gets_them_for_its_own_cell():
    def play(users, board, public):
        loads = board.publish(users.strategy, weight=users.load, share=1)
        assert type(loads) is np.ndarray
        return users.respond(loads - loads.mean() if loads[0] > np.median(loads) else 0)

    def helper(price, loads):
        price += loads

    def aliased(users, board, public):
        helper(price := np.zeros(15), board.publish(users.strategy, weight=users.load, share=1))
        return users.respond(price * 1)

    def plain(users, board, public):
        return users.respond(board.publish(users.strategy, weight=users.load, share=1))

    assert np.array_equal(suggestions(Does(play))[:, :1], suggestions(Does(play), count=1))
    np.testing.assert_allclose(suggestions(Does(aliased)), suggestions(Does(plain)), atol=1e-4)


def test_side_effects_happen_once_a_cell_and_an_edit_takes_effect():
    calls = []
    mediator = Does(lambda u, b, p: calls.append(p.period))
    suggestions(mediator)
    assert calls == [period for period in range(4) for _ in range(3)]
    mine, (reports, public) = Averaging(), cell(60)
    first = mine.suggest(reports, public, np.random.default_rng(0))
    mine.rounds = 1
    np.testing.assert_allclose(
        mine.suggest(reports, public, np.random.default_rng(0)), reports.strategy, atol=1e-5
    )
    del mine.rounds
    assert np.array_equal(
        copy.deepcopy(mine).suggest(reports, public, np.random.default_rng(0)), first
    )
    assert not np.allclose(first, reports.strategy, atol=0.01)


def test_what_float32_cannot_hold_is_worked_out_in_float64():
    def steep(users, board, public):
        weights = np.exp(300 * users.strategy)
        return weights / weights.sum(axis=1, keepdims=True)

    reports, public = cell()
    found = Does(steep).suggest(reports, public, np.random.default_rng(0))
    np.testing.assert_allclose(found, special.softmax(300 * reports.strategy, axis=1), atol=1e-9)


def test_sensing_is_paid_for_ahead_and_never_raw():
    class Listens(Does):
        senses_load = True

    seen = []
    mediator = Listens(
        lambda u, b, p: seen.append((b.sensed(), b.listen(0.25) if p.period != 1 else 0, b.left))
    )
    game = Networks(seats=0, mediator=mediator, n_users=9, n_channels=250, periods=4)
    loads = [period.channel_load[0] for period in periods_of(game, 0)]
    assert [each[0] is None for each in seen] == [True, False, True, False]
    assert [each[2] for each in seen] == [0.75, 1, 0.75, 1]
    sigma = np.sqrt(2) * game.public().gamma / (gaussian_mu(1, 1e-5) / 2)
    assert seen[0][1] == pytest.approx(sigma)
    assert np.std([seen[t + 1][0] - loads[t] for t in (0, 2)]) == pytest.approx(sigma, rel=0.1)


def test_a_users_memory_stays_with_it_and_starts_anew_in_another_cell():
    class Stay(BoardMediator):
        def initial_user_memory(self, public):
            return {"periods": 0}

        def play(self, users, board, public):
            users.memory["periods"] += 1
            share = 1 / users.memory["periods"]
            return share * np.array([1, 0]) + (1 - share) * np.array([0, 1])

    game = Networks(seats=0, mediator=Stay(), cells=[2, 2, 2], n_users=200, background=mover)
    stay, before, moves = np.zeros(200), None, 0
    for period in periods_of(game, 0):
        moves += before is not None and np.sum(period.cell != before)
        stay, before = np.where(period.cell == before, stay + 1, 1), period.cell
        np.testing.assert_allclose(period.suggestion[:, 0], 1 / stay, atol=1e-6)
    assert moves > 3


def test_uneven_spending_meets_the_budget_and_cannot_depend_on_the_cell():
    game = Networks(seats=0, mediator=Remembering(), budget="episode", periods=3, n_users=9)
    list(periods_of(game, 0))
    mus = [game.mediator.guarantee(replace(game.public(), period=t)).mu for t in range(3)]
    assert np.square(mus) == pytest.approx(gaussian_mu(1, 1e-5) ** 2 * np.array([3, 2, 1]) / 6)
    assert 1 - 1e-6 < game.privacy_spent().epsilon <= 1

    class Greedy(Averaging):
        def spending(self, public):
            return np.arange(1, 21) ** public.n_users

    with pytest.raises(MediatorError, match=r"cannot depend on public\.n_users"):
        suggestions(Greedy(), budget="episode")


def test_whoever_overrides_the_door_is_not_on_the_board():
    class Around(Averaging):
        def suggest(self, reports, public, rng):
            return reports.strategy

    patched = Averaging()
    patched.guarantee = Averaging().guarantee
    assert [runs_on_board(each) for each in (Averaging(), Around(), patched)] == [
        True,
        False,
        False,
    ]


def test_the_rules_and_the_mediators_hold_no_machinery():
    home = Path(spectrum_env.__file__).parent
    for file in [*home.glob("game/*.py"), *home.glob("mediators/**/*.py")]:
        assert not {"lanes", "LANES", "numba", "blocks"} & set(
            file.read_text().replace(".", " ").split()
        )
