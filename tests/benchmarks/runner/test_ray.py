"""A real Ray on loopback. These need the ray extra."""

import importlib.util
import subprocess
import sys

import pytest

from helpers import TESTS, improvement, output
from spectrum_benchmarks import load_results

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="needs the ray extra")


@pytest.mark.slow
def test_a_sweep_on_ray_equals_a_local_one(tmp_path):
    flags = "ic --mediator paper billboard plugin:Dies --users 300 --channels 3 --populations 4"
    flags += " --deviator greedy ppo --steps 8000 --runs 1 --samples 2000 --workers 2"
    contents = []
    for name, more in (("local", []), ("ray", ["--ray"])):
        command = [sys.executable, "-m", "spectrum_benchmarks", *flags.split(), *more]
        done = subprocess.run([*command, "--out", tmp_path / name], cwd=TESTS)
        assert done.returncode == 1
        contents.append(load_results(tmp_path / name))
    assert len(contents[0]["rows"]) == 8 and contents[0]["rows"] == contents[1]["rows"]
    assert [failure["mediator"] for failure in contents[1]["failures"]] == ["plugin:Dies"]
    assert "WorkerCrashedError" in contents[1]["failures"][0]["error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "compare --mediator billboard --policy greedy --shares 1 --episodes 2",
        "tune --mediator billboard --range rounds=2:30 --generations 2",
    ],
)
def test_other_benchmarks_on_ray_equal_local_ones(tmp_path, flags):
    command = [sys.executable, "-m", "spectrum_benchmarks", *flags.split(), "--workers", "2"]
    command += ["--users", "50", "--channels", "3", "--periods", "2"]
    for name, more in (("local", []), ("ray", ["--ray"])):
        subprocess.run([*command, *more, "--out", tmp_path / name], check=True)
    local, ray = (load_results(tmp_path / name) for name in ("local", "ray"))
    assert local["rows"] and local == ray


@pytest.mark.slow
def test_rllib_learns():
    assert improvement(output("rllib_ppo.py")) > 0.2
