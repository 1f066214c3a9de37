"""A mediator that hides what it knows in its advice, and the game for it."""

from dataclasses import dataclass

import numpy as np

from spectrum_env import Networks

K, N = 8, 96
GAME = {"rates": np.ones((N, K)), "applications": [4] * N, "periods": 1}


@dataclass(frozen=True)
class Hiding:
    """Spares one channel a share of its load, and hides which in the order of some tiny weights.

    It is the one after the channel with the least weight.
    """

    spared: float

    def suggest(self, reports, public, rng):
        secret, users = rng.integers(K), np.arange(N)
        chance = np.where(np.arange(K) == secret, 1 - self.spared, 1)
        advice = np.exp(rng.uniform(-9, -7, (N, K)))
        advice[:, secret - 1] = np.exp(-9.1)
        advice[users, rng.choice(K, N, p=chance / chance.sum())] = 1
        return advice / advice.sum(axis=1, keepdims=True)

    def gain(self):
        """Of a user who always finds it, but for the tiny weights."""
        others, usual = (N - 1) * Networks(**GAME).layout.loads[4], 1 / (K - self.spared)
        return others * usual * self.spared * (K - 1) * usual
