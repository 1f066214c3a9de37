"""`personal`: its regret on seeds that it was not fitted on, and what its users remember."""

from dataclasses import replace

import numpy as np
import pytest

from spectrum_benchmarks import run_compare
from spectrum_env import Networks, Reports, mediators
from spectrum_env.mediators import personal


def rows(names, **game):
    found = run_compare(names, policies=[], shares=[], seed=11, **game)["rows"]
    return [row["regret"] for row in found[: len(names)]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "budget", "most"),
    [
        *((n, "period", most) for n, most in ((50, 0.42), (100, 0.32), (300, 0.16), (1000, 0.038))),
        *((300, "episode", 0.24), (1000, "episode", 0.11)),
    ],
)
def test_regret_on_urban(n, budget, most):
    assert rows(["personal"], n_users=n, budget=budget)[0] <= most


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        {"n_users": 170, "n_channels": 4},
        {"n_users": 300, "n_channels": 40},
        {"n_users": 500, "epsilon": 0.3},
        {"n_users": 400, "scenario": "dynamic"},
        {"n_users": 600, "opt_out": 0.2, "background": "opt-out-greedy"},
    ],
    ids=lambda game: ",".join(game),
)
def test_it_keeps_up_with_tracker_on_other_games(game):
    ours, tracker = rows(["personal", "tracker"], episodes=20, **game)
    assert ours < tracker + 0.015


def test_a_user_remembers_the_means_of_its_own_reports_and_not_its_opt_outs():
    mediator, rng = mediators.make("personal"), np.random.default_rng(0)
    public = Networks(n_users=6, n_channels=3).public()
    strategies, joins = rng.dirichlet([0.3] * 3, (5, 6)), rng.random((5, 6)) < 0.7
    joins[2], memory = True, mediator.initial_memory(public)
    for t, (strategy, joined) in enumerate(zip(strategies, joins, strict=True)):
        application = np.where(joined, 2, -1)
        reports = Reports(application, public.loads_of(application), strategy)
        _, memory = mediator.suggest(reports, replace(public, period=t), rng, memory)
    logs = np.maximum(np.log(strategies), personal.DEEPEST_FADE)
    for name, values in (("log", logs), ("mean", strategies)):
        expected = values.mean(axis=0, where=joins[..., None])
        np.testing.assert_allclose(memory[f"user: {name}"], expected, atol=1e-5)
