"""Our mediator for repeated play: a billboard that remembers, and that hears who ignores it.

This is its memory and its budget. `_tracking` plays a period, and docs/privacy.md has the argument.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from spectrum_env.mediators import _rounds
from spectrum_env.mediators._tracking import (
    DOUBT,
    OUTSIDERS,
    PRIOR,
    STAKE_DOUBT,
    UNSEEN_DOUBT,
    track,
)
from spectrum_env.mediators.batch import CHANNELS, KIND, Batched, Cells, stacked
from spectrum_env.mediators.protocol import Memory, Public
from spectrum_env.privacy import Guarantee, gaussian_mu
from spectrum_env.support import checks
from spectrum_env.support.checks import Array
from spectrum_env.support.lanes import LANES

FEWEST_ROUNDS, MOST_ROUNDS, ROUNDS_AT_UNIT_NOISE = 16, 80, 2.0
FRONT_LOADING = 1.35  # Of an episode's budget, period t gets about t to the minus this.


class Plan(NamedTuple):
    """A period's μ and rounds, and each application's weight, with an opt-out's 0 last.

    `left_out` is the variance of what those weights miss of a channel's load.
    """

    mu: float
    rounds: int
    weights: Array
    left_out: float


@dataclass(frozen=True)
class Tracker(Batched):
    """Tracks the loads across periods. By default, less noise gets more `rounds`."""

    name: ClassVar[str] = "tracker"
    senses_load: ClassVar[bool] = True
    rounds: int | None = None

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        if self.rounds is not None:
            checks.integer("rounds", self.rounds, 1, checks.MAX_ROUNDS)

    def guarantee(self, public: Public) -> Guarantee:
        """All that is ever published of one period is one Gaussian mechanism."""
        mu = _mu(public)
        tail = mu * (mu / 2 + math.sqrt(2 * math.log(1 / public.delta)))
        return Guarantee(public.epsilon if public.budget == "period" else tail, public.delta, mu)

    def initial_memory(self, public: Public) -> Memory:
        """Level loads, in doubt, and perhaps outsiders."""
        channels, scalars = np.zeros((5, public.n_channels)), np.zeros(7)
        channels[DOUBT] = (PRIOR * min(public.channel_load, 1)) ** 2
        scalars[[UNSEEN_DOUBT, OUTSIDERS, STAKE_DOUBT]] = public.channel_load**2, 1, 1
        return {"channels": channels, "scalars": scalars}

    def advise(self, cells: Cells) -> None:
        """A weighted mean of each user's responses, mixed with its own report as far as unsure."""
        plans, (count, widest) = [*map(self.plan, cells.publics)], cells.shape
        noise = cells.normals(max(plan.rounds for plan in plans) + 2)
        channels, scalars = np.zeros((count, 5, widest)), np.empty((count, 7))
        for c, (k, kind) in enumerate(cells.table[:, CHANNELS : KIND + 1].tolist()):
            memory = cells.memories[c] or self.initial_memory(cells.publics[kind])
            channels[c, :, :k], scalars[c] = memory["channels"], memory["scalars"]
            cells.memories[c] = {"channels": channels[c, :, :k], "scalars": scalars[c]}
        constants = np.array([*map(_constants, plans, cells.publics)])
        weight = plans[0].weights.take(cells.application)
        if len(plans) > 1:
            kinds = cells.of_blocks(cells.table[:, KIND]).repeat(LANES)
            weight = stacked([plan.weights for plan in plans])[kinds, cells.application]
        sensed = np.zeros((0, widest)) if cells.sensed is None else np.array(cells.sensed, float)
        own = np.zeros((count, 5, widest)), np.zeros((count, 7))
        factors = _rounds.factors_for(cells)
        cells.in_rounds(track, weight, constants, noise, sensed, channels, scalars, *own, factors)

    def plan(self, public: Public) -> Plan:
        """The parameters that follow from what is public."""
        return _plan(public, self.rounds)


def _constants(plan: Plan, public: Public) -> tuple[float, ...]:
    crowd = public.gamma, public.channel_load, public.mean_load, public.volatility
    time = public.period, public.period + 1 < public.periods
    return plan.mu, plan.rounds, max(plan.weights.tolist()), plan.left_out, *crowd, *time


def _mu(public: Public) -> float:
    """An episode's budget is spent early, unless channels change or an even share is plenty.

    The shares do not depend on a cell's size, so a user who changes cells spends no more.
    """
    even = gaussian_mu(public.epsilon, public.delta)
    if public.budget == "period":
        return even
    plenty = 0.75 * (public.mean_load + 2 * public.volatility) * (even / public.mean_load) ** 2
    early = _falling(public.periods, FRONT_LOADING / (1 + 50 * public.volatility))[public.period]
    return even * math.sqrt((plenty + early) / (plenty + 1))


@lru_cache(maxsize=16)
def _falling(periods: int, power: float) -> Array:
    shares = np.arange(1, periods + 1) ** -power
    return shares / shares.mean()


@lru_cache(maxsize=1024)
def _plan(public: Public, rounds: int | None) -> Plan:
    # Counting heads needs less noise than adding loads, but leaves out how loads differ. Each
    # weight lies between the mean load and the true one, where the two errors are least.
    mu, mean = _mu(public), public.mean_load
    varied = public.n_users / public.n_channels * float(public.loads.var())
    noise, excess = 2 * (mean / mu) ** 2, max(public.gamma / mean - 1, 0)  # Not below by rounding
    kept = max(varied - excess * noise, 0) / (varied + excess**2 * noise + 1e-300)
    weights = np.append(mean + kept * (public.loads - mean), 0)
    useful = round(ROUNDS_AT_UNIT_NOISE * public.channel_load * mu / (2**0.5 * weights.max()))
    rounds = rounds or min(max(useful, FEWEST_ROUNDS), MOST_ROUNDS)
    return Plan(mu, rounds, weights, (1 - kept) ** 2 * varied)
