"""The fast step against plain NumPy; batches, threads and the cache change no result."""

import gc
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reference
import spectrum_env
from helpers import TESTS, anywhere, random_actions
from spectrum_benchmarks import Experiment
from spectrum_env import Networks, engine, mediators
from spectrum_env.engine import jit, threads
from spectrum_env.engine.kernels import elementary, ziggurat
from spectrum_env.engine.kernels.lanes import LANES, get, maximum, minimum, put
from spectrum_env.support.streams import Key, Stream, seeds_of, splitmix_keys

SPECIAL = [0.0, -1.0, np.inf, -np.inf, np.nan]
GAMES = [
    {},
    {"actions": "continuous", "reward": "sampled", "report_cost": 0.1},
    {"cells": [4, 2, 3], "unreachable": 0.3, "conflicts": [(0, 1)], "n_channels": 4},
]


def episode(networks=1, seed=0, **game):
    """Everything that a short episode with random actions shows."""
    game, rng = Networks(networks, periods=2, metrics=True, **game), np.random.default_rng(0)
    shown = [game.reset(seed)]
    for _ in range(3):
        shown += game.step([random_actions(game.layout, rng)] * networks)[:2]
    return [*shown, game.last_period.played, *game.metrics().values()]


def same(first, second):
    return all(np.array_equal(*pair) for pair in zip(first, second, strict=True))


@pytest.mark.parametrize(
    ("name", "plain", "values", "error"),
    [
        ("log32", np.log, np.geomspace(1e-37, 1e37, 99_968, dtype=np.float32), 4e-7),
        ("log32", np.log, np.linspace(0.5, 2, 99_968, dtype=np.float32), 4e-7),
        (
            "log64",
            np.log,
            np.append(np.geomspace(1e-300, 1e300, 3200), np.linspace(0.5, 2, 3200)),
            4e-14,
        ),
        ("log", np.log, np.append(np.geomspace(5e-324, 1e308, 3195), SPECIAL), 1e-15),
        ("log", np.log, np.linspace(0.5, 2, 3200), 1e-15),
        ("exp", np.exp, np.append(np.linspace(-708, 712, 3195), SPECIAL), 1e-15),
        ("exp", np.exp, np.linspace(-800, -700, 3200), 1e-15),
        (
            "scaled_exp2",
            lambda x: np.exp2(np.maximum(x, -1082) + 64),
            np.append(np.linspace(-1200, 0, 3198), [-np.inf, np.nan]),
            1e-15,
        ),
        ("exp32", np.exp, np.linspace(-39.99, 0, 99_968, dtype=np.float32), 6e-6),
        ("exp32", np.exp, np.linspace(-85, 88, 99_968, dtype=np.float32), 1e-5),
    ],
)
def test_elementary_functions(name, plain, values, error):
    function, result = getattr(elementary, name), np.empty_like(values)

    more = (-86.0,) * (name == "exp32")

    @numba.njit
    def apply(values, result):
        for i in range(0, len(values), LANES):
            put(function(get(values, i), *more), result, i)

    apply(values, result)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(result, plain(values.astype(float)), rtol=error, atol=1e-323)


@given(st.integers(0, 2**128 - 1), st.integers(0, 99))
def test_the_mediators_noise_is_that_of_numpys_generator(seed, step):
    key, found, plain = Key(seed, 3), np.empty(20_000), np.empty(20_000)
    (words,) = seeds_of([key], [(0, 1007)], Stream.MEDIATOR, step)
    ziggurat.normals(words, found)
    ziggurat.normals.plain(words, plain)
    assert np.array_equal(plain, key.rng(Stream.MEDIATOR, step, 1007).standard_normal(20_000))
    np.testing.assert_allclose(found, plain, rtol=1e-12)


