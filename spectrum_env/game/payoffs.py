"""The aggregative game: who interferes with whom, and what each user earns.

Q[d]      = sum_l load[l] P[l,d]                       over the users l of one cell
U[i,d]    = ln C[i,d] + ln p[i] - (Q[d] - load[i] P[i,d])
u[i]      = sum_d P[i,d] U[i,d]
regret[i] = max_d U[i,d] - u[i]

Under another utility f, U[i,d] = f(C[i,d], p[i], I[i,d]). A user's own f is given the others' mean
load, I = Q[d] - load[i] P[i,d]. An α-fair one is given the load that makes U its expectation over
the others' draws of a channel. With b = 1 - α, that is

I[i,d] = -1/b sum_{l != i} ln(1 + P[l,d] (exp(-b load[l]) - 1))

An idle user has P = 0.
"""

import numpy as np

from spectrum_env import engine
from spectrum_env.game.config import Config
from spectrum_env.game.state import Links, Outcome, State, Users
from spectrum_env.scenarios.radio import FLOOR_RATE
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Stream, splitmix_keys


def access(config: Config, state: State, own: Array) -> Outcome:
    """Users transmit: as suggested, on the channels that they reach, or on their `own` choice.

    Each also draws a channel, where its interference is the others' load.
    """
    users, now, advice, cells = state.users, state.now, state.advice, len(config.channels)
    played, moved = engine.mixture(advice.suggestion, now.rates, own)
    if (active := now.active) is not None:
        played *= active[..., None]
        users = users._replace(load=users.load * active, airtime=users.airtime * active)
    total = felt = engine.totals(played, users.load, now.cell, cells)
    if cells > 1:  # A channel that a cell lacks counts as its busiest: it is no refuge.
        felt = total + ~config.exists * total.max(axis=-1, keepdims=True)
    draws = splitmix_keys(state.keys, Stream.ACCESS, state.step)
    mean, best, channel, others = engine.appraise(
        played, now.log_rates, felt, users.load, now.cell, draws
    )
    if config.utility:
        own_part = _felt_loads(config.utility.alpha, users.load, played)
        everyone = engine.totals(own_part, np.ones(users.load.shape), now.cell, cells)
        values = _values(config, users, now, everyone + (felt - total), own_part)
        mean, best = np.einsum("bid,bid->bi", played, values), values.max(axis=-1)
    regret = np.maximum(np.subtract(best, mean, out=best), 0, out=best)
    earned = utility = mean if config.utility else np.add(mean, users.log_contention, out=mean)
    if cells > 1 or config.sampled:
        at = np.arange(len(channel))[:, None], now.cell, channel
        penalty = (felt - total)[at]
        others = np.maximum(others - penalty, 0)
    if config.sampled:
        drawn, on = drawn_loads(config, users, now, channel), channel[..., None]
        others = np.maximum(drawn[at] - users.load, 0)
        if config.utility:
            sent = users.load[..., None] * (on == np.arange(played.shape[-1]))
            values = _values(config, users, now, drawn + felt - total, sent)
            earned = np.take_along_axis(values, on, axis=-1)[..., 0]
        else:
            log_rate = np.take_along_axis(now.log_rates, on, axis=-1)[..., 0]
            earned = log_rate + users.log_contention - others - penalty
    figures = [utility, regret, earned - advice.cost, others]
    if active is not None:
        moved, *figures = (np.where(active, each, 0.0) for each in (moved, *figures))
        channel = np.where(active, channel, -1)
    return Outcome(users, now, advice, played, moved, total, channel, *figures)


def _felt_loads(alpha: float | None, load: Array, played: Array) -> Array:
    """Each user's term of the sum I, on each channel."""
    if alpha is None or alpha == 1:
        return load[..., None] * played
    power = 1 - alpha
    return -np.log1p(played * np.expm1(-power * load)[..., None]) / power


def _values(config: Config, users: Users, links: Links, total: Array, own: Array) -> Array:
    """U under another utility than the logarithm, which is asked about one network at a time."""
    assert config.utility is not None
    values = engine.empty(*own.shape)
    for b, cell in enumerate(links.cell):
        loads = total[b] if len(total[b]) == 1 else total[b].T.take(cell, axis=1).T
        others = np.maximum(loads - own[b], 0)
        rates = np.maximum(links.rates[b], FLOOR_RATE)
        values[b] = config.utility(rates, users.contention[b, :, None].copy(), others)
    return values


def drawn_loads(config: Config, users: Users, links: Links, channel: Array) -> Array:
    """(networks, cells, k): the load of the users who drew each channel. The idle have none."""
    shape = len(channel), *config.exists.shape
    place = (np.arange(shape[0])[:, None] * shape[1] + links.cell) * shape[2] + channel.clip(0)
    return np.bincount(place.ravel(), users.load.ravel(), np.prod(shape)).reshape(shape)
