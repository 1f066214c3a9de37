"""What a user sees of a state, and what a centralised critic sees."""

import numpy as np
from gymnasium import spaces

from spectrum_env._checks import Array
from spectrum_env._jit import simd_kernel
from spectrum_env.config import Config
from spectrum_env.state import State


def observe(config: Config, state: State, users: Array) -> Array:
    """Fresh (B, s, size) observations of the (B, s) `users`, laid out as `Layout.fields` reads."""
    layout, last, cell = config.layout, state.last_period, state.now.cell
    result = np.empty((*users.shape, layout.observation_size), np.float32)
    _fill(
        result,
        users,
        state.now.log_rates,
        state.coming.log_rates,
        state.advice.suggestion,
        state.users.application,
        last.channel if last else np.full(cell.shape, -1),
        last.interference if last else np.zeros(cell.shape),
        1 - state.step / (layout.periods + 1),
    )
    if layout.mobile:
        channels = np.array([*config.channels, 0])  # The last entry is off the grid.
        for b in range(len(users)):
            crowds = np.bincount(cell[b], minlength=len(channels))
            around = np.hstack([channels[config.neighbours], crowds[config.neighbours]])
            result[b, :, -14:] = around.take(cell[b, users[b]], axis=0)
    return result


@simd_kernel
def _fill(
    result: Array,
    users: Array,
    log_rates: Array,
    next_log_rates: Array,
    suggestion: Array,
    application: Array,
    channel: Array,
    interference: Array,
    time_left: float,
) -> None:
    k = np.uint64(log_rates.shape[1])  # Unsigned indices spare the check for negative ones.
    for b in range(users.shape[0]):
        for seat in range(users.shape[1]):
            i, row = np.uint64(users[b, seat]), result[b, seat]
            for d in range(k):
                row[d] = log_rates[b, d, i]
                row[k + np.uint64(d)] = next_log_rates[b, d, i]
                row[k + k + np.uint64(d)] = min(suggestion[b, d, i], 1.0)
            rest = row[k + k + k :]
            rest[0], rest[1] = application[b, i], channel[b, i] + 1
            rest[2], rest[3] = interference[b, i], time_left


def global_view(config: Config, state: State) -> Array:
    """Per network: every user's observation, then the last period's load on every channel."""
    networks, n = state.now.cell.shape
    everyone = observe(config, state, np.tile(np.arange(n), (networks, 1)))
    loads = state.last_period.channel_load if state.last_period else 0 * state.users.bandwidth
    parts = [everyone.reshape(networks, -1), loads.reshape(networks, -1)]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def global_space(config: Config) -> spaces.Box:
    """The space of one network's `global_view`."""
    layout = config.layout
    one, n, loads = layout.observation_space(), layout.n_users, config.exists.size
    most = np.full(loads, 1.001 * n * layout.loads.max(), np.float32)
    low, high = np.append(np.tile(one.low, n), 0 * most), np.append(np.tile(one.high, n), most)
    return spaces.Box(low, high, dtype=np.float32)
