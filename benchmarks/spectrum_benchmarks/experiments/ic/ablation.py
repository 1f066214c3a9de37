"""Plays one deviator on fresh populations, whole and with only some parts of its play."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import PARTS, Habits, Purpose, batches
from spectrum_benchmarks.experiments.ic.settings import Setting
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array

MOST_SEATS, FEWEST_POPULATIONS = 9, 16


class Ablation:
    """A policy's gains as (populations, applications, periods) totals over the users.

    Each population seats one user of each application, who stands for all of that application's
    users there. So a rare application is measured as well as a common one. Totals can be added and
    subtracted, which pairs them, and `estimate` turns any into a mean over users.
    """

    def __init__(self, setting: Setting, game: Networks, policy: Policy, pool: ProcessPool) -> None:
        effort, layout = setting.effort, game.layout
        count = max(effort.populations // 2, effort.fewest_populations)
        count = max(round(count / layout.periods**0.25), min(count, FEWEST_POPULATIONS))
        seeds = list(batches(game, Purpose.EXPLANATION, setting.seed, range(count)))
        self._batches = [(index * len(seeds[0]), each) for index, each in enumerate(seeds)]
        seats = setting.seats if setting.coalition else None
        self._play = partial(_play, game, policy, setting.applications, seats, setting.role)
        self._pool, self.populations, self.habits = pool, count, Habits(layout)
        played = pool.map(partial(self._play, None), self._batches)
        for each in played:
            self.habits.add(each.habits)
        self.whole = np.concatenate([each.totals for each in played])
        self._users = np.concatenate([each.users for each in played])
        self.used = frozenset(part for part in PARTS if self.habits.uses(part).any())
        self._known = {self.used: self.whole, frozenset(): np.zeros_like(self.whole)}

    def only(self, parts: Collection[str]) -> Array:
        """The totals when only these parts of its play are kept, and the rest is a follower's."""
        if (kept := self.used.intersection(parts)) not in self._known:
            played = self._pool.map(partial(self._play, kept), self._batches)
            self._known[kept] = np.concatenate([each.totals for each in played])
        return self._known[kept]

    def estimate(self, totals: Array, application: int | None = None) -> Estimate | None:
        """The mean per user and period; None if under two populations had such a user."""
        among = slice(None) if application is None else [application]
        return Estimate.of_ratio(
            totals[:, among].mean(axis=2).sum(axis=1), self._users[:, among].sum(axis=1)
        )


class _Played(NamedTuple):
    totals: Array
    users: Array
    habits: Habits


def _play(
    game: Networks,
    policy: Policy,
    applications: list[int],
    coalition: int | None,
    role: int,
    keep: Collection[str] | None,
    batch: tuple[int, list[int]],
) -> _Played:
    """One batch. With nothing to `keep` apart, it plays the whole policy and counts its habits."""
    (first, seeds), layout, habits = batch, game.layout, Habits(game.layout)
    trials = Trials(game, seeds, coalition or 1, role=role)
    weight = np.ones(trials.users.shape)
    if not coalition:
        users, weight = _one_of_each(trials, applications, first)
        trials = Trials(game, seeds, users, role=role)
    watch = habits.watch if keep is None else None
    gains = trials.gains(policy, together=bool(coalition), keep=keep or PARTS, watch=watch)
    habits.credit(weighted := weight[..., None] * gains.by_period)
    totals = np.zeros((len(seeds), len(layout.loads), layout.periods))
    counts, place = (
        np.zeros(totals.shape[:2]),
        (trials.seated[0], trials.application[trials.seated]),
    )
    np.add.at(totals, place, weighted)
    np.add.at(counts, place, weight)
    return _Played(totals, counts, habits)


def _one_of_each(trials: Trials, applications: list[int], first: int) -> tuple[Array, Array]:
    """Seats, and the users that each stands for. Many applications take turns among populations.

    A seat whose application has no user goes to someone else, and stands for none.
    """
    seats = min(len(applications), MOST_SEATS, int(trials.eligible.sum(axis=1).min()))
    users, weight = np.zeros((2, len(trials.seeds), seats), int)
    for b, seed in enumerate(trials.seeds):
        free = np.random.default_rng(seed).permutation(np.flatnonzero(trials.eligible[b]))
        turn = np.take(applications, (first + b) * seats + np.arange(seats), mode="wrap")
        matches = trials.application[b, free] == turn[:, None]
        weight[b], users[b] = matches.sum(axis=1), free[matches.argmax(axis=1)]
        absent = weight[b] == 0
        users[b, absent] = free[~np.isin(free, users[b, ~absent])][: absent.sum()]
    return users, weight
