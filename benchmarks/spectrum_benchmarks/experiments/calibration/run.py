"""Runs a detector on each known case over many seeds, and counts its verdicts."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import spectrum_env
from spectrum_benchmarks.experiments.calibration import leaks, planted
from spectrum_benchmarks.experiments.ic.run import run_ic
from spectrum_benchmarks.experiments.ic.verdicts import ALPHA, BOUNDED, PROFITABLE
from spectrum_benchmarks.experiments.privacy.audit import VIOLATION, run_audit
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job
from spectrum_benchmarks.runner.progress import Progress, Tick
from spectrum_benchmarks.runner.tasks import reraise
from spectrum_benchmarks.statistics import clopper_pearson
from spectrum_env.toolkit import StrPath, checks

TOLERANCE, SAMPLES = 0.05, 40_000
RIGHT, WRONG, UNDECIDED = "right", "wrong", "undecided"


def _ic(name: str, seed: int, tick: Tick) -> dict[str, Any]:
    """The verdict's kind, and whether the interval misses the true gain."""
    case = planted.CASES[name]
    effort: dict[str, Any] = {"samples": SAMPLES, "tolerance": TOLERANCE, "seed": seed}
    content = run_ic(case.mediator, deviators=case.deviators, **effort, **case.game)
    setting, truth = _only(content, "cells"), case.gain()
    missed = truth < setting["gain_low"] or (
        setting["gain_high"] is not None and setting["gain_high"] < truth
    )
    if setting["verdict"] not in (PROFITABLE, BOUNDED):
        return {"kind": UNDECIDED, "missed": missed}
    right = (setting["verdict"] == PROFITABLE) == (truth > TOLERANCE)
    return {"kind": RIGHT if right else WRONG, "missed": missed}


def _audit(name: str, seed: int, tick: Tick) -> dict[str, Any]:
    """Finding no violation of a false claim is a miss, not a wrong verdict."""
    mediator, honest, samples = leaks.CASES[name]
    content = run_audit(mediator, seed=seed, samples=samples, sensitivity=False)
    accused = _only(content, "rows")["verdict"] == VIOLATION
    return {"kind": RIGHT if accused != honest else WRONG if accused else UNDECIDED}


def _only(content: dict[str, Any], key: str) -> dict[str, Any]:
    if content["failures"]:
        reraise(content["failures"][0])
    return content[key][0]


@checks.plain_arguments
def run_calibration(
    detector: str,
    cases: Sequence[str] | None = None,
    seeds: int = 100,
    first_seed: int = 0,
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
) -> dict[str, Any]:
    """A row per case. It passes unless errors are surely more frequent than stated."""
    is_ic = checks.choice("detector", detector, ("ic", "audit")) == "ic"
    known = list(planted.CASES if is_ic else leaks.CASES)
    names = list(dict.fromkeys(checks.choice("case", name, known) for name in cases or known))
    first = checks.integer("first_seed", first_seed, 0, 2**31)
    numbers = range(first, first + checks.integer("seeds", seeds, 1, 10_000))
    setup = {"detector": detector, "cases": names, "seeds": seeds, "first_seed": first}
    configuration = {"version": spectrum_env.__version__, **setup}
    experiment = Experiment("calibrate", configuration, out, workers, ray, progress)
    jobs = {
        f"{name}/{seed}": Job(partial(_ic if is_ic else _audit, name, seed), work=1, group=name)
        for name in names
        for seed in numbers
    }
    done = experiment.run(jobs)
    rows: list[dict[str, Any]] = []
    for name in names:
        found = [done[job] for job in done if jobs[job].group == name]
        counts = {kind: sum(e["kind"] == kind for e in found) for kind in (RIGHT, WRONG, UNDECIDED)}
        misses = sum(each.get("missed", 0) for each in found)
        counts |= {"interval_misses": misses} if is_ic else {}
        low, high = clopper_pearson(np.array(max(counts[WRONG], misses)), seeds, 0.025)
        truth = {"gain": planted.CASES[name].gain()} if is_ic else {"honest": leaks.CASES[name][1]}
        rows.append({"case": name, **truth, **counts, "ci_low": float(low), "ci_high": float(high)})
    passed = not experiment.failures and all(row["ci_low"] <= ALPHA for row in rows)
    return experiment.finish({"rows": rows, "passed": passed})
