"""The aggregative game: who interferes with whom, and what each user earns.

Q[d]      = sum_l load[l] P[l,d]                       over the users l of one cell
U[i,d]    = ln C[i,d] + ln p[i] - (Q[d] - load[i] P[i,d])
u[i]      = sum_d P[i,d] U[i,d]
regret[i] = max_d U[i,d] - u[i]

Under another utility f, U[i,d] = f(C[i,d], p[i], I[i,d]). A user's own f is given the others' mean
load, I = Q[d] - load[i] P[i,d]. An α-fair one is given the load that makes U its expectation over
the others' draws of a channel. With b = 1 - α, that is

I[i,d] = -1/b sum_{l != i} ln(1 + P[l,d] (exp(-b load[l]) - 1))

An idle or a silent user has P = 0. Under slotted Aloha, a user's expected throughput is

x[i]      = p[i] sum_d P[i,d] C[i,d] prod_{l != i} (1 - airtime[l] P[l,d])

All that a transmission earns, and all that its user then observes, is decided here.
"""

from typing import Any

import numpy as np

from spectrum_env import engine
from spectrum_env.game.actions import Decision
from spectrum_env.game.config import Config
from spectrum_env.game.state import Links, Outcome, State, Users
from spectrum_env.scenarios.radio import FLOOR_RATE
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Stream, splitmix_keys


def access(config: Config, state: State, decision: Decision) -> Outcome:
    """Users transmit: as suggested, on the channels that they reach, or on their own choice.

    Each also draws a channel, where its interference is the others' load, and any slots.
    """
    users, now, advice, cells = state.users, state.now, state.advice, len(config.channels)
    played, moved = engine.mixture(advice.suggestion, now.rates, decision.access)
    sends, silent = now.active, decision.silent
    if silent is not None:
        sends, moved = ~silent if sends is None else sends & ~silent, np.where(silent, 1.0, moved)
    if sends is not None:
        played *= sends[..., None]
        users = users._replace(load=users.load * sends, airtime=users.airtime * sends)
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
    if silent is not None:
        unheard = _unheard(config, users, now)
        mean, best = np.where(silent, unheard, mean), np.maximum(best, unheard)
    if sends is not None:
        channel = np.where(sends, channel, -1)
    regret = np.maximum(np.subtract(best, mean, out=best), 0, out=best)
    earned = utility = mean if config.utility else np.add(mean, users.log_contention, out=mean)
    if cells > 1 or config.sampled:
        at = np.arange(len(channel))[:, None], now.cell, channel
        penalty = (felt - total)[at]
        others = np.maximum(others - penalty, 0)
    attempts = acks = None
    if slots := config.layout.slots:
        medium = np.where(channel < 0, -1, now.cell * played.shape[-1] + channel)
        keys = splitmix_keys(state.keys, Stream.SLOTS, state.step)
        attempts, acks = engine.aloha(medium, users.contention, slots, keys)
    if config.sampled:
        drawn, on = _drawn_loads(config, users, now, channel), channel[..., None]
        others = np.maximum(drawn[at] - users.load, 0)
        if slots and config.utility and config.utility.alpha == 0:  # It is paid what it delivered.
            earned = np.take_along_axis(now.rates, on, axis=-1)[..., 0] * acks / slots
        elif config.utility:
            sent = users.load[..., None] * (on == np.arange(played.shape[-1]))
            values = _values(config, users, now, drawn + felt - total, sent)
            earned = np.take_along_axis(values, on, axis=-1)[..., 0]
        else:
            log_rate = np.take_along_axis(now.log_rates, on, axis=-1)[..., 0]
            earned = log_rate + users.log_contention - others - penalty
    if silent is not None:
        earned, others = np.where(silent, unheard, earned), np.where(silent, 0.0, others)
    reward = earned - advice.cost
    if (ratio := config.scenario.local_ratio) < 1:
        reward = ratio * reward + (1 - ratio) * _cell_means(reward, now, cells)
    figures = [utility, regret, reward, others]
    if now.active is not None:
        moved, *figures = (np.where(now.active, each, 0.0) for each in (moved, *figures))
    return Outcome._make(
        [users, now, advice, played, moved, total, channel, *figures, attempts, acks]
    )


