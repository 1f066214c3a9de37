"""The paired evaluation: what one policy gains over another, on the same users and noise."""

import copy
import hashlib
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents.evaluation.games import check_own_rewards
from spectrum_agents.population import acts_alone
from spectrum_baselines import POLICIES
from spectrum_env import Context, Layout, Networks, Period, Policy
from spectrum_env.toolkit import Array, act, check_policy, checks

#: What `Gains.counts` counts, by the names of the rates that follow from it.
BEHAVIOURS = ("opt_out_rate", "lie_rate", "disobey_rate")
#: The parts of an action. A report is a claimed application and a claimed strategy.
PARTS = ("opt_out", "application", "strategy", "access", "move")
Watch = Callable[[int, Array, Array, Array], None]
MOST_REMEMBERED = 256  # Outcomes of a batch
MOST_KEPT = 2_000_000  # Networks x users x channels of the games that are kept after a report


class Reference(NamedTuple):
    """Every user's reward and regret per active period, if the seats follow."""

    reward: Array
    regret: Array
    by_period: Array  # The seats' rewards


class _Outcome(NamedTuple):
    reward: Array
    counts: Array
    by_period: Array


class Gains(NamedTuple):
    """What `Trials.gains` returns.

    Attributes
    ----------
    gain : ndarray, shape (populations, seats)
        Each seat's gain per period in which a user is active.
    counts : ndarray, shape (4,)
        The periods in which a seat opted out, lied, disobeyed, and was active.
    by_period : ndarray, shape (populations, seats, periods)
        The gain in each period. Its mean over them is `gain`.
    """

    gain: Array
    counts: Array
    by_period: Array


