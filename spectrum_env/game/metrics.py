"""What a logger wants to know of an episode: a few means for each seat."""

from typing import NamedTuple

import numpy as np

from spectrum_env import engine
from spectrum_env.game.period import DISOBEDIENCE
from spectrum_env.game.state import Outcome
from spectrum_env.support.checks import Array

METRICS = ("regret", "throughput", "opt_out_rate", "lie_rate", "disobey_rate")


class Totals(NamedTuple):
    """The (networks, seats, metrics) sums of the `METRICS` over some periods.

    `idle` counts those in which each seat did not play.
    """

    periods: int
    seats: Array
    sums: Array
    idle: Array

    @classmethod
    def none(cls, seats: Array) -> "Totals":
        """Before the first period."""
        return cls(0, seats, np.zeros((*seats.shape, len(METRICS))), np.zeros(seats.shape, int))

    def plus(self, last: Outcome) -> "Totals":
        """With one more period."""
        users, links, advice, sums = last.users, last.links, last.advice, self.sums.copy()
        silent = engine.totals(
            last.played, users.airtime, links.cell, last.channel_load.shape[1], True
        )
        radio = last.played.mT, links.rates.mT, silent, links.cell, users.airtime, users.contention
        _add(self.seats, *radio, last.regret, advice.opted_out, advice.lied, last.moved, sums)
        idle = self.idle
        if links.active is not None:
            idle = idle + ~np.take_along_axis(links.active, self.seats, axis=1)
        return Totals(self.periods + 1, self.seats, sums, idle)

    def means(self, some_idle: bool) -> dict[str, Array]:
        """(networks, seats) by name; empty until a period has been played.

        Means are over a seat's active periods, and 0 if it had none. So where users can be idle,
        `active_periods` counts those, as the weight for a mean over seats or episodes.
        """
        if not self.periods:
            return {}
        active = self.periods - self.idle
        means = {name: self.sums[..., m] / np.maximum(active, 1) for m, name in enumerate(METRICS)}
        return means | ({"active_periods": active.astype(float)} if some_idle else {})

    def select(self, networks: Array) -> "Totals":
        """Of the listed networks."""
        return Totals(self.periods, self.seats[networks], self.sums[networks], self.idle[networks])


@engine.compiled
def _add(
    seats: Array,
    played: Array,
    rates: Array,
    silent: Array,
    cell: Array,
    airtime: Array,
    contention: Array,
    regret: Array,
    out: Array,
    lied: Array,
    moved: Array,
    sums: Array,
) -> None:
    """throughput[i] = p[i] sum_d P[i,d] C[i,d] prod_{l != i} (1 - airtime[l] P[l,d])."""
    for b in range(len(seats)):
        for seat in range(seats.shape[1]):
            i, own, rate = seats[b, seat], sums[b, seat], 0.0
            for d in range(played.shape[1]):
                others_silent = silent[b, cell[b, i], d] / (1 - airtime[b, i] * played[b, d, i])
                rate += played[b, d, i] * rates[b, d, i] * others_silent
            own[0] += regret[b, i]
            own[1] += contention[b, i] * rate
            own[2] += out[b, i]
            own[3] += lied[b, i]
            own[4] += moved[b, i] > DISOBEDIENCE and not out[b, i]