def arguments_of_kernels(rng, n, k, cells):
    """For each fast function of the engine, the arguments of some calls."""

    def table(dtype=float):
        result = engine.empty(2, n, k, dtype)
        result[:] = rng.random(result.shape) * (rng.random(result.shape) < 0.7)
        result[..., 0] += 1e-3
        return result

    cell, number = rng.integers(cells, size=(2, n)), rng.random((2, n))
    keys, band = rng.bit_generator.random_raw(2), rng.random((2, cells, k)) + 0.5
    played, named = engine.normalise(table())[0], rng.integers(-k, k + 1, (2, n)).clip(0)
    rows, price = np.ascontiguousarray(table(np.float32)[0].T), rng.random(k)
    weights, allowed = table() * (number > 0.2)[..., None], table()
    return {
        "mixture": [(weights, allowed, own) for own in (None, named, table(np.float32) * 2 / k)],
        "totals": [(played, number / n, cell, cells, chance) for chance in (False, True)],
        "appraise": [(played, table(), band, number, cell, keys)],
        "capacity": [
            (band, cell, *given, 0.02, 0.01)
            for given in ((30 * number, keys), (number, None), (table(), None))
        ],
        "fill": [(table(), named - 1, 0.25), (table(), rng.integers(-1, 2, (2, n)), table())],
        "rows": [(each, rng.integers(n, size=(2, 7))) for each in (table(), table()[:1])],
        "normalise": [(table(),), (table(np.float32) - 0.01,)],
        "side_by_side": [(engine.empty(2, n, 2 * k, np.float32), (table(), played))],
        "aloha": [(cell - 1, np.minimum(2 * rng.random((2, n)) ** 3, 1), e, keys) for e in (1, 40)],
        "laplace": [(keys[0], n)],
        "logs": [(np.ascontiguousarray(played[0].T), rows.copy())],
        "near_best": [(rows.copy(), price, 0.3)],
        "excess_demand": [
            (rows, price, k - 1, number[0], step, np.empty(6)) for step in (0.03, 0.3)
        ],
        "play": [(rows.copy(), number[0].astype(np.float32), rows.copy(), np.empty(k))],
    }


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 5, 32, 33, 300, 2100]),
    st.integers(1, 7),
    st.integers(1, 3),
)
def test_each_kernel_equals_its_plain_definition(seed, n, k, cells):
    ours, theirs = (arguments_of_kernels(np.random.default_rng(seed), n, k, cells) for _ in "ab")
    assert set(ours) == {name for name in engine.__all__ if hasattr(getattr(engine, name), "plain")}
    for name in ours:
        function = getattr(engine, name)
        for given_, alike in zip(ours[name], theirs[name], strict=True):
            pair = [
                (call(*each), each) for call, each in ((function, given_), (function.plain, alike))
            ]
            fast, plain = (
                [*(found if type(found) is tuple else [found]), *each] for found, each in pair
            )
            for first, second in zip(fast, plain, strict=True):
                if isinstance(first, np.ndarray | float):
                    np.testing.assert_allclose(first, second, rtol=2e-5, atol=2e-6, err_msg=name)


def test_a_kernel_refuses_arrays_that_do_not_agree():
    calls, wrong = (arguments_of_kernels(np.random.default_rng(0), n, 3, 2) for n in (40, 41))
    for name, place in [
        ("mixture", 1),
        ("totals", 1),
        ("totals", 2),
        ("appraise", 1),
        ("appraise", 3),
        ("capacity", 2),
        ("fill", 1),
        ("side_by_side", 1),
        ("aloha", 1),
        ("logs", 1),
        ("excess_demand", 3),
        ("play", 2),
    ]:
        arguments = list(calls[name][0])
        arguments[place] = wrong[name][0][place]
        with pytest.raises(ValueError, match="kernel"):
            getattr(engine, name)(*arguments)


@pytest.mark.slow
def test_large_settings_cost_what_their_work_needs():
    tracemalloc.start()
    for count, game in [
        (60, {"n_users": 20, "mediator": "billboard", "mediator_options": {"rounds": 1500}}),
        (64, {"n_users": 100, "cells": 127, "mediator": "billboard"}),
    ]:
        networks = Networks(count, **game)
        networks.reset(0)
        networks.fork().step(actions := np.stack([networks.layout.action(game["n_users"])] * count))
        before = tracemalloc.reset_peak() or tracemalloc.get_traced_memory()[0]
        networks.step(actions)
        assert tracemalloc.get_traced_memory()[1] - before < 20e6  # All the noise is 20e6 alone.
    tracemalloc.stop()
    with pytest.raises(ValueError, match="past the limit"):
        Networks(4096, n_users=1, n_channels=256, cells=127)


