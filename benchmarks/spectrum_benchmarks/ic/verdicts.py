"""Verdicts, each from one test on fresh populations that assumes no distribution.

A conviction tests one deviator, on all users or one application, that the screening picked. An
acquittal tests the ceiling of each application, and needs them all. Neither needs a correction.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents.seeds import Purpose
from spectrum_benchmarks.ic.ceiling import Menu, headroom_samples
from spectrum_benchmarks.ic.cells import Cell
from spectrum_benchmarks.ic.census import Census
from spectrum_benchmarks.ic.screening import Gain, Screening
from spectrum_benchmarks.ic.trials import Trials, batches
from spectrum_benchmarks.statistics import Estimate, Wager
from spectrum_benchmarks.workers import Tick, reraise, run_jobs
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array

PROFITABLE = "profitable deviation found"
BOUNDED = "bounded below the tolerance"
INCONCLUSIVE = "inconclusive"
ALPHA = 0.05
HOPE = 2.5  # A test goes on while it could succeed with a mean this many standard errors better.
WORTH_A_PROCESS = 10.0  # Seconds of work
#: From populations' seeds and the open tests: a column of values for each, and the periods played.
Sampler = Callable[[list[int], list[Any]], tuple[Array, int]]


class Suspect(NamedTuple):
    """A deviator, on one application or (None) on all users."""

    deviator: str
    application: int | None
    gain: Estimate


@dataclass
class Verdict:
    """`needed` is about the budget that would settle it; None if more samples would not."""

    verdict: str = INCONCLUSIVE
    samples: int = 0
    needed: int | None = None
    conviction: dict[str, Any] | None = None
    acquittal: list[dict[str, Any]] = field(default_factory=list)


class Judge:
    """Spends a cell's budget of samples, counted in periods of play, until it can decide."""

    def __init__(self, cell: Cell, screening: Screening, tick: Tick) -> None:
        self.cell, self.screening, self.game, self._tick = cell, screening, screening.game, tick
        self.result = Verdict()
        self._most = max(self.game.largest_gain, 2 * cell.tolerance)

    def decide(self, menu: Menu | None, ceiling: Gain | None, headroom: float) -> Verdict:
        """The verdict. Without a `menu`, no ceiling covers the cell and it cannot be acquitted."""
        self._convict(self._suspect())
        if self.result.verdict == PROFITABLE or menu is None or ceiling is None:
            return self.result
        estimates = [ceiling.overall, *ceiling.by_application.values()]
        if any(each.bounds(1e-3)[0] > self.cell.tolerance for each in estimates):
            return self.result
        if self._acquit(menu, headroom) and not self.result.conviction:
            # The ceiling met gains that the screening did not, so they are rare.
            names = list(self.screening.policies)
            self._screen(names, self._left // 4 // self.screening.cost(len(names), 1))
            self._convict(self._suspect())
        return self.result

    @property
    def _left(self) -> int:
        return self.cell.effort.samples - self.result.samples

    def _screen(self, names: list[str], populations: int) -> None:
        self._tick(0.7, "looking for a suspect")
        self.screening.extend(names, max(populations, 0))
        self.result.samples += self.screening.cost(len(names), max(populations, 0))

    def _suspect(self) -> Suspect | None:
        """Screen those who may pass the tolerance, until one stands out or none is left."""
        tolerance, spare = self.cell.tolerance, self._left // 4
        while True:
            suspects = [
                Suspect(name, application, estimate)
                for name, tally in self.screening.tallies.items()
                for gain in [tally.gain()]
                for application, estimate in [(None, gain.overall), *gain.by_application.items()]
            ]
            over = [each for each in suspects if each.gain.mean > tolerance]
            best = max((each.gain.bounds()[0] for each in over), default=-math.inf)
            hopeful = {
                each.deviator: None for each in suspects if each.gain.bounds()[1] > tolerance
            }
            more = min(self.screening.populations, spare // self.screening.cost(len(hopeful), 1))
            if best > tolerance or not hopeful or more < 2:
                # Of near equals, the first: scripted deviators come before learned ones.
                near = best - abs(best - tolerance) / 20
                return next((each for each in over if each.gain.bounds()[0] >= near), None)
            self._screen(list(hopeful), more)
            spare -= self.screening.cost(len(hopeful), more)

    def _convict(self, suspect: Suspect | None) -> None:
        if suspect is None:
            return
        cell, (name, application, _) = self.cell, suspect
        hints = self.screening.tallies[name].values(application)
        wager = Wager(cell.tolerance, -self._most, ALPHA, hints)
        pool = cell.seats if cell.coalition else Trials(self.game, [0], 1).pool.sum()
        census = cell.census(self.game, pool)
        sampler = partial(_gains, cell, self.game, census, self.screening.policies[name])
        cost = (
            2 * self.game.layout.periods * (1 if application is None else census.kept[application])
        )
        if self._test({application: wager}, sampler, Purpose.CONVICTION, cost, f"testing {name}"):
            self.result.verdict = PROFITABLE
        self.result.conviction = {
            "deviator": name,
            "application": application,
            "gain": float(wager.values.mean()) if len(wager.values) else suspect.gain.mean,
            "low": wager.bound(),
            "populations": len(wager.values),
        }

    def _acquit(self, menu: Menu, headroom: float) -> bool:
        """Test the ceilings, and return whether one of them seems to be over the tolerance."""
        cell = self.cell
        wagers = {
            j: Wager(-cell.tolerance, -self._most, ALPHA, np.zeros(1)) for j in cell.applications
        }
        census = cell.census(self.game, Trials(self.game, [0], 1).followers.sum())
        tries = census.kept[cell.applications].sum() * headroom / self._most
        cost = self.game.layout.periods + tries * menu.runs
        if self._test(
            wagers, partial(_ceilings, menu, census), Purpose.ACQUITTAL, cost, "testing ceilings"
        ):
            self.result.verdict = BOUNDED
        self.result.acquittal = [
            {
                "application": j,
                "gain": float(-wager.values.mean()),
                "high": -wager.bound(),
                "populations": len(wager.values),
            }
            for j, wager in wagers.items()
            if len(wager.values)
        ]
        return any(math.isinf(each.forecast()) for each in wagers.values() if not each.won)

    def _test(
        self, wagers: dict[Any, Wager], sampler: Sampler, purpose: Purpose, cost: float, doing: str
    ) -> bool:
        """Sample in waves until all are won, or cannot be. `cost` is a population's, for all."""
        drawn, first = 0, 0.0
        while left := {key: wager for key, wager in wagers.items() if not wager.won}:
            ahead, at_best = (
                np.array(
                    [w.forecast(luck) * (drawn + 1) / (len(w.values) + 1) for w in left.values()]
                )
                for luck in (0.0, HOPE)
            )
            each = cost / len(wagers)
            first = first or max(at_best.min() / 8, 32)
            wave = min(max(ahead.min() * 1.02, first / 2), max(drawn, first))
            wave = min(wave, self._left / (each * len(left)))
            if at_best.sum() * each > self._left or wave < 1:
                if math.isfinite(needed := self.result.samples + ahead.sum() * each):
                    self._needs(needed)
                return False
            self._tick(0.7 + 0.29 * drawn / (drawn + min(ahead.max(), 1e9)), doing)
            populations = range(drawn, drawn + math.ceil(wave))
            seeds = list(batches(self.game, purpose, self.cell.seed, populations))
            samples, costs = zip(*self._spread(sampler, seeds, list(left)), strict=True)
            for wager, values in zip(left.values(), np.vstack(samples).T, strict=True):
                wager.bet(values[~np.isnan(values)])
            drawn += len(populations)
            self.result.samples += sum(costs)
        self.result.needed = None
        return True

    def _needs(self, needed: float) -> None:
        """Note a budget that leaves room for screening and for bad luck, to two figures."""
        rounded = int(float(f"{max(1.5 * needed, 1.5 * self.cell.effort.samples, 10):.2g}"))
        self.result.needed = min(self.result.needed or rounded, rounded)

    def _spread(
        self, sampler: Sampler, seeds: list[list[int]], keys: list[Any]
    ) -> list[tuple[Array, int]]:
        """Each batch's samples. Other processes help once that pays; the values are the same."""
        done, start, workers = [], monotonic(), self.cell.workers
        for index, batch in enumerate(seeds):
            spent, rest = monotonic() - start, seeds[index:]
            if workers > 1 and index and spent > 1 and spent / index * len(rest) > WORTH_A_PROCESS:
                size = -(-len(rest) // (8 * workers))
                jobs = {
                    str(at): partial(_sample_all, sampler, rest[at : at + size], keys)
                    for at in range(0, len(rest), size)
                }
                outcomes = {each.name: each for each in run_jobs(jobs, workers, None)}
                for name in jobs:
                    if outcomes[name].error:
                        reraise(outcomes[name].failure)
                    done += outcomes[name].result
                break
            done.append(sampler(batch, keys))
        return done


def _sample_all(
    sampler: Sampler, seeds: list[list[int]], keys: list[Any], tick: Tick
) -> list[tuple[Array, int]]:
    return [sampler(batch, keys) for batch in seeds]


def _gains(
    cell: Cell, game: Networks, census: Census, policy: Policy, seeds: list[int], keys: list[Any]
) -> tuple[Array, int]:
    """Per population: one user's gain, or the mean of a coalition's; NaN if it does not count."""
    (application,) = keys
    seating = (cell.seats, None) if cell.coalition else (1, application)
    trials, counted = Trials(game, seeds, *seating), np.ones(len(seeds), bool)
    if application is not None:
        among = trials.users if cell.coalition else trials.pool
        counted = trials.counted(census, among)[:, application]
    values = np.full((len(seeds), 1), np.nan)
    if counted.any():
        if not counted.all():
            trials = Trials(game, list(compress(seeds, counted)), *seating)
        gains = trials.gains(policy, trials.reference(), cell.coalition)[0]
        own = (trials.application[trials.seated] == application) | (application is None)
        values[counted, 0] = gains.mean(axis=1, where=own)
    if application is not None:
        values = census.at_least(values, application, -game.largest_gain)
    return values, 2 * int(counted.sum()) * game.layout.periods


def _ceilings(menu: Menu, census: Census, seeds: list[int], keys: list[Any]) -> tuple[Array, int]:
    samples, cost = headroom_samples(menu, census, seeds, keys)
    return census.at_least(-samples, keys, -menu.discrete.largest_gain), cost
