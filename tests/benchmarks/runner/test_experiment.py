"""The runner: what it stores, when it uses that again, and that every benchmark resumes."""

import json
import warnings

import numpy as np
import pytest

import plugin
from spectrum_benchmarks import (
    Experiment,
    Job,
    load_results,
    run_adversaries,
    run_audit,
    run_compare,
    run_ic,
)
from spectrum_benchmarks.experiments.calibration.run import run_calibration
from spectrum_benchmarks.runner import jobs as jobs_module
from spectrum_env import Networks, TraceMismatch
from spectrum_env.toolkit import checks

SCALE = 2


def scaled(tick):
    tick(1.0, "all but done")
    return {"value": np.int64(SCALE), "pair": (1, 2), "files": {"deep/a.txt": "text"}}


def run(folder, jobs, **more):
    said = {}

    def progress(name, done, doing):
        assert done < 1 or name not in said
        said.update({name: doing} if done >= 1 else {})

    experiment = Experiment("toy", {"size": 3}, folder, progress=progress, **more)
    return experiment.finish({"rows": list(experiment.run(jobs).values())}), said


def test_a_stored_job_is_used_again_only_while_nothing_behind_it_has_changed(tmp_path, monkeypatch):
    def state():
        results, said = run(tmp_path, {"a": scaled})
        assert (
            results["rows"] == load_results(tmp_path)["rows"] == [{"value": SCALE, "pair": [1, 2]}]
        )
        return said["a"]

    assert [state(), state()] == ["done", "stored"]
    monkeypatch.setitem(globals(), "SCALE", 3)
    assert [state(), state()] == ["done", "stored"]
    (tmp_path / "deep" / "a.txt").unlink()
    assert state() == "done" and (tmp_path / "deep" / "a.txt").read_text() == "text"
    monkeypatch.setattr(jobs_module, "_our_source", lambda: "another version")
    assert [state(), state()] == ["done", "stored"]


def test_a_closure_of_ours_and_a_game_cannot_hide_a_change(tmp_path):
    def closure(value):
        def job(tick):
            return {"value": value}

        job.__module__ = "spectrum_benchmarks.experiments.new"
        return job

    def in_game(value):
        game = Networks(n_users=value)
        return lambda tick: {"value": game.layout.n_users}

    for make in (closure, in_game):
        found = [run(tmp_path / make.__name__, {"a": make(n)})[0]["rows"] for n in (1, 2)]
        assert found == [[{"value": 1}], [{"value": 2}]]


def test_a_summary_may_hold_numpys_numbers_and_any_other_key(tmp_path):
    results = Experiment("a", {}, tmp_path).finish({"rows": [{"n": np.int64(3)}], "cells": 7})
    assert load_results(tmp_path)["rows"] == [{"n": 3}] and "3" in repr(results)


def test_a_job_whose_fingerprint_is_unknown_always_runs(tmp_path):
    jobs = {"a": Job(scaled, fingerprint=lambda: None)}
    assert [run(tmp_path, jobs)[1]["a"] for _ in range(2)] == ["done", "done"]


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ([1], "must return a dict"),
        ({"format": 2}, "is the runner's"),
        ({"x": [0, float("nan")]}, "['x'][1] is nan"),
        ({"files": 3}, "must map paths"),
        ({"x": object()}, "numbers, text, lists and dicts"),
        ({"files": {"../a": b""}}, "within the folder"),
    ],
)
def test_a_result_that_cannot_be_stored_fails_its_job_alone(tmp_path, result, cause):
    with pytest.warns(RuntimeWarning, match="partial"):
        results, said = run(
            tmp_path / "out", {"bad": Job(lambda tick: result, about={"k": 1}), "a": scaled}
        )
    (failure,) = results["failures"]
    assert cause in failure["error"] and (failure["job"], failure["k"]) == ("bad", 1)
    assert said == {"bad": "failed", "a": "done", "toy": "done"} and len(results["rows"]) == 1
    assert [each.name for each in tmp_path.iterdir()] == ["out"]


