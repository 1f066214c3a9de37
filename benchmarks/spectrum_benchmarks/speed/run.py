"""The speed benchmark. Contenders take turns, so that a busy machine slows them all alike."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from spectrum_benchmarks import results
from spectrum_benchmarks.speed import costs
from spectrum_benchmarks.speed.contenders import CONTENDERS, YARDSTICKS
from spectrum_benchmarks.workers import Progress
from spectrum_env.toolkit import StrPath

MEDIATORS = ("paper", "billboard")


def run_speed(quick: bool, out: StrPath | None, progress: Progress) -> dict[str, Any]:
    """What results.json holds. `quick` takes fewer turns and stops at 10,000 users."""
    folder = results.claim_folder(out, "speed", {"quick": quick})
    turns = 1 if quick else 21
    # Once a large block has been freed, as in most training processes, glibc keeps memory between
    # steps. That about doubles MAgent2's speed.
    np.empty(30_000_000, np.uint8)
    progress("threads", 0.0, "timing")
    threaded = costs.with_two_threads(quick)
    progress("threads", 1.0, "done")
    with _one_core():
        rows, missing = _race(turns, progress)
    sizes = [(n, 15) for n in (1000, 10_000, 100_000, 1_000_000)[: 2 if quick else 4]]
    sizes += [] if quick else [(100_000, 5), (100_000, 45)]
    growth: list[dict[str, Any]] = []
    for mediator in MEDIATORS:
        for n, k in sizes:
            progress("growth", len(growth) / (2 * len(sizes)), f"{mediator}, n={n:,}, k={k}")
            growth.append(costs.growth(mediator, n, k))
    progress("growth", 1.0, "done")
    progress("other costs", 0.0, "measuring")
    content = results.header("speed", {"quick": quick}) | {
        "rows": rows,
        "missing": missing,
        "threads": threaded,
        "growth": growth,
        "seconds": costs.one_off(quick),
        "training_share": {m: costs.training_share(m, 1 if quick else 40_000) for m in MEDIATORS},
    }
    progress("other costs", 1.0, "done")
    return results.store(folder, content)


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


def _race(turns: int, progress: Progress) -> tuple[list[dict[str, Any]], list[str]]:
    entered, missing = {}, []
    for name, build in CONTENDERS.items():
        progress("steps", 0.0, f"building {name}")
        try:
            entered[name] = build()
        except ImportError:
            missing.append(name)
    rates: dict[str, list[float]] = {name: [] for name in entered}
    with threadpool_limits(1):
        for turn in range(turns + 1):
            progress("steps", turn / turns, "timing")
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
    return rows, missing
