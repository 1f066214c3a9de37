"""The paper's mediator: SparCost (Algorithm 1), REXP (Algorithm 2) and MW (Algorithm 3).

1. SparCost sets a target load for each channel in turn, `sweeps` times over. It scans the grid
   0, γ, …, nγ, and stops where the load of those who prefer the channel no longer exceeds the
   target, after Laplace noise on both sides. Only that point is released.
2. Each user keeps the channels within ξ of its best against the targets. By default ξ = 3γ + ζ.
3. In each of T rounds REXP names an overloaded channel, and each user multiplies its weight there
   by exp(−η load/γ), with η = √(ln k / T). The suggestion is the mean over the rounds.

The first and the last step get half of ε and δ each. A step of c calls gives each the larger of ε/c
and what Theorem 2 allows.

docs/paper.md lists where this differs from the printed algorithms, and why. Each scan has its own
stream of noise, so that runs with one seed stay paired wherever a scan halts.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from spectrum_env import bounds
from spectrum_env.engine import compiled, excess_demand, laplace, logs, near_best, play
from spectrum_env.mediators.interface.batch import BatchMediator
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Public, Reports
from spectrum_env.privacy import Guarantee, per_call_epsilon
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

MAX_DEFAULT_ROUNDS = 300


class Plan(NamedTuple):
    """ξ, T, MW's step η, and the ε of one SparCost scan and of one REXP draw (ε₀)."""

    xi: float
    rounds: int
    eta: float
    scan_epsilon: float
    round_epsilon: float


