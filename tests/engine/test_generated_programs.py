"""Programs that are built at random from the documented operations: traced, and in plain NumPy."""

import operator
import random
import warnings
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from spectrum_env import BoardMediator, MediatorError, Public, Reports
from spectrum_env.engine.tracer import runner

NUMBERS = [0, 1, -1, 2, 3, 6, 0.0, -0.0, 0.5, -2.5, 0.2, 1e-9, 1e8, 1e-50, 300.0, np.inf, -np.inf]
NUMBERS += [np.nan, True, False, np.float32(0.1), np.int64(-3)]
LEAVES = {
    "strategy": lambda u, p: u.strategy,
    "centred": lambda u, p: u.strategy - 1 / p.n_channels,
    "score": lambda u, p: u.score,
    "load": lambda u, p: u.load,
    "application": lambda u, p: u.application,
    "mask": lambda u, p: u.strategy > 0.2,
    "n": lambda u, p: p.n_users,
    "period": lambda u, p: p.period,
    "ramp": lambda u, p: np.arange(p.n_channels) - 1,
    "scaled ramp": lambda u, p: p.channel_load * np.arange(p.n_channels),
    "flags": lambda u, p: np.arange(p.n_channels) > 0,
    "gaps": lambda u, p: np.resize([0, -np.inf, 1.5, np.inf, -2], p.n_channels),
    "equal rows": lambda u, p: np.ones((p.n_users, p.n_channels)),
    "three rows": lambda u, p: np.zeros((3, p.n_channels)),
    "one row": lambda u, p: np.arange(p.n_channels)[None] / 2,
    "square": lambda u, p: np.tile(np.arange(p.n_channels), (p.n_channels, 1)) / 4,
}
UNARY = {
    **{f.__name__: f for f in (np.exp, np.log, np.sqrt, np.square, np.isfinite, np.copy, abs)},
    **{f.__name__: f for f in (np.zeros_like, np.ones_like, operator.neg, operator.invert)},
    **{
        f"{f.__name__} {name}": lambda x, f=f, keywords=keywords: f(x, **keywords)
        for f in (np.sum, np.mean, np.min, np.max, np.ptp, np.var, np.std)
        for name, keywords in {"": {"axis": -1}, "kept": {"axis": -1, "keepdims": True}}.items()
    },
    "mean over rows": lambda x: np.mean(x, axis=0),
    "as three rows": lambda x: np.mean(np.zeros((3, np.shape(x)[-1])) + x, axis=0),
    "last": lambda x: x[:, -1] if np.ndim(x) == 2 else x[-1],
    **{f"** {e}": lambda x, e=e: x**e for e in (0, 2, 3, 6, -1, 0.5, 1.5)},
}
BINARY = {
    f.__name__: f
    for f in (
        *(operator.add, operator.sub, operator.mul, operator.truediv, operator.pow, np.dot),
        *(operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge),
        *(operator.and_, operator.or_, operator.matmul, np.maximum, np.minimum),
    )
} | {
    "+=": lambda a, b: operator.iadd(np.copy(a), b),
    "near": lambda a, b: a > np.max(a, axis=-1, keepdims=True) - 1e-9,
}
TERNARY = {"where": np.where, "clip": np.clip}
OPERATIONS = UNARY | BINARY | TERNARY
#: How far their results may be from NumPy's. A program that hangs on that is passed over.
ROUNDED = ("exp", "log", "sum", "mean", "var", "std", "**", "pow", "dot", "matmul", "respond")
ROUNDING = dict.fromkeys(ROUNDED, 1e-15) | {"publish": 1e-6, "signed": 1e-6}

KINDS = [*OPERATIONS, *BINARY, *["publish", "signed", "respond", "mix"] * 3]
MATRICES = ["equal rows", "three rows", "one row", "square"]


def program_of(seed):
    """Leaves, numbers and steps. A step takes any values, recent ones, or booleans."""
    rng = random.Random(seed)
    leaves = [name for name in LEAVES if name not in MATRICES]
    leaves += rng.choices(MATRICES, k=2) if rng.random() < 0.3 else []
    steps = [
        (
            rng.choice(KINDS),
            rng.choice(["any", "any", "recent", "boolean"]),
            rng.choices(range(99), k=3),
        )
        for _ in range(14)
    ]
    return leaves, rng.choices(NUMBERS, k=4), steps


