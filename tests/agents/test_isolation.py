"""A training or a policy gives the same whatever runs beside it, and on any processor."""

import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
import torch

from spectrum_agents import train
from spectrum_agents.toolkit import self_play

GAME = {"mediator": "none", "n_users": 50, "n_channels": 2}


def draws():
    return random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002


def reseed():
    random.seed(5), np.random.seed(5), torch.manual_seed(5)  # noqa: NPY002


def test_training_leaves_the_callers_generators_alone(monkeypatch):
    monkeypatch.setattr("spectrum_agents.self_play.USERS", 100)
    reseed()
    wanted, found = [draws() for _ in range(4)], []
    reseed()
    train("ppo", steps=1, on_progress=lambda _: found.append(draws()), **GAME)
    found.append(draws())
    found += [draws() for _ in islice(self_play(np.ones(9) / 9, 0, periods=1, **GAME), 2)]
    assert found == wanted


@pytest.mark.slow
def test_trainings_in_threads_give_what_they_give_alone():
    def curve(seed):
        return train("ppo", steps=9000, seed=seed, **GAME).curve

    threads = torch.get_num_threads()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(curve, (0, 1))) == [curve(0), curve(1)]
    assert torch.get_num_threads() == threads


TIES = """
import hashlib, numpy as np
from spectrum_agents import perceptron
from spectrum_baselines import POLICIES
from spectrum_env import Context, Networks
rates = np.random.default_rng(0).integers(1, 4, (200, 20)) * 10.0
game = Networks(rates=rates, mediator="none", slots=5, silence=True, utility="throughput")
seen = game.reset(0)[0]
found = {e: POLICIES[e](seen, Context(game.layout, np.random.default_rng(0)))
         for e in POLICIES if not e.startswith("move-")}
found["inputs"] = perceptron.inputs(rates[..., None], rates, rates, rates)[..., -5:-1]
for name, each in found.items():
    print(name, hashlib.sha256(each.tobytes()).hexdigest())
"""


def test_ties_are_broken_alike_without_numpys_vector_sort():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    one, other = (
        subprocess.check_output([sys.executable, "-c", TIES], env=os.environ | more).splitlines()
        for more in ({}, {"NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)})
    )
    assert one == other and len(one) > 15