def throughput(
    played: Array, rates: Array, contention: Array, airtime: Array, cell: Array, of: Array
) -> Array:
    """x in Mbit/s, `of` some users of each network."""
    free = engine.totals(played, airtime, cell, int(cell.max()) + 1, chance=True)
    result = np.empty(of.shape)
    _throughput(of, played.mT, rates.mT, contention, airtime, cell, free, result)
    return result


@engine.compiled
def _throughput(
    of: Array,
    played: Array,
    rates: Array,
    contention: Array,
    airtime: Array,
    cell: Array,
    free: Array,
    result: Array,
) -> None:
    """From the chance that each channel is `free` of everyone, the user itself included."""
    for b in range(len(of)):
        for at in range(of.shape[1]):
            i, rate = of[b, at], 0.0
            for d in range(played.shape[1]):
                of_others = free[b, cell[b, i], d] / (1 - airtime[b, i] * played[b, d, i])
                rate += played[b, d, i] * rates[b, d, i] * of_others
            result[b, at] = contention[b, i] * rate


def sensed_loads(config: Config, last: Outcome) -> Array:
    """What a base station measures. As a user's interference, it is drawn if rewards are."""
    if config.sampled:
        return _drawn_loads(config, last.users, last.links, last.channel)
    return last.channel_load


def _cell_means(values: Array, links: Links, cells: int) -> Array:
    """For each user, the mean over the active users of its cell."""
    counted = np.ones(values.shape) if links.active is None else links.active
    place = (np.arange(len(values))[:, None] * cells + links.cell).ravel()
    total, count = (np.bincount(place, each.ravel()) for each in (values * counted, counted))
    return (total / np.maximum(count, 1))[place].reshape(values.shape)


def _unheard(config: Config, users: Users, links: Links) -> Any:
    """The utility of silence: that of a contention of 0."""
    if config.utility and config.utility.alpha is not None:
        return 0.0
    nothing = np.zeros(links.rates.shape)
    quiet = users._replace(contention=nothing[..., 0])
    return _values(config, quiet, links, nothing[:, :1], nothing).max(axis=-1)


def _felt_loads(alpha: float | None, load: Array, played: Array) -> Array:
    """Each user's term of the sum I, on each channel."""
    if alpha is None or alpha == 1:
        return load[..., None] * played
    power = 1 - alpha
    return -np.log1p(played * np.expm1(-power * load)[..., None]) / power


def _values(config: Config, users: Users, links: Links, total: Array, own: Array) -> Array:
    """U under another utility than the logarithm. A user's own sees one network at a time."""
    assert config.utility is not None
    if config.utility.alpha is not None and total.shape[1] == 1 and len(total) > 1:
        given = np.maximum(links.rates, FLOOR_RATE), users.contention, np.maximum(total - own, 0)
        rows = (each.reshape(users.load.size, -1) for each in given)
        return config.utility(*rows).reshape(own.shape)
    values = engine.empty(*own.shape)
    for b, cell in enumerate(links.cell):
        loads = total[b] if len(total[b]) == 1 else total[b].T.take(cell, axis=1).T
        others = np.maximum(loads - own[b], 0)
        rates = np.maximum(links.rates[b], FLOOR_RATE)
        values[b] = config.utility(rates, users.contention[b, :, None].copy(), others)
    return values


def _drawn_loads(config: Config, users: Users, links: Links, channel: Array) -> Array:
    """(networks, cells, k): the load of the users who drew each channel. The idle have none."""
    shape = len(channel), *config.exists.shape
    place = (np.arange(shape[0])[:, None] * shape[1] + links.cell) * shape[2] + channel.clip(0)
    return np.bincount(place.ravel(), users.load.ravel(), np.prod(shape)).reshape(shape)
