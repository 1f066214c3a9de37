"""Mediators to compare with: the best case, two that coordinate nobody, one that rewards lies."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spectrum_env.engine import compiled
from spectrum_env.mediators.protocol import Public, Reports
from spectrum_env.privacy import Guarantee
from spectrum_env.support.checks import Array


@dataclass(frozen=True)
class Exact:
    """A pure equilibrium of the reported game, by best-response dynamics."""

    name: ClassVar[str] = "exact"

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """One channel per user."""
        with np.errstate(divide="ignore"):
            score = np.log(reports.strategy, order="C", dtype=float)
        channel, loads = np.full(public.n_users, -1), np.zeros(public.n_channels)
        best_responses(score, np.array(reports.load * reports.active, float), channel, loads)
        return (np.arange(public.n_channels)[:, None] == channel).astype(float).T


@compiled
def best_responses(score: Array, load: Array, channel: Array, loads: Array) -> None:
    """Users take turns to move. Every move raises the game's weighted potential, so it ends."""
    moved = True
    while moved:
        moved = False
        for i in range(len(score)):
            own, here, value = score[i], channel[i], -np.inf
            best = here
            if here >= 0:  # The margin keeps rounding from starting a cycle.
                value = own[here] - (loads[here] - load[i]) + 1e-13 * (1 + loads[here])
            for d in range(len(own)):
                if own[d] - loads[d] > value and d != here:
                    best, value = d, own[d] - loads[d]
            if best != here:
                if here >= 0:
                    loads[here] -= load[i]
                loads[best] += load[i]
                channel[i], moved = best, True


@dataclass(frozen=True)
class Uniform:
    """No mediation: the uniform strategy for everyone."""

    name: ClassVar[str] = "none"

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """1/k everywhere."""
        return np.full((public.n_users, public.n_channels), 1 / public.n_channels, order="F")


@dataclass(frozen=True)
class Proportional:
    """Hands each user its own report: what users can do with no mediator and no learning."""

    name: ClassVar[str] = "proportional"

    def guarantee(self, public: Public) -> Guarantee:
        """No suggestion depends on anyone else."""
        return Guarantee(0.0, 0.0)

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """Each channel in proportion to one's own rate, which is what was reported."""
        return reports.strategy


@dataclass(frozen=True)
class Tiered:
    """Reserves a fresh, secret half of the channels for the lightest third of the applications."""

    name: ClassVar[str] = "tiered"

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """Uniform over the half that a user's claim earns."""
        k, loads = public.n_channels, np.sort(public.loads)
        reserved = rng.permutation(k) < (k + 1) // 2
        halves = np.column_stack([~reserved if k > 1 else reserved, reserved])
        light = (reports.load <= loads[(len(loads) - 1) // 3]) & (reports.application >= 0)
        return (halves / halves.sum(axis=0)).take(light, axis=1).T
