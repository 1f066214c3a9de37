"""What a logger wants to know of an episode: a few means for each seat."""

from typing import NamedTuple

import numpy as np

from spectrum_env import engine
from spectrum_env.game import payoffs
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
        radio = last.played, links.rates, users.contention, users.airtime, links.cell
        earned = last.regret, payoffs.throughput(*radio, of=self.seats)
        _add(self.seats, *earned, advice.opted_out, advice.lied, last.moved, sums)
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
    regret: Array,
    throughput: Array,
    out: Array,
    lied: Array,
    moved: Array,
    sums: Array,
) -> None:
    for b in range(len(seats)):
        for seat in range(seats.shape[1]):
            i, own = seats[b, seat], sums[b, seat]
            own[0] += regret[b, i]
            own[1] += throughput[b, seat]
            own[2] += out[b, i]
            own[3] += lied[b, i]
            own[4] += moved[b, i] > DISOBEDIENCE and not out[b, i]
