"""What a user can tell of the loads from public facts and the interference that it senses."""

import numpy as np

from spectrum_env import Context, Fields, Layout
from spectrum_env.toolkit import Array

LEARNING_RATE = 0.5


def mean_load(seen: Fields, layout: Layout) -> Array:
    """The load that a channel of each user's cell carries on average."""
    each = layout.activity * layout.loads.mean()
    if layout.mobile:
        return each * seen.cell_users[:, 0] / seen.cell_channels[:, 0]
    return np.full(len(seen.time_left), each * layout.n_users / layout.n_channels)


def sensed_excess(seen: Fields, context: Context) -> Array:
    """Each user's running estimate of every channel's load above the mean.

    It updates the context's memory, so call it once in a step. It is 0 for a channel not yet tried.
    """
    excess = context.memory.setdefault("excess", np.zeros(seen.log_rates.shape))
    mean = mean_load(seen, context.layout)
    users = np.flatnonzero(seen.last_channel >= 0)
    tried = users, seen.last_channel[users]
    excess[tried] += LEARNING_RATE * ((seen.interference - mean)[users] - excess[tried])
    return excess
