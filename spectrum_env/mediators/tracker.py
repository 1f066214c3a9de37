"""`tracker`, our mediator for repeated play: a Kalman filter on the channels' loads.

G is the load that a channel carries on average. The prices π estimate each channel's load less G,
and V is their variance. An innovation is a measurement less what was expected of it. A period has
four steps:

1. Sense. The last period's load, less what the reports explain, updates a belief about the load u
   of outsiders: the users who opt out or disobey.
2. Respond and publish. In each round, with a sharpness β that grows as V falls,

       response[i] = softmax(β score[i] − (β − 1) π)             at β = 1 this is i's report
       y           = Σ weight[i] response[i] + noise
       (π, V)      ← Kalman's update by the innovation y + u − π

3. Carry over to the next period the part of the news that is not this period's fading.
4. Advise. The advice is a weighted mean of a user's responses. It is mixed with the user's own
   report as far as the prices' error would cost more than the advice gains.

Its constants were fitted as `billboard`'s were, and on `dynamic` too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spectrum_env.mediators.board import Board, BoardMediator, Users
from spectrum_env.mediators.guard import Guard
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Memory, Public
from spectrum_env.mediators.kalman import Belief
from spectrum_env.privacy import gaussian_mu
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

TINY = 1e-200  # Keeps 0 / 0 from arising

# The budget
FEWEST_ROUNDS, MOST_ROUNDS = 16, 80
ROUNDS_AT_UNIT_NOISE = 2.0  # Between those limits, the rounds are this times G over the noise.
LEAST_SENSING, MOST_SENSING = 0.07, 0.3  # Shares of μ², without and with signs of outsiders
REGRET_SHARE = 0.04  # The share of μ² that measures what the advice is worth
# Of an episode's budget, period t gets a part in proportion to
#   t^(−FRONT_LOADING / (1 + LEVELLING × volatility)), scaled to a mean of 1,
#   + EVEN_SPENDING × (mean load + CHANGE_AS_LOAD × volatility) × (μ / mean load)².
FRONT_LOADING, LEVELLING, EVEN_SPENDING, CHANGE_AS_LOAD = 1.35, 50, 0.75, 2

# The prices
PRIOR = 0.55  # Their standard deviation before anything is published, over G or 1
ELASTICITY = 5.5  # The load, over G, that a nat of price drives from a channel under sharp play
FADING = 0.9  # The variance that fading gives a channel's load, over G × the mean load
MODEL_ERROR = 0.06  # The standard deviation of a round's loads about the linear model, over G
DRIFT, LEAST_DRIFT = 0.055, 1e-5  # The variance that a period adds: per unit of volatility; always
LONGEST_STEP = 3  # The standard deviations by which one round may move them
SMOOTHING = 0.15  # The rate of the moving average of the innovations
SURPRISE, INFLATION = 4.0, 0.35  # Past so many standard errors, this share of it adds variance.

# The outsiders' load
OUTSIDERS_FADING = 0.3  # As `FADING`
# A period adds the variance (OUTSIDERS_DRIFT + volatility) u² + (LOAD_DRIFT × G)².
OUTSIDERS_DRIFT, LOAD_DRIFT = 4e-4, 0.003
MOST_VOLATILITY = 0.1  # That counts there
UNEXPLAINED = 2  # An innovation's square counts as variance beyond this many times the noise's.
SHRINKAGE = 1.5  # The James-Stein factor

# The responses
SURE, CLIMB, DELAY = 0.14, 1.4, 0.25  # β = 1 + (SURE² / V)^CLIMB − DELAY
SHARPEST = 2.3  # The most of β − 1, times the prices' standard deviation at a period's end
MOST_SHARPNESS = 3000  # The most of β − 1 in any case
PROBING = 4.75  # Softer responses say too little, so they are never the ones published.
STAGE_RATIO, STAGE_REACH = 1.5, 20  # A stage ends at this factor in β, or so many nats of β × π.
UNIT_VARIANCE, WEIGHT_POWER = 1e-4, 1.4  # A response weighs (UNIT_VARIANCE / V)^WEIGHT_POWER.
LEAST_WEIGHT, MOST_WEIGHT = 1e-8, 1e8  # The limits of that ratio
LAST_WEIGHT = 1.75  # The factor for the last response, which is not published

# The trust in the advice
LOWEST_SCORE = -100  # Stands for −∞, on a channel that a report excludes
LEAST_PRESENT = 0.02  # The share of the usual load that is taken to have opted in, at least
REGRET_DRIFT = 1e-4  # The variance that a period adds to the mean regret
CAUTION, SPURIOUS = 0.5, 2.5  # It counts beyond so many of its own and the prices' standard errors.
LEAST_COST = 1e-12  # Of wrong prices


class Plan(NamedTuple):
    """What follows from public facts alone."""

    rounds: int
    kept: float  # The share of a load's distance from the mean that its user's weight keeps
    heaviest: float  # The largest weight
    floor: float  # The variance in a price that comes from weights which are not the loads
    steepest: float  # The slope of the innovation in a price, under sharp play
    fading: float  # The variance by which this period's fading moves a price


@dataclass
class State:
    """What lasts from one period to the next. The board's memory holds it by these names."""

    price: Belief
    unseen: Belief  # The load that no report accounts for
    expected: Belief  # What the base station should sense next
    regret: Belief  # The users' mean regret if they played their reports
    outsiders: Any  # From 0 to 1: how surely the unseen load is more than noise

    @property
    def offset(self) -> Any:
        """u: the unseen load, shrunk so that it is 0 if all follow."""
        return self.outsiders * self.unseen.mean

    @classmethod
    def of(cls, memory: Memory) -> "State":
        beliefs = (Belief(memory[e.name], memory[f"{e.name} variance"]) for e in fields(cls)[:-1])
        return cls(*beliefs, outsiders=memory["outsiders"])  # type: ignore[misc]

    def as_memory(self) -> Memory:
        memory = {"outsiders": self.outsiders}
        for each in fields(self)[:-1]:
            memory[each.name], memory[f"{each.name} variance"] = getattr(self, each.name)
        return memory


