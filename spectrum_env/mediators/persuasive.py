"""`persuasive`, our mediator whose advice is each user's best reply.

Whatever a user could work out from its own reports and the board, the mediator can work out for it
at no cost in privacy. Advice that is already that user's best reply leaves nothing to gain.

The prices π estimate each channel's load less the mean load G, with a variance V. In each round

    response[i] = softmax(β score[i] − (β − SOFTENING) π)        β = 1 + sharpness / √V
    (π, V)      ← Kalman's update by the published loads less π

A channel that has been faster for user i than the prices expect is faster for the others too, and
so more crowded than its price says. That counts the more, the less the user's own rates scatter:

    surprise[i] ∝ i's mean report × exp(−(1 + markup (1 − 1/c) / G) π), with a mean of 1
    w[i]        = V / (V + scatter × the variance of surprise[i] over the channels)
    load[i]     = π − shrinkage(π) / β + crowding G / (1 + damping G V c^pooling) w[i] surprise[i]
    advice[i]   = softmax(resolve × β (score[i] − load[i]))

Here c counts the user's reports. The shrinkage is a cubic, since an extreme price is mostly noise.
The divisor is there because all the others correct for their own reports too. The formula ignores
the application that a user claims. Where no prices were found, or all users are alike, sharp advice
would herd them, so it is mixed with their own reports. Where channels change, all users' old
reports are wrong in the same way, so they are soon forgotten, and the advice is softer. Sensing and
the memory of the prices are `tracker`'s.

The options were fitted by the command below. Then `scatter`, `crowding`, `shrinkage` and `resolve`
were fitted once more among 100 users, which no command repeats. The softer advice above 16 channels
was chosen on 300 users and 40 channels, and `FORGETTING` and `JUMPS` on games like `dynamic`.

    spectrum-env tune --mediator persuasive --generations 20 --game \\
        n_users=50,periods=1,max_gain=0.25,episodes=100 \\
        n_users=100,periods=1,max_gain=0.03,episodes=200 n_users=300,periods=1,max_gain=0.02 \\
        n_users=300,budget=episode,max_gain=0.03,episodes=8
"""

from typing import Any, ClassVar

import numpy as np

from spectrum_env.mediators.board import Board, Users
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Memory, Public
from spectrum_env.mediators.kalman import Belief
from spectrum_env.mediators.personal import (
    LEAST_MEAN,
    LEAST_OPTION,
    LEAST_SENSING,
    MOST_OPTION,
    MOST_SENSING,
    visible_outsiders,
)
from spectrum_env.mediators.tracker import MOST_SHARPNESS, State, Tracker
from spectrum_env.support import checks

FEWEST_ROUNDS = 30
BEARS = 2.0  # Times the noise that the guard usually trusts: that of 50 users at ε=1
SHARING_BEARS = 0.8  # The same where periods share one budget: that of 100 users at ε=1
LONGEST = 20  # The most periods that shared a budget in the fits
SOFTENING = 0.7  # A soft response heeds the prices less, so they settle where a sharp one's do.
LEAST_LOAD = 0.3  # The share of G that a channel is taken to carry at least, for its slope
FARTHEST = 2.0  # Standard deviations of the prior, past which a price is shrunk no further
MANY_CHANNELS = 16  # More have closer ties, so `resolve` falls as the root of their number.
SMOOTHING = 0.2  # The rate of the moving average of the squared innovations
ALIKE = 0.04  # The spread of a user's values, in nats, under which it counts as indifferent
SWINGING = 0.3  # Over G²: the variance of the loads, beyond the noise, that no advice is worth
FORGETTING = 1000.0  # A period divides the weight of past reports by 1 + this × the volatility.
JUMPS = 3.0  # `resolve` is divided by 1 + this × the root of the volatility.