def test_an_episodes_budget_asks_the_board_for_no_period(monkeypatch):
    monkeypatch.setattr(spectrum_env.BoardMediator, "spending", None)
    monkeypatch.setattr(mediators.MEDIATORS["tracker"], "spending", None)
    assert Networks(mediator="tracker", periods=10**6, budget="episode").public().epsilon < 0.01


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([1, 31, 32, 33, 2049, 4200]), st.sampled_from(GAMES))
def test_a_step_equals_plain_numpy(seed, n, game):
    game = Networks(n_users=n, periods=1, mediator="billboard", **game | {"reward": "expected"})
    layout, rng, k = game.layout, np.random.default_rng(seed), game.layout.n_channels
    game.reset(seed)
    for _ in range(2):
        game.step((actions := random_actions(layout, rng))[None])
    period, users = game.last_period.select(0), game._episode.state.users.population

    (key,) = splitmix_keys([Key(seed, 0)], Stream.FADING, 0)
    rates = reference.rates(users.link[0], users.bandwidth[0, period.cell], key)
    rates *= 1 if users.reachable is None else users.reachable[0]
    np.testing.assert_allclose(period.rates, np.maximum(rates, 2e-6) * (rates > 0), rtol=1e-6)

    discrete = layout.actions == "discrete"
    mixed = actions[:, 3:4] == np.arange(1, k + 1) if discrete else actions[:, 2 + k :].clip(0)
    played = reference.strategies(period.suggestion, period.rates, mixed.astype(float))
    np.testing.assert_allclose(period.played, played, atol=1e-14)
    moved = np.abs(played - reference.strategies(period.suggestion, period.rates, 0 * played))
    assert np.array_equal(period.disobeyed, (moved.sum(axis=1) > 0.02) & ~period.opted_out)

    exists = np.arange(k) < np.array(game.channels)[:, None]
    own = period.rates, period.contention, period.load, played, period.cell, exists
    found = period.utility, period.regret, period.channel_load
    for fast, plain in zip(found, reference.payoffs(*own), strict=True):
        np.testing.assert_allclose(fast, plain, atol=1e-11)
    draws = reference.uniforms(splitmix_keys([Key(seed, 0)], Stream.ACCESS, 1)[0], n)
    assert np.array_equal(period.channel, (played.cumsum(axis=1) <= draws[:, None]).sum(axis=1))


class OneByOne:
    """A built-in mediator, as a user's own: asked about one cell at a time."""

    def __init__(self, name):
        self.inner = mediators.make(name)

    def suggest(self, *arguments):
        return self.inner.suggest(*arguments)

    def __getattr__(self, name):
        if name not in ("initial_memory", "senses_load", "guarantee"):
            raise AttributeError(name)
        return getattr(self.inner, name)


@pytest.mark.parametrize("name", mediators.MEDIATORS)
@pytest.mark.parametrize("game", GAMES, ids=["plain", "continuous", "city"])
def test_a_batch_gives_what_each_cell_would_alone(name, game):
    game = game | {"n_users": 70, "epsilon": 10.0}
    remembers_users = hasattr(mediators.MEDIATORS[name], "initial_user_memory")
    name = anywhere(name)
    batch = episode(33, mediator=name, **game)
    assert same([each[32:] for each in batch], episode(seed=32, mediator=name, **game))
    if remembers_users and Networks(**game).layout.mobile:  # A wrapper is not told who moved.
        with pytest.raises(ValueError, match="whose memory is whose"):
            episode(33, mediator=OneByOne(name), **game)
        return
    for ours, asked in zip(batch, episode(33, mediator=OneByOne(name), **game), strict=True):
        np.testing.assert_allclose(ours, asked, atol=1e-5)


def test_a_subclass_that_replaces_suggest_is_asked():
    class Mine(mediators.MEDIATORS["billboard"]):
        def suggest(self, reports, public, rng):
            return np.eye(public.n_channels)[[0] * public.n_users]

    borrowed = SimpleNamespace(suggest=mediators.make("none").suggest)
    assert same(episode(n_users=5, mediator=borrowed), episode(n_users=5, mediator="none"))
    game = Networks(n_users=5, mediator=Mine())
    game.reset(0)
    assert (game.layout.fields(game.step(np.zeros((1, 5, 4)))[0]).suggestion[..., 0] == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "billboard", "tracker", "exact"])
@pytest.mark.parametrize(
    ("networks", "n", "game"), [(1, 9000, GAMES[0]), (7, 2500, GAMES[1]), (2, 20_000, GAMES[2])]
)
def test_threads_change_no_result(name, networks, n, game, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(threads, "WORTH_A_THREAD", 10_000)
    game = game | {"n_users": n, "mediator": name}
    assert same(episode(networks, **game), episode(networks, threads=3, **game))
    assert sum(each.name.startswith("spectrum-env") for each in threading.enumerate()) >= 1


def test_games_with_threads_in_the_users_own_threads():
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: episode(n_users=15_000, threads=2), range(3)))
    assert all(same(each, episode(n_users=15_000)) for each in found)


