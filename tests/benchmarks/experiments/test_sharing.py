"""The tasks of a whole population, and the benchmarks where users see only their ACKs."""

import numpy as np
import pytest

from spectrum_agents import Trials, train
from spectrum_agents.toolkit import all_play
from spectrum_baselines import POLICIES
from spectrum_baselines.sensing import sensed_now
from spectrum_benchmarks import (
    TASKS,
    load_results,
    run_compare,
    run_evolve,
    run_ic,
    run_scores,
    run_tradeoff,
    run_tune,
)
from spectrum_benchmarks.cli import main
from spectrum_env import Networks

SMALL = {"n_users": 30, "n_channels": 3, "periods": 2, "slots": 20}


def schedule(observations, context):
    """It breaks the rules by knowing who is who, and so fills every slot."""
    place = np.arange(len(observations))
    return context.layout.action(len(place), access=place % 2, silent=place >= 2)


def test_the_ends_of_the_scale_score_0_and_1(tmp_path, capsys):
    flags = f"--task collisions-6 --steps 0 --workers 1 --out {tmp_path}"
    assert main(["scores", "--policy", "test_sharing:schedule", *flags.split()]) == 0
    aloha, chairs, mine = load_results(tmp_path)["rows"]
    assert aloha["score_low"] < 0 < aloha["score_high"] < 0.03
    assert 3 * aloha["reward"] == pytest.approx((5 / 6) ** 5, abs=0.01)
    assert 3 * chairs["reward_low"] > 0.73 and mine["score"] == pytest.approx(1)
    assert "musical-chairs" in capsys.readouterr().out


def test_a_model_is_played_by_sampling_through_the_tasks_view(monkeypatch):
    monkeypatch.setattr(
        "spectrum_benchmarks.experiments.scores.run.references", lambda *_, **__: []
    )
    layout = Networks(**TASKS["sharing-100"]).layout

    class ByRate:
        observation_space, action_space = layout.observation_space(), layout.action_space()

        def predict(self, observation, deterministic):
            assert not deterministic
            noise = np.random.gumbel(size=(len(observation), 15))  # noqa: NPY002
            return 1 + (layout.fields(observation).log_rates + noise).argmax(axis=1), None

    (row,) = run_scores(policies=ByRate(), populations=10, steps=0)["rows"]
    assert abs(row["score"]) < 0.03


@pytest.mark.slow
def test_shared_ppo_learns_and_more_with_memory(monkeypatch):
    references = "spectrum_benchmarks.experiments.scores.run.references"
    monkeypatch.setattr(references, lambda *_, **__: ["ppo", "ppo-memory"])
    plain, remembering = run_scores("sharing-acks-100", populations=20, steps=600_000)["rows"]
    assert plain["score_low"] > 0 and plain["score_high"] < remembering["score_low"]


def test_what_acks_tell_of_a_load_is_right_on_average():
    game = Networks(50, n_users=100, periods=2, mediator="proportional", slots=400)
    game.reset(0)
    next(all_play(game, POLICIES["truthful"], np.random.default_rng(0)))
    seen = game.layout.fields(game.observe().reshape(5000, -1))
    _, excess, weight = sensed_now(seen, game.layout)
    true = game.last_period.interference.ravel() - game.public().channel_load
    assert abs(np.average(excess - (1 - np.exp(-true)), weights=weight)) < 0.03
    assert np.corrcoef(excess, true)[0, 1] > 0.5 and 0 <= weight.min() < weight.max() < 1


@pytest.mark.parametrize("name", ["opt-out-sensing", "selfish-thompson", "fictitious-play"])
def test_the_rules_that_sense_avoid_a_jammed_channel_by_their_acks(name):
    def jam(observations, context):
        return context.layout.action(len(observations), access=0)

    game = {"rates": np.ones((20, 2)) * [1.1, 1], "slots": 100, "mediator": "none"}
    networks = Networks(30, seats=1, background=jam, **game)
    networks.reset(0)
    *_, last = all_play(networks, POLICIES[name], np.random.default_rng(0))
    assert last.channel[:, 0].mean() > 0.75


def test_ic_compare_tune_and_evolve_work_from_acks():
    effort = {"populations": 8, "steps": 300, "samples": 3000}
    (cell,) = run_ic("paper", deviators=["informed", "opt-out-sensing"], **effort, **SMALL)["cells"]
    assert cell["gain"] > 0.1
    quiet = {"utility": "throughput", "silence": True}
    rules = ["aloha", "musical-chairs", "learned"]
    compared = run_compare("tracker", policies=rules, episodes=4, shares=[0.5], **quiet, **SMALL)
    assert not compared["failures"] and compared.plot().size
    assert all(row["throughput"] > 0 for row in compared["periods"])
    assert run_tune("personal", generations=1, episodes=1, **SMALL)["rows"]
    how = {"starts": "truthful", "seeds": 1, "generations": 2}
    evolved = run_evolve("proportional", **how, **quiet, **SMALL | {"periods": 1})
    (row,) = evolved["rows"]
    assert row["throughput"] == pytest.approx(row["utility"])
    assert "silent" in evolved["runs"][0]["shares"]


def test_benchmarks_of_incentives_refuse_a_shared_reward(tmp_path):
    game = {"local_ratio": 0.5, "n_users": 60, "out": tmp_path / "o"}
    for run in (run_ic, run_tradeoff, run_evolve, run_compare):
        with pytest.raises(ValueError, match=r"local_ratio is 0\.5"):
            run(**game)
    for refused in (
        lambda: run_tune("personal", **game),
        lambda: run_tune("neural", **game),
        lambda: train("bandit", local_ratio=0.5),
        lambda: Trials(Networks(local_ratio=0.5), [0]),
    ):
        with pytest.raises(ValueError, match=r"local_ratio is 0\.5"):
            refused()
    assert not (tmp_path / "o").exists()


def test_yours_must_suit_a_task():
    with pytest.raises(ValueError, match="deviators are scored only on the tasks paper-1000"):
        run_scores("collisions-6", deviators="greedy")
    with pytest.raises(ValueError, match="in the task sharing-100, musical-chairs needs ACKs"):
        run_scores("sharing-100", policies="musical-chairs")
    with pytest.raises(ValueError, match="needs ACKs"):
        run_compare(policies="musical-chairs")


def test_play_shows_collisions(tmp_path, capsys):
    flags = f"--users 20 --channels 2 --periods 2 --slots 50 --out {tmp_path}"
    assert main(["play", *flags.split()]) == 0
    said = capsys.readouterr().out
    assert "transmissions collided" in said and "%" in said
