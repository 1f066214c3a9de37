"""Trains a cell's learners, for no longer than training can tell something new."""

from collections.abc import Callable
from functools import partial

from spectrum_agents import LEARNERS, Training, train
from spectrum_benchmarks.ic.cells import Cell
from spectrum_benchmarks.workers import Crew, Tick

PATIENCE = 4  # Stretches without progress
NEAR_CEILING = 0.93


def train_all(
    cell: Cell, ceiling: float, acquitted: bool, crew: Crew, tick: Tick
) -> dict[str, list[Training]]:
    """Runs of each learner. Beside PPO, the others train in a second process if there is one."""
    names = [name for name, policy in cell.deviators.items() if policy is None]
    here = [name for name in names if name.startswith("ppo") or acquitted] or names
    there = [name for name in names if name not in here]
    runs_of, runs = partial(_runs, cell, ceiling, acquitted), {}
    others = crew.aside(runs_of, there)
    for place, name in enumerate(here):
        runs[name] = runs_of(
            name,
            lambda done, at=place: tick(
                0.1 + 0.4 * (at + done) / len(names), f"training {here[at]}"
            ),
        )
    if there:
        tick(0.1 + 0.4 * len(here) / len(names), f"training {', '.join(there)}")
    runs |= zip(there, others(), strict=True)
    return {name: runs[name] for name in names}


def _runs(
    cell: Cell,
    ceiling: float,
    acquitted: bool,
    name: str,
    show: Callable[..., None] = lambda done: None,
) -> list[Training]:
    """Those of one learner. One that is held to one kind of deviation needs fewer steps."""
    effort, runs = cell.effort, []
    steps = max(effort.steps // (1 if LEARNERS[name] == "any" else 3), 1)

    def settled(so_far: Training) -> bool:
        """Whether it is as good as the ceiling allows, or has learned something and stalled."""
        gains, progress = [gain for _, gain in so_far.curve], cell.tolerance / 50
        if acquitted:  # No training can change that, so it ends after a first stretch.
            return len(gains) > 1
        if max(gains) > cell.tolerance and max(gains) >= NEAR_CEILING * ceiling:
            return True
        if so_far.deviator.name == "informed":  # Its search for a report is still going on.
            return False
        before = max(gains[:-PATIENCE], default=gains[0])
        return gains[0] + progress < before > max(gains) - progress

    shared = {"seed": cell.seed, "coalition": cell.axes["coalition"], **cell.keywords}
    shared["on_progress"] = lambda so_far: show(min(so_far.curve[-1][0] / steps, 1))
    for run in range(effort.runs):
        until = settled if effort.thrifty else None
        runs.append(result := train(name, steps=steps, run=run, until=until, **shared))
        # Only an unrestricted PPO is worth a second start, and only if the first was unsettled.
        if effort.thrifty and (name != "ppo" or settled(result) or ceiling < cell.tolerance):
            break
    return runs
