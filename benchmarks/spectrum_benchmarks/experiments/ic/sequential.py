"""Draws samples for a setting's confidence sequences, in waves, within its budget."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Purpose, batches
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.experiments.ic.samplers import Sampler
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import ConfidenceSequence
from spectrum_env import Networks
from spectrum_env.toolkit import Array

HOPE = 2.5  # A test goes on while it could succeed with a mean this many standard errors better.


class SequentialTest:
    """A confidence sequence for each key of one sampler. `spent` counts the periods of play.

    `slack(mean)` is how near to that mean a bound is worth taking.
    """

    def __init__(
        self,
        setting: Setting,
        purpose: Purpose,
        sampler: Sampler,
        sequences: dict[Any, ConfidenceSequence],
        slack: Callable[[float], float],
        pool: ProcessPool,
        tick: Tick,
    ) -> None:
        self.sampler, self.sequences, self.spent, self._drawn = sampler, sequences, 0, 0
        self._setting, self._game, self._purpose, self._tick = setting, setting.game, purpose, tick
        self._slack, self._pool = slack, pool

    def decide(self, budget: float, doing: str) -> float:
        """Sample until all reject, or cannot. It returns about what that would still cost."""
        end, first = self.spent + budget, 0.0
        while left := [key for key, sequence in self.sequences.items() if not sequence.rejects]:
            ahead, at_best = (
                np.array([self.sequences[key].forecast(luck) for key in left]) / self.sampler.kept
                for luck in (0.0, HOPE)
            )
            first = first or max(at_best.min() / 8, 32)
            wave = min(max(ahead.min() * 1.02, first / 2), max(self._drawn, first))
            wave = min(wave, (end - self.spent) / self.sampler.cost(len(left)))
            if self._cost(at_best) > end - self.spent or wave < 1:
                return max(self._cost(ahead), 1)
            self._tick(0.7 + 0.29 * self._drawn / (self._drawn + min(ahead.max(), 1e9)), doing)
            self._draw(math.ceil(wave), left)
        return 0.0

    def narrow(self, budget: float, companion: "SequentialTest | None" = None) -> None:
        """Sample until the weakest bound is within its slack of the lowest mean.

        A `companion` test reads the same truthful runs, at no cost. Both samplers must `read`
        those.
        """
        end, start = self.spent + budget, self.spent
        while left := self.aim():
            ahead = min(self.sequences[key].forecast() for key in left) / self.sampler.kept
            wave = min(max(1.02 * ahead, self._drawn / 16, 16), max(3 * self._drawn, 64))
            if (wave := min(wave, (end - self.spent) / self.sampler.cost(len(left)))) < 4:
                return
            self._tick(0.7 + 0.29 * (self.spent - start) / budget, "narrowing the interval")
            self._draw(math.ceil(wave), left, companion if companion and companion.aim() else None)

    def aim(self) -> list[Any]:
        """Move the thresholds to just under the lowest mean. It returns the keys not yet there."""
        lowest = min(sequence.estimate for sequence in self.sequences.values())
        for sequence in self.sequences.values():
            sequence.threshold = max(
                lowest - self._slack(lowest), (sequence.floor + lowest) / 2, sequence.floor + 1e-9
            )
        return [key for key, sequence in self.sequences.items() if not sequence.rejects]

    def _cost(self, populations: Array) -> float:
        """Of so many for each key. Keys share the populations that they both need."""
        if not np.isfinite(populations).all():
            return math.inf
        steps = np.diff(np.sort(populations), prepend=0)
        return float(
            sum(step * self.sampler.cost(len(steps) - at) for at, step in enumerate(steps))
        )

    def _draw(self, count: int, keys: list[Any], companion: "SequentialTest | None" = None) -> None:
        populations = range(self._drawn, self._drawn + count)
        seeds = list(batches(self._game, self._purpose, self._setting.seed, populations))
        sequences = [self.sequences[key] for key in keys]
        sample: Callable[..., tuple[Array, int]] = partial(self.sampler.sample, keys=keys)
        if companion:
            sequences.append(companion.sequences[None])
            sample = partial(_read_both, self._game, self.sampler, keys, companion.sampler)
        samples, costs = zip(*self._pool.map(sample, seeds), strict=True)
        for sequence, values in zip(sequences, np.vstack(samples).T, strict=True):
            sequence.update(values[~np.isnan(values)])
        self._drawn, self.spent = self._drawn + count, self.spent + sum(costs)


def _read_both(
    game: Networks, sampler: Any, keys: list[Any], companion: Any, seeds: list[int]
) -> tuple[Array, int]:
    trials = Trials(game, seeds, 1)
    values, cost = sampler.read(trials, keys)
    return np.hstack([values, companion.read(trials)]), cost
