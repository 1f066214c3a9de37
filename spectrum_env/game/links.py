"""Each user's rate C on each channel in one period."""

from collections.abc import Sequence

import numpy as np

from spectrum_env import engine
from spectrum_env.game.config import Config
from spectrum_env.game.state import Links, Users
from spectrum_env.scenarios.band import Band
from spectrum_env.scenarios.radio import FLOOR_RATE, LEAST_RATE
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Key, Stream, splitmix_keys


def draw_links(
    config: Config, keys: Sequence[Key], users: Users, cell: Array, band: Band, period: int
) -> Links:
    """C[i,d] = W[d] log2(1 + snr[i] h[i,d]), or W[d] times what was measured.

    W is the bandwidth in the user's cell, and h is Rayleigh fading. The fading of a period depends
    on no action, so drawing it again gives the same.
    """
    draws, bandwidth = splitmix_keys(keys, Stream.FADING, period), band.bandwidth(config.scenario)
    given = users.link if config.source is None else config.source.rates(users.link, draws)
    fading = draws if config.scenario.fading else None
    rates, log_rates = engine.capacity(bandwidth, cell, given, fading, LEAST_RATE, FLOOR_RATE)
    if users.reachable is not None:
        rates *= users.reachable
        log_rates[~users.reachable] = np.log(FLOOR_RATE)
    return Links(cell, band, rates, log_rates)
