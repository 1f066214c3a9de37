"""From gains to verdicts, at a tolerance, corrected for everything that was tried."""

from dataclasses import dataclass

from spectrum_benchmarks.statistics import Estimate

PROFITABLE = "profitable deviation found"
BOUNDED = "bounded below the tolerance"
INCONCLUSIVE = "inconclusive"
ALPHA = 0.05
FEWEST_POPULATIONS = 10  # Student's interval is not trusted with a verdict on fewer.


@dataclass(frozen=True)
class Gain:
    """A deviator's or a ceiling's gain: over all users, and by application where known."""

    overall: Estimate
    by_application: dict[int, Estimate]
    complete: bool = True  # Whether that is every application that occurred


@dataclass(frozen=True)
class Judge:
    """Bonferroni's correction: half of α for the overall gains, half for those by application."""

    tolerance: float
    deviators: int
    applications: int

    def bounds(self, gain: Gain) -> tuple[float, float]:
        """The corrected interval of the overall gain."""
        return gain.overall.bounds(ALPHA / (2 * self.deviators))

    def deviator(self, gain: Gain) -> str:
        """Profitable if surely above the tolerance, on average or for some application."""
        if gain.overall.units < FEWEST_POPULATIONS:
            return INCONCLUSIVE
        low, high = self.bounds(gain)
        tail = ALPHA / (2 * self.deviators * self.applications)
        trusted = [
            each for each in gain.by_application.values() if each.units >= FEWEST_POPULATIONS
        ]
        if max([low, *(each.bounds(tail)[0] for each in trusted)]) > self.tolerance:
            return PROFITABLE
        return BOUNDED if high < self.tolerance else INCONCLUSIVE

    def ceiling(self, gain: Gain) -> str:
        """Bounded if surely below the tolerance, for every application. It never convicts."""
        tail = ALPHA / (2 * self.applications)
        highs = [each.bounds(tail)[1] for each in gain.by_application.values()]
        below = max([self.bounds(gain)[1], *highs]) < self.tolerance
        enough = gain.complete and gain.overall.units >= FEWEST_POPULATIONS
        return BOUNDED if below and enough else INCONCLUSIVE


def cell_verdict(deviators: list[str], ceiling: str | None) -> str:
    """Failing to find a deviation proves nothing: only a ceiling that covers lies acquits."""
    return PROFITABLE if PROFITABLE in deviators else ceiling or INCONCLUSIVE
