"""Estimates of gains, from as many populations as it takes to tell which play is the best."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import PARTS, Habits, Purpose, batches
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import Policy
from spectrum_env.toolkit import Array

MOST_SEATS = 9  # Of a population in which groups take turns
#: An estimate is close enough within this share of the best gain, or this one of the tolerance.
OF_THE_BEST, OF_THE_TOLERANCE = 1 / 12, 1 / 25
GROUP_MARGIN = 1.5  # A group has fewer users than all, and may be so much vaguer.


@dataclass(frozen=True, eq=False)
class Play:
    """A deviator, with only the parts of its actions that it may `keep`.

    With no policy it is the best response: it reports the truth, and knows every load.
    """

    name: str
    policy: Policy | None
    keep: Collection[str] = PARTS
    watched: bool = False  # Whether to count its habits


class Group(NamedTuple):
    """Whose mean gain is meant: one application's users, one user, or by default all users."""

    application: int | None = None
    user: int | None = None


EVERYONE = Group()


class Tally(NamedTuple):
    """A play's gains, with a row for each population.

    `by_period` sums them over all seats, who stand for so many `users`. `totals` and `counts` have
    a column for each group. `behaviour` is as `Gains.counts`, and `habits` those of each batch.
    """

    by_period: Array
    users: Array
    totals: Array
    counts: Array
    behaviour: Array
    habits: list[Habits]

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        by_period, users, totals, counts, behaviour, habits = zip(*parts, strict=True)
        arrays = map(np.concatenate, (by_period, users, totals, counts))
        watched = [each for some in habits for each in some]
        return cls(*arrays, np.sum(behaviour, axis=0), watched)  # type: ignore[call-arg, arg-type]

    @property
    def means(self) -> Array:
        """Each population's mean gain."""
        return self.by_period.mean(axis=1) / np.maximum(self.users, 1)


class Sample:
    """Plays on the populations of one purpose. Those with as many populations share them all.

    Seats are drawn at random, unless groups take turns: each seat then goes to one application and
    stands for all of its users, so that a rare one is measured as well as a common one; or to one
    of the listed `users`. A play gets up to `most` populations, from the number `first` on.
    """

    def __init__(
        self,
        setting: Setting,
        purpose: Purpose,
        pool: ProcessPool,
        most: int,
        in_turns: bool = False,
        users: Sequence[int] = (),
        first: int = 0,
    ) -> None:
        self.setting, self.most, self.tallies = setting, most, dict[Play, Tally]()
        self._purpose, self._pool, self._first = purpose, pool, first
        self.groups = [Group(application=j) for j in range(len(setting.game.layout.loads))]
        self._turns = setting.applications if in_turns and not setting.coalition else []
        if users:
            self.groups, self._turns = [Group(user=i) for i in users], list(range(len(users)))

    def populations(self, play: Play) -> int:
        return len(self.tallies[play].users) if play in self.tallies else 0

    def estimates(self, play: Play) -> dict[Group, Estimate]:
        """Its gain for all who were seated, and for each group that two populations had."""
        tally = self.tallies[play]
        columns = zip(self.groups, tally.totals.T, tally.counts.T, strict=True)
        found = {group: Estimate.of_ratio(totals, counts) for group, totals, counts in columns}
        if self.groups[0].user is None:
            found = {EVERYONE: Estimate.of_ratio(tally.by_period.mean(axis=1), tally.users)} | found
        return {group: each for group, each in found.items() if each}

    def values(self, play: Play, group: Group) -> Array:
        """Each population's mean gain: over all seats, or once for each of one group's."""
        tally = self.tallies[play]
        if group == EVERYONE:
            return tally.means
        totals, counts = (
            each[:, self.groups.index(group)] for each in (tally.totals, tally.counts)
        )
        return np.repeat(totals / np.maximum(counts, 1), counts.astype(int))

    def extend(self, plays: Collection[Play], populations: int) -> None:
        """Bring these plays up to so many populations."""
        while behind := [play for play in plays if self.populations(play) < populations]:
            start, end, *_ = sorted({populations, *map(self.populations, behind)})
            now = [play for play in behind if self.populations(play) == start]
            numbers = range(self._first + start, self._first + end)
            seeds = list(batches(self.setting.game, self._purpose, self.setting.seed, numbers))
            numbered = list(zip(range(start, end, len(seeds[0])), seeds, strict=True))
            play_all = partial(_play, self.setting, self.groups, self._turns, now)
            for play, *parts in zip(now, *self._pool.map(play_all, numbered), strict=True):
                self.tallies[play] = Tally.joined([self.tallies[play], *parts] if start else parts)

    def race(self, plays: Sequence[Play], by_group: bool = True, pick: bool = False) -> list[Play]:
        """Double the populations of each play that may be the best, until its gain is clear.

        To `pick` one, it is enough to go on with the `_contenders`. It returns those not dropped.
        """
        self.extend(plays, min(self.setting.effort.fewest_populations, self.most))
        while vague := self._vague(plays, by_group):
            fewest = min(map(self.populations, vague))
            kept = self._contenders(vague, fewest, by_group) if pick else vague
            plays = [play for play in plays if play in kept or play not in vague]
            self.extend(kept, min(2 * fewest, self.most))
        return list(plays)

    def best_of(self, plays: Sequence[Play]) -> Play:
        """The play with the best mean. Populations double while another may gain clearly more."""
        count = min(self.setting.effort.fewest_populations, self.most)
        while True:
            self.extend(plays, count)
            plays = self._contenders(plays, count, by_group=False)
            if len(plays) == 1 or count == self.most:
                return plays[0]
            count = min(2 * count, self.most)

    def _contenders(self, plays: Sequence[Play], count: int, by_group: bool) -> list[Play]:
        """The best on `count` populations, and each play that may clearly beat all above it."""
        kept: list[Play] = []
        for play in sorted(plays, key=lambda play: -self.tallies[play].means[:count].mean()):
            if all(self._may_beat(play, other, count, by_group) for other in kept):
                kept.append(play)
        return kept

    def _may_beat(self, play: Play, other: Play, count: int, by_group: bool) -> bool:
        """They share their populations, so their difference is known sooner than either gain."""
        own, rival = self.tallies[play], self.tallies[other]
        slack = self._close_enough(rival.means[:count].mean())
        if Estimate.of(own.means[:count] - rival.means[:count]).bounds()[1] > slack:
            return True
        for j in self.setting.applications if by_group else ():
            totals, counts = rival.totals[:count, j], rival.counts[:count, j]
            lead = Estimate.of_ratio(own.totals[:count, j] - totals, counts)
            if lead is None:  # Too few of its users have been met to tell.
                return True
            if lead.bounds()[1] > GROUP_MARGIN * self._close_enough(totals.sum() / counts.sum()):
                return True
        return False

    def _close_enough(self, gain: float) -> float:
        return max(OF_THE_BEST * abs(gain), OF_THE_TOLERANCE * self.setting.tolerance)

    def _vague(self, plays: Collection[Play], by_group: bool) -> list[Play]:
        found = [
            (play, group == EVERYONE, estimate.mean, *estimate.bounds())
            for play in plays
            for group, estimate in self.estimates(play).items()
            if by_group or group == EVERYONE
        ]
        surely = max((low for *_, low, _ in found), default=0.0)
        on_average = max((low for _, of_all, _, low, _ in found if of_all), default=surely)
        vague: dict[Play, None] = {}
        for play, of_all, mean, _, high in found:
            best = on_average if of_all else surely
            wanted = self._close_enough(best)
            if high > best and high - mean > wanted * (1 if of_all else GROUP_MARGIN):
                vague[play] = None
        return [play for play in vague if self.populations(play) < self.most]


