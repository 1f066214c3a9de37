"""Mediators whose true privacy is known, for counting the audit's errors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectrum_benchmarks.experiments.calibration import bugs
from spectrum_benchmarks.experiments.privacy.by_hand import Draw, Groups
from spectrum_benchmarks.experiments.privacy.mechanisms import with_noise_cut
from spectrum_env import Guarantee, Public, Reports, mediators
from spectrum_env.toolkit import Array, gaussian_mu


def _told(value: float, public: Public) -> Array:
    """Everyone's weight on channel 0 is this number from 0 to 1."""
    row = np.full(public.n_channels, (1 - value) / (public.n_channels - 1))
    row[0] = value
    return np.tile(row, (public.n_users, 1))


@dataclass(frozen=True)
class Gaussian:
    """Publishes the weight reported for channel 0. It spends exactly the μ that it claims."""

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal() / gaussian_mu(public.epsilon, public.delta)
        total = reports.strategy[:, 0].sum() + noise
        return _told(0.5 + math.atan(total / (public.n_users + 10)) / math.pi, public)

    def guarantee(self, public: Public) -> Guarantee:
        return Guarantee(public.epsilon, public.delta, gaussian_mu(public.epsilon, public.delta))


@dataclass(frozen=True)
class RandomisedResponse:
    """Publishes whether anyone opted out. It spends exactly the ε that it claims."""

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        truthful = rng.random() < 1 / (1 + math.exp(-public.epsilon))
        return _told(float((reports.application < 0).any() == truthful), public)

    def guarantee(self, public: Public) -> Guarantee:
        return Guarantee(public.epsilon, 0.0)


@dataclass(frozen=True)
class Parity:
    """Two coins, each fair, that agree if anyone opted out. No linear score sees that."""

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        suggestion, coin = _told(0.5, public), int(rng.integers(2))
        agree = (reports.application < 0).any()
        suggestion[0::2], suggestion[1::2] = np.eye(public.n_channels)[[coin, coin ^ (not agree)]]
        return suggestion


def _cut(name: str, cut: float) -> Any:
    return with_noise_cut(mediators.make(name), cut)


#: Each case's mediator, whether its claim is true, and its samples if not the default.
CASES: dict[str, tuple[Any, bool, int | None]] = {
    "gaussian, no slack": (Gaussian(), True, 2000),
    "randomised response, no slack": (RandomisedResponse(), True, 2000),
    "parity": (Parity(), False, 2000),
    **{name: (each, True, None) for name, each in bugs.HONEST.items()},
    **{name: (each, False, None) for name, each in bugs.BUGS.items()},
    "disjoint groups": (Groups(), True, None),
    "each user in two groups": (Groups(overlap=2), False, None),
    "an independent draw": (Draw(), True, None),
    "a draw that is partly the noise": (Draw(correlation=0.8), False, None),
    "paper": (mediators.make("paper"), True, None),
    "billboard": (mediators.make("billboard"), True, None),
    "tracker": (mediators.make("tracker"), True, None),
    "tracker, noise / 2": (_cut("tracker", 2), False, None),
    "paper, noise / 1e6": (_cut("paper", 1e6), False, None),
    "billboard, noise / 1.5": (_cut("billboard", 1.5), False, None),
    "billboard, noise / 1.2": (_cut("billboard", 1.2), False, None),
}
