"""The Kalman filter of `tracker` and `personal`, for independent numbers."""

import math
from typing import Any, NamedTuple

import numpy as np


class Belief(NamedTuple):
    """A Gaussian belief about a number, or about one for each channel."""

    mean: Any
    variance: Any

    def updated(
        self, innovation: Any, noise: Any, slope: Any = 1.0, limit: float = math.inf
    ) -> "Belief":
        """The posterior, given innovation = slope × (truth − mean) + noise of that variance.

            gain = variance × slope / (slope² × variance + noise)

        The mean moves by gain × innovation, but by at most `limit` standard deviations.
        """
        total = slope**2 * self.variance + noise
        step = self.variance * slope / total * innovation
        if limit < math.inf:
            most = limit * np.sqrt(self.variance)
            step = np.clip(step, -most, most)
        return Belief(self.mean + step, self.variance * noise / total)

    def widened(self, variance: Any) -> "Belief":
        """The belief after the truth has taken a random step with this variance."""
        return Belief(self.mean, self.variance + variance)
