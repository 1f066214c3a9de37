"""Rates that replace the radio model: the keyword `rates`, as an array or as a function."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from spectrum_env.scenarios import radio
from spectrum_env.support import checks
from spectrum_env.support.checks import Array


class Source(Protocol):
    """Rates of (rows, channels), as `shape` says.

    `reachable` says where they are positive, and `best` and `worst` are the highest and the lowest
    positive one: each for a row, or for a row in a period.
    """

    shape: tuple[int, ...]
    reachable: Array
    best: Array
    worst: Array

    def rates(self, links: Array, keys: Array, period: int) -> Array:
        """One period's (networks, n, k) Mbit/s for users with these links.

        Each network has a key for `engine.uniforms`.
        """
        ...


class Pinned:
    """The same rates in every episode. `periods` is None if they are so in every period too."""

    def __init__(self, rates: Any) -> None:
        given = checks.numeric("rates", rates)
        if given.ndim not in (2, 3):
            raise ValueError(
                "rates must have shape (users, channels) or (periods, users, channels), or be a "
                f"function (n_users, n_channels, periods, rng); got {given.shape}"
            )
        self.shape = n, k = given.shape[-2:]
        self.periods = len(given) if given.ndim == 3 else None
        checks.integer("the number of users in rates", n, 1, checks.MAX_USERS)
        checks.integer("the number of channels in rates", k, 1, checks.MAX_CHANNELS)
        checks.entries(1, n, k)
        if self.periods is not None:
            checks.integer("the number of periods in rates", self.periods, 1, checks.MAX_PERIODS)
            check_length(1, self.periods, n, k)
        self._by_channel = np.array(given.mT, np.float64, order="C").reshape(-1, k, n)
        table = self._by_channel.mT
        self.reachable = _reachable(table.reshape(given.shape), "rates").reshape(-1, k)
        self.best = table.max(axis=-1).ravel()
        self.worst = table.min(axis=-1, where=table > 0, initial=radio.MAX_RATE).ravel()

    @property
    def means(self) -> Array:
        """Each user's mean rate on each channel."""
        return self._by_channel.mean(axis=0).T

    def rates(self, links: Array, keys: Array, period: int) -> Array:
        """Each user has its own row."""
        table = self._by_channel[period if self.periods else 0].T
        return np.broadcast_to(table, (len(links), *self.shape))


class Drawn:
    """A function gives each episode its rates, which then are the users' links.

    Nothing is known of them beforehand: a rate may be any valid one, or unreachable.
    """

    def __init__(self, function: Callable[..., Any], n: int, k: int) -> None:
        self.function, self.name = function, f"rates {checks.function_name(function)!r}"
        self.shape: tuple[int, ...] = n, k
        self.reachable: Array = np.arange(k)[None] == 0
        self.best, self.worst = np.array([radio.MAX_RATE]), np.array([radio.LEAST_RATE])

    def episode(self, periods: int, common: int, rng: np.random.Generator) -> Array:
        """(periods, k, n). Each user must reach one of the channels `common` to all cells."""
        try:
            answer = self.function(*self.shape, periods, rng)
        except Exception as error:
            raise ValueError(f"{self.name} raised {error!r}") from error
        given, shape = checks.numeric(f"the result of {self.name}", answer), (periods, *self.shape)
        if given.shape != shape:
            raise ValueError(
                f"{self.name} must return shape (periods, users, channels) = {shape}, "
                f"got {given.shape}"
            )
        _reachable(given, f"{self.name}: its result", common)
        return np.array(given.mT, np.float64, order="C")

    def rates(self, links: Array, keys: Array, period: int) -> Array:
        """That period of each network's episode."""
        return links[:, period].mT


def check_length(networks: int, periods: int, n: int, k: int) -> None:
    """Refuse rates over time that are too many to hold, before they are made."""
    if (size := networks * periods * n * k) > checks.MAX_ENTRIES:
        raise ValueError(
            f"rates over time would hold {size:,} numbers ({networks:,} x {periods:,} periods x "
            f"{n:,} users x {k} channels), past the limit of {checks.MAX_ENTRIES:,}"
        )


def _reachable(table: Array, name: str, common: int | None = None) -> Array:
    """Where checked rates are positive."""
    reachable = (table >= radio.LEAST_RATE) & (table <= radio.MAX_RATE)
    if (bad := ~reachable & (table != 0)).any():
        at = np.argwhere(bad)[0].tolist()
        raise ValueError(
            f"{name}{at} (user_{at[-2]}) is {table[*at]}; a rate must be finite, not NaN: 0 "
            f"(unreachable) or from {radio.LEAST_RATE:g} to {radio.MAX_RATE:g} Mbit/s"
        )
    if (stranded := ~reachable[..., :common].any(axis=-1)).any():
        at = np.argwhere(stranded)[0].tolist()
        where = f" on the {common} channels of the smallest cell" if reachable[*at].any() else ""
        raise ValueError(
            f"user_{at[-1]} can reach no channel: its row of {name}{at} is all zero{where}, and "
            "needs a positive rate"
        )
    return reachable
