"""Our mediator for small cells: `tracker`, and what each user can tell from its own past reports.

Channels that have been fast for one user are fast for most, and so crowded. That hunch is the
user's own, and costs no privacy. Each user believes in a mix of it and the public prices, each
weighted by the other's doubt. Heavy users are told to spread out more than light ones, since each
makes a lump in the loads. docs/tuning.md has the command that fits the constants.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spectrum_env.mediators.board import Board, Users
from spectrum_env.mediators.protocol import Memory, Public
from spectrum_env.mediators.tracker import (
    MODEL_ERROR,
    ROUNDS_AT_UNIT_NOISE,
    Plan,
    Today,
    Tracker,
)
from spectrum_env.privacy import gaussian_mu
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

FEWEST_ROUNDS = 3
JUMPS = 2.0  # Errors count for more where channels jump: this much, over the volatility
CLEAR = 14.0  # Users on a channel, times μ, from which sensing is worth its full share at once
LEAST_SENSING, MOST_SENSING = 0.05, 0.3  # Shares of μ², without and with signs of outsiders
DEEPEST_FADE = -7.0  # A lower score says no more of a channel's usual rate.
FORGETTING, STALENESS = 8.0, 3.0  # Of past reports, and the doubt that it adds; over the volatility


class Hunch(NamedTuple):
    """Each user's own `price` of every channel, and the public `doubt` and `weight` of those."""

    price: Any
    doubt: Any
    weight: Any