def _total(queue):
    queue.put(episode(n_users=15_000, threads=2)[2].sum())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_threads_work_in_a_forked_child():
    expected, context = (
        episode(n_users=15_000, threads=2)[2].sum(),
        multiprocessing.get_context("fork"),
    )
    child = context.Process(target=_total, args=(queue := context.Queue(),), daemon=True)
    child.start()
    assert queue.get(timeout=120) == expected


def test_a_sweeps_workers_share_the_cores():
    jobs = dict.fromkeys("ab", lambda tick: {"n": engine.on_threads(64, threads.useful, 10**9)})
    assert {each["n"] for each in Experiment("threads", {}, workers=2).run(jobs).values()} == {
        max(min(threads.cores() // 2, 64), 1)
    }
    found = [engine.on_threads(64, threads.useful, entries) for entries in (10**9, 1000)]
    assert found == [min(threads.cores(), 64), 1]


@pytest.mark.slow
def test_an_edit_to_a_shared_file_is_compiled_and_the_command_line_says_so(tmp_path):
    package = tmp_path / "spectrum_env"
    shutil.copytree(
        Path(spectrum_env.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    code = (
        "import spectrum_env; from spectrum_benchmarks.cli import terminal\n"
        "with spectrum_env.engine.when_compiling(terminal.say_compiling):\n"
        "    print(spectrum_env.Networks(seats=1, rates=[[0, 1]]).reset(0)[0, 0, 0])"
    )

    def run():
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return round(float(done.stdout)), "Compiling" in done.stderr

    assert [run(), run()] == [(-14, True), (-14, False)]
    shared = package / "engine" / "kernels" / "elementary.py"
    shared.write_text(shared.read_text().replace("_LN2 = math.log(2)", "_LN2 = 1.0"))
    assert run() == (-20, True)
    for spoil in (lambda data: data[: len(data) // 2], lambda data: data[:-9] + b"x" + data[-8:]):
        for file in package.rglob("*.nbc"):
            file.write_bytes(spoil(file.read_bytes()))
        assert [run(), run()] == [(-20, True), (-20, False)]


def test_a_full_disk_stops_nothing(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(jit, "write_atomically", full)
    assert jit.kernel(lambda x: x + 1)(2) == 3


@pytest.mark.slow
def test_processes_that_compile_at_once_never_cross(tmp_path):
    code = (
        "import numpy as np, sys; from spectrum_env import engine\n"
        "for kind in sys.argv[1]: print(engine.normalise(np.ones((1, 1, 4), kind))[1].item())"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    for _ in range(2):
        runs = [subprocess.Popen([sys.executable, "-c", code, o], **options) for o in ("fd", "df")]
        assert [each.communicate()[0].split() for each in runs] == [[b"4.0"] * 2] * 2


def test_without_numba_the_plain_definitions_play_the_stored_episodes():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    command += [TESTS / "envs" / "test_playthroughs.py"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)


def test_a_period_is_a_plain_dataclass_once_copied_or_changed():
    game = Networks(64, n_users=40, periods=1, mediator="none")
    game.reset(0)
    for _ in range(2):
        game.step(np.zeros((64, 40, 4)))
    period = game.last_period.select(3)
    assert len(pickle.dumps(period)) < 30_000
    assert np.array_equal(pickle.loads(pickle.dumps(period)).played, period.played)
    assert not period.disobeyed.any()
    assert replace(period, played=np.eye(15)[[0] * 40]).disobeyed.all()


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_collector_as_it_was(collecting):
    def clip(value, low, high):
        return minimum(maximum(value, low), high)

    clip.__module__ = "spectrum_env.made_up"
    compiled, during = numba.njit(clip), []
    (gc.enable if collecting else gc.disable)()
    try:
        with jit.when_compiling(lambda: during.append(gc.isenabled())):
            assert [compiled(value, -1, 2.5) for value in (-3, 0.5, 7)] == [-1, 0.5, 2.5]
        with pytest.raises(numba.TypingError):
            compiled("text", 0, 1)
        assert (during, gc.isenabled()) == ([False], collecting)
    finally:
        gc.enable()
