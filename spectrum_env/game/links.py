"""What a period brings: the band, who is active, and each user's rate C on each channel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spectrum_env import engine
from spectrum_env.game.config import Config
from spectrum_env.game.state import Links, Users
from spectrum_env.scenarios.band import Band, first_band, next_band
from spectrum_env.scenarios.radio import FLOOR_RATE, LEAST_RATE, STRONGEST_FADE, efficiency
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Key, Stream, splitmix_keys


def draw_links(
    config: Config, keys: Sequence[Key], users: Users, before: Links | None, period: int
) -> Links:
    """The period after the one `before`, or else the first. None of it depends on an action."""
    scenario, n = config.scenario, config.layout.n_users

    def rngs(stream: Stream) -> list[np.random.Generator]:
        return [key.rng(stream, period) for key in keys]

    if before is None:
        cell, usable = users.population.cell, users.population.bandwidth
        band, active, fading = Band(usable, np.zeros(usable.shape, bool)), None, None
    else:
        cell, band, _, _, active, fading = before
    if scenario.dynamic and before is None:
        band = first_band(scenario, band.usable, rngs(Stream.BAND))
    elif scenario.dynamic:
        full = scenario.bandwidth_mhz if config.source is None else 1.0
        band = next_band(scenario, band, full, rngs(Stream.BAND))
    if scenario.user_departure:  # A chain of two states, which starts in its steady state
        chance: Any = scenario.activity
        if active is not None:
            chance = np.where(active, 1 - scenario.user_departure, scenario.user_arrival)
        active = np.array([rng.random(n) for rng in rngs(Stream.ACTIVITY)]) < chance
    if rho := scenario.fading_correlation:  # g = ρ g + √(1 − ρ²) w, for a complex Gaussian w
        shape = config.layout.n_channels, n, 2
        parts = np.array([rng.standard_normal(shape, np.float32) for rng in rngs(Stream.FADING)])
        fresh = parts.view(np.complex64)[..., 0].mT * math.sqrt(0.5)
        fading = fresh if fading is None else rho * fading + math.sqrt(1 - rho**2) * fresh
    return Links(
        cell, band, *rates_in(config, keys, users, cell, band, fading, period), active, fading
    )


def rates_in(
    config: Config,
    keys: Sequence[Key],
    users: Users,
    cell: Array,
    band: Band,
    fading: Array | None,
    period: int,
) -> tuple[Array, Array]:
    """C[i,d] = W[d] log2(1 + snr[i] h[i,d]), or W[d] times what was given; and ln C.

    W is the bandwidth in the user's cell, and h is Rayleigh fading: |`fading`|², or else drawn. The
    draws of a period are the same whenever they are made.
    """
    draws, bandwidth = splitmix_keys(keys, Stream.FADING, period), band.bandwidth(config.scenario)
    given = users.link if config.source is None else config.source.rates(users.link, draws, period)
    if fading is not None:
        gain = np.clip(fading.real**2 + fading.imag**2, 1e-12, STRONGEST_FADE)
        given = efficiency(given[..., None] * gain)
    drawn = draws if config.scenario.fading else None
    rates, log_rates = engine.capacity(bandwidth, cell, given, drawn, LEAST_RATE, FLOOR_RATE)
    if (reachable := users.population.reachable) is not None:
        rates *= reachable
        log_rates[~reachable] = np.log(FLOOR_RATE)
    return rates, log_rates
