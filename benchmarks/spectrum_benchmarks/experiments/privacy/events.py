"""Distinguishing events, and the lower bounds on ε and μ that one proves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from spectrum_benchmarks.statistics import clopper_pearson
from spectrum_env import Guarantee
from spectrum_env.toolkit import Array

ALPHA = 0.05
SELECTION_TAIL = 1e-3  # Stricter than the test, so that a lucky rare event is not picked.


class Outputs(NamedTuple):
    """Runs of a mechanism, each reduced to a category and a value."""

    category: Array
    value: Array

    @classmethod
    def plain(cls, value: Array) -> "Outputs":
        """Outputs that are a value alone."""
        return cls(np.zeros(len(value), int), value)


class Event(NamedTuple):
    """`sign * value >= threshold` within a category. It is likelier on side `likelier`."""

    category: int
    sign: int
    threshold: float
    likelier: int

    def count(self, outputs: Outputs) -> int:
        """How many of the outputs are in the event."""
        inside = outputs.category == self.category
        return int(np.sum(inside & (self.sign * outputs.value >= self.threshold)))


class Proof(NamedTuple):
    """Lower bounds on ε, at the claim's δ, and on μ. Both rest on the same two probabilities."""

    epsilon: Array
    mu: Array

    @classmethod
    def of(cls, more: Array, fewer: Array, samples: int, delta: float, tail: float) -> "Proof":
        """From an event's two counts, by Clopper-Pearson bounds p and q on its probabilities.

        (ε, δ)-privacy needs p <= exp(ε) q + δ. The Gaussian trade-off curve needs
        Φ⁻¹(p) <= Φ⁻¹(q) + μ, which also binds in the middle, where samples are plenty.
        """
        p, q = clopper_pearson(more, samples, tail)[0], clopper_pearson(fewer, samples, tail)[1]
        return cls(np.log(np.maximum((p - delta) / q, 1)), np.maximum(ndtri(p) - ndtri(q), 0))

    def strain(self, claim: Guarantee) -> Array:
        """The share of the claim that is shown to be spent. Above 1, the claim is false."""
        spent = self.epsilon / max(claim.epsilon, 1e-9)
        return spent if claim.mu is None else np.maximum(spent, self.mu / max(claim.mu, 1e-9))


def most_provable(samples: int, delta: float) -> float:
    """The bound on ε that a perfect distinguisher would reach with this many samples."""
    return float(Proof.of(np.array(samples), np.array(0), samples, delta, ALPHA / 2).epsilon)


def best_event(sides: tuple[Outputs, Outputs], claim: Guarantee) -> tuple[float, Event]:
    """The event that cautiously strains the claim most on these samples, and that strain."""
    return max(_candidates(sides, claim), key=lambda candidate: candidate[0])


def _candidates(sides: tuple[Outputs, Outputs], claim: Guarantee) -> Iterator[tuple[float, Event]]:
    samples = len(sides[0].value)
    for category in np.union1d(sides[0].category, sides[1].category):
        for sign in (1, -1):
            values = [np.sort(sign * side.value[side.category == category]) for side in sides]
            pooled = np.sort(np.concatenate(values))
            thresholds = np.unique(pooled[-np.geomspace(1, len(pooled), 60).astype(int)])
            counts = [len(each) - np.searchsorted(each, thresholds) for each in values]
            for side in (0, 1):
                more, fewer = counts[side], counts[1 - side]
                strain = Proof.of(more, fewer, samples, claim.delta, SELECTION_TAIL).strain(claim)
                best = (strain + 1e-6 * (more - fewer) / samples).argmax()  # Of equals, the widest.
                rank = strain[best] + 1e-6 * (more - fewer)[best] / samples
                yield float(rank), Event(int(category), sign, float(thresholds[best]), side)
