"""The scripted policies as a package: how the core finds them, and how stored runs name them."""

import subprocess
import sys

import numpy as np
import pytest

from spectrum_agents.storage import migrated
from spectrum_baselines import POLICIES
from spectrum_env import Context, Networks
from spectrum_env.toolkit import identity


def test_the_core_imports_them_only_when_one_is_named():
    code = "import sys, spectrum_env; print('spectrum_baselines' in sys.modules)\n"
    code += "spectrum_env.Networks(seats=1, background='greedy')\n"
    code += "print('spectrum_baselines' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [b"False", b"True"]


@pytest.mark.parametrize(
    ("name", "stored"), [("lie-light", "simple:lie_light"), ("mover", "adaptive:mover")]
)
def test_a_stored_checkpoint_knows_them_by_their_earlier_modules(name, stored):
    assert migrated({"type": f"spectrum_baselines.{stored}"}) == identity(POLICIES[name])


@pytest.mark.parametrize(("cost", "cell"), [(0.0, 2), (100.0, 0)])
def test_move_emptiest_goes_to_the_emptiest_neighbour_if_that_is_worth_its_cost(cost, cell):
    game = {"cell_users": [60, 20, 5], "n_channels": 3, "move_cost": cost, "periods": 1}
    played = Networks(seats=[0], mediator="proportional", **game)
    played.reset(0)
    context = Context(played.layout, np.random.default_rng(0))
    for _ in range(2):
        played.step(POLICIES["move-emptiest"](played.observe()[0], context)[None])
    assert played.last_period.cell[0, 0] == cell
