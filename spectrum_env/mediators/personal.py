"""`personal`, our mediator for small cells: `tracker`, and a prior from each user's own reports.

Channels that have been fast for one user are fast for most, and so crowded. After c reports, user i
therefore has a prior for the loads, with a public variance W, which costs no privacy:

    prior[i] ∝ c / (c + patience) × (by_log × mean ln report + by_mean × ln mean report)

It is mixed with `tracker`'s prices π, whose variance after this period should be V:

    w           = V / (V + W)
    response[i] = softmax(β (score[i] − w prior[i]) − (1 − w)^heed (β − 1) π)

The sharpness β grows as the variance of that mix falls. The rounds are `tracker`'s. A heavy user's
last response is softer than a light one's, since it alone moves a small cell's loads.
The options were fitted by this command. The constants below were chosen to suit `dynamic` and
opt-outs.

    spectrum-env tune --mediator personal --afresh --welfare 0.3 --generations 24 --game \\
        n_users=50 n_users=100 n_users=300 n_users=1000 \\
        n_users=300,budget=episode n_users=1000,budget=episode
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from spectrum_env.mediators.board import Board, Users
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Memory, Public
from spectrum_env.mediators.kalman import Belief
from spectrum_env.mediators.tracker import (
    MOST_SHARPNESS,
    Plan,
    Rule,
    State,
    Tracker,
    response_weight,
)
from spectrum_env.privacy import gaussian_mu
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

FEWEST_ROUNDS = 3
BEARS = np.inf  # Any noise, since the prior needs no publication
LEAST_SENSING, MOST_SENSING = 0.05, 0.3  # Shares of μ², without and with signs of outsiders
CLEAR = 14.0  # Users on a channel, times μ, from which sensing is worth its full share at once
DEEPEST_FADE = -7.0  # A lower score says no more of a channel's usual rate.
LEAST_MEAN = 1e-3  # Nor does a lower mean report.
FORGETTING = 8.0  # A period divides the weight of past reports by 1 + this × the volatility.
STALENESS = 3.0  # The prior's variance grows by this × the volatility × `fading`.
JUMPS = 2.0  # A response's variance counts 1 + this × the volatility times.
LEAST_RATIO, MOST_RATIO = 0.1, 10  # Of the mean load to a user's own, as far as it counts
LEAST_OPTION, MOST_OPTION = 1e-9, 100  # The valid values. `ranges` only says where to search.


class History(NamedTuple):
    """A user's memory: how many reports it counts, their mean logarithm and their mean."""

    reports: Any
    log: Any
    mean: Any


def visible_outsiders(public: Public) -> float:
    """From 0 to 1: how well the load of outsiders would show through the noise."""
    crowd = public.n_users * public.activity / public.n_channels
    return min(crowd * gaussian_mu(public.epsilon, public.delta) / CLEAR, 1) ** 2


