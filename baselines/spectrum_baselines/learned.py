"""The strongest rule with no mediator that we know. It is learned anew for each game.

Each user predicts every channel's load from its own history, and responds. One linear model for
each period is fitted, with damping, to the loads that such users themselves cause. Measured
channels are not alike, so there each also gets a fixed price, and responses are as sharp as the
model's errors allow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spectrum_baselines.sensing import sensed_now
from spectrum_env import Context, Fields, Networks
from spectrum_env.toolkit import Array, checks

ROUNDS, DAMPING, USERS_PER_ROUND, MOST_EPISODES = 25, 0.15, 1500, 30
SHARPEST = 12.0  # That a response reaches with time alone
RESOLVE, SUREST = 6.0, 30.0  # The sharpness times the model's error, and the most of that sharpness
FEATURES, LOWEST = 9, -3.0  # A lower log rate says no more.


@dataclass(frozen=True, eq=False)
class Learned:
    """A policy that opts out, predicts each channel's load, and responds. `fit` makes one."""

    name: ClassVar[str] = "learned"
    weights: Array
    prices: Array
    sharpness: Array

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
        measured = "rates" in networks.description
        usual = np.minimum(2 + 2.5 * np.arange(1, layout.periods + 1), SHARPEST)
        weights = np.tile(0.8 * (not measured) * np.eye(FEATURES)[1], (layout.periods, 1))
        policy = cls(weights, np.zeros(layout.n_channels), usual)
        damping = DAMPING / max(networks.public().channel_load / len(networks.channels), 1)
        rounds = ROUNDS
        if measured:  # Sharp responses swing, unless the steps are many and grow short.
            rounds, episodes = 4 * ROUNDS, -(-episodes // 3)
        for done in range(rounds):
            if on_round:
                on_round(done / rounds)
            gram, moment = np.zeros((layout.periods, FEATURES, FEATURES)), 0 * policy.weights
            missed, squares = 0 * policy.prices, np.zeros(layout.periods)
            for episode in range(done * episodes, (done + 1) * episodes):
                own_seed = seed_of(episode)
                observations = networks.reset(own_seed)[0]
                context = Context(layout, np.random.default_rng(own_seed))
                for t in range(-1, layout.periods):
                    actions, features = _respond(policy, observations, context)
                    observations = networks.step(actions[None]).observations[0]
                    if (period := networks.last_period) and features is not None:
                        loads = period.others_load(networks.seats)[0]
                        loads = loads - loads.mean(axis=1, keepdims=True) - policy.prices
                        error = loads - np.tensordot(policy.weights[t], features, 1)
                        missed += error.mean(axis=0) / (episodes * layout.periods)
                        squares[t] += error.var() / episodes
                        rows = features.reshape(FEATURES, -1).astype(float)
                        gram[t] += rows @ rows.T
                        moment[t] += rows @ loads.ravel()
            fit = np.linalg.solve(gram + 1e-3 * np.eye(FEATURES), moment[..., None])[..., 0]
            sure = np.clip(measured * RESOLVE / np.sqrt(squares + 1e-12), usual, SUREST)
            step = damping * (1 - measured * done / rounds) ** 2
            policy = cls(
                policy.weights + step * (fit - policy.weights),
                policy.prices + step * measured * missed,
                policy.sharpness + DAMPING * (sure - policy.sharpness),
            )
        return policy

    def __call__(self, observations: Array, context: Context) -> Array:
        return _respond(self, observations, context)[0]


def _respond(policy: Learned, observations: Array, context: Context) -> tuple[Array, Array | None]:
    """The actions, and the features behind them. Nothing is accessed in the first step."""
    layout, seen = context.layout, context.layout.fields(observations)
    period = context.memory["period"] = context.memory.get("period", -1) + 1
    if not period:
        return layout.action(len(observations), opt_out=True), None
    features = _features(seen, context, period)
    loads = policy.prices + np.tensordot(policy.weights[period - 1], features, 1)
    value = np.where(seen.rates > 0, seen.log_rates - loads, -np.inf)
    value = policy.sharpness[period - 1] * (value - value.max(axis=1, keepdims=True))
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
    tried, sensed, weight = sensed_now(seen, layout)
    tries[tried] = np.minimum(tries[tried] + weight, 3)
    excess[tried] += weight * (sensed - excess[tried]) / np.maximum(tries[tried], 1)
    usual, known = logs / (period + 1), np.minimum(tries, 1)
    unsteady = np.minimum((squares / (period + 1) - usual**2).mean(axis=1, keepdims=True), 1)
    mean = np.log(rates) - np.log(rates).mean(axis=1, keepdims=True)
    by_rates = [now, mean, usual, top, unsteady * mean]
    features = np.array([*by_rates, excess, known * mean, known, tries / 3 * (excess - mean)])
    return features - features.mean(axis=2, keepdims=True)
