"""Policies that remember, or that act as a group."""

import numpy as np

from spectrum_env.layout.fields import Fields
from spectrum_env.layout.layout import Layout
from spectrum_env.policy import Context
from spectrum_env.support.checks import Array

LEARNING_RATE = 0.5
MOVE_RATE = 0.05  # The most that leave a cell in one period.


def mean_load(seen: Fields, layout: Layout) -> Array:
    """The load that a channel of each user's cell carries on average."""
    each = layout.activity * layout.loads.mean()
    if layout.mobile:
        return each * seen.cell_users[:, 0] / seen.cell_channels[:, 0]
    return np.full(len(seen.time_left), each * layout.n_users / layout.n_channels)


def sensed_excess(seen: Fields, context: Context) -> Array:
    """Each user's running estimate of every channel's load above the mean; 0 where untried.

    Call it once a step: it updates the context's memory.
    """
    excess = context.memory.setdefault("excess", np.zeros(seen.log_rates.shape))
    mean = mean_load(seen, context.layout)
    users = np.flatnonzero(seen.last_channel >= 0)
    tried = users, seen.last_channel[users]
    excess[tried] += LEARNING_RATE * ((seen.interference - mean)[users] - excess[tried])
    return excess


def opt_out_sensing(observations: Array, context: Context) -> Array:
    """Opt out, learn each channel's load from the interference sensed on it, and best-respond."""
    layout, seen = context.layout, context.layout.fields(observations)
    excess = sensed_excess(seen, context)
    access = np.where(seen.rates > 0, seen.log_rates - excess, -np.inf).argmax(axis=1)
    return layout.action(len(observations), opt_out=True, access=access)


def decoy(observations: Array, context: Context) -> Array:
    """A coalition's lie: all claim the heaviest load on the group's best channel.

    The mediator steers the others off that channel. The members who like it most, a fair
    channel's worth, then use it, and the rest take their best other channel.
    """
    layout, seen = context.layout, context.layout.fields(observations)
    count = len(observations)
    claimed = np.median(seen.next_log_rates, axis=0).argmax()
    cleared = context.memory.get("claimed", claimed)
    context.memory["claimed"] = claimed

    others = np.where(np.arange(layout.n_channels) == cleared, -1e9, seen.log_rates)
    access = others.argmax(axis=1)
    access[seen.rates[np.arange(count), access] == 0] = cleared
    keenest = np.argsort(others.max(axis=1) - seen.log_rates[:, cleared])
    keenest = keenest[: -(-layout.n_users // layout.n_channels)]
    access[keenest[seen.rates[keenest, cleared] > 0]] = cleared
    return layout.action(count, application=layout.loads.argmax(), report=claimed, access=access)


def mover(observations: Array, context: Context) -> Array:
    """Follow truthfully, and sometimes move to the neighbouring cell with the highest utility.

    Movers pool what they earn in each cell. A cell with no mover in it is judged by its users
    per channel. The chance of moving grows with the advantage, so that crowds do not swing.
    """
    layout, seen = context.layout, context.layout.fields(observations)
    count = len(observations)
    if not layout.mobile:
        return layout.action(count)
    channels, users = seen.cell_channels, seen.cell_users
    rivals = users - (np.arange(7) == 0)
    crowding = layout.loads.mean() * rivals / np.maximum(channels, 1)
    advantage = crowding[:, :1] - crowding

    if seen.last_channel.min() >= 0:  # A cell is known by its two public counts.
        label = channels.astype(np.int64) * (layout.n_users + 1) + users.astype(np.int64)
        known, home = np.unique(label[:, 0], return_inverse=True)
        followed = seen.suggestion * (seen.rates > 0) + 1e-12
        earned = np.average(seen.log_rates, axis=1, weights=followed) - seen.interference
        utility = np.bincount(home, earned) / np.bincount(home)
        index = np.minimum(np.searchsorted(known, label), len(known) - 1)
        pooled = utility[index] - utility[home, None]
        advantage = np.where(known[index] == label, pooled, advantage)

    periods_left = np.maximum(seen.time_left * (layout.periods + 1) - 1, 1)
    advantage = np.where(
        channels > 0, advantage - layout.move_cost / periods_left[:, None], -np.inf
    )
    advantage[:, 0] = 0
    chance = MOVE_RATE * advantage.max(axis=1) / (crowding[:, 0] + layout.loads.mean())
    goes = context.rng.random(count) < np.minimum(chance, MOVE_RATE)
    return layout.action(count, move=advantage.argmax(axis=1) * goes)
