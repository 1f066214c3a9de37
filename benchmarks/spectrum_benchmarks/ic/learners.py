"""Trains a cell's learners, for no longer than training can tell something new."""

from spectrum_agents import LEARNERS, Training, train
from spectrum_benchmarks.ic.cells import Cell
from spectrum_benchmarks.workers import Tick

PATIENCE = 4  # Stretches without progress
NEAR_CEILING = 0.93


def train_all(cell: Cell, ceiling: float, acquitted: bool, tick: Tick) -> dict[str, list[Training]]:
    """Runs of each learner. Those held to one kind of deviation need fewer steps."""
    effort, names = cell.effort, [name for name, policy in cell.deviators.items() if policy is None]
    runs: dict[str, list[Training]] = {name: [] for name in names}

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
    for place, name in enumerate(names):
        steps = max(effort.steps // (1 if LEARNERS[name] == "any" else 3), 1)

        def show(so_far: Training, place: int = place, steps: int = steps) -> None:
            done = (place + min(so_far.curve[-1][0] / steps, 1)) / len(names)
            tick(0.1 + 0.4 * done, f"training {so_far.deviator.name}")

        for run in range(effort.runs):
            until = settled if effort.thrifty else None
            result = train(name, steps=steps, run=run, on_progress=show, until=until, **shared)
            runs[name].append(result)
            # Only an unrestricted PPO is worth a second start, and only if the first was unsettled.
            if effort.thrifty and (name != "ppo" or settled(result) or ceiling < cell.tolerance):
                break
    return runs
