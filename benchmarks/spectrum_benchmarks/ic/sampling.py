"""Draws evidence for a cell's wagers, in waves, within its budget of samples."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spectrum_agents.seeds import Purpose
from spectrum_benchmarks.ic.cells import Cell
from spectrum_benchmarks.ic.evidence import Evidence
from spectrum_benchmarks.ic.trials import batches
from spectrum_benchmarks.statistics import Wager
from spectrum_benchmarks.workers import Crew, Tick
from spectrum_env import Networks
from spectrum_env.toolkit import Array

HOPE = 2.5  # A test goes on while it could succeed with a mean this many standard errors better.


class Test:
    """Wagers on one kind of evidence, by key. `spent` counts the periods of play."""

    def __init__(
        self,
        cell: Cell,
        game: Networks,
        purpose: Purpose,
        evidence: Evidence,
        wagers: dict[Any, Wager],
        crew: Crew,
        tick: Tick,
    ) -> None:
        self.evidence, self.wagers, self.spent, self._drawn = evidence, wagers, 0, 0
        self._cell, self._game, self._purpose, self._tick = cell, game, purpose, tick
        self._crew = crew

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

    def narrow(self, budget: float, slack: Callable[[float], float], doing: str) -> None:
        """Sample until the weakest bound is within `slack(mean)` of the lowest mean."""
        end, start = self.spent + budget, self.spent
        while True:
            lowest = min(wager.estimate for wager in self.wagers.values())
            for wager in self.wagers.values():
                wager.threshold = max(
                    lowest - slack(lowest), (wager.floor + lowest) / 2, wager.floor + 1e-9
                )
            if not (left := [key for key, wager in self.wagers.items() if not wager.won]):
                return
            ahead = min(self.wagers[key].forecast() for key in left) / self.evidence.kept
            wave = min(max(1.02 * ahead, self._drawn / 16, 16), max(3 * self._drawn, 64))
            if (wave := min(wave, (end - self.spent) / self.evidence.cost(len(left)))) < 4:
                return
            self._tick(0.7 + 0.29 * (self.spent - start) / budget, doing)
            self._draw(math.ceil(wave), left)

    def _cost(self, populations: Array) -> float:
        """Of so many for each key. Keys share the populations that they both need."""
        if not np.isfinite(populations).all():
            return math.inf
        steps = np.diff(np.sort(populations), prepend=0)
        return float(
            sum(step * self.evidence.cost(len(steps) - at) for at, step in enumerate(steps))
        )

    def _draw(self, count: int, keys: list[Any]) -> None:
        populations = range(self._drawn, self._drawn + count)
        seeds = list(batches(self._game, self._purpose, self._cell.seed, populations))
        drawn = self._crew.map(partial(self.evidence.sample, keys=keys), seeds)
        samples, costs = zip(*drawn, strict=True)
        for key, values in zip(keys, np.vstack(samples).T, strict=True):
            self.wagers[key].bet(values[~np.isnan(values)])
        self._drawn, self.spent = self._drawn + count, self.spent + sum(costs)
