"""What a user sees of a state, and what a centralised critic sees."""

from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_env import engine
from spectrum_env.game.config import Config
from spectrum_env.game.state import State
from spectrum_env.support.checks import Array


def observe(config: Config, state: State, users: Any = None) -> Array:
    """Fresh observations, as `Layout.fields` reads them, of the `users` that an index picks.

    By default they are everyone's, with users last in memory.
    """
    layout, last, k = config.layout, state.last, config.layout.n_channels
    tables = state.now.log_rates, state.coming.log_rates, state.advice.suggestion
    application = state.users.application
    channel, interference = (
        (last.channel, last.interference) if last else (0 * application - 1, 0.0 * application)
    )
    if users is None:
        networks, n = application.shape
        users, result = ..., engine.empty(networks, n, layout.observation_size, np.float32)
    else:
        tables = tables[0][users], tables[1][users], tables[2][users]
        application, channel, interference = application[users], channel[users], interference[users]
        result = np.empty((*application.shape, layout.observation_size), np.float32)
    engine.side_by_side(result, tables, (application, channel + 1), (interference,))
    result[..., 3 * k + 3] = 1 - state.step / (layout.periods + 1)
    if layout.mobile:
        channels = np.array([*config.channels, 0])  # The last entry is off the grid.
        for b, (everyone, own) in enumerate(
            zip(state.now.cell, state.now.cell[users], strict=True)
        ):
            crowds = np.bincount(everyone, minlength=len(channels))
            around = channels[config.neighbours.T], crowds[config.neighbours.T]
            city = np.concatenate(around, dtype=np.float32).take(own, axis=1)
            result[b, :, 3 * k + 4 : 3 * k + 18] = city.T
    if state.now.active is not None and state.coming.active is not None:
        result[..., -2], result[..., -1] = state.now.active[users], state.coming.active[users]
    return result


def global_view(config: Config, state: State) -> Array:
    """Per network: every user's observation, then the last period's load on every channel."""
    networks, everyone = len(state.keys), observe(config, state)
    loads = state.last.channel_load if state.last else 0 * state.now.band.usable
    parts = [everyone.reshape(networks, -1), loads.reshape(networks, -1)]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def global_space(config: Config) -> spaces.Box:
    """The space of one network's `global_view`."""
    layout = config.layout
    one, n, loads = layout.observation_space(), layout.n_users, config.exists.size
    most = np.full(loads, 1.001 * n * layout.loads.max(), np.float32)
    low, high = np.append(np.tile(one.low, n), 0 * most), np.append(np.tile(one.high, n), most)
    return spaces.Box(low, high, dtype=np.float32)