@configurable
class Personal(Tracker):
    """Tracks the loads, and lets each user lean on its own history as far as they are unsure."""

    name: ClassVar[str] = "personal"
    ranges: ClassVar[dict[str, tuple[float, float]]] = {
        **{"by_log": (0.0, 0.5), "by_mean": (0.5, 1.0), "patience": (0.2, 0.7)},
        **{"bias": (3e-4, 1e-2), "fading": (3e-3, 0.05), "foresight": (0.05, 1.0)},
        **{"sure": (0.15, 0.4), "climb": (1.0, 1.9), "caution": (1.5, 20.0)},
        **{"probing": (2.0, 6.5), "sharpest": (1.0, 3.0), "elasticity": (2.5, 7.0)},
        **{"heed": (0.6, 1.2), "lumps": (0.5, 10.0), "spreading": (0.0, 2.5)},
        **{"haste": (1.0, 2.0), "last": (2.0, 60.0)},
    }
    by_log: float = 0.2338  # The load that the prior expects per nat of mean log rate,
    by_mean: float = 0.7885  # and per nat of log mean rate
    patience: float = 0.5269  # The periods after which it has half of that size
    bias: float = 0.001284  # Its variance in the long run,
    fading: float = 0.01115  # and what more it has after one period
    foresight: float = 0.1483  # The share of a period's best precision that is counted on
    sure: float = 0.3018  # The error, in nats, at which the sharpness starts to climb,
    climb: float = 1.5519  # the power with which it does,
    caution: float = 6.657  # and what the prior's variance counts for there
    probing: float = 4.86  # The least sharpness of a response that is published
    sharpest: float = 2.47  # The most, times the error that a period leaves
    elasticity: float = 5.515  # As `tracker`'s constant
    heed: float = 0.8867  # Prices get the weight that the prior leaves, to this power.
    lumps: float = 3.783  # What the fading of a few users adds to the prior's error
    spreading: float = 1.858  # The last response sharpens as the load to minus this power.
    haste: float = 1.368  # Of an episode's budget, period t gets about t to the minus this.
    last: float = 18.96  # The weight of the response that is not published

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, (low, _) in self.ranges.items():
            checks.number(name, getattr(self, name), LEAST_OPTION if low else 0, MOST_OPTION)

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """A weighted mean of each user's responses to its prior and the prices."""
        plan, state = self.plan(board.mu, public, FEWEST_ROUNDS), State.of(board.memory)
        self.sense(board.sensed(), state, plan, public)
        sigma = board.listen(LEAST_SENSING + (MOST_SENSING - LEAST_SENSING) * state.outsiders)
        guard, weight = self.guard(board, public, BEARS), self.user_weights(users, plan, public)
        share = (board.left - guard.share) / plan.rounds
        rule = self.rule(users, board, public, plan, state, share)
        done = self.run_rounds(users, board, public, plan, state, rule, weight, share)
        self.carry_over(done.price, sigma, state, plan, public)
        board.memory.update(state.as_memory())

        wanted, variance = rule.aim(done.price.variance.mean())
        lightness = np.clip(public.mean_load / users.load, LEAST_RATIO, MOST_RATIO)
        last = rule.response(users, done.price.mean, 1 + (wanted - 1) * lightness**self.spreading)
        advice = done.advice(last, self.last * response_weight(plan.rounds, variance, plan))
        return guard(advice, users, board, public)

    def prior(self, users: Users, board: Board, plan: Plan, public: Public) -> Belief:
        """Add this period's report to each user's history, and read the loads from that."""
        old, decay = History(**users.memory), 1 / (1 + FORGETTING * public.volatility)
        joined = np.where(users.application < 0, 0, 1)
        count = np.maximum(exact := decay * old.reports + joined, 1)
        new = History(
            exact,
            old.log + joined / count * (np.maximum(users.score, DEEPEST_FADE) - old.log),
            old.mean + joined / count * (users.strategy - old.mean),
        )
        users.memory.update(new._asdict())
        age = board.memory["age"] = decay * board.memory["age"] + 1  # The count, if all report
        usual = self.by_log * new.log + self.by_mean * np.log(new.mean + LEAST_MEAN)
        return Belief(
            (1 - 1 / plan.steepest) * count / (count + self.patience) * usual,
            self.bias + self.fading / age + STALENESS * self.fading * public.volatility,
        )

    def rule(
        self, users: Users, board: Board, public: Public, plan: Plan, state: State, share: Any
    ) -> Rule:
        """The mix of the prior and the prices, and the sharpness that its error allows."""
        prior = self.prior(users, board, plan, public)
        precision = self.foresight * (plan.steepest / board.sigma(1, plan.heaviest)) ** 2
        expected = 1 / (1 / (state.price.variance.mean() + plan.fading) + precision)
        w = expected / (expected + prior.variance)
        price_weight = (1 - w) ** self.heed
        own = plan.floor + w**2 * (self.caution * prior.variance + self.lumps * plan.fading)
        final = board.sigma(share, plan.heaviest) ** 2 / plan.rounds / plan.steepest**2
        most = np.minimum(self.sharpest / np.sqrt(own + price_weight**2 * final), MOST_SHARPNESS)

        def aim(variance: Any) -> tuple[Any, Any]:
            error = (own + price_weight**2 * variance) * (1 + JUMPS * public.volatility)
            return 1 + np.minimum((self.sure**2 / error) ** self.climb, most), error

        return Rule(aim, users.score - w * prior.mean, price_weight, self.probing, self.elasticity)

    def initial_memory(self, public: Public) -> Memory:
        """As `tracker`'s, but outsiders are sought only as far as they would show."""
        return super().initial_memory(public) | {"age": 0.0, "outsiders": visible_outsiders(public)}

    def initial_user_memory(self, public: Public) -> Memory:
        """No report yet."""
        level = np.full(public.n_channels, 1 / public.n_channels)
        return History(0.0, np.log(level), level)._asdict()

    def spending(self, public: Public) -> Array:
        """As `tracker`'s, but level within stretches that double."""
        stretch = 2 ** np.ceil(np.log2(np.arange(1, public.periods + 1)))
        return self.front_loaded(stretch, self.haste, public)
