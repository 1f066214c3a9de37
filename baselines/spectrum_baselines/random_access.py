"""The field's rules for random access, which use no mediator. They may stay silent if allowed."""

import numpy as np

from spectrum_baselines.sensing import cell_sizes
from spectrum_env import Context, Fields, Layout
from spectrum_env.toolkit import Array

#: Of a user with no seat, in `musical_chairs`: the chance of trying again at once after a
#: collision, and the periods in which one who has left loses half of its eagerness. Both were
#: chosen on `collisions-6`.
RETRY, PATIENCE = 0.9, 1.0


def silent(observations: Array, context: Context) -> Array:
    """Report the truth, and send nothing."""
    return context.layout.action(len(observations), silent=True)


def aloha(observations: Array, context: Context) -> Array:
    """Opt out, take a random channel, and send so that a slot has one transmission on average."""
    layout, seen = context.layout, context.layout.fields(observations)
    return _trying(seen, context, _best_chance(seen, layout), stays=False)


def musical_chairs(observations: Array, context: Context) -> Array:
    """Opt out, stay on a channel after an ACK, and otherwise try a random one.

    It is after Rosenski, Shamir and Szlak, "Multi-Player Bandits: A Musical Chairs Approach"
    (2016), but remembers only the last period. Users may outnumber channels, so one with no seat
    tries less and less often.
    """
    layout, seen = context.layout, context.layout.fields(observations)
    if not layout.slots:
        raise ValueError("musical-chairs needs ACKs: a game with slots")
    period = np.maximum((1 - seen.time_left) * (layout.periods + 1) - 1, 0)
    chance = _best_chance(seen, layout) * 0.5 ** (period / PATIENCE)
    chance = np.where(seen.attempts > 0, np.maximum(chance, RETRY), chance)
    return _trying(seen, context, chance, stays=seen.acks > 0)


def _best_chance(seen: Fields, layout: Layout) -> Array:
    users, channels = cell_sizes(seen, layout)
    contention = -np.expm1(-layout.loads).mean()
    return np.minimum(channels / (users * layout.activity * contention), 1)


def _trying(seen: Fields, context: Context, chance: Array, stays: Array | bool) -> Array:
    """Whoever `stays` keeps its channel. Any other sends on a random one with this `chance`."""
    layout, rng = context.layout, context.rng
    drawn = (rng.random(seen.rates.shape) + (seen.rates > 0)).argmax(axis=1)
    sends = stays | (rng.random(len(drawn)) < chance) | (not layout.silence)
    access = np.where(stays, seen.last_channel, drawn)
    return layout.action(len(access), opt_out=True, access=access, silent=~sends)
