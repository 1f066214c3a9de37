"""The aggregative game: who interferes with whom, and what each user earns.

Q[d]      = sum_l load[l] P[l,d]                       over the users l of one cell
U[i,d]    = ln C[i,d] + ln p[i] - (Q[d] - load[i] P[i,d])
u[i]      = sum_d P[i,d] U[i,d]
regret[i] = max_d U[i,d] - u[i]
"""

import numpy as np

from spectrum_env import engine
from spectrum_env.game.config import Config
from spectrum_env.game.state import Links, Outcome, State, Users
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Stream, splitmix_keys


def access(config: Config, state: State, own: Array) -> Outcome:
    """Users transmit: as suggested, on the channels that they reach, or on their `own` choice.

    Each also draws a channel, where its interference is the others' load.
    """
    users, now, advice, cells = state.users, state.now, state.advice, len(config.channels)
    played, moved = engine.mixture(advice.suggestion, now.rates, own)
    total = felt = engine.totals(played, users.load, now.cell, cells)
    if cells > 1:  # A channel that a cell lacks counts as its busiest: it is no refuge.
        felt = total + ~config.exists * total.max(axis=-1, keepdims=True)
    draws = splitmix_keys(state.keys, Stream.ACCESS, state.step)
    mean, best, channel, others = engine.appraise(
        played, now.log_rates, felt, users.load, now.cell, draws
    )
    regret = np.maximum(np.subtract(best, mean, out=best), 0, out=best)
    earned = utility = np.add(mean, users.log_contention, out=mean)
    if cells > 1 or config.sampled:
        at = np.arange(len(channel))[:, None], now.cell, channel
        penalty = (felt - total)[at]
        others = np.maximum(others - penalty, 0)
    if config.sampled:
        others = np.maximum(drawn_loads(config, users, now, channel)[at] - users.load, 0)
        log_rate = np.take_along_axis(now.log_rates, channel[..., None], axis=-1)[..., 0]
        earned = log_rate + users.log_contention - others - penalty
    figures = utility, regret, earned - advice.cost, others
    return Outcome(users, now, advice, played, moved, total, channel, *figures)


def drawn_loads(config: Config, users: Users, links: Links, channel: Array) -> Array:
    """(networks, cells, k): the load of the users who drew each channel."""
    shape = len(channel), *config.exists.shape
    place = (np.arange(shape[0])[:, None] * shape[1] + links.cell) * shape[2] + channel
    return np.bincount(place.ravel(), users.load.ravel(), np.prod(shape)).reshape(shape)
