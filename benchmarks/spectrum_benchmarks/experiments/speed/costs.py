"""Costs other than a step at 1,000 users: growth, start-up, drawing, loading and training."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import spectrum_env
from spectrum_agents import train
from spectrum_agents.toolkit import missing_for
from spectrum_benchmarks.experiments.speed.contenders import array_burst

ROUNDS = 30
_FIRST_STEP = (
    "import spectrum_env; e = spectrum_env.parallel_env(); e.reset(seed=0); "
    "[e.step({a: [0, 0, 0, 0] for a in e.agents}) for _ in range(2)]"
)


def with_two_threads(quick: bool) -> list[dict[str, Any]]:
    """`billboard`'s speed with `threads=2` over that with 1, taking turns."""
    rows = []
    for count, n in [(1, 10_000)] if quick else [(1, 100_000), (64, 1000), (256, 20)]:
        game: dict[str, Any] = {"mediator": "billboard", "n_users": n, "periods": 5}
        one, two = (array_burst(1, count, threads=each, **game)[0] for each in (1, 2))
        ratios = [two() / one() for _ in range(2 if quick else 22)][1:]
        quartiles = zip(
            ("ratio", "ratio_low", "ratio_high"), np.percentile(ratios, [50, 25, 75]), strict=True
        )
        rows.append({"n_networks": count, "n_users": n, **dict(quartiles)})
    return rows


def growth(mediator: str, n_users: int, n_channels: int) -> dict[str, Any]:
    """Time and peak memory of one period at a fixed number of rounds, in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_period, mediator, n_users, n_channels).result()


def _period(mediator: str, n_users: int, n_channels: int) -> dict[str, Any]:
    game: dict[str, Any] = {
        "mediator": mediator,
        "mediator_options": {"rounds": ROUNDS},
        "periods": 1,
    }
    array_burst(1, n_users=10, **game)[0]()  # Loads the kernels.
    before = _peak_bytes()
    burst, _ = array_burst(1, n_users=n_users, n_channels=n_channels, **game)
    rates = [burst()]
    peak = _peak_bytes()
    rates += [burst() for _ in range(max(min(200_000 // n_users, 20), 2))]
    return {
        "mediator": mediator,
        "n_users": n_users,
        "n_channels": n_channels,
        "microseconds_per_user": 2e6 / float(np.median(rates)),  # A period is two steps.
        "bytes_per_user": (peak - before) / n_users,
        "peak_megabytes": peak / 1e6,
    }


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss would include the parent's peak.
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def one_off(quick: bool) -> dict[str, float]:
    """Median seconds of things that users wait for."""
    city = spectrum_env.Networks(scenario="city", mediator="billboard")
    city.reset(0)
    for _ in range(2):
        city.step(city.layout.action(1000)[None])
    rows = 10_000 if quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        survey = Path(folder, "survey.csv")
        lines = (f"u{i % 5000},{i // 5000 % 16},{-50 - i % 397 / 10:.1f}\n" for i in range(rows))
        survey.write_text("user,channel,rssi_dbm\n" + "".join(lines))

        def load() -> None:
            survey.touch()  # A file that has not changed would come from the cache.
            spectrum_env.Networks(measurements=survey)

        tasks: dict[str, Callable[[], Any]] = {
            "start Python, import and play a first period": lambda: subprocess.run(
                [sys.executable, "-c", _FIRST_STEP], check=True
            ),
            "build a ParallelEnv of 100,000 agents": lambda: spectrum_env.parallel_env(
                n_users=100_000
            ),
            "render a frame of 1,000 users": city.render,
            f"load a survey of {rows:,} rows": load,
        }
        if not quick:
            tasks["play a first period with no kernel compiled yet"] = lambda: subprocess.run(
                [sys.executable, "-c", _FIRST_STEP],
                check=True,
                env=os.environ | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)},
            )
        return {name: _seconds(task, 1 if quick else 3) for name, task in tasks.items()}


def _seconds(task: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def training_share(mediator: str, steps: int) -> float | None:
    """The share of PPO's training that `Networks.step` takes; None without the train extra."""
    if missing_for("ppo"):
        return None
    step, spent = spectrum_env.Networks.step, 0.0

    def timed(*arguments: Any) -> Any:
        nonlocal spent
        start = time.perf_counter()
        result = step(*arguments)
        spent += time.perf_counter() - start
        return result

    train("ppo", steps=1, mediator=mediator)  # It imports PyTorch.
    with mock.patch.object(spectrum_env.Networks, "step", timed):
        start = time.perf_counter()
        train("ppo", steps=steps, mediator=mediator)
        return spent / (time.perf_counter() - start)
