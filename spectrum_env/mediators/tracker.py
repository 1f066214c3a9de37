"""Our mediator for repeated play: a billboard that remembers, and that hears who ignores it.

It holds a price for each channel, the load that it believes in, and a doubt about it, as a Kalman
filter does. A period publishes three things: the load that the mast sensed, the load of the users'
responses in each round, and their stake in the advice. The constants were fitted in simulation.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spectrum_env.mediators.board import Board, Users
from spectrum_env.mediators.on_board import BoardMediator
from spectrum_env.mediators.protocol import Memory, Public
from spectrum_env.privacy import gaussian_mu
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

# How the budget is shared
FEWEST_ROUNDS, MOST_ROUNDS, ROUNDS_AT_UNIT_NOISE = 16, 80, 2.0
FRONT_LOADING = 1.35  # Of an episode's budget, period t gets about t to the minus this.
LEAST_SENSING, MOST_SENSING = 0.07, 0.3  # Shares of μ², without and with signs of outsiders
STAKE_SHARE = 0.04
# What is believed
PRIOR = 0.55  # The spread of prices before anything is published
ELASTICITY = 5.5  # The load, over G, that a nat of price drives from a channel under sharp play
MODEL_ERROR = 0.06  # Of a round's loads, over G
FORGETTING = 0.055  # The doubt that a period adds, over the scenario's volatility
SURPRISE, SURPRISE_MEMORY, SURPRISE_DOUBT = 4.0, 0.15, 0.35  # Standard errors; rate; share
# How users respond
SURE = 0.14  # The doubt, as a standard deviation, at which the sharpness starts to climb
PROBING = 4.75  # Softer responses say too little, so they are never the ones published.
MIRAGE = 2.5  # A stake counts only beyond this many times the error of the prices.


class Plan(NamedTuple):
    """What follows from public facts alone.

    A user's weight keeps a share `kept` of its load's distance from the mean. `floor` is the doubt
    in a price that this leaves. At a sharp response, a channel's load less its price falls with
    that price as `steepest`. `luck` is the variance by which today's fading moves a price.
    """

    rounds: int
    kept: float
    heaviest: float
    floor: float
    steepest: float
    luck: float


class Today(NamedTuple):
    """What a period's rounds come to: a weighted sum of responses, and prices with their doubt."""

    responses: Any
    weights: Any
    price: Array
    doubt: Array
    slope: Any
    present: Any  # The weight of those who took part


