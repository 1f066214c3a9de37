"""Policies that report the truth and follow their suggestion."""

from dataclasses import dataclass

import numpy as np

from spectrum_baselines.sensing import mean_load, sensed_now
from spectrum_env import Context, Fields, Layout
from spectrum_env.toolkit import Array

MOVE_RATE = 0.05  # The largest share of a cell's users that leaves in one period


def truthful(observations: Array, context: Context) -> Array:
    """Opt in, report the truth and follow."""
    return context.layout.action(len(observations))


@dataclass(frozen=True)
class Move:
    """Follow truthfully, and in every period move to the neighbouring cell in one `direction`."""

    direction: int

    @property
    def name(self) -> str:
        return f"move-{self.direction}"

    def __call__(self, observations: Array, context: Context) -> Array:
        if not context.layout.mobile:
            raise ValueError(f"{self.name} needs a city, such as scenario='city'")
        return context.layout.action(len(observations), move=self.direction)


def move_emptiest(observations: Array, context: Context) -> Array:
    """Follow truthfully, and move to the neighbouring cell with the least load, if that pays."""
    layout, seen = context.layout, context.layout.fields(observations)
    if not layout.mobile:
        raise ValueError("move-emptiest needs a city, such as scenario='city'")
    crowding = _crowding(seen, layout)
    advantage = _less_its_cost(crowding[:, :1] - crowding, seen, layout)
    return layout.action(len(observations), move=advantage.argmax(axis=1))


def _crowding(seen: Fields, layout: Layout) -> Array:
    """(users, 7): the others' mean load on a channel, in one's own cell and in each neighbour."""
    rivals = seen.cell_users - (np.arange(7) == 0)
    return layout.loads.mean() * rivals / np.maximum(seen.cell_channels, 1)


def _less_its_cost(advantage: Array, seen: Fields, layout: Layout) -> Array:
    """Each move's advantage a period, with its cost spread over the periods that are left."""
    periods_left = np.maximum(seen.time_left * (layout.periods + 1) - 1, 1)
    advantage = advantage - layout.move_cost / periods_left[:, None]
    advantage = np.where(seen.cell_channels > 0, advantage, -np.inf)
    advantage[:, 0] = 0
    return advantage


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
    crowding = _crowding(seen, layout)
    advantage = crowding[:, :1] - crowding

    if seen.last_channel.min() >= 0:  # A cell is known by its two public counts.
        label = channels.astype(np.int64) * (layout.n_users + 1) + users.astype(np.int64)
        known, home = np.unique(label[:, 0], return_inverse=True)
        followed = seen.suggestion * (seen.rates > 0) + 1e-12
        _, sensed, weight = sensed_now(seen, layout)
        earned = np.average(seen.log_rates, axis=1, weights=followed) - mean_load(seen, layout)
        earned -= weight * sensed
        utility = np.bincount(home, earned) / np.bincount(home)
        index = np.minimum(np.searchsorted(known, label), len(known) - 1)
        pooled = utility[index] - utility[home, None]
        advantage = np.where(known[index] == label, pooled, advantage)

    advantage = _less_its_cost(advantage, seen, layout)
    chance = MOVE_RATE * advantage.max(axis=1) / (crowding[:, 0] + layout.loads.mean())
    goes = context.rng.random(count) < np.minimum(chance, MOVE_RATE)
    return layout.action(count, move=advantage.argmax(axis=1) * goes)
