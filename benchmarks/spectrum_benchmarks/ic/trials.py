"""Paired trials: a deviation against the same population and noise with everyone truthful."""

import copy
import hashlib
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectrum_agents import Deviator
from spectrum_agents.seeds import Purpose, seed_for
from spectrum_agents.task import batch_size, flat, reports_truly
from spectrum_baselines import POLICIES, decoy, mover
from spectrum_benchmarks.ic.census import Census
from spectrum_env import Context, Networks, Period, Policy
from spectrum_env.toolkit import Array, act

BEHAVIOURS = ("opt_out_rate", "lie_rate", "disobey_rate")


class Reference(NamedTuple):
    """Every user's mean reward and regret over an episode in which the seats follow."""

    reward: Array
    regret: Array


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


def batches(game: Networks, purpose: Purpose, seed: int, populations: range) -> Iterator[list[int]]:
    """The seeds of some populations, as many at a time as are best stepped together."""
    size = batch_size(game.layout)
    for start in range(0, len(populations), size):
        yield [seed_for(purpose, seed, index) for index in populations[start : start + size]]


class Trials:
    """A batch of test populations, each with `seats` users drawn at random. Arrays are (B, ...).

    Seats are drawn from those whom the background leaves, while there are enough of them. With
    `application`, they are drawn from its users in every population that has some.
    """

    def __init__(
        self, game: Networks, seeds: list[int], seats: int, application: int | None = None
    ) -> None:
        self.layout, self.seeds = game.layout, seeds
        #: The periods in which a user is active, on average.
        self.active_periods = game.layout.periods * game.layout.activity
        start = game.fork(seats=0, networks=[0] * len(seeds))
        start.reset(seeds)
        roster, seats = start.roster(), min(seats, self.layout.n_users)
        self.application = roster.application
        #: Who follows in the reference episode: the seats, and whoever the background leaves.
        self.followers = roster.role < 0
        #: From whom the seats are drawn.
        self.pool = self.followers | (self.followers.sum(axis=1, keepdims=True) < seats)
        users = []
        for seed, pool, own in zip(seeds, self.pool, self.application, strict=True):
            if application is not None and (wanted := pool & (own == application)).sum() >= seats:
                pool = wanted
            rng = np.random.default_rng(seed)
            users.append(rng.choice(np.flatnonzero(pool), seats, replace=False))
        self.users = np.array(users)
        self.seated = np.arange(len(seeds))[:, None], self.users
        self.followers[self.seated] = True
        self.start = start.fork(self.users)
        self._follow = self.layout.action(self.users.size).reshape(*self.users.shape, -1)
        # By the digest of an episode's actions, as deviators often act alike
        self._outcomes: dict[bytes, tuple[Array, Array]] = {}

    def only(self, populations: Array) -> "Trials":
        """Those of some of its populations, which are not drawn anew."""
        some = copy.copy(self)
        for played in ("_reported", "_accessed"):
            vars(some).pop(played, None)
        for name in ("application", "followers", "pool", "users", "_follow"):
            setattr(some, name, getattr(self, name)[populations])
        some.seeds, some._outcomes = [self.seeds[b] for b in populations], {}  # noqa: SLF001
        some.seated = np.arange(len(populations))[:, None], some.users
        some.start = self.start.fork(networks=populations)
        return some

    def counted(self, census: Census, among: Array) -> Array:
        """(B, applications): whether a population counts toward the mean of those users."""
        rows = zip(self.seeds, self.application, among, strict=True)
        size = len(self.layout.loads)
        return np.array([census.counts(s, np.bincount(own[i], None, size)) for s, own, i in rows])

    def truthful(self, noise: int = 0) -> Iterator[Period]:
        """The periods of the episode in which the seats follow, under some `noise`."""
        game = self.start.fork(noise=noise) if noise else self._accessed.fork()
        if period := game.last_period:
            yield period
        for _ in range(self.layout.periods + (1 if noise else -1)):
            game.step(self._follow)
            if period := game.last_period:
                yield period

    @cached_property
    def _reported(self) -> Networks:
        """The game after truthful first reports. All who send those go on from here."""
        game = self.start.fork()
        game.step(self._follow)
        return game

    @cached_property
    def _accessed(self) -> Networks:
        """And after the first period, which is often all that there is to play."""
        game = self._reported.fork()
        game.step(self._follow)
        return game

    def reference(self) -> Reference:
        """That episode, per active period."""
        reward, regret = np.zeros((2, *self.application.shape))
        for period in self.truthful():
            reward += period.reward
            regret += period.regret
        return Reference(reward / self.active_periods, regret / self.active_periods)

    def gains(self, policy: Policy, reference: Reference, together: bool) -> tuple[Array, Array]:
        """Each seat's gain per period, alone or all `together`.

        Then the counts of the `BEHAVIOURS`, and last of the active periods.
        """
        seats = np.arange(self.users.shape[1])
        rewards, behaviour = zip(
            *(self._deviate(policy, each) for each in ([seats] if together else seats[:, None])),
            strict=True,
        )
        return np.hstack(rewards) - reference.reward[self.seated], np.sum(behaviour, axis=0)

    def _deviate(self, policy: Policy, seats: Array) -> tuple[Array, Array]:
        game, seated = self.start.fork(), (self.seated[0], self.users[:, seats])
        # A policy may pool what its users know. Populations stay independent only if it cannot.
        parts = [slice(b, b + 1) for b in range(len(self.seeds))]
        parts = [slice(0, None)] if _acts_alone(policy) else parts
        contexts = [
            Context(self.layout, np.random.default_rng([self.seeds[part.start], int(seats[0])]))
            for part in parts
        ]
        observations, actions = game.observe(), self._follow.copy()
        reward, behaviour = np.zeros(seated[1].shape), np.zeros(len(BEHAVIOURS))
        active, played = 0, hashlib.sha256(seats.tobytes())
        for step in range(self.layout.periods + 1):
            for part, context in zip(parts, contexts, strict=True):
                chosen = act(policy, flat(observations[part, seats]), context)
                actions[part, seats] = chosen.reshape(-1, len(seats), chosen.shape[-1])
            if step == 0 and reports_truly(self.layout, actions):
                game = self._reported.fork()
                observations = game.observe()
                continue
            played.update(b"%d" % step + actions.tobytes())
            if played.digest() in self._outcomes:
                return self._outcomes[played.digest()]
            observations, rewards, *_ = game.step(actions)
            reward += rewards[:, seats]
            if period := game.last_period:
                flags = period.opted_out, period.lied, period.disobeyed
                behaviour += [each[seated].sum() for each in flags]
                active += period.active[seated].sum()
        outcome = reward / self.active_periods, np.append(behaviour, active)
        return self._outcomes.setdefault(played.digest(), outcome)


def is_built_in(policy: Policy) -> bool:
    """Whether it is a baseline, or a deviator of our learners."""
    return type(policy) is Deviator or any(policy is each for each in POLICIES.values())


def _acts_alone(policy: Policy) -> bool:
    return is_built_in(policy) and policy not in (decoy, mover)
