"""Policies that misreport."""

import numpy as np

from spectrum_env import Context
from spectrum_env.toolkit import Array


def lie_light(observations: Array, context: Context) -> Array:
    """Claim the lightest application, then follow."""
    return context.layout.action(len(observations), application=context.layout.loads.argmin())


def lie_heavy(observations: Array, context: Context) -> Array:
    """Claim the heaviest application, then follow."""
    return context.layout.action(len(observations), application=context.layout.loads.argmax())


def lie_channel(observations: Array, context: Context) -> Array:
    """Claim to want one's second-best channel and no other, then follow."""
    ranked = context.layout.fields(observations).next_log_rates.argsort(axis=1, kind="stable")
    return context.layout.action(len(observations), report=ranked[:, -2:][:, 0])


def lie_best(observations: Array, context: Context) -> Array:
    """Claim to want one's best channel and no other, then follow."""
    best = context.layout.fields(observations).next_log_rates.argmax(axis=1)
    return context.layout.action(len(observations), report=best)


def lie_light_mode(observations: Array, context: Context) -> Array:
    """Claim the lightest application, then take the suggestion's likeliest channel."""
    layout, access = context.layout, context.layout.fields(observations).likeliest
    return layout.action(len(observations), application=layout.loads.argmin(), access=access)


def lie_random(observations: Array, context: Context) -> Array:
    """Claim a random application and a random channel, then follow."""
    layout, count = context.layout, len(observations)
    application = context.rng.integers(len(layout.loads), size=count)
    report = context.rng.integers(layout.n_channels, size=count)
    return layout.action(count, application=application, report=report)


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
    keenest = np.argsort(others.max(axis=1) - seen.log_rates[:, cleared], kind="stable")
    keenest = keenest[: -(-layout.n_users // layout.n_channels)]
    access[keenest[seen.rates[keenest, cleared] > 0]] = cleared
    return layout.action(count, application=layout.loads.argmax(), report=claimed, access=access)
