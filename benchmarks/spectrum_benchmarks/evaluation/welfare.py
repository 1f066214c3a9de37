"""What a game's users earn and do when nobody deviates, and the privacy that this spends."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from spectrum_agents.toolkit import Purpose, all_play, batches, with_followers
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import Estimate, interval
from spectrum_env import Networks, Period, Policy
from spectrum_env.toolkit import Array, Neural

USERS, FEWEST_POPULATIONS, MOST_POPULATIONS = 100_000, 32, 1000
#: By name, what gives each user's value in a period. An idle user's is 0.
Figures = Mapping[str, Callable[[Period], Array]]
#: As in `Period`, the `reward` is the `utility` less the costs of reports and moves.
EARNINGS: Figures = {name: attrgetter(name) for name in ("regret", "utility", "reward")}
WITH_THROUGHPUT: Figures = {**EARNINGS, "throughput": attrgetter("throughput")}
BEHAVIOUR: Figures = {
    "opt_out_rate": attrgetter("opted_out"),
    "lie_rate": attrgetter("lied"),
    "disobey_rate": attrgetter("disobeyed"),
}


@dataclass(frozen=True)
class Welfare:
    """Each figure's `totals` over the users who count, and the `counts` that they are divided by.

    Both are (populations, 1 + periods): the whole episode, and then each period. A mean is per user
    and active period. `fairness` and `max_regret` are means per population with an active user.
    """

    totals: dict[str, Array]
    counts: dict[str, Array]

    def by_population(self, name: str) -> Array:
        """Values whose mean is the figure's, to pair with those of the same populations."""
        return self.totals[name][:, 0] / (self.counts[name][:, 0].mean() or 1)

    def mean(self, name: str) -> float:
        return float(self.by_population(name).mean())

    def means(self) -> dict[str, float]:
        return {name: self.mean(name) for name in self.totals}

    def columns(self, names: tuple[str, ...], period: int = 0) -> dict[str, Any]:
        """Means with their 95% intervals: of the episode, or of a period from 1."""
        row: dict[str, Any] = {}
        for name in names:
            totals, counts = self.totals[name][:, period], self.counts[name][:, period]
            row |= interval(name, Estimate.of_ratio(totals, counts))
        return row


def populations_for(game: Networks) -> range:
    """Enough to tell two mediators' utilities apart to about 0.01."""
    count = USERS / game.layout.n_users / math.sqrt(game.layout.periods)
    return range(min(max(round(count), FEWEST_POPULATIONS), MOST_POPULATIONS))


def welfare(
    game: Networks,
    purpose: Purpose,
    seed: int,
    populations: range,
    figures: Figures = EARNINGS,
    role: int | None = -1,
    policy: Policy | None = None,
    tick: Tick | None = None,
) -> Welfare:
    """Play whole episodes. The followers count, or those with a `role`, or with None all users.

    With a `policy`, the followers play that instead.
    """
    rng = np.random.default_rng([seed, purpose, populations.start])
    totals: dict[str, list[Array]] = {}
    counts: dict[str, list[Array]] = {}
    for index, seeds in enumerate(every := list(batches(game, purpose, seed, populations))):
        if tick:
            tick(index / len(every), "playing")
        batch = game.fork(seats=0, networks=[0] * len(seeds))
        batch.reset(seeds)
        counted = (batch.roster().role == role) | (role is None)
        if not counted.any():
            raise ValueError("the background leaves no user to measure; lower its share")
        if policy:
            played = all_play(with_followers(batch, None, rng), policy, rng)
        else:
            played = all_periods(batch)
        episode: dict[str, Array] = {}
        rows = []
        for period in played:
            values = {name: figure(period) * counted for name, figure in figures.items()}
            values["active"] = period.active * counted
            episode = {name: episode.get(name, 0.0) + each for name, each in values.items()}
            rows.append(_summed(values))
        rows.insert(0, _summed(episode))
        for name in rows[0]:
            total, count = np.transpose([row[name] for row in rows], (1, 2, 0))
            totals.setdefault(name, []).append(total)
            counts.setdefault(name, []).append(count)
    return Welfare(*({name: np.vstack(each[name]) for name in each} for each in (totals, counts)))


def _summed(values: dict[str, Array]) -> dict[str, tuple[Array, Array]]:
    """Each population's total and count, from each of its users' sums over some periods."""
    active = values["active"]
    periods, anyone = active.sum(axis=1), active.any(axis=1)
    sums = {name: (each.sum(axis=1), periods) for name, each in values.items() if name != "active"}
    if "regret" in values:
        sums["max_regret"] = (values["regret"] / np.maximum(active, 1)).max(axis=1), anyone
    if "throughput" in values:
        sums["fairness"] = _jain(values["throughput"] / np.maximum(active, 1), active), anyone
    return sums


def _jain(throughput: Array, active: Array) -> Array:
    share = throughput / np.maximum(throughput.max(axis=1, keepdims=True), 1e-300)
    squares = np.count_nonzero(active, axis=1) * (share**2).sum(axis=1)
    return share.sum(axis=1) ** 2 / np.maximum(squares, 1e-300)


def all_periods(game: Networks) -> Iterator[Period]:
    """The periods of a game that has just begun, and has no seats."""
    nobody = np.stack([game.layout.action(0)] * game.n_networks)
    for _ in range(game.layout.periods + 1):
        game.step(nobody)
        if period := game.last_period:
            yield period


def epsilon_spent(game: Networks, seed: int, periods: int | None = None) -> list[float | None]:
    """The ε that an episode has spent after each of its last `periods`; None without a claim."""
    game = game.fork(seats=0)
    game.reset(seed)
    spent, silent = [], type(game.mediator) is Neural and not game.mediator.publishes
    for left in range(game.layout.periods, 0, -1):
        game.step(game.layout.action(0)[None])
        if periods is None or left <= periods:
            claim = game.privacy_spent()
            spent.append(0.0 if silent else claim.epsilon if claim else None)
    return spent


def budgets(game: Networks, seed: int) -> dict[str, float | None]:
    """An episode's periods, the ε that the mediator may spend in one, and the ε spent in all."""
    (spent,) = epsilon_spent(game, seed, periods=1)
    each = game.public().epsilon
    return {"periods": game.layout.periods, "epsilon_per_period": each, "epsilon_spent": spent}
