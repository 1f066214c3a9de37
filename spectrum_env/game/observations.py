"""What a user sees of a state, and what a centralised critic sees."""

from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_env import engine
from spectrum_env.game.config import Config
from spectrum_env.game.state import State
from spectrum_env.support.checks import Array

BY_CHANNEL = 3  # The fields that come first, and are most of an observation


def observe(config: Config, state: State, users: Any = None) -> Array:
    """Fresh observations, as `Layout.fields` reads them, of the `users` that an index picks.

    By default they are everyone's, with users last in memory.
    """
    layout, (networks, n) = config.layout, state.users.application.shape
    values = [field.source(config, state) for field in layout.table]
    if users is None:
        result = engine.empty(networks, n, layout.observation_size, np.float32)
    else:
        values = [each[users] if type(each) is np.ndarray else each for each in values]
        result = np.empty((*values[0].shape[:2], layout.observation_size), np.float32)
    engine.side_by_side(result, tuple(values[:BY_CHANNEL]))
    for field, value in zip(layout.table[BY_CHANNEL:], values[BY_CHANNEL:], strict=True):
        result[..., layout.columns[field.name]] = value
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