def _play(
    setting: Setting,
    groups: list[Group],
    turns: list[int],
    plays: list[Play],
    batch: tuple[int, list[int]],
) -> list[Tally]:
    """One batch of populations, given as the number of its first and their seeds."""
    first, seeds = batch
    trials = setting.trials(seeds, 1 if turns else setting.seats)
    column = trials.application
    if groups[0].user is not None:
        column = np.full(column.shape, -1)
        column[:, np.array([group.user for group in groups])] = range(len(groups))
    weight: Array = np.ones(trials.users.shape)
    if turns:
        seats, weight = _in_turns(trials, column, turns, first)
        trials = setting.trials(seeds, seats)

    def by_group(values: Array, users: tuple[Array, Array]) -> Array:
        sums = np.zeros((len(seeds), len(groups)))
        np.add.at(sums, (users[0], column[users]), values)
        return sums

    tallies = []
    for play in plays:
        habits, users = [Habits(trials.layout)] if play.watched else [], trials.seated
        if play.policy is None:
            behaviour, gains = np.zeros(4), trials.reference.regret[users][..., None]
        else:
            watch = habits[0].watch if habits else None
            together = bool(setting.coalition)
            _, behaviour, gains = trials.gains(
                play.policy, together=together, keep=play.keep, watch=watch
            )
        gains = weight[..., None] * gains
        totals: Array = gains.mean(axis=2)
        counts = weight
        if play.policy is None and not turns:  # Every follower's regret is known.
            users = np.nonzero(trials.followers)  # type: ignore[assignment]
            totals, counts = trials.reference.regret[users], np.ones(len(users[0]))
        columns = by_group(totals, users), by_group(counts, users)
        tallies.append(Tally(gains.sum(axis=1), weight.sum(axis=1), *columns, behaviour, habits))
    return tallies


def _in_turns(trials: Trials, column: Array, turns: list[int], first: int) -> tuple[Array, Array]:
    """Seats, and the users that each stands for.

    A seat whose group has no user goes to someone else, and stands for none.
    """
    seats = min(len(turns), MOST_SEATS, int(trials.eligible.sum(axis=1).min()))
    users, weight = np.zeros((2, len(trials.seeds), seats), int)
    for b, seed in enumerate(trials.seeds):
        free = np.random.default_rng(seed).permutation(np.flatnonzero(trials.eligible[b]))
        turn = np.take(turns, (first + b) * seats + np.arange(seats), mode="wrap")
        matches = column[b, free] == turn[:, None]
        weight[b], users[b] = matches.sum(axis=1), free[matches.argmax(axis=1)]
        absent = weight[b] == 0
        if absent.any():
            users[b, absent] = free[~np.isin(free, users[b, ~absent])][: absent.sum()]
    return users, weight
