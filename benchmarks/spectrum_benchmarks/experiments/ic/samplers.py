"""Samplers. Each draws one value from a fresh population, with a mean on one side of a gain."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import carries_over
from spectrum_baselines import greedy, mode
from spectrum_benchmarks.evaluation.sample import Group
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.experiments.ic.ceiling import gain_span
from spectrum_benchmarks.experiments.ic.size_bias import SizeBias
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array

RARE = 1e-9


class Sampler(Protocol):
    """For each key, samples whose mean is at most a gain, or at most minus a ceiling on it.

    None is below -`span`. `cost(keys)` is about the periods of play that a population takes, and
    `kept` the share of populations that count for a key.
    """

    @property
    def span(self) -> float: ...

    @property
    def kept(self) -> float: ...

    def cost(self, keys: int) -> float: ...

    def sample(self, seeds: list[int], keys: list[Any]) -> tuple[Array, int]:
        """(populations, keys), with NaN where one does not count; and the periods played."""
        ...


def is_standard(game: Networks) -> bool:
    """Whether a reward is always ln C + ln p less the others' load, as two shortcuts need."""
    return game.utility_range is None and game.layout.activity == 1


@dataclass(frozen=True)
class Loads:
    """The total load of a population is `usual` or less, but for a chance of `RARE`.

    `Networks.largest_gain` allows for the most that it can be, which is `spare` more.
    """

    usual: float
    spare: float

    @classmethod
    def of(cls, setting: Setting) -> "Loads":
        """By Hoeffding's inequality, unless applications are pinned."""
        game = setting.game
        loads, n = game.layout.loads, game.layout.n_users
        if not is_standard(game):
            return cls(n * float(loads.max()), 0.0)
        if (pinned := setting.keywords.get("applications")) is not None:
            return cls(float(loads[np.asarray(pinned, int)].sum()), 0.0)
        usual = n * loads.mean() + np.ptp(loads) * math.sqrt(n * math.log(1 / RARE) / 2)
        return cls(float(min(usual, n * loads.max())), float(max(n * loads.max() - usual, 0)))

    def cut_off(self, values: Array, span: float, share: Any = 1.0) -> Array:
        """Values that only an unusual load takes below -`span`, with what that may hide taken off.

        `share` is that of the populations which count.
        """
        return np.maximum(values - RARE * self.spare / share, -span)


@dataclass(frozen=True)
class Paired:
    """A deviator's gain for one user, or the mean of a coalition's, against a truthful twin."""

    setting: Setting
    policy: Policy
    group: Group
    size_bias: SizeBias
    kept: float

    @classmethod
    def of(cls, setting: Setting, policy: Policy, group: Group) -> "Paired":
        """On all users, on those of one application, or on one."""
        eligible = setting.trials([0]).eligible
        size_bias = SizeBias.within(setting, setting.seats if setting.coalition else eligible.sum())
        kept = 1.0 if group.user is None else eligible.mean()
        if group.application is not None:
            kept = size_bias.kept[group.application]
        return cls(setting, policy, group, size_bias, kept)

    @property
    def span(self) -> float:
        return gain_span(self.setting.game)

    def cost(self, keys: int) -> float:
        return 2 * self.setting.game.layout.periods * self.kept

    def sample(self, seeds: list[int], keys: list[Any]) -> tuple[Array, int]:
        setting, (application, user) = self.setting, self.group
        seating = (setting.seats, None) if setting.coalition else (1, application)
        trials, counted = setting.trials(seeds, *seating), np.ones(len(seeds), bool)
        if application is not None:
            among = trials.users if setting.coalition else trials.eligible
            counted = self.size_bias.counted(trials, among)[:, application]
        elif user is not None:  # The background may have taken it.
            counted = trials.eligible[:, user]
        values = np.full((len(seeds), 1), np.nan)
        if counted.any():
            if user is not None:
                trials = setting.trials([seeds[b] for b in np.flatnonzero(counted)], [user])
            elif not counted.all():
                trials = trials.only(np.flatnonzero(counted))
            gains = trials.gains(self.policy, together=bool(setting.coalition)).gain
            own = (trials.application[trials.seated] == application) | (application is None)
            values[counted, 0] = gains.mean(axis=1, where=own)
        if application is not None:
            values = self.size_bias.at_least(values, application, -self.span)
        return values, 2 * int(counted.sum()) * trials.layout.periods


@dataclass(frozen=True)
class Disobeying:
    """The gain of `greedy` or `mode`, for every follower at once, from the truthful run alone.

    A user who disobeys alone changes nobody else's load. Here it follows after all if its own rates
    say that it would give up more than `CAUTION` nats, so it can lose only that and the load.
    """

    CAUTION = 1.0
    game: Networks
    policy: Policy
    loads: Loads
    kept: float = 1.0

    @staticmethod
    def serves(setting: Setting, policy: Policy | None) -> bool:
        """Whether one user's channel changes nothing later, and all channels are as they seem."""
        game = setting.game
        reactive = game.layout.periods > 1 and "background" in setting.keywords
        alone = not (setting.coalition or game.layout.mobile or reactive or carries_over(game))
        simple = setting.role < 0 and (policy is greedy or policy is mode)
        return alone and simple and is_standard(game)

    @property
    def span(self) -> float:
        return min(
            self.CAUTION + self.loads.usual + RARE * self.loads.spare, self.game.largest_gain
        )

    def cost(self, keys: int) -> float:
        return self.game.layout.periods

    def sample(self, seeds: list[int], keys: list[Any]) -> tuple[Array, int]:
        return self.read(Trials(self.game, seeds, 1)), len(seeds) * self.game.layout.periods

    def read(self, trials: Trials) -> Array:
        """The samples of these trials."""
        periods = self.game.layout.periods
        gain, networks = np.zeros(trials.followers.shape), trials.seated[0]
        users = networks, np.arange(self.game.layout.n_users)
        for period in trials.truthful():
            played, total = period.played, period.channel_load
            liked = period.rates if self.policy is greedy else _likeliest(played, period.rates)
            channel = _first_best(liked)
            mixed = (played * (total - period.load[..., None] * played)).sum(axis=-1)
            others = total[networks, 0, channel] - period.load * played[*users, channel]
            faster = (
                np.log(period.rates[*users, channel] * period.contention) - period.utility - mixed
            )
            gain += np.where(faster >= -self.CAUTION, faster + mixed - others, 0) / periods
        means = gain.mean(axis=1, where=trials.followers)[:, None]
        return self.loads.cut_off(means, self.span)


def _likeliest(played: Array, rates: Array) -> Array:
    return rates * (played == played.max(axis=-1, keepdims=True))


def _first_best(values: Array) -> Array:
    """`argmax`, which is slow along an axis that is not last in memory."""
    k = values.shape[-1]
    best = values == values.max(axis=-1, keepdims=True)
    return k - (best * np.arange(k, 0, -1, dtype=np.int16)).max(axis=-1)
