"""Controls that do by hand what the board's `among` and `rng` do, and can get it wrong."""

import math
from dataclasses import dataclass

import numpy as np

from spectrum_env import Guarantee, Public, Reports
from spectrum_env.toolkit import Array, gaussian_mu

GROUPS = 4


class _Gaussian:
    """Claims the period's μ, which is right for one publication of each user's load."""

    def guarantee(self, public: Public) -> Guarantee:
        return Guarantee(public.epsilon, public.delta, gaussian_mu(public.epsilon, public.delta))

    def sigma(self, public: Public) -> float:
        return math.sqrt(2) * public.gamma / gaussian_mu(public.epsilon, public.delta)

    def advice(self, signals: Array, public: Public) -> Array:
        """Users take turns to be told a mix that falls gently with one of these rows."""
        scale = self.sigma(public) + public.n_users * public.gamma
        weights = np.exp(-signals / scale)[np.arange(public.n_users) % len(signals)]
        return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Groups(_Gaussian):
    """Publishes each group's loads with the whole budget. Each user is in `overlap` of them."""

    overlap: int = 1

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        member = (np.arange(public.n_users) - np.arange(GROUPS)[:, None]) % GROUPS < self.overlap
        loads = (member * reports.load) @ reports.strategy
        return self.advice(loads + self.sigma(public) * rng.standard_normal(loads.shape), public)


@dataclass(frozen=True)
class Draw(_Gaussian):
    """Tells half of the users the noisy loads, and the others a public random draw.

    That draw has a `correlation` with the noise. It is 1 if both come from one stream.
    """

    correlation: float = 0.0

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        k, sigma = public.n_channels, self.sigma(public)
        noise, fresh = rng.standard_normal((2, k))
        draw = self.correlation * noise + math.sqrt(1 - self.correlation**2) * fresh
        loads = reports.load @ reports.strategy + sigma * noise
        return self.advice(np.array([loads, sigma * draw]), public)


CONTROLS = {"overlapping-groups": Groups(overlap=GROUPS), "draw-from-noise": Draw(correlation=1.0)}
