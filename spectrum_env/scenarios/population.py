"""An episode's users, and their rates period by period."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.scenarios import radio
from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.sources import Source
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

MEDIAN_DISTANCE = 0.64  # From the centre of a hexagon, in sides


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


class Population(NamedTuple):
    """An episode's users. Every array has a leading axis of networks.

    `offset` (n, 2) is in metres from the base station, and is kept when a user changes cell.
    `link` (n) is the mean SNR under the radio model, else the user's row of the source. `bandwidth`
    is (cells, k), 0 where a cell lacks a channel. `reachable` is (n, k), or None for all.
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
    pinned: Array | None,
    n: int,
    exists: Array,
    rngs: Sequence[np.random.Generator],
) -> Population:
    """Draw n users from each generator. `exists` (cells, k) says whether a cell has a channel."""
    (cells, k), networks, m = exists.shape, len(rngs), len(scenario.applications)
    application = np.array([rng.integers(m, size=n) if pinned is None else pinned for rng in rngs])
    offset = radio.scatter(n, scenario.cell_side_m, scenario.min_distance_m, rngs)
    bandwidth = np.tile(exists.astype(np.float64), (networks, 1, 1))
    if source is None:
        power_dbm = 10 * np.log10([each.power_mw for each in scenario.applications])
        distance = np.sqrt(offset[..., 0] ** 2 + offset[..., 1] ** 2)
        loss = radio.path_loss_db(distance, scenario.path_loss_db, scenario.path_loss_per_decade_db)
        link = radio.from_db(power_dbm[application] - loss - scenario.noise_dbm)
        link = np.clip(link, 1e-20, 1e30).astype(np.float32)
        usable = np.array([rng.uniform(scenario.min_usable_share, 1, (cells, k)) for rng in rngs])
        bandwidth *= scenario.bandwidth_mhz * usable
    elif (rows := source.shape[0]) == n:
        link = np.tile(np.arange(n), (networks, 1))
    else:
        link = np.array([rng.choice(rows, n, replace=n > rows) for rng in rngs])
    reachable = None
    if scenario.unreachable:  # Everyone keeps one of the channels that all cells have.
        reachable = np.array([rng.random((k, n)) >= scenario.unreachable for rng in rngs]).mT
        kept = np.array([rng.integers(exists.sum(axis=1).min(), size=n) for rng in rngs])
        np.put_along_axis(reachable, kept[..., None], True, axis=-1)
    if cells == 1:
        cell = np.zeros((networks, n), np.int64)
    elif scenario.cell_users:
        places = np.repeat(np.arange(cells), scenario.cell_users)
        cell = np.array([rng.permutation(places) for rng in rngs])
    else:
        cell = np.array([rng.integers(cells, size=n) for rng in rngs])
    return Population(application, cell, offset, link, bandwidth, reachable)


def log_rate_span(scenario: Scenario, source: Source | None, exists: Array) -> float:
    """The largest ln(C / C') of two rates that one user can have in one period."""
    if source is not None:
        floored = ~source.reachable.all(axis=1) | (not exists.all())
        least = source.worst * (scenario.min_usable_share if scenario.drift else 1)
        least *= scenario.primary_share if scenario.primary_arrival else 1
        return float(np.log(source.best / np.where(floored, radio.FLOOR_RATE, least)).max())
    return float(np.log(highest_rate(scenario, None) / radio.FLOOR_RATE))


def highest_rate(scenario: Scenario, source: Source | None) -> float:
    """No user ever has more Mbit/s on a channel."""
    if source is not None:
        return float(source.best.max())
    snr = _mean_snr(scenario, scenario.min_distance_m) * radio.STRONGEST_FADE
    return float(max(scenario.bandwidth_mhz * radio.efficiency(snr)[0], radio.LEAST_RATE))


def diversity(scenario: Scenario) -> float:
    """The standard deviation of ln C under the radio model's fading, at the median distance."""
    if not scenario.fading:
        return 0.0
    snr = _mean_snr(scenario, max(MEDIAN_DISTANCE * scenario.cell_side_m, scenario.min_distance_m))
    gains = -np.log((np.arange(100) + 0.5) / 100)  # The percentiles of Rayleigh fading
    rates = scenario.bandwidth_mhz * radio.efficiency(snr * gains)
    return float(np.log(np.maximum(rates, radio.LEAST_RATE)).std())


def _mean_snr(scenario: Scenario, distance_m: float) -> Array:
    """Of the strongest application."""
    power_dbm = 10 * np.log10(max(each.power_mw for each in scenario.applications))
    distance = np.array([distance_m])
    loss = radio.path_loss_db(distance, scenario.path_loss_db, scenario.path_loss_per_decade_db)
    return radio.from_db(power_dbm - loss - scenario.noise_dbm)
