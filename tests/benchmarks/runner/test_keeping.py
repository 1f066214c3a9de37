"""No run loses a result or a file, and none waits in silence or falls with one worker."""

import time
from functools import partial

import cloudpickle
import numpy as np
import pytest

from spectrum_benchmarks import Experiment, load_results, run_compare, run_evolve, run_tune
from spectrum_benchmarks.cli import main, terminal
from spectrum_benchmarks.runner import pool, storage
from spectrum_benchmarks.runner.progress import silent
from spectrum_env import Networks

TINY = {"n_users": 8, "n_channels": 2, "periods": 1}


def run(out, failing=(), version=0, **more):
    def job(name, tick):
        assert name not in failing
        return {"name": name, "version": version, **more}

    experiment = Experiment("mine", {}, out)
    done = experiment.run({name: partial(job, name) for name in "ab"})
    return experiment.finish({"rows": list(done.values())})


@pytest.mark.filterwarnings("ignore:these results are partial")
@pytest.mark.parametrize("failing", ["a", "ab"])
def test_a_rerun_that_fails_keeps_the_results_that_it_would_lose(failing, tmp_path):
    run(tmp_path)
    before = [(tmp_path / f"results.{each}").read_bytes() for each in ("json", "csv")]
    partly = run(tmp_path, failing, version=1)
    assert before == [(tmp_path / f"results.{each}").read_bytes() for each in ("json", "csv")]
    assert partly.written == ["results-partial.json"] and "results-partial.json" in str(partly)
    assert load_results(tmp_path / "results-partial.json")["rows"] == partly["rows"]
    run(tmp_path, version=2)
    assert load_results(tmp_path)["rows"][0]["version"] == 2
    assert not (tmp_path / "results-partial.json").exists()


@pytest.mark.filterwarnings("ignore:these results are partial")
def test_a_rerun_that_finishes_more_replaces_them(tmp_path):
    run(tmp_path, "ab")
    run(tmp_path, "a")
    assert [row["name"] for row in load_results(tmp_path)["rows"]] == ["b"]


def test_the_command_lists_only_what_it_wrote(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    flags = (
        "--mediator none --users 8 --channels 2 --periods 1 --episodes 2 --policy opt-out --shares"
    )
    assert main(["compare", *flags.split(), "--workers", "1", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "compare.png" in printed and "notes.txt" not in printed
    for each in tmp_path.iterdir():  # So a first run would have refused to replace any of them.
        assert each.name in ("notes.txt", "configuration.json") or storage._OURS.match(each.name)


@pytest.mark.parametrize("name", ["tuned.json", "tuned-0.1.json", "frontier.png", "search.json"])
def test_a_first_run_replaces_no_file(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=f"could replace its {name}"):
        run_tune("personal", generations=1, out=tmp_path, **TINY)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


def test_nor_does_a_users_own_job(tmp_path):
    (tmp_path / "data.txt").write_text("mine")
    with pytest.raises(ValueError, match=r"data.txt is not of this run"):
        run(tmp_path, files={"data.txt": "new"})
    assert (tmp_path / "data.txt").read_text() == "mine"


def test_threads_part_folders_unless_they_are_a_games(tmp_path):
    for own in lambda n: {"threads": n}, lambda n: {"keywords": {"threads": n}}:
        assert len({Experiment("mine", own(n), tmp_path / "{}").folder for n in (1, 2)}) == 2
    effort = {"policies": [], "shares": [], "episodes": 2, "out": tmp_path / "{}"}
    assert len({run_compare("none", threads=n, **effort, **TINY)["folder"] for n in (1, 2)}) == 1


def test_a_worker_that_dies_before_it_reads_a_large_job_costs_that_job_alone():
    task = cloudpickle.dumps(partial(lambda values, tick: len(values), np.ones(10**6)))
    with pool.ProcessPool(1) as workers:
        workers._start_process()
        next(iter(workers._processes.values())).kill()
        first, second = workers.run({"a": task, "b": task}, silent)
    assert "its process died" in first.error and second.result == 10**6


def test_no_more_pipes_are_waited_for_at_once_than_windows_allows(monkeypatch):
    def wait(pipes, timeout):
        assert len(pipes) <= 63 and timeout is not None
        return [each for each in pipes if each % 50 == 0]

    monkeypatch.setattr(pool, "wait", wait)
    assert pool._ready(list(range(200))) == [0, 50, 100, 150]


def test_a_log_gets_a_line_while_nothing_is_reported(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "FIRST_LOG", 0.01)
    with terminal.progress_bars("tune") as progress:
        progress("personal", 0.7, "training deviators")
        said, deadline = "", time.monotonic() + 60
        while "personal: 70%, training" not in said and time.monotonic() < deadline:
            time.sleep(0.01)
            said += capsys.readouterr().err
    assert "personal: 70%, training deviators" in said


@pytest.mark.parametrize("size", [10**10, 10**30])
def test_a_vast_range_is_refused_before_it_is_built(size):
    for call in (
        lambda: run_evolve(seeds=range(size)),
        lambda: Networks(applications=range(size)),
        lambda: Networks(seats=range(size)),
    ):
        with pytest.raises(ValueError, match=r"at most|items"):
            call()
