"""Sweeps: storing, resuming, failing, and what is written."""

import csv
import os
import re
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import pytest

import plugin
from helpers import STORED
from spectrum_agents import Deviator
from spectrum_benchmarks import load_results, run_ic

QUICK = {"n_users": 30, "n_channels": 3, "populations": 4, "menu_users": 2, "deviators": ["greedy"]}
QUICK["samples"] = 2000


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_numbers(tmp_path):
    game = QUICK | {
        "deviators": ["greedy", "bandit"],
        "seed": [0, 1, 2, 3],
        "steps": 8000,
        "runs": 1,
    }
    flags = "--users 30 --channels 3 --populations 4 --menu-users 2 --steps 8000 --runs 1"
    flags += " --deviator greedy bandit --seed 0 1 2 3 --samples 2000 --workers 2"
    command = [sys.executable, "-m", "spectrum_benchmarks", "ic", *flags.split(), "--out", tmp_path]
    with subprocess.Popen(command, start_new_session=True) as process:
        while not (stored := list(tmp_path.glob("cells/*.json"))):
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert not (tmp_path / "results.json").exists()
    written = stored[0].stat().st_mtime_ns
    subprocess.run(command, check=True)
    assert stored[0].stat().st_mtime_ns == written

    rows = load_results(tmp_path)["rows"]
    saved = [row.pop("saved") for row in rows if "saved" in row]
    assert rows == run_ic(**game)["rows"]
    assert len(saved) == 8 and Deviator.load(tmp_path / saved[0]).name == "bandit"


def test_another_configuration_never_mixes_in(tmp_path):
    survey = tmp_path / "survey.csv"
    survey.write_text("user,rate_1,rate_2,rate_3\na,1,2,3\n")
    game = QUICK | {"measurements": survey, "out": tmp_path / "out"}
    run_ic("none", **game)
    before = (tmp_path / "out" / "results.json").read_bytes()
    with pytest.raises(ValueError, match=r"different configuration \(epsilon\)"):
        run_ic("none", epsilon=2, **game)
    survey.write_text("user,rate_1,rate_2,rate_3\na,1,2,4\n")
    with pytest.raises(ValueError, match="different configuration"):
        run_ic("none", **game)
    assert (tmp_path / "out" / "results.json").read_bytes() == before


def test_policies_that_differ_only_in_what_they_hold_do_not_mix(tmp_path):
    def access(channel, observations, context):
        return context.layout.action(len(observations), access=channel)

    for index, make in enumerate(
        [lambda d: partial(access, d), lambda d: lambda *a: access(d, *a)]
    ):
        game = QUICK | {"out": tmp_path / str(index)}
        for _ in range(2):
            run_ic("none", **game | {"deviators": {"mine": make(0)}})
        with pytest.raises(ValueError, match="different configuration"):
            run_ic("none", **game | {"deviators": {"mine": make(1)}})


def test_a_mediator_that_exits_or_cannot_be_sent_fails_alone():
    class Quits:
        def suggest(self, reports, public, rng):
            sys.exit()

    locked = plugin.Echo()
    locked.lock = threading.Lock()
    for mediator, workers, cause in ((Quits(), 1, "SystemExit"), (locked, 2, "--workers 1")):
        content = run_ic([mediator, "none"], workers=workers, **QUICK)
        assert len(content["cells"]) == 1 and cause in content["failures"][0]["error"]


def test_a_failed_cell_costs_no_other(tmp_path):
    mediators = ["plugin:Dies", "plugin:NotANumber", "none", plugin.Echo()]
    content = run_ic(mediators, workers=2, out=tmp_path, **QUICK)
    assert [cell["mediator"] for cell in content["cells"]] == ["none", "Echo"]
    died, nan = (failure["error"] for failure in content["failures"])
    assert "died (code 7)" in died and re.search("'NotANumber'.*NaN", nan)
    assert "plugin:Dies" in (tmp_path / "report.html").read_text()


def test_a_users_name_stays_text(tmp_path):
    run_ic("plugin:Markup", epsilon=[1, 2], out=tmp_path, **QUICK)
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    for name in ("results.csv", "applications.csv"):
        with open(tmp_path / name, newline="") as file:
            assert {row["mediator"] for row in csv.DictReader(file)} == {"'" + plugin.Markup.name}
    assert load_results(tmp_path)["rows"][0]["mediator"] == plugin.Markup.name


def test_files_of_format_1_still_open(tmp_path):
    """`stored/` holds what the first release wrote. Never regenerate it."""
    from spectrum_agents import storage
    from spectrum_env import load_scenario

    stored = STORED
    assert load_scenario(stored / "scenario-1.toml").conflicts == ((0, 1),)
    assert storage.unpack(stored / "checkpoint-1.safetensors", "checkpoint")[0]["curve"]
    first = load_results(stored / "results-1.json")["rows"][0]
    path = stored / "deviator-1.safetensors"
    again = run_ic("none", **QUICK | {"n_channels": 2, "deviators": [path]})["rows"][0]
    assert again["gain"] == pytest.approx(first["gain"], abs=1e-5) and first["gain"] > 0.1
    (tmp_path / "results.json").write_text('{"format": 3}')
    with pytest.raises(ValueError, match="format 3"):
        load_results(tmp_path)
