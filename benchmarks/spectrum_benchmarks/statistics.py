"""Intervals and tests. The independent unit is always a population, never a seat.

An `Estimate` trusts the central limit theorem. A `ConfidenceSequence` does not.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from spectrum_env.toolkit import Array


@dataclass(frozen=True)
class Estimate:
    """A mean, its standard error, and the number of populations behind it."""

    mean: float
    error: float
    units: int

    @classmethod
    def of(cls, values: Array | list[float]) -> "Estimate":
        """From one value for each of at least two populations."""
        array = np.asarray(values, float)
        return cls(
            float(array.mean()), float(array.std(ddof=1)) / math.sqrt(len(array)), len(array)
        )

    @classmethod
    def of_ratio(cls, totals: Array, counts: Array) -> "Estimate | None":
        """A mean over users, from each population's total and count; None if under two have any."""
        units = int(np.count_nonzero(counts))
        if units < 2:
            return None
        mean = totals.sum() / counts.sum()
        spread = ((totals - mean * counts) ** 2).sum() * units / (units - 1)
        return cls(float(mean), math.sqrt(spread) / float(counts.sum()), units)

    def plus(self, other: "Estimate") -> "Estimate":
        """The sum of two estimates, with an error that holds however they are correlated."""
        units = min(self.units, other.units)
        return Estimate(self.mean + other.mean, self.error + other.error, units)

    def bounds(self, tail: float = 0.025) -> tuple[float, float]:
        """Student's interval, which misses on each side with probability `tail`."""
        half = float(-special.stdtrit(self.units - 1, tail)) * self.error
        return self.mean - half, self.mean + half

    def columns(self) -> dict[str, float]:
        """As a gain and its 95% interval are stored."""
        return interval("gain", self)


class ConfidenceSequence:
    """A lower confidence sequence, by betting, for the mean of values that are at least `floor`.

    Each value multiplies the wealth by 1 + stake (value - threshold) / (threshold - floor). If the
    mean is not above the threshold, the wealth is a non-negative supermartingale, and by Ville's
    inequality it ever reaches 1/`level` with probability `level` at most. So one may look at any
    time (Waudby-Smith and Ramdas, "Estimating means of bounded random variables by betting").
    Stakes come from earlier values and from the `pilot` ones, which can make it slow but never
    wrong. So the threshold may be moved at any time: it only steers them, and `bound` holds
    regardless.
    """

    STAKES = np.geomspace(1e-3, 0.98, 48)

    def __init__(self, threshold: float, floor: float, level: float, pilot: Array) -> None:
        self.threshold, self.floor, self.level = threshold, floor, level
        self.values, self._stakes, self._pilot = np.zeros(0), np.zeros(0), pilot

    def update(self, values: Array) -> None:
        """Take fresh values, at the stake that would have served best so far."""
        if not (values >= self.floor - 1e-6).all():
            raise ArithmeticError(f"{values.min()} is below the proven bound {self.floor}")
        stake = self._best_stake(0.0)[0]
        self.values = np.append(self.values, np.maximum(values, self.floor))
        self._stakes = np.append(self._stakes, np.full(len(values), stake))

    @property
    def rejects(self) -> bool:
        """Whether a mean at or below the threshold is rejected."""
        return self._lacking(self.threshold) <= 0

    def bound(self) -> float:
        """A lower confidence bound on the mean: the highest threshold that the bets ever beat."""
        low, high = self.floor + 1e-9, self.values.max(initial=self.floor) + 1e-9
        if self._lacking(low) >= 0:
            return float(self.floor)
        return float(optimize.brentq(self._lacking, low, high))

    @property
    def estimate(self) -> float:
        """The mean of the values and the pilot's."""
        return float(np.append(self._pilot, self.values).mean())

    def forecast(self, luck: float = 0.0) -> float:
        """How many more values should reject, were their mean higher by `luck` standard errors."""
        growth = self._best_stake(luck)[1]
        return max(self._lacking(self.threshold, now=True), 0) / growth if growth > 0 else math.inf

    def _lacking(self, threshold: float, now: bool = False) -> float:
        """The log wealth that is missing at its peak, or `now`."""
        edge = (self.values - threshold) / (threshold - self.floor)
        wealth = np.log1p(self._stakes * edge).cumsum()
        return -math.log(self.level) - float(wealth[-1:].sum() if now else wealth.max(initial=0))

    def _best_stake(self, luck: float) -> tuple[float, float]:
        """Kelly's stake for the values so far, and the growth per value that it gives."""
        seen = np.append(np.maximum(self._pilot, self.floor), self.values)
        seen = seen + luck * seen.std() / len(seen) ** 0.5
        seen, counts = np.unique(seen.round(4), return_counts=True)
        seen = np.maximum(seen, self.floor)
        edge = (seen - self.threshold) / (self.threshold - self.floor)
        growth = [np.log1p(stake * edge) @ counts / counts.sum() for stake in self.STAKES]
        return float(self.STAKES[np.argmax(growth)]), float(max(growth))


def clopper_pearson(hits: Array, trials: int, tail: float) -> tuple[Array, Array]:
    """Exact bounds on a probability, each wrong with probability at most `tail`."""
    low = special.betaincinv(np.maximum(hits, 1), trials - hits + 1, tail)
    high = special.betainccinv(hits + 1, np.maximum(trials - hits, 1), tail)
    return np.where(hits > 0, low, 0.0), np.where(hits < trials, high, 1.0)


def interval(name: str, estimate: Estimate | None) -> dict[str, Any]:
    """A mean and its 95% interval as `name`, `name`_low and `name`_high; each None if unknown.

    Those of a `gain` are `ci_low` and `ci_high`, as `gain_low` and `gain_high` are a verdict's.
    """
    figures = (estimate.mean, *estimate.bounds()) if estimate else (None,) * 3
    stem = "ci" if name == "gain" else name
    return dict(zip((name, f"{stem}_low", f"{stem}_high"), figures, strict=True))
