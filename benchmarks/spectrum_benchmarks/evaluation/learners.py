"""Trains a setting's learners, for no longer than training can tell something new."""

from collections.abc import Callable
from functools import partial

from spectrum_agents import LEARNERS, Training, train
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.runner.progress import Tick

PATIENCE = 4  # Stretches without progress
NEAR_CEILING = 0.93
FIRST_RUN = 3  # The populations of earlier runs are for a search, and for a population that learns.


def train_all(
    setting: Setting, ceiling: float, bounded: bool, pool: ProcessPool, tick: Tick
) -> dict[str, list[Training]]:
    """Runs of each learner. While PPO trains here, the last other one may train elsewhere."""
    names = [name for name, policy in setting.deviators.items() if policy is None]
    runs_of, runs = partial(_runs, setting, ceiling, bounded), {}

    def train_here(some: list[str]) -> None:
        for name in some:
            runs[name] = runs_of(name, partial(show, name))

    def show(name: str, done: float) -> None:
        tick(0.1 + 0.4 * (len(runs) + done) / len(names), f"training {name}")

    train_here((ppo := [name for name in names if name.startswith("ppo")])[:1])
    # Once one has reached the ceiling, the rest end sooner than a process starts.
    quick = bounded or any(_near(setting, ceiling, each[-1]) for each in runs.values())
    there = [name for name in names if name not in ppo][-1:] if ppo[1:] and not quick else []
    others = pool.map_async(runs_of, there)
    train_here([name for name in names if name not in (*runs, *there)])
    for name in there:
        show(name, 0.0)
    runs |= zip(there, others(), strict=True)
    return {name: runs[name] for name in names}


def _near(setting: Setting, ceiling: float, run: Training) -> bool:
    best = max(gain for _, gain in run.curve)
    return best > setting.tolerance and best >= NEAR_CEILING * ceiling


def _runs(
    setting: Setting,
    ceiling: float,
    bounded: bool,
    name: str,
    show: Callable[..., None] = lambda done: None,
) -> list[Training]:
    """Those of one learner. One that is held to one kind of deviation needs fewer steps."""
    effort, runs = setting.effort, []
    steps = max(effort.steps // (1 if LEARNERS[name] == "any" else 3), 1)

    def settled(so_far: Training) -> bool:
        """Whether it is as good as the ceiling allows, or has learned something and stalled."""
        gains, progress = [gain for _, gain in so_far.curve], setting.tolerance / 50
        if bounded:  # No training can change that, so it ends after a first stretch.
            return len(gains) > 1
        if _near(setting, ceiling, so_far):
            return True
        if so_far.deviator.name.startswith("informed"):  # Its search for a report goes on.
            return False
        before = max(gains[:-PATIENCE], default=gains[0])
        return gains[0] + progress < before > max(gains) - progress

    shared = {"seed": setting.seed, "coalition": setting.coalition, **setting.keywords}
    shared["on_progress"] = lambda so_far: show(min(so_far.curve[-1][0] / steps, 1))
    for run in range(FIRST_RUN, FIRST_RUN + effort.runs):
        until = settled if effort.thrifty else None
        runs.append(result := train(name, steps=steps, run=run, until=until, **shared))
        # Only an unrestricted PPO is worth a second start, and only if the first was unsettled.
        if effort.thrifty and (name != "ppo" or settled(result) or ceiling < setting.tolerance):
            break
    return runs
