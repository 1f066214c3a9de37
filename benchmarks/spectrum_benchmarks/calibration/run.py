"""Runs a detector on each known case over many seeds, and counts its verdicts."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import spectrum_env
from spectrum_benchmarks import results
from spectrum_benchmarks.calibration import leaks, planted
from spectrum_benchmarks.ic.sweep import run_ic
from spectrum_benchmarks.ic.verdicts import ALPHA, BOUNDED, PROFITABLE
from spectrum_benchmarks.privacy.audit import VIOLATION, run_audit
from spectrum_benchmarks.statistics import clopper_pearson
from spectrum_benchmarks.workers import Progress, Tick, reraise, run_jobs, silent
from spectrum_env.toolkit import StrPath, checks

TOLERANCE, SAMPLES = 0.05, 40_000
RIGHT, WRONG, UNDECIDED = "right", "wrong", "undecided"


def _ic(name: str, seed: int, tick: Tick) -> tuple[str, bool]:
    """The verdict's kind, and whether the interval misses the true gain."""
    case = planted.CASES[name]
    effort: dict[str, Any] = {"samples": SAMPLES, "tolerance": TOLERANCE, "seed": seed}
    content = run_ic(case.mediator, deviators=case.deviators, **effort, **case.game)
    cell, truth = _only(content, "cells"), case.gain()
    missed = truth < cell["gain_low"] or (
        cell["gain_high"] is not None and cell["gain_high"] < truth
    )
    if cell["verdict"] not in (PROFITABLE, BOUNDED):
        return UNDECIDED, missed
    return RIGHT if (cell["verdict"] == PROFITABLE) == (truth > TOLERANCE) else WRONG, missed


def _audit(name: str, seed: int, tick: Tick) -> tuple[str, bool]:
    """Finding no violation of a false claim is a miss, not a wrong verdict."""
    mediator, honest, samples = leaks.CASES[name]
    content = run_audit(mediator, seed=seed, samples=samples, sensitivity=False)
    accused = _only(content, "rows")["verdict"] == VIOLATION
    return RIGHT if accused != honest else WRONG if accused else UNDECIDED, False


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
) -> dict[str, Any]:
    """A row per case. It passes unless errors are surely more frequent than stated."""
    is_ic = checks.choice("detector", detector, ("ic", "audit")) == "ic"
    known = list(planted.CASES if is_ic else leaks.CASES)
    names = list(dict.fromkeys(checks.choice("case", name, known) for name in cases or known))
    first = checks.integer("first_seed", first_seed, 0, 2**31)
    numbers = range(first, first + checks.integer("seeds", seeds, 1, 10_000))
    checks.integer("workers", workers, 1, 1024)
    setup = {"detector": detector, "cases": names, "seeds": seeds, "first_seed": first}
    configuration = {"version": spectrum_env.__version__, **setup}
    folder = results.claim_folder(out, "calibrate", configuration)
    judge = _ic if is_ic else _audit
    jobs = {f"{name}/{seed}": partial(judge, name, seed) for name in names for seed in numbers}
    verdicts: dict[str, list[tuple[str, bool]]] = {name: [] for name in names}
    failures = []
    for outcome in run_jobs(jobs, workers, None):
        name = outcome.name.rpartition("/")[0]
        verdicts[name].append(outcome.result or ("failed", False))
        failures += [{"job": outcome.name, **outcome.failure}] * bool(outcome.error)
        done = len(verdicts[name]) / seeds
        (progress or silent)(name, done, "counting" if done < 1 else "done")
    rows: list[dict[str, Any]] = []
    for name, found in verdicts.items():
        kinds, misses = zip(*found, strict=True)
        counts = {kind: kinds.count(kind) for kind in (RIGHT, WRONG, UNDECIDED)}
        counts |= {"interval_misses": sum(misses)} if is_ic else {}
        low, high = clopper_pearson(np.array(max(counts[WRONG], sum(misses))), seeds, 0.025)
        truth = {"gain": planted.CASES[name].gain()} if is_ic else {"honest": leaks.CASES[name][1]}
        rows.append({"case": name, **truth, **counts, "ci_low": float(low), "ci_high": float(high)})
    content = results.header("calibrate", configuration) | {
        "rows": rows,
        "failures": failures,
        "passed": not failures and all(row["ci_low"] <= ALPHA for row in rows),
    }
    return results.store(folder, content)
