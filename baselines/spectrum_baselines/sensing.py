"""What a user can tell of the loads from public facts and its interference or its ACKs."""

import numpy as np

from spectrum_env import Context, Fields, Layout
from spectrum_env.toolkit import Array

LEARNING_RATE = 0.5
LOAD_VARIANCE, MOST_LOAD = 0.3, 10.0  # Between channels; and past which ACKs say no more


def cell_sizes(seen: Fields, layout: Layout) -> tuple[Array, Array]:
    """The users and the channels of each user's cell."""
    if layout.mobile:
        return seen.cell_users[:, 0], seen.cell_channels[:, 0]
    count = len(seen.time_left)
    return np.full(count, layout.n_users), np.full(count, layout.n_channels)


def mean_load(seen: Fields, layout: Layout) -> Array:
    """The load that a channel of each user's cell carries on average."""
    users, channels = cell_sizes(seen, layout)
    return layout.activity * layout.loads.mean() * users / channels


def sensed_now(seen: Fields, layout: Layout) -> tuple[tuple[Array, Array], Array, Array]:
    """The users who sent and their channels; the load above the mean there; and its weight to 1.

    A transmission gets through with a chance near exp(−load). So the estimate is linear in the
    share of ACKs, and its weight grows with the attempts, as that of a Gaussian measurement does.
    """
    users = np.flatnonzero(seen.last_channel >= 0)
    tried, mean = (users, seen.last_channel[users]), mean_load(seen, layout)[users]
    if not layout.slots:
        return tried, seen.interference[users] - mean, np.ones(len(users))
    sent = mean * -np.expm1(-layout.loads).mean() / layout.loads.mean()  # In a slot, by all
    attempts, usual = seen.attempts[users], np.exp(-np.minimum(sent, MOST_LOAD))
    excess = 1 - seen.acks[users] / np.maximum(attempts, 1) / usual
    return tried, excess, attempts / (attempts + (1 / usual - 1) / LOAD_VARIANCE)


def sensed_excess(seen: Fields, context: Context) -> Array:
    """Each user's running estimate of every channel's load above the mean.

    It updates the context's memory, so call it once in a step. It is 0 for a channel not yet tried.
    """
    excess = context.memory.setdefault("excess", np.zeros(seen.log_rates.shape))
    tried, sensed, weight = sensed_now(seen, context.layout)
    excess[tried] += LEARNING_RATE * weight * (sensed - excess[tried])
    return excess
