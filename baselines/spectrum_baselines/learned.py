"""The strongest rule with no mediator that we know. It is learned anew for each game.

Each user predicts every channel's load from its own history, and responds. One linear model for
each period is fitted, with damping, to the loads that such users themselves cause.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spectrum_env import Context, Fields, Networks
from spectrum_env.toolkit import Array, checks

ROUNDS, DAMPING, USERS_PER_ROUND, MOST_EPISODES = 25, 0.15, 1500, 30
SHARPEST = 12.0
FEATURES, LOWEST = 9, -3.0  # A lower log rate says no more.


@dataclass(frozen=True, eq=False)
class Learned:
    """A policy that opts out, predicts each channel's load, and responds. `fit` makes one."""

    name: ClassVar[str] = "learned"
    weights: Array

    @classmethod
    def fit(
        cls,
        seed_of: Callable[[int], int] = int,
        *,
        share: float = 1.0,
        others: Any = None,
        on_round: Callable[[float], None] | None = None,
        **game: Any,
    ) -> "Learned":
        """Fit the rule to a game.

        Parameters
        ----------
        seed_of : callable, optional
            Gives the seed of each training episode from its number. By default that is the seed.
        share : float, default 1
            The share of the users who play this rule.
        others : policy, optional
            What the other users play. By default they are truthful followers.
        on_round : callable, optional
            Is called before each round of fitting, with the share of the rounds that is done.
        **game
            Keywords of the game, as `spectrum_env.Networks` takes them.

        Returns
        -------
        Learned
            A policy for games with at most as many periods.
        """
        n = Networks(**game).layout.n_users
        seats = max(round(checks.number("share", share, 0, 1) * n), 1)
        networks = Networks(seats=seats, background=others if seats < n else None, **game)
        layout, episodes = networks.layout, min(-(-USERS_PER_ROUND // n), MOST_EPISODES)
        policy = cls(np.tile(0.8 * np.eye(FEATURES)[1], (layout.periods, 1)))
        for done in range(ROUNDS):
            if on_round:
                on_round(done / ROUNDS)
            gram, moment = np.zeros((layout.periods, FEATURES, FEATURES)), 0 * policy.weights
            for episode in range(done * episodes, (done + 1) * episodes):
                own_seed = seed_of(episode)
                observations = networks.reset(own_seed)[0]
                context = Context(layout, np.random.default_rng(own_seed))
                for t in range(-1, layout.periods):
                    actions, features = _respond(policy.weights, observations, context)
                    observations = networks.step(actions[None]).observations[0]
                    if (period := networks.last_period) and features is not None:
                        mine = (period.load[..., None] * period.played)[0, :seats]
                        loads = period.channel_load[0, period.cell[0, :seats]] - mine
                        rows = features.reshape(FEATURES, -1).astype(float)
                        gram[t] += rows @ rows.T
                        moment[t] += rows @ loads.ravel()
            fit = np.linalg.solve(gram + 1e-3 * np.eye(FEATURES), moment[..., None])[..., 0]
            policy = cls(policy.weights + DAMPING * (fit - policy.weights))
        return policy

    def __call__(self, observations: Array, context: Context) -> Array:
        return _respond(self.weights, observations, context)[0]


def _respond(weights: Array, observations: Array, context: Context) -> tuple[Array, Array | None]:
    """The actions, and the features behind them. Nothing is accessed in the first step."""
    layout, seen = context.layout, context.layout.fields(observations)
    period = context.memory["period"] = context.memory.get("period", -1) + 1
    if not period:
        return layout.action(len(observations), opt_out=True), None
    features = _features(seen, context, period)
    loads = np.tensordot(weights[period - 1], features, 1)
    value = np.where(seen.rates > 0, seen.log_rates - loads, -np.inf)
    value = min(2 + 2.5 * period, SHARPEST) * (value - value.max(axis=1, keepdims=True))
    access = np.exp(value) / np.exp(value).sum(axis=1, keepdims=True)
    return layout.action(len(access), opt_out=True, access=access, rng=context.rng), features


def _features(seen: Fields, context: Context, period: int) -> Array:
    """(FEATURES, users, k), each centred over the channels: the rates so far, and sensed loads."""
    layout, now = context.layout, np.maximum(seen.log_rates, LOWEST)
    logs, squares, rates, top, tries, excess = context.memory.setdefault(
        "history", np.zeros((6, *now.shape), np.float32)
    )
    coming = np.maximum(seen.next_log_rates, LOWEST)
    for each in [now, coming] if period == 1 else [coming]:
        logs += each
        squares += each**2
        rates += np.exp(each)
        np.maximum(top, each - LOWEST, out=top)
    crowd: Any = layout.n_users / layout.n_channels
    if layout.mobile:
        crowd = seen.cell_users[:, 0] / seen.cell_channels[:, 0]
    users = np.flatnonzero(seen.last_channel >= 0)
    tried = users, seen.last_channel[users]
    tries[tried] = np.minimum(tries[tried] + 1, 3)
    sensed = seen.interference - layout.activity * layout.loads.mean() * crowd
    excess[tried] += (sensed[users] - excess[tried]) / tries[tried]
    usual, known = logs / (period + 1), tries > 0
    unsteady = np.minimum((squares / (period + 1) - usual**2).mean(axis=1, keepdims=True), 1)
    mean = np.log(rates) - np.log(rates).mean(axis=1, keepdims=True)
    by_rates = [now, mean, usual, top, unsteady * mean]
    features = np.array([*by_rates, excess, known * mean, known, tries / 3 * (excess - mean)])
    return features - features.mean(axis=2, keepdims=True)
