"""Small integers, interrupts and options: each gives the right result, or says why not."""

import sys
import warnings
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import spectrum_env
from spectrum_agents import SpectrumVecEnv
from spectrum_benchmarks import run_compare, run_ic
from spectrum_env import Application, Guarantee, Networks, Scenario, bounds

GAME = {"n_users": 6, "n_channels": 3, "periods": 2}


def regret(count, **game):
    networks = Networks(count, **game)
    networks.reset(0)
    for _ in range(3):
        networks.step(np.stack([networks.layout.action(game["n_users"])] * count))
    return networks.last_period.regret


@pytest.mark.parametrize("name", ["paper", "billboard", "tracker"])
@pytest.mark.parametrize("small", [np.uint8, np.int8])
def test_small_integers_mean_what_plain_ones_do(name, small):
    def game(kind, real):
        applications = [Application(real(0.25), kind(100)), Application(real(0.5))]
        options = {"rounds": kind(120)} | ({"sweeps": kind(20)} if name == "paper" else {})
        return {
            **{"n_users": kind(100), "n_channels": kind(15), "periods": kind(127)},
            **{"epsilon": kind(100), "offered_load": kind(20), "report_cost": real(0.5)},
            **{"mediator": name, "mediator_options": options},
            "scenario": Scenario(applications=applications, min_distance_m=kind(100)),
        }

    with warnings.catch_warnings(action="error"):
        assert np.array_equal(
            regret(small(3), **game(small, np.float16)), regret(3, **game(int, float))
        )


def test_small_integers_beyond_the_game(tmp_path):
    small = np.uint8
    assert bounds.eta(small(200), small(15), small(9), 0.1, 1, 0.1, 0.1) == bounds.eta(
        200, 15, 9, 0.1, 1, 0.1, 0.1
    )
    assert Guarantee(small(100), 0).compose(small(3)).epsilon == 300
    assert SpectrumVecEnv(small(100), **GAME).num_envs == 600
    quick = GAME | {
        "deviators": ["greedy"],
        "samples": 0,
        "menu_users": 0,
        "populations": small(200),
    }
    run_ic("none", tolerance=np.float32(0.5), seed=np.arange(1, dtype=small), out=tmp_path, **quick)
    run_compare("none", n_users=small(200), episodes=2, periods=1, shares=[], out=tmp_path / "c")
    assert (tmp_path / "results.json").exists()


def interrupted(call, lines):
    """Whether Ctrl-C, after so many of the package's lines, came before the call returned."""
    left, home = [lines], str(Path(spectrum_env.__file__).parent)

    def trace(frame, event, _):
        file = frame.f_code.co_filename
        if event == "line" and file.startswith(home) and not file.endswith("atomic.py"):
            left[0] -= 1
            if not left[0]:
                raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    with suppress(KeyboardInterrupt):
        try:
            call()
        finally:
            sys.settrace(None)
    return left[0] <= 0


@pytest.mark.parametrize("view", ["networks", "parallel", "gymnasium"])
def test_an_interrupt_at_any_line_changes_nothing(view):
    def build():
        game = GAME | {"mediator": "none", "paired": True, "metrics": True, "periods": 1}
        if view == "networks":
            env, action = Networks(**game), np.ones((1, 6, 4), int)
        elif view == "parallel":
            env = spectrum_env.parallel_env(**game)
            action = dict.fromkeys(env.possible_agents, (1, 1, 1, 1))
        else:
            env, action = gym.make("SpectrumSharing-v0", **game).unwrapped, [1] * 4
        env.reset(seed=0)
        env.step(action)
        return env, action

    env, action = build()
    expected, (env, _), lines = repr(env.step(action)), build(), 1
    found = []
    while interrupted(lambda: found.append(env.step(action)), lines):
        assert env.last_period is None
        lines += 1
    assert lines > 50 and repr(*found) == expected


def test_options_that_do_nothing_are_named():
    vec = SpectrumVecEnv(**GAME)
    vec.set_options({"speed": 2})
    with pytest.warns(UserWarning, match="'speed'"):
        vec.reset()
    for env in (
        spectrum_env.parallel_env(**GAME),
        spectrum_env.env(**GAME),
        gym.make("SpectrumSharing-v0", **GAME),
        gym.make_vec("SpectrumSharing-v0", 2, **GAME),
    ):
        with pytest.warns(UserWarning, match="'speed'"):
            env.reset(options={"speed": 2})
        with warnings.catch_warnings(action="error"):
            env.reset(options={})