@configurable
class Paper(BatchMediator):
    """Find target loads privately, then steer users toward them. Each stage gets ε/2 and δ/2.

    `xi` is the width of the supports, `sweeps` the passes of SparCost over the channels and
    `rounds` the T of MW. None takes the paper's value.
    """

    name: ClassVar[str] = "paper"
    xi: float | None = None
    sweeps: int = 1
    rounds: int | None = None

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.integer("sweeps", self.sweeps, 1, 100)
        if self.xi is not None:
            checks.number("xi", self.xi, 0, 1e9)
        if self.rounds is not None:
            checks.integer("rounds", self.rounds, 1, checks.MAX_ROUNDS)

    def guarantee(self, public: Public) -> Guarantee:
        """The two stages, composed."""
        return Guarantee(public.epsilon, public.delta)

    def suggest_batch(
        self, reports: Reports, public: Public, rngs: Iterable[np.random.Generator]
    ) -> Array:
        """Draw each cell's noise, and run the three algorithms."""
        plan, gamma, n, k = self.plan(public), public.gamma, public.n_users, public.n_channels
        keys, gumbel = [], []
        for rng in rngs:
            keys.append(rng.bit_generator.random_raw(self.sweeps * k))
            gumbel.append(rng.gumbel(size=(plan.rounds, k)))
        strategy, load = _claims(reports)
        short = load.astype(np.float32)
        users = strategy, load, short, np.exp(-plan.eta / gamma * short)
        numbers = public.channel_load, gamma, plan.xi, plan.scan_epsilon, plan.round_epsilon
        total = np.zeros(strategy.shape, np.float32)
        room = np.empty(strategy.shape[1:], np.float32), np.empty((2, k)), np.empty(n + 1)
        advise(*users, *numbers, np.array(keys), np.array(gumbel), total, *room)
        # Over many rounds, their rounding adds up.
        total /= plan.rounds if plan.rounds < 50 else total.sum(axis=1, keepdims=True)
        return total.mT

    def plan(self, public: Public) -> Plan:
        """The parameters that follow from what is public."""
        sizes = public.n_users, public.n_channels, len(public.loads), public.gamma
        return _plan(self, *sizes, public.epsilon / 2, public.delta / 2, public.beta)

    def targets(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """The first stage's result: the load that SparCost sets for each channel."""
        strategy, load = _claims(reports)
        logs(strategy, score := np.empty(strategy.shape, np.float32))
        keys = rng.bit_generator.random_raw(self.sweeps * public.n_channels)
        target, room = np.full(public.n_channels, public.channel_load), np.empty(public.n_users + 1)
        set_targets(score, load, public.gamma, self.plan(public).scan_epsilon, keys, target, room)
        return target


def _claims(reports: Reports) -> tuple[Array, Array]:
    """The strategies with users last, and the loads of those who are active."""
    strategy = np.ascontiguousarray(reports.strategy.mT, float)
    return strategy, np.multiply(reports.load, reports.active, dtype=float, order="C")


@lru_cache(maxsize=1024)
def _plan(
    options: Paper, n: int, k: int, m: int, gamma: float, epsilon: float, delta: float, beta: float
) -> Plan:
    solved = math.ceil(bounds.rounds(n, k, epsilon, delta, beta))
    rounds = options.rounds or min(max(solved, 1), MAX_DEFAULT_ROUNDS)
    return Plan(
        xi=float(bounds.xi(n, m, gamma) if options.xi is None else options.xi),
        rounds=rounds,
        eta=math.sqrt(math.log(k) / rounds),
        scan_epsilon=per_call_epsilon(epsilon, delta, k * options.sweeps),
        round_epsilon=per_call_epsilon(epsilon, delta, rounds),
    )


@compiled
def advise(
    strategy: Array,
    load: Array,
    short_load: Array,
    decay: Array,
    level: float,
    gamma: float,
    xi: float,
    scan_epsilon: float,
    round_epsilon: float,
    keys: Array,
    gumbel: Array,
    total: Array,
    weights: Array,
    by_channel: Array,
    costs: Array,
) -> None:
    """In each cell: SparCost for the targets, the supports, then MW with REXP.

    `short_load` is in float32, and the last three arrays are room to work in.
    """
    target, excess = by_channel[0], by_channel[1]
    for c in range(len(strategy)):
        for d in range(len(target)):
            target[d] = level
        logs(strategy[c], weights)
        set_targets(weights, load[c], gamma, scan_epsilon, keys[c], target, costs)
        near_best(weights, target, xi)
        multiplicative_weights(
            weights,
            short_load[c],
            decay[c],
            target,
            gamma,
            round_epsilon,
            gumbel[c],
            total[c],
            excess,
        )


@compiled
def sparcost(costs: Array, threshold: float, gamma: float, epsilon: float, key: np.uint64) -> int:
    """Algorithm 1: find the first noisy cost at or below a noisy threshold.

    It returns that cost's index, or the last if there is none. That is ε-private for costs of
    sensitivity γ. `key` seeds the noise.
    """
    noisy_threshold = threshold + 2 * gamma / epsilon * laplace(key, 0)
    for index in range(len(costs)):
        if costs[index] + 4 * gamma / epsilon * laplace(key, index + 1) <= noisy_threshold:
            return index
    return len(costs) - 1


@compiled
def rexp(excess: Array, gamma: float, epsilon: float, gumbel: Array) -> int:
    """Algorithm 2: draw a channel, with probability proportional to exp(ε excess / 2γ).

    That is ε-private for excess loads of sensitivity γ. `gumbel` has a standard Gumbel variate for
    each channel.
    """
    chosen, best = 0, -math.inf
    for d in range(len(excess)):
        value = epsilon * excess[d] / (2 * gamma) + gumbel[d]
        if value > best:
            chosen, best = d, value
    return chosen


@compiled
def set_targets(
    score: Array,
    load: Array,
    gamma: float,
    epsilon: float,
    keys: Array,
    target: Array,
    costs: Array,
) -> None:
    """Set each channel's `target` in turn, by one SparCost scan up the grid 0, γ, ..., nγ.

    The cost of x is the load of those who prefer the channel at a target of x, less x.
    """
    for scan in range(len(keys)):
        channel = scan % len(target)
        excess_demand(score, target, channel, load, gamma, costs)
        target[channel] = gamma * sparcost(costs, 0.0, gamma, epsilon, keys[scan])


@compiled
def multiplicative_weights(
    weights: Array,
    load: Array,
    decay: Array,
    target: Array,
    gamma: float,
    epsilon: float,
    gumbel: Array,
    total: Array,
    excess: Array,
) -> None:
    """Algorithm 3, for as many rounds as `gumbel` has rows. Their strategies add up in `total`.

    Users play in proportion to their weights, REXP names an overloaded channel, and each user
    multiplies its weight there by its `decay`, exp(-η load / γ).
    """
    for t in range(len(gumbel)):
        play(weights, load, total, excess)
        for d in range(len(target)):
            excess[d] -= target[d]
        crowded = weights[rexp(excess, gamma, epsilon, gumbel[t])]
        for i in range(len(crowded)):
            crowded[i] *= decay[i]