class Trials:
    """A batch of populations, each with some users whose play is varied: its seats.

    Every episode starts from the same users and meets the same noise, so two differ only by what
    the seats do. Whatever episodes have in common is played once.

    Parameters
    ----------
    game : Networks
        The game, with no menu, ranking or paired reward. Its own seats do not matter.
    seeds : sequence of int
        One for each population.
    seats : int or array_like, default 1
        How many users of each population are drawn at random, or the indices of those users.
        They are drawn from those whom the background leaves, while there are enough.
    application : int, optional
        Draw the seats from this application's users, in every population that has enough.
    role : int, default -1
        The place in the game's `background` of the policy that gains are measured over. The seats
        are then drawn from its users, and play it wherever they would otherwise follow.

    Attributes
    ----------
    users : ndarray, shape (populations, seats)
        The seats' indices. `array[trials.seated]` picks their entries of a (populations, n) array.
    application : ndarray, shape (populations, n)
        Every user's application.
    followers : ndarray, shape (populations, n)
        Who follows in the reference episode, or has the `role`: the seats, and their like.
    eligible : ndarray, shape (populations, n)
        From whom the seats were drawn.

    Examples
    --------
    >>> trials = Trials(Networks(mediator="none", periods=1), seeds=range(8))
    >>> bool(trials.gains(POLICIES["greedy"]).gain.mean() > 0)
    True
    """

    def __init__(
        self,
        game: Networks,
        seeds: Sequence[int],
        seats: Any = 1,
        application: int | None = None,
        role: int = -1,
    ) -> None:
        if game.layout.plain is not game.layout or game.paired or game.max_cycles:
            raise ValueError("Trials needs a game with no menu, ranked, paired or max_cycles")
        check_own_rewards(game)
        self.layout = layout = game.layout
        self.seeds = list(checks.sequence("seeds", seeds, 1, checks.MAX_NETWORKS))
        if application is not None:
            checks.integer("application", application, 0, len(layout.loads) - 1)
        start = game.fork(seats=0, networks=[0] * len(seeds))
        start.reset(self.seeds)
        roster = start.roster()
        self.role = checks.integer("role", role, -1, 2**31)
        self.application, self.followers = roster.application, roster.role == role
        if role >= 0 and not self.followers.any():
            raise ValueError(f"the background's shares leave no user to its policy {role}")
        self.eligible = self.followers.copy()
        if not checks.numeric("seats", seats).ndim:
            count = min(checks.integer("seats", seats, 1, checks.MAX_USERS), layout.n_users)
            self.eligible |= (self.followers.sum(axis=1, keepdims=True) < count) & (role < 0)
            count = min(count, int(self.eligible.sum(axis=1).min()))
            seats = np.array([self._drawn(b, count, application) for b in range(len(seeds))])
        self.start = start.fork(seats)
        self.users = np.broadcast_to(self.start.seats, (len(seeds), np.shape(seats)[-1]))
        if role >= 0 and not self.followers[self.seated].all():
            raise ValueError(f"every seat must be a user who plays policy {role} of the background")
        self.followers[self.seated] = True
        # By the digest of an episode's actions, as deviators often act alike
        self._outcomes: dict[bytes, _Outcome] = {}
        # By the seats that sent them: the last first reports, and the game after those
        self._sent: dict[bytes, tuple[bytes, Networks]] = {}

    def _drawn(self, b: int, count: int, application: int | None) -> Array:
        among = self.eligible[b]
        if (wanted := among & (self.application[b] == application)).sum() >= count:
            among = wanted
        rng = np.random.default_rng(self.seeds[b])
        return rng.choice(np.flatnonzero(among), count, replace=False)

    @property
    def seated(self) -> tuple[Array, Array]:
        """The index of the seats in a (populations, n) array."""
        return np.arange(len(self.seeds))[:, None], self.users

    @property
    def active_periods(self) -> float:
        """The periods in which a user is active, on average."""
        return self.layout.periods * self.layout.activity

    def gains(
        self,
        policy: Policy | str,
        over: Policy | str | None = None,
        together: bool = False,
        *,
        keep: Collection[str] = PARTS,
        watch: Watch | None = None,
    ) -> Gains:
        """What each seat earns with one policy, less what it earns with another.

        Parameters
        ----------
        policy : policy
            A function, a model or a baseline's name.
        over : policy, optional
            The one to compare with. By default it is the `role`'s, or to report the truth and
            follow.
        together : bool, default False
            Whether all seats of a population play it at once. Otherwise each does so in an episode
            of its own, in which the other seats follow. A model that several seats play at once
            draws its actions.
        keep : collection of str, optional
            The parts of `policy`'s actions that are played, of "opt_out", "application",
            "strategy", "access" and "move". The others are a follower's. By default all are kept.
        watch : callable, optional
            Is called in each step of `policy`, with the step's number, the seats that play it, and
            their observations and actions, each (populations, seats, size).

        Returns
        -------
        Gains
            The `gain` of each seat, and `counts` of what the seats did under `policy`.
        """
        keep = [
            checks.choice("part", e, PARTS) for e in ([keep] if isinstance(keep, str) else keep)
        ]
        own = self._earned(_found(policy), together, keep, watch)
        if over is None:
            reward, by_period = self.reference.reward[self.seated], self.reference.by_period
        else:
            reward, _, by_period = self._earned(_found(over), together)
        return Gains(
            own.reward - reward, own.counts, (own.by_period - by_period) / self.layout.activity
        )

    @cached_property
    def reference(self) -> Reference:
        """Every user's mean `reward` and `regret` if the seats follow, each (populations, n)."""
        reward, regret = np.zeros((2, *self.application.shape))
        by_period = np.zeros((*self.users.shape, self.layout.periods))
        for t, period in enumerate(self.truthful()):
            reward += period.reward
            regret += period.regret
            by_period[..., t] = period.reward[self.seated]
        return Reference(reward / self.active_periods, regret / self.active_periods, by_period)

    def truthful(self, noise: int = 0) -> Iterator[Period]:
        """Play the episode in which the seats follow, or play their `role`.

        Parameters
        ----------
        noise : int, default 0
            From 1, the mediator gets other noise than in every other episode of these trials.

        Yields
        ------
        Period
            Each period, with a leading axis of populations.
        """
        if anew := noise or self.role >= 0:
            game = self.start.fork(0 if self.role >= 0 else None, noise=noise or None)
        else:
            game = self._accessed.fork()
        if period := game.last_period:
            yield period
        for _ in range(self.layout.periods + (1 if anew else -1)):
            game.step(self._follow[:, : game.seats.shape[-1]])
            if period := game.last_period:
                yield period

    def only(self, populations: Array) -> "Trials":
        """The trials of some of these populations, with the same seats."""
        some = copy.copy(self)
        for played in ("_follow", "_reported", "_accessed", "reference"):
            vars(some).pop(played, None)
        for name in ("application", "followers", "eligible", "users"):
            setattr(some, name, getattr(self, name)[populations])
        some.seeds = [self.seeds[b] for b in populations]
        some._outcomes, some._sent = {}, {}  # noqa: SLF001
        some.start = self.start.fork(networks=populations)
        return some

    @cached_property
    def _follow(self) -> Array:
        return self.layout.action(self.users.size).reshape(*self.users.shape, -1)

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

    def _after_reports(
        self, game: Networks, seats: Array, actions: Array
    ) -> tuple[bytes, Networks]:
        """What these first actions report, and the game after them. Nothing is accessed yet."""
        if self.role < 0 and _reports_truly(self.layout, actions):
            return b"", self._reported.fork()
        report = _kept(self.layout, flat(actions), set(PARTS) - {"access"}).tobytes()
        last, after = self._sent.get(senders := seats.tobytes(), (None, game))
        if report == last:
            return report, after.fork()
        game.step(actions)
        kept = len(self._sent) * self.application.size * self.layout.n_channels
        if senders in self._sent or kept < MOST_KEPT:
            self._sent[senders] = report, game.fork()
        return report, game

    def _earned(
        self,
        policy: Policy,
        together: bool,
        keep: Collection[str] = PARTS,
        watch: Watch | None = None,
    ) -> _Outcome:
        seats = np.arange(self.users.shape[1])
        groups = [seats] if together else seats[:, None]
        episodes = (self._play(policy, each, keep, watch) for each in groups)
        reward, counts, by_period = zip(*episodes, strict=True)
        return _Outcome(np.hstack(reward), np.sum(counts, axis=0), np.hstack(by_period))

    def _play(
        self, policy: Policy, seats: Array, keep: Collection[str], watch: Watch | None
    ) -> _Outcome:
        """One episode in which these seats play the policy."""
        seated = self.seated[0], self.users[:, seats]
        # The other seats follow, or are left to the background if they have a role in it.
        game = self.start.fork(seated[1] if self.role >= 0 else None)
        own = np.arange(len(seats)) if self.role >= 0 else seats
        # A policy may pool what its users know. Populations stay independent only if it cannot.
        parts = [slice(b, b + 1) for b in range(len(self.seeds))]
        parts = [slice(0, None)] if acts_alone(policy) else parts
        rngs = (np.random.default_rng([self.seeds[part.start], int(seats[0])]) for part in parts)
        contexts = [Context(self.layout, rng, deterministic=len(seats) == 1) for rng in rngs]
        observations, actions = game.observe(), self._follow[:, : game.seats.shape[-1]].copy()
        reward, counts = np.zeros(seated[1].shape), np.zeros(len(BEHAVIOURS) + 1)
        by_period = np.zeros((*reward.shape, self.layout.periods))
        played = hashlib.sha256(seats.tobytes())
        for step in range(self.layout.periods + 1):
            for rows, context in zip(parts, contexts, strict=True):
                chosen = act(policy, flat(observations[rows, own]), context)
                chosen = _kept(self.layout, chosen, keep)
                actions[rows, own] = chosen.reshape(-1, len(seats), chosen.shape[-1])
            if watch:
                watch(step, seats, observations[:, own], actions[:, own])
            if step == 0:
                report, game = self._after_reports(game, seats, actions)
                played.update(report)
                observations = game.observe()
                continue
            played.update(b"%d" % step + actions.tobytes())
            if played.digest() in self._outcomes:
                return self._outcomes[played.digest()]
            observations, rewards, *_ = game.step(actions)
            reward += rewards[:, own]
            if period := game.last_period:
                by_period[..., step - 1] = rewards[:, own]
                flags = period.opted_out, period.lied, period.disobeyed, period.active
                counts += [each[seated].sum() for each in flags]
        if len(self._outcomes) >= MOST_REMEMBERED:
            self._outcomes.clear()
        outcome = _Outcome(reward / self.active_periods, counts, by_period)
        return self._outcomes.setdefault(played.digest(), outcome)


def flat(array: Array) -> Array:
    """(networks, seats, size) as (slots, size)."""
    return array.reshape(-1, array.shape[-1])


def _found(policy: Any) -> Policy:
    named = isinstance(policy, str)
    return POLICIES[checks.choice("policy", policy, POLICIES)] if named else check_policy(policy)


def _kept(layout: Layout, actions: Array, keep: Collection[str]) -> Array:
    """Some parts of a batch of actions. One who opted out told no lie, so there is none to keep."""
    if all(part in keep for part in PARTS):
        return actions
    width = layout.n_channels if layout.actions == "continuous" else 1
    access = width + (layout.actions == "continuous" and layout.silence)
    part = np.repeat(PARTS, [1, 1, width, access, layout.mobile])
    unsent = (actions[:, :1] > 0) & np.isin(part, ["application", "strategy"])
    return actions * (np.isin(part, [each for each in PARTS if each in keep]) & ~unsent)


def _reports_truly(layout: Layout, actions: Array) -> bool:
    """Whether these actions tell the mediator what followers' would."""
    chosen = layout.encoding.decode(actions)
    parts = chosen.opt_out, chosen.application, chosen.misreports, chosen.move
    return not any(part is not None and part.any() for part in parts)
