"""Which users the caller controls."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spectrum_env.support import checks
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Key, Stream


@dataclass(frozen=True, eq=False)
class Seating:
    """`given` is (seats), or (networks, seats). It is `everyone` in order, or a mere `count`."""

    given: Array
    n_networks: int
    everyone: bool = False
    count: bool = False

    @classmethod
    def of(cls, seats: Any, n_networks: int, n: int) -> "Seating":
        """From None for all `n` users, a count, a list of users, or a list for each network."""
        if seats is None:
            return cls(np.arange(n), n_networks, everyone=True)
        if np.isscalar(seats):
            return cls(np.arange(checks.integer("seats", seats, 0, n)), n_networks, count=True)
        users = checks.numeric("seats", seats)
        if users.ndim == 0:
            return cls.of(users.item(), n_networks, n)
        listed = users.shape[:-1] in ((), (n_networks,)) and users.dtype.kind in "iu"
        if not (listed and users.size and users.min() >= 0 and users.max() < n) or (
            (np.diff(np.sort(users)) == 0).any()
        ):
            raise ValueError(
                f"seats must be a count, or distinct users from 0 to {n - 1}: one list, or "
                f"one for each of the {n_networks} network(s)"
            )
        return cls(users.astype(np.int64), n_networks)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """(networks, seats)."""
        return self.n_networks, self.given.shape[-1]

    @cached_property
    def users(self) -> Array:
        """The (networks, seats) users."""
        return np.array(np.broadcast_to(self.given, self.shape), order="C")

    @cached_property
    def index(self) -> tuple[Any, Any]:
        """Picks the seats from a (networks, users) array."""
        first = self.users.flat[0] if self.users.size else 0
        if (self.users == first + np.arange(self.shape[1])).all():  # A view is quicker.
            return slice(None), slice(first, first + self.shape[1])
        return np.arange(self.n_networks)[:, None].repeat(self.shape[1], axis=1), self.users

    def of_seats(self, values: Array) -> Array:
        """A copy of the seats' entries of a (networks, users) array."""
        return values[self.index].copy()

    def drawn(self, keys: tuple[Key, ...], n: int) -> "Seating":
        """A count's seats, given to users at random for one episode. Listed users keep theirs."""
        if not self.count:
            return self
        users = [key.rng(Stream.SEATS).choice(n, self.shape[1], replace=False) for key in keys]
        return replace(self, given=np.array(users))

    def select(self, networks: Array) -> "Seating":
        """The seats of the listed networks."""
        given = self.given[networks] if self.given.ndim == 2 else self.given
        return replace(self, given=given, n_networks=len(networks))

    def who(self, row: int) -> str:
        """The name of a seat, counted through all networks."""
        network, seat = divmod(row, self.shape[1])
        user = f"user_{self.users[network, seat]}"
        return f"{user} in network {network}" if self.n_networks > 1 else user