class Generated(BoardMediator):
    """Plays a program, less the steps in `skipped`, and keeps every value in its memories."""

    def __init__(self, program, skipped=(), shapes=None, jitter=0.0):
        self.program, self.skipped, self.shapes, self.jitter = program, skipped, shapes, jitter

    def initial_user_memory(self, public):
        return {name: np.zeros(shape) for name, shape in (self.shapes or {}).items()}

    def play(self, users, board, public):
        leaves, numbers, steps = self.program
        values = [*numbers, *(LEAVES[name](users, public) for name in leaves)]
        values.append(board.publish(users.strategy, share=0.05) / 99)
        booleans = [values[-1] > 0, users.strategy < 0.4, users.load > 0.07, True]
        booleans += [LEAVES[name](users, public) for name in ("mask", "flags")]
        advice, total = users.respond(0), 1.0
        for at, (name, among, places) in enumerate(steps):
            if at in self.skipped:
                continue
            chosen = {"any": values, "recent": values[-4:], "boolean": booleans}[among]
            a, b, c = (chosen[place % len(chosen)] for place in places)
            try:
                if name in ("publish", "signed"):
                    weight = users.load if places[1] % 2 else None
                    value = board.publish(a, weight=weight, signed=name == "signed", share=0.05)
                elif name in ("respond", "mix"):
                    score = c if np.ndim(c) == 2 and places[2] % 2 else None
                    value = users.respond(a, [0, 1, 40, 3000][places[1] % 4], score)
                else:
                    count = 1 if name in UNARY else 2 if name in BINARY else 3
                    value = OPERATIONS[name](*(a, b, c)[:count])
                if isinstance(value, np.ndarray) and value.ndim == 2:  # It shows in what follows.
                    values.append(value)
                    continue
                kept = value + np.zeros_like(users.load > 0)  # For everyone, and of the same type
                assert name == "mix" or np.ndim(kept) <= 2
                assert kept._data.dtype in (bool, int, float) or places[2] < 9  # As in float16
                assert kept._data.dtype.kind in "bif"
            except Exception:
                if self.shapes is not None:
                    raise
                self.skipped.append(at)
                continue
            if name == "mix":  # It is used for nothing else, so it is fused.
                board.publish(value, weight=users.load, share=0.01)
                advice, total = (
                    advice + 10.0 ** (places[2] - 50) * value,
                    total + 10.0 ** (places[2] - 50),
                )
                continue
            if self.jitter and kept._data.dtype == float:
                size = self.jitter * ROUNDING.get(name.partition(" ")[0], 0)
                value = value * (1 + size * (2 + np.cos(at + 1e3 * np.arctan(value))))
            values.append(value)
            if self.shapes is None:
                self.found[str(at)] = kept.shape[1:]
            else:
                users.memory[str(at)] = kept
        return advice / total


def run(mediator, n, k, period, traced):
    rng, loads = np.random.default_rng(0), np.array([0.05, 0.1, 0.3])
    public = Public(n, k, loads, 1.0, 1e-5, 0.05, period, 9)
    application, strategy = rng.integers(-1, 3, n), rng.dirichlet([0.5] * k, n)
    strategy[::3], strategy[1::4] = 1 / k, np.eye(k)[-1]
    reports = Reports(application, public.loads_of(application), strategy)
    own = {
        f"user: {name}": np.zeros((n, *shape)) for name, shape in (mediator.shapes or {}).items()
    }
    with (
        mock.patch.object(runner, "jit", SimpleNamespace(ENABLED=traced)),
        mock.patch.object(runner, "check", lambda *_: True),  # No net under the trace
        warnings.catch_warnings(record=True, action="always") as said,
    ):
        suggestion, memory = mediator.suggest(reports, public, rng, own)
    return {**memory, "suggestion": suggestion}, not said


def differences(first, second, tolerance):
    """The names of the values that differ."""
    return [
        name
        for name, value in first.items()
        if np.shape(value) != np.shape(second[name])
        or not np.allclose(value, second[name], tolerance, tolerance, equal_nan=True)
    ]


def compare(program, n, k):
    """Whether the program was traced, once it has given NumPy's answer."""
    trial = Generated(program, skipped=[])
    trial.found = {}
    try:
        run(trial, n, k, 0, traced=False)
    except MediatorError:  # A suggestion is NaN.
        assume(False)
    parts = program, tuple(trial.skipped), trial.found
    mediator, fast = Generated(*parts), []
    for size, period in ((n, 0), (n + 1, 3)):  # The second may run by the first one's trace.
        try:
            expected = run(Generated(*parts), size, k, period, traced=False)[0]
        except MediatorError:
            expected = None
        try:
            found, quiet = run(mediator, size, k, period, traced=True)
        except MediatorError:
            assert expected is None
            continue
        assert expected is not None
        fast.append(quiet)
        if differing := differences(expected, found, 1e-4):
            shaken = [
                run(Generated(*parts, each), size, k, period, traced=False)[0] for each in (1, -1)
            ]
            assume(not any(differing[0] in differences(expected, each, 1e-5) for each in shaken))
            raise AssertionError((differing, expected[differing[0]], found[differing[0]]))
    return len(fast) == 2 and all(fast)


@pytest.mark.slow
def test_a_generated_program_gives_numpys_answer_on_both_paths():
    traced = []

    @settings(max_examples=400, suppress_health_check=list(HealthCheck))
    @given(
        st.integers(0, 2**32), st.sampled_from([1, 2, 3, 4, 5, 33]), st.sampled_from([1, 3, 5, 9])
    )
    def check(seed, n, k):
        traced.append(compare(program_of(seed), n, k))

    check()
    assert np.mean(traced) > 0.5  # Or the comparison would be of NumPy with itself
