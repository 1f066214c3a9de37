"""The interval around the best gain of any application, and the verdict that follows from it.

Its lower end is one test of one deviator, on all users or one application, which the screening
picked. Its upper end tests one ceiling, picked beforehand too, for each application; the highest
bound is wrong only if that of the truly highest is. Each end has half of the error, uses fresh
populations, and assumes no distribution.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents.toolkit import Purpose
from spectrum_benchmarks.experiments.ic.ceiling import MenuCeiling
from spectrum_benchmarks.experiments.ic.private_ceiling import PrivateCeiling
from spectrum_benchmarks.experiments.ic.samplers import Disobeying, Loads, Paired, Sampler
from spectrum_benchmarks.experiments.ic.screening import Screening
from spectrum_benchmarks.experiments.ic.sequential import SequentialTest
from spectrum_benchmarks.experiments.ic.settings import Setting
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import ConfidenceSequence, Estimate
from spectrum_env import Networks

PROFITABLE = "profitable deviation found"
BOUNDED = "bounded below the tolerance"
INCONCLUSIVE = "inconclusive"
ALPHA = 0.05
#: The shares of the budget that may go into narrowing an end: at most, and once cheating is shown
#: to pay.
SHARE, LEAST_SHARE = 1 / 16, 1 / 64
#: A deviator's estimate is clearly above a ceiling if it is so even with this chance of an error.
CLEARLY = 1e-6
Ceiling = MenuCeiling | PrivateCeiling


class Candidate(NamedTuple):
    """A deviator, on one application or (None) on all users."""

    deviator: str
    application: int | None
    gain: Estimate


@dataclass
class Verdict:
    """`needed` is about the budget that would settle it; None if more samples would not.

    If a ceiling was `withdrawn`, that says why.
    """

    verdict: str = INCONCLUSIVE
    gain_low: float = 0.0
    gain_high: float | None = None
    ceiling: str | None = None
    samples: int = 0
    needed: int | None = None
    conviction: dict[str, Any] | None = None
    acquittal: list[dict[str, Any]] = field(default_factory=list)
    withdrawn: str | None = None


class IntervalTest:
    """Spends a setting's budget of samples, counted in periods of play, on the two ends."""

    def __init__(self, setting: Setting, game: Networks, pool: ProcessPool, tick: Tick) -> None:
        self._pool = pool
        self.setting, self.game, self._tick, self.result = setting, game, tick, Verdict()
        self.screening: Screening
        self._ceilings: list[Ceiling] = []
        self._low: SequentialTest | None = None
        self._high: SequentialTest | None = None
        self._screened, self._needed = 0, math.inf  # The first counts withdrawn tests too.

    def try_to_bound(self, ceilings: list[Ceiling]) -> bool:
        """Pick the ceiling that promises most, and test it now if it seems under the tolerance."""
        if not ceilings:
            return False
        self._ceilings, tolerance = ceilings, self.setting.tolerance
        able = [each for each in ceilings if self._reach(each, self._left) < tolerance]
        if able:
            best = min(able, key=lambda each: self._price(each) / (tolerance - each.estimate))
        else:
            best = self._lowest(profitable=False)
        self._rely_on(best)
        return (
            isinstance(best, PrivateCeiling)
            and best.estimate < tolerance
            and self._test_upper_end()
        )

    def _price(self, ceiling: Ceiling) -> float:
        """Its bound lies above its mean by about this, divided by the budget."""
        cost = ceiling.cost(len(self.setting.applications))
        return ceiling.span * math.log(2 / ALPHA) / ceiling.kept * cost

    def _reach(self, ceiling: Ceiling, budget: float) -> float:
        return ceiling.estimate + self._price(ceiling) / max(budget, 1)

    def _share(self, ceiling: Sampler, profitable: bool) -> float:
        """The budget for narrowing the upper end."""
        share = LEAST_SHARE if profitable else 1 if isinstance(ceiling, PrivateCeiling) else SHARE
        return min(self._left, share * self.setting.effort.samples)

    def _lowest(self, profitable: bool) -> Ceiling:
        return min(
            self._ceilings, key=lambda each: self._reach(each, self._share(each, profitable))
        )

    def _rely_on(self, ceiling: Ceiling) -> None:
        keys, tolerance = self.setting.applications, self.setting.tolerance
        self._high = self._test(Purpose.UPPER_BOUND, ceiling, keys, -tolerance, np.zeros(1))
        self.result.ceiling = "menu" if isinstance(ceiling, MenuCeiling) else "privacy"

    def decide(self, screening: Screening, hopeless: bool) -> Verdict:
        """The verdict. A bound is `hopeless` if the ceiling is clearly over the tolerance."""
        self.screening, result = screening, self.result
        self._withdraw_if_passed()
        bounded = self._high and all(each.rejects for each in self._high.sequences.values())
        candidate = None if bounded else self._candidate()
        profitable = self._test_lower_end(candidate)
        if self._high and not (bounded or profitable or hopeless):
            bounded = self._test_upper_end()
            over = any(each.estimate < each.threshold for each in self._high.sequences.values())
            if over and not candidate and result.ceiling == "menu":
                # The ceiling met gains that the screening did not, so they are rare.
                names = list(screening.policies)
                self._screen(names, self._left // 4 // screening.cost(len(names), 1))
                profitable = self._test_lower_end(candidate := self._candidate())
        if not bounded or self._withdraw_if_passed():
            candidate = candidate or self._best_below_the_tolerance()
            self._narrow(profitable)
            self._withdraw_if_passed()
        return self._conclude(candidate)

    def _withdraw_if_passed(self) -> bool:
        """A gain that is clearly above the ceiling shows that one of its assumptions fails."""
        if not (self._high and self._high.spent):
            return False
        high = max(-each.bound() for each in self._high.sequences.values())
        gains = [
            (estimate.bounds(CLEARLY)[0], name)
            for name, tally in self.screening.tallies.items()
            for gain in [tally.gain()]
            for estimate in (gain.overall, *gain.by_application.values())
        ]
        if self._low:
            gains += [
                (each.bound(), "the deviator that was tested")
                for each in self._low.sequences.values()
            ]
        low, name = max([*gains, (0.0, "following")])
        if low <= high + 1e-9:
            return False
        self.result.withdrawn = (
            f"the ceiling of {high:.3g} is withdrawn, as {name} gains {low:.3g} or more. One of "
            "its assumptions fails in this game; see docs/verdicts.md"
        )
        self._screened += self._high.spent
        self._high = self.result.ceiling = None
        self._needed = math.inf
        return True

    def _narrow(self, profitable: bool) -> None:
        """Where both ends read truthful runs they share them, as their errors add in any case."""
        if self._high and not self._high.spent:  # Nothing of it was seen, so the choice is open.
            self._rely_on(self._lowest(profitable))
        low, high, samples = self._low, self._high, self.setting.effort.samples
        private = self.result.ceiling == "privacy"
        companion = low if low and private and isinstance(low.sampler, Disobeying) else None
        if low and not companion:
            low.narrow(min(self._left - self._reserve, SHARE * samples))
        if high:
            high.narrow(self._share(high.sampler, profitable), companion)
        if companion:
            companion.narrow(min(self._left, SHARE * samples))

    def _low_slack(self, gain: float) -> float:
        return max(0.7 * min(gain, self.setting.tolerance / 4), gain / 5, 1e-4)

    def _high_slack(self, minus_ceiling: float) -> float:
        """Wider for a game of many periods, where each sample costs as many."""
        periods = self.game.layout.periods
        return max(0.5 * self.setting.tolerance * periods**0.25, -minus_ceiling / 5)

    @property
    def _reserve(self) -> float:
        """What the lower end leaves to the upper."""
        return LEAST_SHARE * self.setting.effort.samples if self._high else 0

    @property
    def _left(self) -> int:
        spent = sum(test.spent for test in (self._low, self._high) if test)
        return self.setting.effort.samples - self._screened - spent

    def _test(
        self, purpose: Purpose, sampler: Sampler, keys: list[Any], threshold: float, pilot: Any
    ) -> SequentialTest:
        floor = -max(sampler.span, 2 * self.setting.tolerance)
        sequences = {key: ConfidenceSequence(threshold, floor, ALPHA / 2, pilot) for key in keys}
        slack = self._high_slack if purpose is Purpose.UPPER_BOUND else self._low_slack
        return SequentialTest(
            self.setting, self.game, purpose, sampler, sequences, slack, self._pool, self._tick
        )

    def _screen(self, names: list[str], populations: int) -> None:
        self._tick(0.7, "looking for a candidate")
        self.screening.extend(names, max(populations, 0))
        self._screened += self.screening.cost(len(names), max(populations, 0))

    def _candidate(self) -> Candidate | None:
        """Screen those who may pass the tolerance, until one stands out or none is left."""
        tolerance, spare = self.setting.tolerance, self._left // 4
        while True:
            candidates = [
                Candidate(name, application, estimate)
                for name, tally in self.screening.tallies.items()
                for gain in [tally.gain()]
                for application, estimate in [(None, gain.overall), *gain.by_application.items()]
            ]
            over = [each for each in candidates if each.gain.mean > tolerance]
            best = max((each.gain.bounds()[0] for each in over), default=-math.inf)
            hopeful = {
                each.deviator: None for each in candidates if each.gain.bounds()[1] > tolerance
            }
            more = min(self.screening.populations, spare // self.screening.cost(len(hopeful), 1))
            if best > tolerance or not hopeful or more < 2:
                # Of near equals, the first: scripted deviators come before learned ones.
                near = best - abs(best - tolerance) / 20
                return next((each for each in over if each.gain.bounds()[0] >= near), None)
            self._screen(list(hopeful), more)
            spare -= self.screening.cost(len(hopeful), more)

    def _test_lower_end(self, candidate: Candidate | None) -> bool:
        if candidate is None:
            return False
        name, application, _ = candidate
        sampler = Paired.of(self.setting, self.game, self.screening.policies[name], application)
        pilot = self.screening.tallies[name].values(application)
        self._low = self._test(
            Purpose.LOWER_BOUND, sampler, [application], self.setting.tolerance, pilot
        )
        return self._settles(self._low, f"testing {name}")

    def _test_upper_end(self) -> bool:
        assert self._high is not None
        return self._settles(self._high, "testing ceilings")

    def _settles(self, test: SequentialTest, doing: str) -> bool:
        if lacking := test.decide(self._left - self._reserve * (test is self._low), doing):
            self._needed = min(self._needed, self.setting.effort.samples - self._left + lacking)
        return not lacking

    def _best_below_the_tolerance(self) -> Candidate | None:
        """Set up the lower end for whoever should lift it furthest above 0, if anyone does."""
        setting, game, budget = (
            self.setting,
            self.game,
            min(self._left, SHARE * self.setting.effort.samples),
        )
        options: list[tuple[float, str, Sampler]] = []
        for name, policy in self.screening.policies.items():
            if (gain := self.screening.tallies[name].gain().overall).bounds()[0] > 0:
                free = Disobeying.serves(setting, game, policy)
                sampler = (
                    Disobeying(game, policy, Loads.of(setting, game))
                    if free
                    else Paired.of(setting, game, policy, None)
                )
                lost = sampler.span * math.log(2 / ALPHA) * sampler.cost(1) / max(budget, 1)
                options.append((gain.mean - lost, name, sampler))
        reach, name, best = max(options, key=lambda each: each[0], default=(0, "", None))
        if best is None or reach <= 0:
            return None
        tally = self.screening.tallies[name]
        self._low = self._test(
            Purpose.LOWER_BOUND, best, [None], 0.0, np.array([tally.gain().overall.mean])
        )
        return Candidate(name, None, tally.gain().overall)

    def _conclude(self, candidate: Candidate | None) -> Verdict:
        result, tolerance = self.result, self.setting.tolerance
        if candidate and self._low:
            (sequence,) = self._low.sequences.values()
            result.gain_low = max(sequence.bound(), 0.0)  # Following gains exactly 0.
            result.conviction = {
                "deviator": candidate.deviator,
                "application": candidate.application,
                "gain": float(sequence.values.mean())
                if len(sequence.values)
                else candidate.gain.mean,
                "low": sequence.bound(),
                "populations": len(sequence.values),
            }
        if self._high:
            sequences = self._high.sequences
            result.gain_high = max(-each.bound() for each in sequences.values()) + 0.0
            result.acquittal = [
                {
                    "application": j,
                    "gain": float(-sequence.values.mean()),
                    "high": -sequence.bound(),
                    "populations": len(sequence.values),
                }
                for j, sequence in sequences.items()
                if len(sequence.values)
            ]
        if result.gain_low >= tolerance:
            result.verdict = PROFITABLE
        elif result.gain_high is not None and result.gain_high <= tolerance:
            result.verdict = BOUNDED
        elif math.isfinite(self._needed):  # With room for screening and bad luck, to two figures
            needed = max(1.5 * self._needed, 1.5 * self.setting.effort.samples, 10)
            result.needed = int(float(f"{needed:.2g}"))
        result.samples = self.setting.effort.samples - self._left
        return result
