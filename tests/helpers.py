import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from spectrum_benchmarks.evaluation.welfare import all_periods
from spectrum_benchmarks.experiments.figures.common import one_shots
from spectrum_env import Networks, mediators

TESTS = Path(__file__).parent
ROOT, STORED = TESTS.parent, TESTS / "stored"
EXAMPLES = ROOT / "examples"


def output(name, *arguments):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / name, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def anywhere(name):
    """A built-in mediator that takes any game."""
    return mediators.make(name, {"anywhere": True} if name == "neural" else None)


def lead(mediator, count, **game):
    """Each population's mean utility over that under `proportional`."""
    found = []
    for each in (mediator, "proportional"):
        networks = Networks(count, seats=0, mediator=each, **game)
        networks.reset(0)
        totals = [(e.utility.sum(axis=1), e.active.sum(axis=1)) for e in all_periods(networks)]
        utility, active = np.sum(totals, axis=0)
        found.append(utility / active.mean())
    return found[0] - found[1]


def factory(n_users=80, n_channels=8, periods=1, rng=None):
    """Rates of four halls, each of which hears two or three of eight channels well."""
    halls = [[28, 26, 12, 8, 6, 5, 4, 3], [10, 25, 27, 20, 6, 4, 5, 3]]
    halls += [[4, 5, 8, 12, 26, 24, 8, 6], [5, 3, 4, 6, 8, 12, 25, 27]]
    snr = np.repeat(halls, [36, 24, 12, 8], axis=0) + np.random.default_rng(0).normal(0, 3, (80, 8))
    return 20 * np.log2(1 + 10 ** ((snr + rng.normal(0, 2, (periods, 80, 8))) / 10))


def improvement(text):
    before, after = (
        float(re.search(rf"{when}: utility (-?[\d.]+)", text)[1]) for when in ("before", "after")
    )
    return after - before


def mean_regret(runs, **keywords):
    keywords = {"scenario": "urban"} | keywords
    return np.mean([period.regret.mean() for period in one_shots(runs, 0, **keywords)])


def random_actions(layout, rng, count=None):
    space = layout.action_space()
    shape = (layout.n_users if count is None else count, *space.shape)
    if layout.actions == "discrete":
        return rng.integers(space.nvec, size=shape) * (rng.random(shape) < 0.5)
    return rng.uniform(-1, 0.4, shape).astype(np.float32)


def one_period(report=None, access=None, seed=0, **keywords):
    """The period of a one-shot game; the two steps' actions default to the truthful ones."""
    networks = Networks(periods=1, **keywords)
    networks.reset(seed)
    for actions in (report, access):
        parts = actions or {}
        networks.step(networks.layout.action(networks.layout.n_users, **parts)[None])
    return networks.last_period.select(0)


def unlike_urban(n, k=15):
    """Keywords of populations that the mediators were not designed around."""
    rng = np.random.default_rng(7)
    bandwidth = 20 * rng.uniform(0.25, 1, k)
    faded = bandwidth * np.log2(1 + 30 * rng.exponential(size=(n, k)))
    application = rng.integers(9, size=n)
    reach = (rng.random((n, k)) < 0.2) | (np.arange(k) == rng.integers(k, size=(n, 1)))
    return {
        "identical users": {"rates": np.tile(bandwidth, (n, 1))},
        "nearly alike": {"rates": bandwidth * np.exp(0.01 * rng.normal(size=(n, k)))},
        "all channels equal": {"rates": np.ones((n, k))},
        "one star channel": {"rates": faded * np.where(np.arange(k) == 0, 50, 1)},
        "wide spread": {"rates": np.exp(2 * rng.normal(size=(n, k)))},
        "sparse reach": {"rates": faded * reach},
        "all heavy": {"applications": np.full(n, 8)},
        "all light": {"applications": np.zeros(n, int)},
        "heavy users agree": {
            "rates": faded * np.where((application[:, None] > 4) & (np.arange(k) < 4), 5, 1),
            "applications": application,
        },
        "overloaded": {"n_users": n, "offered_load": 5},
        "idle": {"n_users": n, "offered_load": 0.1},
        "the paper's": {"n_users": n, "scenario": "paper"},
    }
