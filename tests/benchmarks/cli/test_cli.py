"""The command line, and what it draws."""

import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import spectrum_env
from helpers import EXAMPLES
from spectrum_benchmarks import load_results
from spectrum_benchmarks.cli import main


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_train_then_test_the_saved_deviator(capsys):
    game = ["--measurements", str(EXAMPLES / "survey.csv"), "--users", "300", "--mediator", "none"]
    assert main(["train", *game, "--steps", "12000", "--out", "t"]) == 0
    assert list(Path("t/tensorboard").iterdir())
    deviators = ["t/deviator.safetensors", "plugin:first_channel"]
    assert (
        main(["ic", *game, "--deviator", *deviators, "--populations", "20", "--workers", "1"]) == 0
    )
    printed = capsys.readouterr().out
    assert "Verdict: profitable deviation found" in printed
    (folder,) = Path("results").iterdir()
    content = load_results(folder)
    assert content["rows"][0]["ci_low"] > 0 and content["command"].startswith("spectrum-env ic ")
    assert Image.open(folder / "gains.png").width > 500


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ic --mediator nope", "choose from paper"),
        ("ic --mediator no.such:thing", "cannot load"),
        ("ic --epsilon 0", "epsilon must be"),
        ("ic --users 100 100", "give each value once"),
        ("ic --deviator nope", "ppo-lie"),
        ("ic --deviator gone.safetensors", "cannot be read"),
        ("ic --mediator-option xi=1", "option of mediator 'billboard'"),
        ("ic --measurements gone.csv", "gone.csv: cannot be read"),
        ("ic --scenario gone.toml", "gone.toml: cannot be read"),
        ("ic --populations 1", "populations"),
        ("ic --ray nonsense", "ay"),
        ("train --learner dqn", "bandit"),
        ("audit --samples 0", "samples"),
        ("audit --mediator exact-noise-cut-2", "choose from paper, no-regret"),
        ("ic --samples -1", "samples"),
        ("compare --policy nope", "unknown policy"),
        ("compare --shares 2", "a share"),
        ("compare --mediator none none", "no two"),
        ("audit --periods 0", "periods"),
        ("calibrate --case nope", "rare fine"),
        ("calibrate audit --seeds 0", "seeds"),
        ("adversaries --epsilon -1", "epsilon"),
        ("play --mix greedy=2", "share"),
        ("play --seed -1", "seed"),
        ("figures --seed -1", "seed"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(capsys, command, message):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert not list(Path().iterdir())


def test_failures_set_the_exit_code(capsys):
    assert main(["ic", "--mediator", "plugin:NotANumber", "--workers", "1"]) == 1
    assert "NotANumber" in capsys.readouterr().err
    assert main(["audit", "--mediator", "paper", "--samples", "10", "--workers", "1"]) == 1
    assert "too few samples" in capsys.readouterr().out


@pytest.mark.parametrize("scenario", ["urban", "city", "dynamic", str(EXAMPLES / "scenario.toml")])
def test_play(capsys, scenario):
    assert main(["play", "--scenario", scenario, "--periods", "3", "--out", "a.gif"]) == 0
    assert Image.open("a.gif").n_frames == 3
    assert "opt-out-greedy" in capsys.readouterr().out


def test_rendering_shows_who_strayed_and_leaves_the_game_alone():
    def after(action):
        env = spectrum_env.parallel_env(n_users=20, n_channels=1, render_mode="rgb_array")
        env.reset(seed=0)
        for _ in range(2):
            env.step(dict.fromkeys(env.agents, action))
        state, frame = env.state(), env.render()
        assert np.array_equal(env.state(), state)
        return frame[50:, :520], env.render("ansi")

    followed, out, lied = after([0, 0, 0, 0]), after([1, 0, 0, 0]), after([0, 0, 1, 0])
    assert "20 followed" in followed[1] and "20 opted out" in out[1] and "20 lied" in lied[1]
    assert len({each[0].tobytes() for each in (followed, out, lied)}) == 3


@pytest.mark.slow
def test_figures():
    assert main(["figures", "--quick", "--out", "f", "--workers", "1"]) == 0
    data = {}
    for number in (3, 5, 6, 7, 8, 9):
        assert Image.open(f"f/fig{number}.png").width > 800
        with open(f"f/fig{number}.csv", newline="") as file:
            data[number] = list(csv.DictReader(file))
    assert sum(int(row["users"]) for row in data[5]) == 3 * 1000
    assert all(float(row["eta"]) > float(row["worst_regret"]) > 0 for row in data[6] + data[7])
    assert {row["rounds"] for row in data[6]} == {"10", "20", "30"}
    gaps = {row["mediator"]: float(row["gap"]) for row in data[8]}
    assert abs(gaps["paper"]) < 0.003 and gaps["billboard"] == pytest.approx(0.06, abs=0.01)


@pytest.mark.slow
def test_speed_runs():
    assert main(["speed", "--quick", "--out", "s"]) == 0
    content = load_results("s")
    assert {"ParallelEnv, paper", "array API, billboard"} < {
        row["environment"] for row in content["rows"]
    }
    assert [row["n_users"] for row in content["growth"]] == [1000, 10_000] * 2
    assert 0 < content["training_share"]["paper"] < 1


def test_the_help_lists_what_users_run_before_what_reproduces_our_figures(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    usual, ours = capsys.readouterr().out.split("commands that reproduce our figures")
    assert "\n  ic " in usual and "\n  survey " in usual and "\n  calibrate " in ours