@configurable
class Persuasive(Tracker):
    """Tracks the loads, and tells each user the channels that it should expect to pay most."""

    name: ClassVar[str] = "persuasive"
    ranges: ClassVar[dict[str, tuple[float, float]]] = {
        **{"prior": (0.35, 0.5), "sharpness": (2.5, 5.0), "elasticity": (5.5, 8.5)},
        **{"curvature": (0.5, 1.6), "scatter": (0.14, 0.28), "crowding": (2.0, 3.2)},
        **{"damping": (15.0, 40.0), "pooling": (0.5, 1.0), "markup": (0.03, 0.1)},
        **{"shrinkage": (0.0, 0.6), "resolve": (0.8, 2.2)},
    }
    prior: float = 0.3676  # The prices' standard deviation before any is published, over G or 1
    sharpness: float = 3.476  # β − 1, times their standard deviation now
    elasticity: float = 7.234  # The share of a channel's load that a nat of price drives away
    curvature: float = 0.887  # What an unsure price adds to the noise, as loads are not linear
    scatter: float = 0.253  # What a user's own variance counts for beside the prices'
    crowding: float = 2.805  # The load, over G, that a nat of unforeseen quality draws,
    damping: float = 22.31  # and how fast that falls as all users foresee it
    pooling: float = 0.8278  # The power by which more reports add to that
    markup: float = 0.05597  # How far a channel's quality exceeds its price, which a history shows
    shrinkage: tuple[float, ...] = (0.249, 0.151, 0.13)  # The factors of π, π² and π³
    resolve: float = 1.52  # How much sharper the advice is than a published response

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "shrinkage", checks.sequence("shrinkage", self.shrinkage, 3, 3))
        for name, (low, _) in self.ranges.items():
            for value in self.shrinkage if name == "shrinkage" else [getattr(self, name)]:
                checks.number(name, value, LEAST_OPTION if low else 0, MOST_OPTION)

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """Find the prices, and then give each user its best reply."""
        plan, state = self.plan(board.mu, public, FEWEST_ROUNDS), State.of(board.memory)
        self.sense(board.sensed(), state, plan, public)
        sigma = board.listen(LEAST_SENSING + (MOST_SENSING - LEAST_SENSING) * state.outsiders)
        guard = self.guard(board, public, self.bears(public))
        weight = self.user_weights(users, plan, public)
        share = (board.left - guard.share) / plan.rounds
        noise, level = board.sigma(share, plan.heaviest) ** 2, public.channel_load
        price, swing = state.price.widened(plan.fading), 0.0
        for _ in range(plan.rounds):
            beta = self.beta(price)
            response = users.respond((1 - SOFTENING / beta) * price.mean, beta)
            loads = board.publish(response, weight=weight, bound=plan.heaviest, share=share)
            innovation = loads + state.offset - price.mean
            swing = swing + SMOOTHING * (innovation.var() - swing)
            carried = np.maximum(level + price.mean, LEAST_LOAD * level)
            slope = 1 + carried * beta / (1 + beta / self.elasticity)
            error = noise + self.curvature * slope**2 * price.variance
            price = price.updated(innovation - innovation.mean(), error, slope)
        self.carry_over(price, sigma, state, plan, public)
        board.memory.update(state.as_memory())
        score, beta = users.score - self.foreseen(users, price, public), self.beta(price)
        resolve = self.resolve * min(MANY_CHANNELS / public.n_channels, 1) ** 0.5
        resolve /= 1 + JUMPS * public.volatility**0.5
        advice = users.respond(self.shrunk(price, public), resolve * beta, score)
        trust = self.found(price, swing, noise, public) * self.distinct(users, price, public)
        return guard(trust * advice + (1 - trust) * users.strategy, users, board, public)

    def bears(self, public: Public) -> float:
        """The noise of its fits. If periods share a budget, the first prices' errors last."""
        if public.budget == "period" or public.periods == 1:
            return BEARS
        return SHARING_BEARS * min(LONGEST / public.periods, 1) ** 0.5

    def found(self, price: Belief, swing: Any, noise: Any, public: Public) -> Any:
        """From 1 down to 0, as V stays over half the prior's, or the loads `swing` beyond noise."""
        unsure = price.variance.mean() / self.prior_variance(public)
        beyond = swing - noise * (1 + 3 / np.sqrt(public.n_channels))
        swinging = beyond / (SWINGING * public.channel_load**2)
        return np.clip(2 - 2 * np.maximum(unsure, swinging), 0, 1)

    def distinct(self, users: Users, price: Belief, public: Public) -> Any:
        """From 1 down to 0, as a user is indifferent at these prices, and so like all the others.

        Among two channels that is often chance, so there it does not count.
        """
        k = public.n_channels
        spread = k * users.respond(price.mean).std(axis=1)
        return np.clip(spread / (ALIKE * (1 - 2 / k)) - 1, 0, 1) if k > 2 else 1.0

    def beta(self, price: Belief) -> Any:
        """β: responses sharpen as the prices grow sure."""
        return 1 + np.minimum(self.sharpness / np.sqrt(price.variance.mean()), MOST_SHARPNESS)

    def shrunk(self, price: Belief, public: Public) -> Any:
        """π − shrinkage(π) / β."""
        unit = self.prior_variance(public) ** 0.5
        x, (first, second, third) = np.clip(price.mean / unit, -FARTHEST, FARTHEST), self.shrinkage
        return price.mean - unit * x * (first + x * (second + x * third)) / self.beta(price)

    def foreseen(self, users: Users, price: Belief, public: Public) -> Any:
        """The load that each user should expect beyond the prices. It remembers this report."""
        own, joined = users.memory, np.where(users.application < 0, 0, 1)
        own["reports"] = own["reports"] / (1 + FORGETTING * public.volatility) + joined
        count = np.maximum(own["reports"], 1)
        own["mean"] = own["mean"] + joined / count * (users.strategy - own["mean"])

        variance, level = price.variance.mean(), public.channel_load
        quality = (1 + self.markup * (1 - 1 / count) / level) * price.mean
        surprise = public.n_channels * users.respond(
            quality, score=np.log(own["mean"] + LEAST_MEAN)
        )
        w = variance / (variance + self.scatter * surprise.var(axis=1))
        return (
            self.crowding
            * level
            / (1 + self.damping * level * variance * count**self.pooling)
            * w
            * surprise
        )

    def prior_variance(self, public: Public) -> float:
        """Of a price, before anything is published."""
        return (self.prior * min(public.channel_load, 1)) ** 2

    def initial_memory(self, public: Public) -> Memory:
        """As `tracker`'s, but outsiders are sought only as far as they would show."""
        return super().initial_memory(public) | {"outsiders": visible_outsiders(public)}

    def initial_user_memory(self, public: Public) -> Memory:
        """No report yet."""
        return {"reports": 0.0, "mean": np.full(public.n_channels, 1 / public.n_channels)}