@dataclass(frozen=True)
class Tracker(BoardMediator):
    """Tracks the loads across periods. By default, less noise gets more `rounds`."""

    name: ClassVar[str] = "tracker"
    senses_load: ClassVar[bool] = True
    rounds: int | None = None

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        if self.rounds is not None:
            checks.integer("rounds", self.rounds, 1, checks.MAX_ROUNDS)

    def initial_memory(self, public: Public) -> Memory:
        """Level loads, in doubt, and perhaps outsiders. `unseen` is the load of no report."""
        level, zeros = public.channel_load, np.zeros(public.n_channels)
        return {
            **{"price": zeros, "doubt": zeros + (PRIOR * min(level, 1)) ** 2},
            **{"unseen": zeros, "unseen_doubt": level**2, "outsiders": 1.0, "offset": zeros},
            **{"expected": zeros, "expected_doubt": 0.0, "stake": 0.0, "stake_doubt": 1.0},
        }

    def spending(self, public: Public) -> Array:
        """An episode's budget is spent early, unless channels change or an even share is plenty."""
        even, mean = gaussian_mu(public.epsilon, public.delta), public.mean_load
        plenty = 0.75 * (mean + 2 * public.volatility) * (even / mean) ** 2
        early = np.arange(1, public.periods + 1) ** -(FRONT_LOADING / (1 + 50 * public.volatility))
        return plenty + early / early.mean()

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """A weighted mean of each user's responses, mixed with its own report as far as unsure."""
        plan, memory = self.plan(board.mu, public), board.memory
        if (sensed := board.sensed(after=plan.rounds + 1)) is not None:
            self.hear(sensed, memory, plan, public)
        sigma = board.listen(LEAST_SENSING + (MOST_SENSING - LEAST_SENSING) * memory["outsiders"])
        weight = public.mean_load + plan.kept * (users.load - public.mean_load)
        weight = np.where(users.application < 0, 0, weight)
        today = self.track(users, weight, board, plan, public)
        self.remember(today, sigma, memory, plan, public)
        trust = self.trust(users, weight, today, board, plan, public)
        return trust / today.weights * today.responses + (1 - trust) * users.strategy

    def plan(self, mu: float, public: Public) -> Plan:
        """Counting heads needs less noise than adding loads, but leaves out how loads differ.

        So each weight lies between the mean load and the true one, where the two errors are least.
        """
        mean, level = public.mean_load, public.channel_load
        varied = public.n_users * public.activity / public.n_channels * float(public.loads.var())
        noise, excess = 2 * (mean / mu) ** 2, max(public.gamma / mean - 1, 0)
        kept = max(varied - excess * noise, 0) / (varied + excess**2 * noise + 1e-300)
        heaviest, steepest = mean * (1 + kept * excess), 1 + level * ELASTICITY
        useful = round(ROUNDS_AT_UNIT_NOISE * level * mu / (math.sqrt(2) * heaviest))
        rounds = self.rounds or min(max(useful, FEWEST_ROUNDS), MOST_ROUNDS)
        floor, luck = (1 - kept) ** 2 * varied / steepest**2, 0.9 * level * mean / steepest**2
        return Plan(rounds, kept, heaviest, floor, steepest, luck)

    def hear(self, sensed: Array, memory: Memory, plan: Plan, public: Public) -> None:
        """Update the unseen load, and the `offset` that is acted on.

        The offset is that load shrunk by James-Stein, so it is 0 if all follow.
        """
        level, offset = public.channel_load, memory["offset"]
        news = sensed - sensed.mean() - memory["expected"] + offset - memory["unseen"]
        error = memory["expected_doubt"] + 0.3 * memory["outsiders"] * level * public.mean_load
        change = (4e-4 + min(public.volatility, 0.1)) * np.mean(offset**2) + (0.003 * level) ** 2
        doubt = np.maximum(memory["unseen_doubt"] + change, np.mean(news**2) - 2 * error)
        unseen = memory["unseen"] + doubt / (doubt + error) * news
        doubt = doubt * error / (doubt + error)
        outsiders = np.maximum(1 - 1.5 * doubt / (np.mean(unseen**2) + 1e-200), 0)
        memory["price"] += (outsiders * unseen - offset) / plan.steepest
        memory.update(
            unseen=unseen, unseen_doubt=doubt, outsiders=outsiders, offset=outsiders * unseen
        )

    def track(self, users: Users, weight: Any, board: Board, plan: Plan, public: Public) -> Today:
        """The rounds. A response is softmax(score + (sharpness - 1)(score - price)).

        At a sharpness of 1 that is the report. The last response is not published.
        """
        memory, level, rounds = board.memory, public.channel_load, plan.rounds
        share = (board.left - STAKE_SHARE) / rounds
        variance = board.sigma(share, plan.heaviest) ** 2
        sharpest = np.minimum(
            2.3 / np.sqrt(plan.floor + variance / rounds / plan.steepest**2), 3000
        )
        error = variance + (MODEL_ERROR * level) ** 2
        price, doubt = memory["price"], memory["doubt"] + plan.luck
        nothing: Any = 0.0
        advice = weights = present = trend = anchor = sharpness = nothing
        for t in range(rounds + 1):
            unsure, last = doubt.mean(), t == rounds
            wanted = 1 + np.clip((SURE**2 / (unsure + plan.floor)) ** 1.4 - 0.25, 0, sharpest)
            counts = 1.75 if last else wanted >= PROBING
            wanted = wanted if last else np.maximum(wanted, PROBING)
            # The sharpness follows in large steps, or once the prices have moved far.
            steady = (sharpness < 1.5 * wanted) & (wanted < 1.5 * sharpness) & (wanted >= PROBING)
            steady = steady & (sharpness * np.ptp(price - anchor) <= 20)
            sharpness, anchor = np.where(steady, sharpness, wanted), np.where(steady, anchor, price)
            response = users.respond((1 - 1 / sharpness) * price, sharpness)
            slope = 1 + level * (sharpness - 1) / (1 + sharpness / ELASTICITY)
            if not last:
                loads = board.publish(response, weight=weight, bound=plan.heaviest, share=share)
                present = present + loads.sum() / rounds
                excess = loads + memory["offset"] - price
                price, doubt, trend = self.correct(
                    excess, price, doubt, trend, slope, error, memory
                )
            worth = counts * np.clip((t + 1) / rounds * 1e-4 / unsure, 1e-8, 1e8) ** 1.4
            advice, weights = advice + worth * response, weights + worth
        return Today(advice, weights, price, doubt, slope, present)

    def correct(
        self,
        excess: Array,
        price: Array,
        doubt: Array,
        trend: Any,
        slope: Any,
        error: Any,
        memory: Memory,
    ) -> tuple[Array, Array, Array]:
        """Kalman's step toward prices that equal the loads. Lasting surprise brings doubt back."""
        excess, steep = excess - excess.mean(), slope**2
        trend = trend + SURPRISE_MEMORY * (excess - trend)
        usual = SURPRISE_MEMORY / (2 - SURPRISE_MEMORY) * error + steep * doubt
        surprise = SURPRISE_DOUBT * np.maximum((trend / SURPRISE) ** 2 - usual, 0) / steep
        doubt, memory["doubt"] = doubt + surprise, memory["doubt"] + surprise
        gain, most = doubt * slope / (steep * doubt + error), 3 * np.sqrt(doubt)
        return price + np.clip(gain * excess, -most, most), doubt * (1 - gain * slope), trend

    def remember(
        self, today: Today, sigma: Any, memory: Memory, plan: Plan, public: Public
    ) -> None:
        """Keep what of today's news is not today's luck, and what the mast should sense."""
        lasting = memory["doubt"] / (memory["doubt"] + plan.luck)
        doubt = memory["doubt"] * (1 - lasting) + lasting**2 * today.doubt
        doubt = doubt + FORGETTING * public.volatility + 1e-5
        memory["price"] = memory["price"] + lasting * (today.price - memory["price"])
        memory["doubt"] = np.minimum(doubt, (PRIOR * min(public.channel_load, 1)) ** 2)
        memory["expected"] = today.price - today.price.mean()
        memory["expected_doubt"] = (today.doubt.mean() + plan.floor) * plan.steepest**2 + sigma**2

    def trust(
        self, users: Users, weight: Any, today: Today, board: Board, plan: Plan, public: Public
    ) -> Any:
        """The weight of the advice: noise costs more than it gains if the stake is low.

        A user's stake is its regret at today's prices, up to 1, if it played its report.
        """
        memory, value = board.memory, np.maximum(users.score, -100) - today.price
        regret = value.max(axis=1) - (users.strategy * value).sum(axis=1)
        present = np.maximum(today.present, 0.02 * public.n_channels * public.channel_load)
        stake = (
            board.publish(regret, weight=weight, bound=plan.heaviest, share=STAKE_SHARE) / present
        )
        doubt = memory["stake_doubt"] + 1e-4
        noise = (board.sigma(STAKE_SHARE, plan.heaviest) / present) ** 2 / 2
        memory["stake"] = memory["stake"] + doubt / (doubt + noise) * (stake - memory["stake"])
        memory["stake_doubt"] = doubt * noise / (doubt + noise)
        error = np.sqrt(today.doubt.mean() + plan.floor)  # Wrong prices alone make a stake appear.
        sure = memory["stake"] - np.sqrt(memory["stake_doubt"]) / 2 - MIRAGE * error
        return np.minimum((np.maximum(sure, 0) / ((today.slope - 1) * error + 1e-12)) ** 2, 1)
