"""The range of a gain, and the menu's ceiling: unbiased samples of what the best report gains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Menu
from spectrum_benchmarks.experiments.ic.size_bias import SizeBias
from spectrum_env import Networks, Period
from spectrum_env.toolkit import Array


@dataclass(frozen=True)
class MenuCeiling:
    """Samples of each application's ceiling, given the users' mean `headroom`."""

    menu: Menu
    size_bias: SizeBias
    headroom: float
    estimate: float

    @property
    def span(self) -> float:
        return gain_span(self.menu.discrete)

    @property
    def kept(self) -> float:
        return self.size_bias.least_kept

    def cost(self, keys: int) -> float:
        tries = keys * self.kept * self.headroom / max(self.span, 1e-9)
        return self.menu.discrete.layout.periods + tries * self.menu.runs

    def sample(self, seeds: list[int], keys: list[Any]) -> tuple[Array, int]:
        samples, cost = headroom_samples(self.menu, self.size_bias, seeds, keys)
        return self.size_bias.at_least(-samples, keys, -self.span), cost


def headroom_samples(
    menu: Menu, size_bias: SizeBias, seeds: list[int], applications: list[int]
) -> tuple[Array, int]:
    """Unbiased samples of each application's ceiling, NaN where none counts; and the cost.

    No user can gain more than its headroom: its best rate with no interference, less what it
    earns. So a user is tried with a probability in proportion to its headroom, and its gain is
    divided by that. The samples stay under `largest_gain`, though most cost one run and are 0.
    """
    trials, most = Trials(menu.discrete, seeds, 1), menu.discrete.largest_gain
    rngs = [np.random.default_rng([seed, 0]) for seed in seeds]
    periods = np.array([rng.integers(trials.layout.periods) for rng in rngs])
    reward, headroom = np.zeros((2, *trials.application.shape))
    for t, period in zip(range(periods.max() + 1), trials.truthful(), strict=False):
        now = periods == t
        reward[now] = period.reward[now]
        headroom[now] = best_case(menu.discrete, period)[now]
    headroom = np.maximum(headroom - reward, 0)
    samples = np.full((len(seeds), len(applications)), np.nan)
    cost = len(seeds) * (periods.max() + 1)
    counted = size_bias.counted(trials, trials.followers)[:, applications]
    for b, rng in enumerate(rngs):
        draws = rng.random(len(trials.layout.loads))[applications]
        own, room = trials.application[b, trials.followers[b]], headroom[b, trials.followers[b]]
        counts, totals = (
            np.bincount(own, each, len(trials.layout.loads))[applications] for each in (None, room)
        )
        samples[b, counted[b]] = 0
        for column in np.flatnonzero(counted[b] & (draws * counts * most < totals)):
            users = np.flatnonzero(
                trials.followers[b] & (trials.application[b] == applications[column])
            )
            place = np.searchsorted(headroom[b, users].cumsum(), draws[column] * len(users) * most)
            user = int(users[min(place, len(users) - 1)])
            gain = menu.best(seeds[b], user, periods[b]).mixed - reward[b, user]
            samples[b, column] = most * min(max(gain, 0) / headroom[b, user], 1)
            cost += menu.runs
    return samples / trials.layout.activity, int(cost)


def gain_span(game: Networks) -> float:
    """No sample of a gain is further from 0.

    Gains are per active period. Who is active depends on no action, so a mean over all periods is
    divided by the share of those.
    """
    return game.largest_gain / game.layout.activity


def best_case(game: Networks, period: Period) -> Array:
    """The most that each user could earn in a period, whatever the others did."""
    if game.utility_range:
        return game.utility_range[1] * period.active
    return np.log(period.rates.max(axis=-1) * period.contention) * period.active
