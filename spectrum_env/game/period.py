"""The period just accessed, as the experimenter reads it."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from spectrum_env import engine
from spectrum_env.game import payoffs
from spectrum_env.game.state import Outcome
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

DISOBEDIENCE = 0.01  # The share of its play that a user may move and still count as following


@dataclass(frozen=True, eq=False)
class Period:
    """The period just accessed, for the experimenter. It is read-only.

    From `Networks` every array has a leading axis of networks. From an environment it has none.

    Attributes
    ----------
    rates, suggestion, played : ndarray, shape (n, k)
        Each user's Mbit/s on each channel, what it was advised, and the mixed strategy that it
        played.
    contention, load : ndarray, shape (n,)
        Its chance of transmitting in a slot, and the load that this makes.
    utility, regret, reward : ndarray, shape (n,)
        What it earned, how much more its best channel would have paid, and its utility less its
        costs.
    application, cell : ndarray, shape (n,)
        Its true application, and where it was.
    channel, interference : ndarray, shape (n,)
        The channel that it drew, and the others' load on that. It is -1 for one who sent nothing.
    attempts, acks : ndarray, shape (n,)
        In a game with `slots`, its transmissions and those that got through. Otherwise they are 0.
    opted_out, lied, active : ndarray of bool, shape (n,)
        Whether it sent no report, sent a false one, and was not idle.
    channel_load, primary : ndarray, shape (cells, k)
        Each channel's total load, and whether a primary user held it.
    """

    rates: Array
    suggestion: Array
    played: Array
    contention: Array
    load: Array
    utility: Array
    regret: Array
    reward: Array
    application: Array
    cell: Array
    channel: Array
    interference: Array
    opted_out: Array
    lied: Array
    channel_load: Array
    primary: Array
    active: Array
    attempts: Array
    acks: Array

    @cached_property
    def disobeyed(self) -> Array:
        """Who opted in, and then moved more than 1% of its play off the suggestion."""
        tables = (each.reshape(-1, *each.shape[-2:]) for each in (self.suggestion, self.rates))
        followed = engine.mixture(*tables)[0].reshape(self.played.shape)
        moved = np.maximum(followed - self.played, 0).sum(axis=-1)
        return (moved > DISOBEDIENCE) & ~self.opted_out & self.active

    @property
    def throughput(self) -> Array:
        """Each user's expected Mbit/s under slotted Aloha, with everyone drawing its channel."""
        parts = self.played, self.rates, self.contention, -np.expm1(-self.load), self.cell
        batch = [each[None] if self.load.ndim == 1 else each for each in parts]
        everyone = np.indices(batch[-1].shape)[1]
        return payoffs.throughput(*batch, everyone).reshape(self.load.shape)  # type: ignore[call-arg]

    def others_load(self, users: Array) -> Array:
        """For some `users` of each network, the load that all others put on each channel."""
        networks = np.indices(self.load.shape[:-1])[..., None]
        own = self.load[*networks, users][..., None] * self.played[*networks, users]
        return self.channel_load[*networks, self.cell[*networks, users]] - own

    def select(self, networks: int | slice) -> "Period":
        """A read-only view of some of the networks. For one, its arrays have no leading axis."""
        parts = (getattr(self, each.name) for each in fields(self))
        return Period(*(checks.read_only(part[networks]) for part in parts))


def period_of(last: Outcome) -> Period:
    """A read-only view of every network's period."""
    users, links, advice = last.users, last.links, last.advice
    parts = {
        "rates": links.rates,
        "suggestion": advice.suggestion,
        "contention": users.contention,
        "load": users.load,
        "application": users.application,
        "cell": links.cell,
        "opted_out": advice.opted_out,
        "lied": advice.lied,
        "primary": links.band.primary,
        "active": np.broadcast_to(True, users.load.shape) if links.active is None else links.active,
    }
    for name in "played", "utility", "regret", "reward", "channel", "interference", "channel_load":
        parts[name] = getattr(last, name)
    for name, each in (("attempts", last.attempts), ("acks", last.acks)):
        parts[name] = np.broadcast_to(0, users.load.shape) if each is None else each
    period = Period(**{name: checks.read_only(each) for name, each in parts.items()})
    vars(period)["disobeyed"] = checks.read_only((last.moved > DISOBEDIENCE) & ~advice.opted_out)
    return period