class Rule(NamedTuple):
    """How users respond to prices π: softmax(β `score` − `price_weight` (β − 1) π)."""

    #: From the prices' mean variance: the β that it allows, and the variance of such a response.
    aim: Callable[[Any], tuple[Any, Any]]
    score: Any
    price_weight: Any = 1.0
    probing: float = PROBING
    elasticity: float = ELASTICITY

    def response(self, users: Users, price: Any, sharpness: Any) -> Any:
        return users.respond(self.price_weight * (1 - 1 / sharpness) * price, sharpness, self.score)

    def slope(self, sharpness: Any, public: Public) -> Any:
        """How fast a channel's load less its price falls with that price."""
        level = self.price_weight * public.channel_load
        return 1 + level * (sharpness - 1) / (1 + sharpness / self.elasticity)


class Stage(NamedTuple):
    """Rounds in a row that share one sharpness, and the prices at which they began."""

    sharpness: Any = 0.0
    price: Any = 0.0

    def toward(self, wanted: Any, price: Any, lasts: Any = True) -> "Stage":
        """This stage, or a new one if the `wanted` sharpness or the prices are far from its own."""
        near = (self.sharpness < STAGE_RATIO * wanted) & (wanted < STAGE_RATIO * self.sharpness)
        lasts = near & lasts & (self.sharpness * np.ptp(price - self.price) <= STAGE_REACH)
        return Stage(np.where(lasts, self.sharpness, wanted), np.where(lasts, self.price, price))


class Rounds(NamedTuple):
    """What a period's rounds come to."""

    responses: Any  # Their weighted sum
    total: Any  # The sum of their weights
    price: Belief
    stage: Stage  # The last
    present: Any  # The weight of the users who opted in

    def advice(self, last: Any, weight: Any) -> Any:
        """The weighted mean of the responses and a `last` one."""
        return (self.responses + weight * last) / (self.total + weight)


def response_weight(t: int, variance: Any, plan: Plan) -> Any:
    """That of the response in round t. Later and surer ones count for more."""
    ratio = (t + 1) / plan.rounds * UNIT_VARIANCE / variance
    return np.clip(ratio, LEAST_WEIGHT, MOST_WEIGHT) ** WEIGHT_POWER


