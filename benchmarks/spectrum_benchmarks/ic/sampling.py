"""Draws evidence for a cell's wagers, in waves, within its budget of samples."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spectrum_agents.seeds import Purpose
from spectrum_benchmarks.ic.cells import Cell
from spectrum_benchmarks.ic.evidence import Evidence
from spectrum_benchmarks.ic.trials import Trials, batches
from spectrum_benchmarks.statistics import Wager
from spectrum_benchmarks.workers import Crew, Tick
from spectrum_env import Networks
from spectrum_env.toolkit import Array

HOPE = 2.5  # A test goes on while it could succeed with a mean this many standard errors better.


class Test:
    """Wagers on one kind of evidence, by key. `spent` counts the periods of play.

    `slack(mean)` is how near to that mean a bound is worth taking.
    """

    def __init__(
        self,
        cell: Cell,
        game: Networks,
        purpose: Purpose,
        evidence: Evidence,
        wagers: dict[Any, Wager],
        slack: Callable[[float], float],
        crew: Crew,
        tick: Tick,
    ) -> None:
        self.evidence, self.wagers, self.spent, self._drawn = evidence, wagers, 0, 0
        self._cell, self._game, self._purpose, self._tick = cell, game, purpose, tick
        self._slack, self._crew = slack, crew

    def decide(self, budget: float, doing: str) -> float:
        """Sample until all are won, or cannot be. It returns about what that would still cost."""
        end, first = self.spent + budget, 0.0
        while left := [key for key, wager in self.wagers.items() if not wager.won]:
            ahead, at_best = (
                np.array([self.wagers[key].forecast(luck) for key in left]) / self.evidence.kept
                for luck in (0.0, HOPE)
            )
            first = first or max(at_best.min() / 8, 32)
            wave = min(max(ahead.min() * 1.02, first / 2), max(self._drawn, first))
            wave = min(wave, (end - self.spent) / self.evidence.cost(len(left)))
            if self._cost(at_best) > end - self.spent or wave < 1:
                return max(self._cost(ahead), 1)
            self._tick(0.7 + 0.29 * self._drawn / (self._drawn + min(ahead.max(), 1e9)), doing)
            self._draw(math.ceil(wave), left)
        return 0.0

    def narrow(self, budget: float, rider: "Test | None" = None) -> None:
        """Sample until the weakest bound is within its slack of the lowest mean.

        A `rider` bets on the same truthful runs, at no cost. Both evidences must `read` those.
        """
        end, start = self.spent + budget, self.spent
        while left := self.aim():
            ahead = min(self.wagers[key].forecast() for key in left) / self.evidence.kept
            wave = min(max(1.02 * ahead, self._drawn / 16, 16), max(3 * self._drawn, 64))
            if (wave := min(wave, (end - self.spent) / self.evidence.cost(len(left)))) < 4:
                return
            self._tick(0.7 + 0.29 * (self.spent - start) / budget, "narrowing the interval")
            self._draw(math.ceil(wave), left, rider if rider and rider.aim() else None)

    def aim(self) -> list[Any]:
        """Move the thresholds to just under the lowest mean. It returns the keys not yet there."""
        lowest = min(wager.estimate for wager in self.wagers.values())
        for wager in self.wagers.values():
            wager.threshold = max(
                lowest - self._slack(lowest), (wager.floor + lowest) / 2, wager.floor + 1e-9
            )
        return [key for key, wager in self.wagers.items() if not wager.won]

    def _cost(self, populations: Array) -> float:
        """Of so many for each key. Keys share the populations that they both need."""
        if not np.isfinite(populations).all():
            return math.inf
        steps = np.diff(np.sort(populations), prepend=0)
        return float(
            sum(step * self.evidence.cost(len(steps) - at) for at, step in enumerate(steps))
        )

    def _draw(self, count: int, keys: list[Any], rider: "Test | None" = None) -> None:
        populations = range(self._drawn, self._drawn + count)
        seeds = list(batches(self._game, self._purpose, self._cell.seed, populations))
        wagers = [self.wagers[key] for key in keys]
        sample: Callable[..., tuple[Array, int]] = partial(self.evidence.sample, keys=keys)
        if rider:
            wagers.append(rider.wagers[None])
            sample = partial(_read_both, self._game, self.evidence, keys, rider.evidence)
        samples, costs = zip(*self._crew.map(sample, seeds), strict=True)
        for wager, values in zip(wagers, np.vstack(samples).T, strict=True):
            wager.bet(values[~np.isnan(values)])
        self._drawn, self.spent = self._drawn + count, self.spent + sum(costs)


def _read_both(
    game: Networks, evidence: Any, keys: list[Any], rider: Any, seeds: list[int]
) -> tuple[Array, int]:
    trials = Trials(game, seeds, 1)
    values, cost = evidence.read(trials, keys)
    return np.hstack([values, rider.read(trials)]), cost
