"""Stored episodes of each environment id. A diff here is a change in behaviour.

Rewrite them with `cd tests && python -m envs.test_playthroughs`, and only with a new version of
the id or a corrected result.
"""

import re
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import spectrum_env
from helpers import TESTS

VIEWS = {"parallel": spectrum_env.parallel_env, "aec": spectrum_env.env}
FOLDER = TESTS / "playthroughs"
GAMES = [
    {},
    {"mediator": "billboard", "epsilon": 20.0, "reward": "sampled"},
    {"scenario": "paper", "mediator": "tiered", "actions": "continuous", "report_cost": 0.1},
    {"scenario": "city", "cells": 2, "mediator": "exact", "move_cost": 0.1},
]
OPTIONS = [
    {},
    {"actions": "menu", "action_mask": True, "scenario": "city", "cells": 2, "mediator": "exact"},
    {"actions": "discrete", "ranked": True, "action_mask": True, "unreachable": 0.4},
    {"actions": "continuous", "ranked": True, "paired": "team", "mediator": "tiered"},
    {"scenario": "dynamic", "mediator": "tracker", "epsilon": 50.0, "budget": "episode"},
]
NUMBER = r"-?\d+\.\d+"


def scripted(layout, step):
    users = np.arange(4) + step
    return layout.action(
        4,
        opt_out=users == 3,
        application=np.where(users == 2, 0, -1),
        report=np.where(users == 4, 1, -1),
        access=np.where(users % 3 == 1, 0, -1),
        move=users % 2 * (1 + 3 * (step % 2)) * layout.mobile,
    )


def line(label, values):
    return f"{label}: " + " ".join(f"{value:.4f}" for value in np.ravel(values))


def playthrough(api):
    lines = []
    for game in GAMES:
        lines.append(f"# {game}")
        game = {"n_users": 4, "n_channels": 3, "periods": 2} | game
        env = VIEWS[api](**game) if api in VIEWS else gym.make("SpectrumSharing-v0", **game)
        env.reset(seed=0)
        for step in range(3):
            actions = scripted(env.unwrapped.layout, step)
            if api == "gymnasium":
                observation, reward, ended, *_ = env.step(actions[0])
                seen, rewards = [observation], [reward]
            elif api == "parallel":
                parts = env.step(dict(zip(env.agents, actions, strict=True)))
                seen, rewards, (ended, *_) = (list(part.values()) for part in parts[:3])
            else:
                for action in actions:
                    env.step(action)
                seen, rewards, ended = [env.last()[0]], list(env.rewards.values()), env.last()[2]
            lines.append(line(f"step {step}, terminated {ended}, rewards", rewards))
            lines += [line(f"  user_{i}", each) for i, each in enumerate(seen)]
    return "\n".join(lines) + "\n"


def with_options(view):
    """The deviator's id and the options of a view, with masks and infos."""
    lines = []
    for game in OPTIONS:
        lines.append(f"# {game}")
        game = {"n_users": 4, "n_channels": 3, "periods": 4} | game
        if view == "gymnasium":
            env = gym.make("SpectrumDeviator-v0", **game)
        else:
            env = VIEWS[view](**game)
        env.reset(seed=0)
        layout = env.unwrapped.layout
        for step in range(5):
            entries = (np.arange(4) * 4 + 2 * step + 1) % (len(layout.menu) or 1)
            actions = entries if layout.menu else scripted(layout, step)
            if view == "gymnasium":
                seen, reward, ended, _, info = env.step(actions[0])
            else:
                parts = env.step(dict(zip(env.agents, actions, strict=True)))
                seen, reward, ended, _, info = (part["user_1"] for part in parts)
            shown = (seen if isinstance(seen, dict) else {"observation": seen}) | info
            lines.append(line(f"step {step}, terminated {ended}, reward", reward))
            lines += [
                line(f"  {name}", v if np.isscalar(v) else np.hstack(v))
                for name, v in shown.items()
            ]
    return "\n".join(lines) + "\n"


STORED = {
    **{
        f"SpectrumSharing-v0.{api}": partial(playthrough, api)
        for api in ("gymnasium", "parallel", "aec")
    },
    "SpectrumSharing-v0.options": partial(with_options, "parallel"),
    "SpectrumDeviator-v0.gymnasium": partial(with_options, "gymnasium"),
}


@pytest.mark.parametrize("name", STORED)
def test_behaviour_is_as_stored(name):
    now, stored = STORED[name](), (FOLDER / f"{name}.txt").read_text()
    assert re.sub(NUMBER, "#", now) == re.sub(NUMBER, "#", stored)
    numbers = [np.array(re.findall(NUMBER, text), float) for text in (now, stored)]
    assert np.allclose(*numbers, atol=3e-4)


if __name__ == "__main__":
    for name, play in STORED.items():
        (FOLDER / f"{name}.txt").write_text(play())
