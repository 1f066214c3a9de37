"""Labelled data for a model of the loads.

Utility is linear in the loads, so a user who accesses labels all k channels, whichever it plays.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from spectrum_agents import informed_view as view
from spectrum_agents.evaluation.paired import flat
from spectrum_agents.informed_view import Features
from spectrum_env import Context, Fields, Networks
from spectrum_env.toolkit import Array

CLOSE_CALL = 0.05  # Nats. Only channels about this close to the best need to be told apart.


class Labels(NamedTuple):
    """One period of some users, with a row for each.

    `others` is the others' load on each channel, and `earned` what each would have paid: less ln p,
    less the cost of the report, and 0 for an idle user. `followed` is what a follower would play.
    """

    features: Features
    others: Array
    earned: Array
    followed: Array
    active: Array
    application: Array

    @classmethod
    def of(cls, game: Networks, features: Features, seen: Fields) -> "Labels":
        """Those of the seats in the period just played, from what they saw before it."""
        period, seats = game.last_period, (np.arange(game.n_networks)[:, None], game.seats)
        assert period is not None
        others = flat(period.others_load(game.seats))
        cost = (period.utility - period.reward)[seats].reshape(-1, 1)
        followed = (seen.suggestion + 1e-30) * (seen.rates > 0)
        followed /= followed.sum(axis=1, keepdims=True)
        earned = (seen.log_rates - others - cost) * seen.active[:, None]
        return cls(features, others, earned, followed, seen.active, seen.application)

    @classmethod
    def joined(cls, parts: list["Labels"]) -> "Labels":
        """The rows of all, one after another."""
        features, *rest = zip(*parts, strict=True)
        whole = Features(*map(np.concatenate, zip(*features, strict=True)))
        return cls(whole, *map(np.concatenate, rest))

    def only(self, rows: Array) -> "Labels":
        """Some of the rows."""
        return Labels(self.features.only(rows), *(each[rows] for each in self[1:]))

    def weights(self, values: Array) -> Array:
        """What each channel's label counts for: most if a model's `values` put it near the best."""
        reachable = np.isfinite(self.features.log_rates)
        weight = 0.9 * softmax(values / CLOSE_CALL, axis=1) + 0.08 * self.followed
        return (weight + 0.02 * reachable / reachable.sum(axis=1, keepdims=True)).astype(np.float32)

    def moments(self, values: Array) -> Array:
        """The sums of products for a regression of the differences between channels in question.

        Its columns are `features.products()`, one for each channel, and the load. A product's user
        part is the same on every channel, so the sum over channels is taken first, without it.
        """
        (users, k, size), user = self.features.channel.shape, self.features.user
        weight, split = self.weights(values), size * user.shape[1]
        columns = np.concatenate([self.features.channel, self.others[..., None]], -1, dtype="f4")
        centred = columns - weight[:, None] @ columns
        weighted = weight[..., None] * centred
        inner = weighted.mT @ centred
        pairs = (user[:, :, None] * user[:, None]).reshape(users, -1)
        square = inner[:, :-1, :-1].reshape(users, -1).T @ pairs
        square = square.reshape(size, size, *[user.shape[1]] * 2).transpose(0, 2, 1, 3)
        by_channel = (weighted.reshape(users, -1).T @ user).reshape(k, size + 1, -1)

        upper = np.zeros((split + k + 1,) * 2)
        upper[:split, :split] = square.reshape(split, split)
        upper[:split, split:-1] = by_channel[:, :-1].reshape(k, split).T
        upper[:split, -1] = (inner[:, :-1, -1].T @ user).ravel()
        upper[split:-1, split:-1] = np.diag(weight.sum(axis=0)) - weight.T @ weight
        upper[split:-1, -1] = weighted[..., -1].sum(axis=0)
        upper[-1, -1] = inner[:, -1, -1].sum()
        return np.triu(upper) + np.triu(upper, 1).T


def differences(columns: Array, weight: Array) -> Array:
    """(users × k, columns): rows for a weighted regression of the differences between channels."""
    weight = weight[..., None]
    return flat((columns - weight.mT @ columns) * np.sqrt(weight))


def with_followers(game: Networks, count: int | None, rng: np.random.Generator) -> Networks:
    """A copy with up to `count` seats for users with no background; if all have one, for a few.

    None seats as many as it can. A count seats them in a random order, so its first are a sample.
    """
    free, n = game.roster().role < 0, game.layout.n_users
    if count is None and free.all():  # In their own order, they are quicker to observe.
        return game.fork(n)
    count = min(count or n, int(free.sum(axis=1).min()) or max(n // 50, 1))
    return game.fork(np.argsort(rng.random(free.shape) - free, axis=1)[:, :count])


def episode(game: Networks, plan: tuple[int, ...] = view.FOLLOWER) -> Iterator[Labels]:
    """Each period's labels, if every seat reports as this row of a plan says, and follows."""
    layout, first = game.layout, flat(game.observe())
    context, rows = Context(layout, np.random.default_rng(0)), np.tile(plan, (len(first), 1))
    observations = step(game, view.act(first, layout, rows))
    for _ in range(layout.periods):
        features, seen = view.see(observations, context, rows), layout.fields(observations)
        observations = step(game, view.act(observations, layout, rows))
        yield Labels.of(game, features, seen)


def step(game: Networks, actions: Array) -> Array:
    """Play a row of actions for each seat of each network, and return their observations so."""
    return flat(game.step(actions.reshape(game.n_networks, -1, actions.shape[1])).observations)