@configurable
class Tracker(BoardMediator):
    """Tracks the loads across periods. By default, less noise gets more `rounds`."""

    name: ClassVar[str] = "tracker"
    senses_load: ClassVar[bool] = True
    rounds: int | None = None
    guarded: bool = True

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.flag("guarded", self.guarded)
        if self.rounds is not None:
            checks.integer("rounds", self.rounds, 1, checks.MAX_ROUNDS)

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """The four steps."""
        plan, state = self.plan(board.mu, public), State.of(board.memory)
        self.sense(board.sensed(), state, plan, public)
        sigma = board.listen(LEAST_SENSING + (MOST_SENSING - LEAST_SENSING) * state.outsiders)
        guard = self.guard(board, public)
        share = (board.left - guard.share - REGRET_SHARE) / plan.rounds
        final = plan.floor + board.sigma(share, plan.heaviest) ** 2 / plan.rounds / plan.steepest**2
        most = np.minimum(SHARPEST / np.sqrt(final), MOST_SHARPNESS)

        def aim(variance: Any) -> tuple[Any, Any]:
            climb = (SURE**2 / (variance + plan.floor)) ** CLIMB - DELAY
            return 1 + np.clip(climb, 0, most), variance

        rule, weight = Rule(aim, users.score), self.user_weights(users, plan, public)
        done = self.run_rounds(users, board, public, plan, state, rule, weight, share)
        self.carry_over(done.price, sigma, state, plan, public)

        wanted, variance = aim(done.price.variance.mean())
        sharpness = done.stage.toward(wanted, done.price.mean, wanted >= PROBING).sharpness
        last = rule.response(users, done.price.mean, sharpness)
        self.measure_regret(users, board, public, plan, state, weight, done)
        trust = self.trust(state.regret, variance + plan.floor, rule.slope(sharpness, public))
        board.memory.update(state.as_memory())
        advice = done.advice(last, LAST_WEIGHT * response_weight(plan.rounds, variance, plan))
        return guard(trust * advice + (1 - trust) * users.strategy, users, board, public)

    def guard(self, board: Board, public: Public, bears: float = 1.0) -> Guard:
        """Its prices last, so under an episode's budget the noise that counts is that of all."""
        if public.budget == "episode":
            whole = gaussian_mu(public.epsilon, public.delta) * math.sqrt(public.periods)
            bears = bears * whole / board.mu
        return Guard.of(board, public, bears) if self.guarded else Guard()

    def initial_memory(self, public: Public) -> Memory:
        """Level loads, with the prior's variance, and perhaps outsiders."""
        zeros = np.zeros(public.n_channels)
        return State(
            price=Belief(zeros, zeros + self.prior_variance(public)),
            unseen=Belief(zeros, public.channel_load**2),
            expected=Belief(zeros, 0.0),
            regret=Belief(0.0, 1.0),
            outsiders=1.0,
        ).as_memory()

    def prior_variance(self, public: Public) -> float:
        """Of a price, before anything is published."""
        return (PRIOR * min(public.channel_load, 1)) ** 2

    def spending(self, public: Public) -> Array:
        """An episode's budget is spent early, unless channels change or an even share is plenty."""
        return self.front_loaded(np.arange(1, public.periods + 1), FRONT_LOADING, public)

    def front_loaded(self, time: Array, power: float, public: Public) -> Array:
        """An even part, and one that falls as a `power` of each period's `time`."""
        even, mean = gaussian_mu(public.epsilon, public.delta), public.mean_load
        plenty = EVEN_SPENDING * (mean + CHANGE_AS_LOAD * public.volatility) * (even / mean) ** 2
        early = time ** -(power / (1 + LEVELLING * public.volatility))
        return plenty + early / early.mean()

    def plan(self, mu: float, public: Public, fewest_rounds: int = FEWEST_ROUNDS) -> Plan:
        """Counting heads needs less noise than adding loads, but leaves out how loads differ.

        So each weight lies between the mean load and the true one, where the two errors are least.
        """
        mean, level = public.mean_load, public.channel_load
        varied = public.n_users * public.activity / public.n_channels * float(public.loads.var())
        noise, excess = 2 * (mean / mu) ** 2, max(public.gamma / mean - 1, 0)
        kept = max(varied - excess * noise, 0) / (varied + excess**2 * noise + TINY)
        heaviest, steepest = mean * (1 + kept * excess), 1 + level * ELASTICITY
        useful = round(ROUNDS_AT_UNIT_NOISE * level * mu / (math.sqrt(2) * heaviest))
        rounds = self.rounds or min(max(useful, fewest_rounds), MOST_ROUNDS)
        floor, fading = (1 - kept) ** 2 * varied / steepest**2, FADING * level * mean / steepest**2
        return Plan(rounds, kept, heaviest, floor, steepest, fading)

    def user_weights(self, users: Users, plan: Plan, public: Public) -> Any:
        """What each user counts for in a publication. An opt-out counts for nothing."""
        weight = public.mean_load + plan.kept * (users.load - public.mean_load)
        return np.where(users.application < 0, 0, weight)

    def sense(self, sensed: Array | None, state: State, plan: Plan, public: Public) -> None:
        """Step 1. The prices move with the load that is now put down to outsiders."""
        if sensed is None:
            return
        level, before = public.channel_load, state.offset
        innovation = sensed - sensed.mean() - state.expected.mean + before - state.unseen.mean
        noise = (
            state.expected.variance + OUTSIDERS_FADING * state.outsiders * level * public.mean_load
        )
        drift = (OUTSIDERS_DRIFT + min(public.volatility, MOST_VOLATILITY)) * np.mean(before**2)
        variance = state.unseen.variance + drift + (LOAD_DRIFT * level) ** 2
        variance = np.maximum(variance, np.mean(innovation**2) - UNEXPLAINED * noise)
        state.unseen = unseen = Belief(state.unseen.mean, variance).updated(innovation, noise)
        signal = np.mean(unseen.mean**2) + TINY
        state.outsiders = np.maximum(1 - SHRINKAGE * unseen.variance / signal, 0)
        shift = (state.offset - before) / plan.steepest
        state.price = Belief(state.price.mean + shift, state.price.variance)

    def run_rounds(
        self,
        users: Users,
        board: Board,
        public: Public,
        plan: Plan,
        state: State,
        rule: Rule,
        weight: Any,
        share: Any,
    ) -> Rounds:
        """Step 2. Innovations that stay large show that the prices are less sure than believed."""
        noise = board.sigma(share, plan.heaviest) ** 2 + (MODEL_ERROR * public.channel_load) ** 2
        price, stage, offset = state.price.widened(plan.fading), Stage(), state.offset
        responses, total, present, trend = np.zeros(4).tolist()
        for t in range(plan.rounds):
            wanted, variance = rule.aim(price.variance.mean())
            stage = stage.toward(np.maximum(wanted, rule.probing), price.mean)
            response = rule.response(users, price.mean, stage.sharpness)
            counts = response_weight(t, variance, plan) * (wanted >= rule.probing)
            responses, total = responses + counts * response, total + counts

            loads = board.publish(response, weight=weight, bound=plan.heaviest, share=share)
            present = present + loads.sum() / plan.rounds
            innovation, slope = loads + offset - price.mean, rule.slope(stage.sharpness, public)
            innovation = innovation - innovation.mean()
            trend = trend + SMOOTHING * (innovation - trend)
            usual = SMOOTHING / (2 - SMOOTHING) * noise + slope**2 * price.variance
            surprise = INFLATION * np.maximum((trend / SURPRISE) ** 2 - usual, 0) / slope**2
            state.price = state.price.widened(surprise)
            price = price.widened(surprise).updated(innovation, noise, slope, LONGEST_STEP)
        return Rounds(responses, total, price, stage, present)

    def carry_over(self, now: Belief, sigma: Any, state: State, plan: Plan, public: Public) -> None:
        """Step 3. It also notes what should be sensed next, with noise of `sigma`."""
        usual = state.price
        lasting = usual.variance / (usual.variance + plan.fading)
        variance = usual.variance * (1 - lasting) + lasting**2 * now.variance
        variance = variance + DRIFT * public.volatility + LEAST_DRIFT
        state.price = Belief(
            usual.mean + lasting * (now.mean - usual.mean),
            np.minimum(variance, self.prior_variance(public)),
        )
        error = (now.variance.mean() + plan.floor) * plan.steepest**2 + sigma**2
        state.expected = Belief(now.mean - now.mean.mean(), error)

    def measure_regret(
        self,
        users: Users,
        board: Board,
        public: Public,
        plan: Plan,
        state: State,
        weight: Any,
        done: Rounds,
    ) -> None:
        """Publish the mean regret that users would have at these prices with their own reports."""
        value = np.maximum(users.score, LOWEST_SCORE) - done.price.mean
        regret = value.max(axis=1) - (users.strategy * value).sum(axis=1)
        present = np.maximum(done.present, LEAST_PRESENT * public.n_channels * public.channel_load)
        mean = (
            board.publish(regret, weight=weight, bound=plan.heaviest, share=REGRET_SHARE) / present
        )
        noise = (board.sigma(REGRET_SHARE, plan.heaviest) / present) ** 2 / 2
        state.regret = state.regret.widened(REGRET_DRIFT).updated(mean - state.regret.mean, noise)

    def trust(self, regret: Belief, variance: Any, slope: Any) -> Any:
        """The advice's weight in step 4: (its sure gain / the cost of wrong prices)², up to 1."""
        error = np.sqrt(variance)  # Wrong prices alone make regret appear.
        gain = np.maximum(regret.mean - CAUTION * np.sqrt(regret.variance) - SPURIOUS * error, 0)
        return np.minimum((gain / ((slope - 1) * error + LEAST_COST)) ** 2, 1)
