"""The speed benchmark. Contenders take turns, so that a busy machine slows them all alike."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from spectrum_benchmarks.experiments.speed import costs
from spectrum_benchmarks.experiments.speed.contenders import CONTENDERS, YARDSTICKS
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.progress import Progress, Tick
from spectrum_benchmarks.runner.results import Results
from spectrum_env.toolkit import StrPath

MEDIATORS = ("paper", "billboard")


def run_speed(quick: bool, out: StrPath | None, progress: Progress) -> Results:
    """What results.json holds. `quick` takes fewer turns and stops at 10,000 users.

    The jobs run here and one at a time, since each would disturb another's timing.
    """
    experiment = Experiment("speed", {"quick": quick}, out, progress=progress)
    jobs = {"threads": _threads, "steps": _steps, "growth": _growth, "other costs": _other_costs}
    done = experiment.run({name: partial(job, quick) for name, job in jobs.items()})
    summary: dict[str, Any] = {name: [] for name in ("rows", "missing", "threads", "growth")}
    summary |= {"seconds": {}, "training_share": {}}
    results: Results = experiment.finish(
        summary | {k: v for each in done.values() for k, v in each.items()}
    )
    if (
        experiment.folder and not experiment.failures
    ):  # A later run times the machine as it is then.
        shutil.rmtree(experiment.folder / "jobs")
    return results


def _threads(quick: bool, tick: Tick) -> dict[str, Any]:
    tick(0.0, "timing")
    return {"threads": costs.with_two_threads(quick)}


def _steps(quick: bool, tick: Tick) -> dict[str, Any]:
    with _one_core():
        return _race(1 if quick else 21, tick)


def _growth(quick: bool, tick: Tick) -> dict[str, Any]:
    sizes = [(n, 15) for n in (1000, 10_000, 100_000, 1_000_000)[: 2 if quick else 4]]
    sizes += [] if quick else [(100_000, 5), (100_000, 45)]
    rows: list[dict[str, Any]] = []
    for mediator in MEDIATORS:
        for n, k in sizes:
            tick(len(rows) / (len(MEDIATORS) * len(sizes)), f"{mediator}, n={n:,}, k={k}")
            rows.append(costs.growth(mediator, n, k))
    return {"growth": rows}


def _other_costs(quick: bool, tick: Tick) -> dict[str, Any]:
    tick(0.0, "measuring")
    return {
        "seconds": costs.one_off(quick),
        "training_share": {m: costs.training_share(m, 1 if quick else 40_000) for m in MEDIATORS},
    }


@contextmanager
def _one_core() -> Iterator[None]:
    """Keep this thread, and any that it starts, on one core where the system allows that."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _race(turns: int, tick: Tick) -> dict[str, Any]:
    entered, missing = {}, []
    for name, build in CONTENDERS.items():
        tick(0.0, f"building {name}")
        try:
            entered[name] = build()
        except ImportError:
            missing.append(name)
    rates: dict[str, list[float]] = {name: [] for name in entered}
    with threadpool_limits(1):
        for turn in range(turns + 1):
            tick(turn / turns, "timing")
            for name, (burst, _) in entered.items():
                rates[name].append(burst())
    rows = []
    for name, (_, agents) in entered.items():
        own = np.array(rates[name][1:])  # The first turn warms up.
        row = {
            "environment": name,
            "heap": "warm",
            "agents": agents,
            "agent_steps_per_second": np.median(own),
        }
        for yardstick, key in YARDSTICKS.items():
            if yardstick in rates:
                quartiles = np.percentile(own / rates[yardstick][1:], [50, 25, 75])
                row |= dict(zip((key, f"{key}_low", f"{key}_high"), quartiles, strict=True))
        rows.append(row)
    return {"rows": rows, "missing": missing}
