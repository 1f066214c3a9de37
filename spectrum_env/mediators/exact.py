"""`exact`: the best case, which keeps nothing private."""

from typing import ClassVar

import numpy as np

from spectrum_env.engine import compiled
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Public, Reports
from spectrum_env.support.checks import Array


@configurable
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
