"""The interval around the exploitability, and the verdict that follows from it.

Its lower end is one test of one deviator, on all users, one application or one user, which the
screening picked. Its upper end tests one ceiling, picked beforehand too, for each application; the
highest bound is wrong only if that of the truly highest is. Each end has half of the error, uses
fresh populations, and assumes no distribution.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spectrum_agents.toolkit import Purpose
from spectrum_benchmarks.evaluation.best_gain import BEST_RESPONSE, Candidate, Evaluation
from spectrum_benchmarks.evaluation.sample import EVERYONE, Play
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.experiments.ic.ceiling import MenuCeiling
from spectrum_benchmarks.experiments.ic.private_ceiling import PrivateCeiling
from spectrum_benchmarks.experiments.ic.samplers import Disobeying, Loads, Paired, Sampler
from spectrum_benchmarks.experiments.ic.sequential import SequentialTest
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import ConfidenceSequence

PROFITABLE = "profitable deviation found"
BOUNDED = "bounded below the tolerance"
INCONCLUSIVE = "inconclusive"
SINGLE_USERS = "single users, of whom one may gain more than any application does"
ALPHA = 0.05
#: The shares of the budget that may go into narrowing an end: at most, and once cheating is shown
#: to pay.
SHARE, LEAST_SHARE = 1 / 16, 1 / 64
#: A deviator's estimate is clearly above a ceiling if it is so even with this chance of an error.
CLEARLY = 1e-6
Ceiling = MenuCeiling | PrivateCeiling


@dataclass
class Verdict:
    """`needed` is about the budget that would settle it; None if more samples would not.

    If no ceiling holds, `uncovered` says for what, and if one was `withdrawn`, that says why. The
    defaults are those of a setting with no samples, which has no verdict.
    """

    verdict: str | None = None
    gain_low: float | None = None
    gain_high: float | None = None
    ceiling: str | None = None
    samples: int = 0
    needed: int | None = None
    conviction: dict[str, Any] | None = None
    acquittal: list[dict[str, Any]] = field(default_factory=list)
    uncovered: str | None = None
    withdrawn: str | None = None


class IntervalTest:
    """Spends a setting's budget of samples, counted in periods of play, on the two ends."""

    def __init__(self, setting: Setting, pool: ProcessPool, tick: Tick) -> None:
        self._pool = pool
        self.setting, self.game, self._tick, self.result = setting, setting.game, tick, Verdict()
        self.evaluation: Evaluation
        self._tested: Candidate  # That of the lower end
        self._ceilings: list[Ceiling] = []
        self._low: SequentialTest | None = None
        self._high: SequentialTest | None = None
        self._response = Play(BEST_RESPONSE, None)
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

    def decide(self, evaluation: Evaluation, hopeless: bool) -> Verdict:
        """The verdict. A bound is `hopeless` if the ceiling is clearly over the tolerance."""
        self.evaluation, result = evaluation, self.result
        self._withdraw_if_passed()
        bounded = self._high and all(each.rejects for each in self._high.sequences.values())
        candidate = None if bounded else self._candidate()
        profitable = self._test_lower_end(candidate)
        if self._high and not (bounded or profitable or hopeless):
            bounded = self._test_upper_end()
            over = any(each.estimate < each.threshold for each in self._high.sequences.values())
            if over and not candidate and result.ceiling == "menu":
                # The ceiling met gains that the screening did not, so they are rare.
                self._screen(evaluation.plays, self._left // 4 // self._cost(evaluation.plays))
                profitable = self._test_lower_end(self._candidate())
        if not bounded or self._withdraw_if_passed():
            if not self._low:
                self._best_below_the_tolerance()
            self._narrow(profitable)
            self._withdraw_if_passed()
        return self._conclude()

    def _withdraw_if_passed(self) -> bool:
        """A gain that is clearly above the ceiling shows that one of its assumptions fails.

        One user's may be above it, as it holds for each application's mean. It then bounds nothing.
        """
        if not (self._high and self._high.spent):
            return False
        high = max(-each.bound() for each in self._high.sequences.values()) + 1e-9
        gains = [
            (each.gain.bounds(CLEARLY if each.group.user is None else ALPHA / 2)[0], each)
            for each in self.evaluation.candidates()
        ]
        if self._low:
            gains += [(self._low.sequences[None].bound(), self._tested)]
        passed = [(low, each) for low, each in gains if low > high]
        if means := [(low, each.play.name) for low, each in passed if each.group.user is None]:
            low, name = max(means)
            self.result.uncovered = "this game"
            self.result.withdrawn = (
                f"the ceiling of {high:.3g} is withdrawn, as {name} gains {low:.3g} or more. One "
                "of its assumptions fails in this game; see docs/verdicts.md"
            )
        elif passed or high <= self.setting.tolerance + 1e-9 < self._highest_regret():
            self.result.uncovered = SINGLE_USERS
        else:
            return False
        self._screened += self._high.spent
        self._high = self.result.ceiling = None
        self._needed = math.inf
        return True

    def _highest_regret(self) -> float:
        """What some single user surely gains by a best response, if such were sought."""
        if not (users := self.evaluation.single_users):
            return 0.0
        users.extend([self._response], self.setting.effort.fewest_populations)
        return max(
            (each.bounds()[0] for each in users.estimates(self._response).values()), default=0
        )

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
            self.setting, purpose, sampler, sequences, slack, self._pool, self._tick
        )

    def _cost(self, plays: list[Play]) -> int:
        """The periods of play that screening these takes on one population."""
        runs = 1 if self.setting.coalition else self.setting.seats
        return (1 + len(plays) * runs) * self.game.layout.periods

    def _screen(self, plays: list[Play], more: int) -> None:
        """Give the plays with the fewest populations so many more, and the others no fewer."""
        self._tick(0.7, "looking for a candidate")
        screening = self.evaluation.screening
        screening.extend(plays, min(map(screening.populations, plays)) + max(more, 0))
        self._screened += self._cost(plays) * max(more, 0)

    def _candidate(self) -> Candidate | None:
        """Screen those who may pass the tolerance, until one stands out or none is left."""
        tolerance, spare = self.setting.tolerance, self._left // 4
        screening = self.evaluation.screening
        while True:
            candidates = [
                each
                for each in self.evaluation.candidates()
                if each.group.user is None or each.gain.bounds()[0] > tolerance
            ]
            over = [each for each in candidates if each.gain.mean > tolerance]
            best = max((each.surely for each in over), default=-math.inf)
            hopeful = list({e.play: None for e in candidates if e.gain.bounds()[1] > tolerance})
            fewest = min(map(screening.populations, hopeful), default=0)
            more = min(fewest, spare // self._cost(hopeful))
            if best > tolerance or more < 2:
                # Of near equals, the first: scripted deviators come before learned ones.
                near = best - abs(best - tolerance) / 20
                return next((each for each in over if each.surely >= near), None)
            self._screen(hopeful, more)
            spare -= self._cost(hopeful) * more

    def _test_lower_end(self, candidate: Candidate | None) -> bool:
        if candidate is None:
            return False
        play, group, _, sample = candidate
        assert play.policy is not None
        sampler, pilot = Paired.of(self.setting, play.policy, group), sample.values(play, group)
        tolerance = self.setting.tolerance
        self._low = self._test(Purpose.LOWER_BOUND, sampler, [None], tolerance, pilot)
        self._tested = candidate
        return self._settles(self._low, f"testing {play.name}")

    def _test_upper_end(self) -> bool:
        assert self._high is not None
        return self._settles(self._high, "testing ceilings")

    def _settles(self, test: SequentialTest, doing: str) -> bool:
        if lacking := test.decide(self._left - self._reserve * (test is self._low), doing):
            self._needed = min(self._needed, self.setting.effort.samples - self._left + lacking)
        return not lacking

    def _best_below_the_tolerance(self) -> None:
        """Set up the lower end for whoever should lift it furthest above 0, if anyone does."""
        setting = self.setting
        budget = min(self._left, SHARE * setting.effort.samples)
        options: list[tuple[float, Candidate, Sampler]] = []
        for each in self.evaluation.candidates():
            if (
                each.group == EVERYONE
                and each.gain.bounds()[0] > 0
                and (policy := each.play.policy)
            ):
                sampler: Sampler = Paired.of(setting, policy, EVERYONE)
                if Disobeying.serves(setting, policy):
                    sampler = Disobeying(self.game, policy, Loads.of(setting))
                lost = sampler.span * math.log(2 / ALPHA) * sampler.cost(1) / max(budget, 1)
                options.append((each.gain.mean - lost, each, sampler))
        if not options or (best := max(options, key=lambda each: each[0]))[0] <= 0:
            return
        _, candidate, sampler = best
        pilot = np.array([candidate.gain.mean])
        self._low = self._test(Purpose.LOWER_BOUND, sampler, [None], 0.0, pilot)
        self._tested = candidate

    def _conclude(self) -> Verdict:
        result, tolerance = self.result, self.setting.tolerance
        result.verdict, result.gain_low = INCONCLUSIVE, 0.0  # Following gains exactly 0.
        if self._low:
            candidate, sequence = self._tested, self._low.sequences[None]
            result.gain_low = max(sequence.bound(), 0.0)
            gain = sequence.values.mean() if len(sequence.values) else candidate.gain.mean
            result.conviction = {
                "deviator": candidate.play.name,
                **candidate.group._asdict(),
                "gain": float(gain),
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