@dataclass(frozen=True)
class Personal(Tracker):
    """Tracks the loads, and lets each user lean on its own history as far as they are in doubt."""

    name: ClassVar[str] = "personal"
    ranges: ClassVar[dict[str, tuple[float, float]]] = {
        **{"by_log": (0.0, 0.5), "by_mean": (0.5, 1.0), "patience": (0.2, 0.7)},
        **{"bias": (3e-4, 1e-2), "fading": (3e-3, 0.05), "foresight": (0.05, 1.0)},
        **{"sure": (0.15, 0.4), "climb": (1.0, 1.9), "caution": (1.5, 20.0)},
        **{"probing": (2.0, 6.5), "sharpest": (1.0, 3.0), "elasticity": (2.5, 7.0)},
        **{"heed": (0.6, 1.2), "lumps": (0.5, 10.0), "spreading": (0.0, 2.5)},
        **{"haste": (1.0, 2.0), "last": (2.0, 60.0)},
    }
    by_log: float = 0.2338  # The load that a hunch expects per nat of mean log rate,
    by_mean: float = 0.7885  # and per nat of log mean rate
    patience: float = 0.5269  # The periods after which it has half of that size
    bias: float = 0.001284  # Its doubt in the long run,
    fading: float = 0.01115  # and what more it has after one period
    foresight: float = 0.1483  # The share of a period's best precision that is counted on
    sure: float = 0.3018  # The error, in nats, at which the sharpness starts to climb,
    climb: float = 1.5519  # the power with which it does,
    caution: float = 6.657  # and what a hunch's doubt counts for there
    probing: float = 4.86  # The least sharpness of a response that is published
    sharpest: float = 2.47  # The most, times the error that a period leaves
    elasticity: float = 5.515
    heed: float = 0.8867  # Prices get the weight that hunches leave, to this power.
    lumps: float = 3.783  # What the luck of a few users adds to a hunch's error
    spreading: float = 1.858  # The last response sharpens as the load to minus this power.
    haste: float = 1.368  # Of an episode's budget, period t gets about t to the minus this.
    last: float = 18.96  # The weight of the response that is not published

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, (low, _) in self.ranges.items():  # A range is where to search; more is valid.
            checks.number(name, getattr(self, name), 1e-9 if low else 0, 100)

    def initial_memory(self, public: Public) -> Memory:
        """`age` is a hunch's, in periods. Outsiders are sought as far as they would show."""
        crowd = public.n_users * public.activity / public.n_channels
        clarity = crowd * gaussian_mu(public.epsilon, public.delta)
        return super().initial_memory(public) | {
            "age": 0.0,
            "outsiders": min(clarity / CLEAR, 1) ** 2,
        }

    def initial_user_memory(self, public: Public) -> Memory:
        """How many reports a user remembers, and the means of their logarithms and of them."""
        level = np.full(public.n_channels, 1 / public.n_channels)
        return {"count": 0.0, "log": np.log(level), "mean": level}

    def spending(self, public: Public) -> Array:
        """As `tracker`'s, but level within stretches that double."""
        even, mean = gaussian_mu(public.epsilon, public.delta), public.mean_load
        stretch = 2 ** np.ceil(np.log2(np.arange(1, public.periods + 1)))
        early = stretch ** -(self.haste / (1 + 50 * public.volatility))
        return 0.75 * (mean + 2 * public.volatility) * (even / mean) ** 2 + early / early.mean()

    def plan(self, mu: float, public: Public) -> Plan:
        """With few rounds where there is much noise."""
        plan = super().plan(mu, public)
        useful = ROUNDS_AT_UNIT_NOISE * public.channel_load * mu / (math.sqrt(2) * plan.heaviest)
        rounds = min(max(round(useful), FEWEST_ROUNDS), plan.rounds)
        return plan._replace(rounds=self.rounds or rounds)

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """A weighted mean of each user's responses to what it believes."""
        plan, memory = self.plan(board.mu, public), board.memory
        if (sensed := board.sensed()) is not None:
            self.hear(sensed, memory, plan, public)
        sigma = board.listen(LEAST_SENSING + (MOST_SENSING - LEAST_SENSING) * memory["outsiders"])
        today = self.settle(users, self.hunch(users, board, plan, public), board, plan, public)
        self.remember(today, sigma, memory, plan, public)
        return today.responses / today.weights

    def hunch(self, users: Users, board: Board, plan: Plan, public: Public) -> Hunch:
        """Add today's report to each user's history, and read the loads from that."""
        own, kept = users.memory, 1 / (1 + FORGETTING * public.volatility)
        joined, score = np.where(users.application < 0, 0, 1), np.maximum(users.score, DEEPEST_FADE)
        own["count"] = kept * own["count"] + joined
        count = np.maximum(own["count"], 1)
        own["log"] = own["log"] + joined / count * (score - own["log"])
        own["mean"] = own["mean"] + joined / count * (users.strategy - own["mean"])
        usual = self.by_log * own["log"] + self.by_mean * np.log(own["mean"] + 1e-3)
        price = (1 - 1 / plan.steepest) * count / (count + self.patience) * usual

        age = board.memory["age"] = kept * board.memory["age"] + 1
        doubt = self.bias + self.fading / age + STALENESS * self.fading * public.volatility
        precision = self.foresight * (plan.steepest / board.sigma(1, plan.heaviest)) ** 2
        public_doubt = 1 / (1 / (board.memory["doubt"].mean() + plan.luck) + precision)
        return Hunch(price, doubt, public_doubt / (public_doubt + doubt))

    def settle(self, users: Users, hunch: Hunch, board: Board, plan: Plan, public: Public) -> Today:
        """The rounds: users respond, their loads are published, and Kalman's step follows."""
        memory, level, rounds = board.memory, public.channel_load, plan.rounds
        weight = public.mean_load + plan.kept * (users.load - public.mean_load)
        weight, share = np.where(users.application < 0, 0, weight), board.left / rounds
        noise = board.sigma(share, plan.heaviest) ** 2
        score, heeded = users.score - hunch.weight * hunch.price, (1 - hunch.weight) ** self.heed
        own_error = plan.floor + hunch.weight**2 * (
            self.caution * hunch.doubt + self.lumps * plan.luck
        )
        most = self.sharpest / np.sqrt(own_error + heeded**2 * noise / rounds / plan.steepest**2)
        price, doubt = memory["price"], memory["doubt"] + plan.luck
        nothing: Any = 0.0
        advice = weights = trend = anchor = sharpness = nothing

        def aim(done: int) -> tuple[Any, Any]:
            """The sharpness that the doubt allows, and what a response is then worth."""
            error = (own_error + heeded**2 * doubt.mean()) * (1 + JUMPS * public.volatility)
            wanted = 1 + np.minimum((self.sure**2 / error) ** self.climb, np.minimum(most, 3000))
            return wanted, np.clip((done + 1) / rounds * 1e-4 / error, 1e-8, 1e8) ** 1.4

        for t in range(rounds):
            wanted, worth = aim(t)
            worth, wanted = worth * (wanted >= self.probing), np.maximum(wanted, self.probing)
            # A sharpness that changes in few, large steps is much faster to play.
            steady = (sharpness < 1.5 * wanted) & (wanted < 1.5 * sharpness)
            steady = steady & (sharpness * np.ptp(price - anchor) <= 20)
            sharpness, anchor = np.where(steady, sharpness, wanted), np.where(steady, anchor, price)
            response = users.respond(heeded * (1 - 1 / sharpness) * price, sharpness, score)
            advice, weights = advice + worth * response, weights + worth
            loads = board.publish(response, weight=weight, bound=plan.heaviest, share=share)
            slope = 1 + heeded * level * (sharpness - 1) / (1 + sharpness / self.elasticity)
            excess, blur = loads + memory["offset"] - price, noise + (MODEL_ERROR * level) ** 2
            price, doubt, trend = self.correct(excess, price, doubt, trend, slope, blur, memory)

        wanted, worth = aim(rounds)
        own = 1 + (wanted - 1) * np.clip(public.mean_load / users.load, 0.1, 10) ** self.spreading
        advice = advice + self.last * worth * users.respond(
            heeded * (1 - 1 / own) * price, own, score
        )
        return Today(advice, weights + self.last * worth, price, doubt, slope, nothing)
