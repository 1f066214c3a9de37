"""An episode's users, and their rates period by period."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from spectrum_env.scenarios import radio
from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.support import checks
from spectrum_env.support.checks import Array


class Source(Protocol):
    """Rates that replace the radio model. `reachable` is (rows, channels), as `shape` says.

    `best` and `worst` are each row's highest and lowest positive rate.
    """

    shape: tuple[int, ...]
    reachable: Array
    best: Array
    worst: Array

    def rates(self, rows: Array, keys: Array) -> Array:
        """One period's (networks, n, k) Mbit/s for users who stand for these rows.

        Each network has a key for `engine.uniforms`.
        """
        ...


class Pinned:
    """The same rates in every period."""

    def __init__(self, rates: Any) -> None:
        table = checks.numeric("rates", rates)
        if table.ndim != 2:
            raise ValueError(f"rates must have shape (users, channels), got {table.shape}")
        checks.integer("the number of users in rates", len(table), 1, checks.MAX_USERS)
        checks.integer("the number of channels in rates", table.shape[1], 1, checks.MAX_CHANNELS)
        checks.entries(1, *table.shape)
        table = np.array(table, np.float64, order="F")
        self._by_channel = table.T
        self.shape = table.shape
        self.reachable = (table >= radio.LEAST_RATE) & (table <= radio.MAX_RATE)
        if (bad := ~self.reachable & (table != 0)).any():
            user, channel = np.argwhere(bad)[0]
            raise ValueError(
                f"rates[{user}, {channel}] (user_{user}) is {table[user, channel]}; a rate must "
                f"be finite, not NaN: 0 (unreachable) or from {radio.LEAST_RATE:g} to "
                f"{radio.MAX_RATE:g} Mbit/s"
            )
        if (stranded := ~self.reachable.any(axis=1)).any():
            raise ValueError(
                f"user_{stranded.argmax()} can reach no channel: its row of rates is all zero, "
                "and needs a positive rate"
            )
        self.best = table.max(axis=1)
        self.worst = table.min(axis=1, where=self.reachable, initial=radio.MAX_RATE)

    def rates(self, rows: Array, keys: Array) -> Array:
        """The pinned rates: each user has its own row."""
        return np.broadcast_to(self._by_channel.T, (len(rows), *self.shape))


def pinned_applications(value: Any, m: int) -> Array | None:
    """Check the keyword `applications`: an integer from 0 to m - 1 per user."""
    if value is None:
        return None
    given = checks.numeric("applications", value)
    if given.ndim != 1:
        raise ValueError(f"applications must be one integer per user, got shape {given.shape}")
    checks.integer("the length of applications", len(given), 1, checks.MAX_USERS)
    if (bad := ~np.isin(given, np.arange(m))).any():
        raise ValueError(
            f"applications[{bad.argmax()}] is {given[bad.argmax()]}; "
            f"it must be an integer from 0 to {m - 1}"
        )
    return given.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Population:
    """One network's users for one episode.

    `offset` (n, 2) is in metres from the mast, and is kept when a user changes cell. `link` (n)
    is the mean SNR under the radio model, else the user's row of the source. `bandwidth` is
    (cells, k), 0 where a cell lacks a channel. `reachable` is (k, n), or None for all.
    """

    application: Array
    cell: Array
    offset: Array
    link: Array
    bandwidth: Array
    reachable: Array | None


def draw_population(
    scenario: Scenario,
    source: Source | None,
    application: Array | None,
    n: int,
    exists: Array,
    rng: np.random.Generator,
) -> Population:
    """Draw an episode's n users. `exists` (cells, k) says whether a cell has a channel."""
    cells, k = exists.shape
    if application is None:
        application = rng.integers(len(scenario.applications), size=n)
    offset = radio.scatter(n, scenario.cell_side_m, scenario.min_distance_m, rng)
    bandwidth = exists.astype(np.float64)
    if source is None:
        power_dbm = 10 * np.log10([each.power_mw for each in scenario.applications])
        distance = np.sqrt(offset[:, 0] ** 2 + offset[:, 1] ** 2)
        loss = radio.path_loss_db(distance, scenario.path_loss_db, scenario.path_loss_per_decade_db)
        link = radio.from_db(power_dbm[application] - loss - scenario.noise_dbm)
        link = np.clip(link, 1e-20, 1e30).astype(np.float32)
        usable = rng.uniform(scenario.min_usable_share, 1, bandwidth.shape)
        bandwidth *= scenario.bandwidth_mhz * usable
    else:
        rows = source.shape[0]
        link = np.arange(n) if n == rows else rng.choice(rows, n, replace=n > rows)
    reachable = None
    if scenario.unreachable:  # Everyone keeps one of the channels that all cells have.
        reachable = rng.random((k, n)) >= scenario.unreachable
        reachable[rng.integers(exists.sum(axis=1).min(), size=n), np.arange(n)] = True
    cell = rng.integers(cells, size=n)
    return Population(application, cell, offset, link, bandwidth, reachable)


def log_rate_span(scenario: Scenario, source: Source | None, exists: Array) -> float:
    """The largest ln(C / C') of two rates that one user can have in one period."""
    if source is not None:
        floored = ~source.reachable.all(axis=1) | (not exists.all())
        least = source.worst * (scenario.min_usable_share if scenario.drift else 1)
        least *= scenario.primary_share if scenario.primary_arrival else 1
        return float(np.log(source.best / np.where(floored, radio.FLOOR_RATE, least)).max())
    power_dbm = 10 * np.log10(max(each.power_mw for each in scenario.applications))
    nearest = np.array([scenario.min_distance_m])
    loss = radio.path_loss_db(nearest, scenario.path_loss_db, scenario.path_loss_per_decade_db)
    snr = radio.from_db(power_dbm - loss - scenario.noise_dbm) * radio.STRONGEST_FADE
    best = max(scenario.bandwidth_mhz * radio.efficiency(snr)[0], radio.LEAST_RATE)
    return float(np.log(best / radio.FLOOR_RATE))