def test_warnings_outlive_a_failure_and_a_mismatch_stays_with_its_result(tmp_path):
    def fails(tick):
        checks.warn("before the error")
        raise KeyError

    def mismatched(tick):
        checks.warn("differs", TraceMismatch)
        return {}

    for expected in ("done", "stored"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results, said = run(tmp_path, {"fails": fails, "mismatched": mismatched})
        assert [str(each.message) for each in caught[:2]] == ["before the error", "differs"]
        assert results["notes"] == ["differs"] and said["mismatched"] == expected


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda out: Experiment("a", [1], out), "as a dict"),
        (lambda out: Experiment("a", {}, out, workers=0), "workers"),
        (lambda out: Experiment("a", {}, out, progress=True), "progress"),
        (lambda out: Experiment("a", {}).run([scaled]), "dict of functions"),
        (lambda out: Experiment("a", {}).run({"a": {"value": 1}}), "function of tick"),
        (lambda out: Experiment("a", {}).finish([{"value": 1}]), "rows"),
        (lambda out: Experiment("a", {}).finish({"rows": [], "format": "png"}), "'format'"),
        (lambda out: Experiment("a", {}).finish({"rows": [], "notes": "hey"}), "notes"),
        (lambda out: Experiment("a", {}).finish({"rows": [{"x": np.inf}]}), "'x'. is inf"),
        (lambda out: Experiment("a", {}).run({"a": scaled, "b": scaled}), "two jobs write"),
        (lambda out: Job(scaled, fingerprint="v1"), "is a function"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(tmp_path, call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call(tmp_path / "out")
    assert not list(tmp_path.iterdir())


SMALL = {"n_users": 20, "n_channels": 3, "periods": 2}
BENCHMARKS = {
    "ic": lambda **more: run_ic(
        ["none", plugin.Echo()],
        deviators="greedy",
        populations=2,
        menu_users=0,
        samples=0,
        **SMALL,
        **more,
    ),
    "compare": lambda **more: run_compare(
        plugin.Echo(), policies="greedy", shares=[1], episodes=2, **SMALL, **more
    ),
    "audit": lambda **more: run_audit(
        ["sparcost", "rexp"], samples=1000, sensitivity=False, **more
    ),
    "adversaries": lambda **more: run_adversaries(
        "proportional", epsilon=[1, 2], trials=10, **more
    ),
    "calibrate": lambda **more: run_calibration("ic", ["just over", "pays late"], seeds=1, **more),
}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_an_interrupted_benchmark_resumes_to_the_same_numbers(tmp_path, name):
    def interrupt(job, done, doing):
        if done >= 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        BENCHMARKS[name](out=tmp_path, progress=interrupt)
    (stored,) = tmp_path.glob("*/*.json")
    written, said = stored.stat().st_mtime_ns, []
    resumed = BENCHMARKS[name](out=tmp_path, progress=lambda *tick: said.append(tick))
    assert stored.stat().st_mtime_ns == written and said[-1] == (name, 1.0, "done")
    whole = BENCHMARKS[name]()
    assert json.dumps(resumed | {"folder": None}) == json.dumps(whole) and len(whole["rows"]) > 1


def test_compare_measures_again_if_a_file_that_the_mediator_reads_has_changed(tmp_path):
    class Reads:
        def suggest(self, reports, public, rng):
            weights = reports.strategy ** np.load(tmp_path / "power.npy")
            return weights / weights.sum(axis=1, keepdims=True)

    regrets = []
    for power in (1, 3):
        np.save(tmp_path / "power.npy", power)
        rows = run_compare(Reads(), policies=[], shares=[], out=tmp_path / "out", **SMALL)["rows"]
        regrets.append([row["regret"] for row in rows])
    assert regrets[0][0] == pytest.approx(regrets[0][1]) != regrets[1][0]
