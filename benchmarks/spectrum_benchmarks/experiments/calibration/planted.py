"""Mediators with a planted lie, whose best gain is known in closed form.

Every channel has the same rate and all advice is uniform, so a user meets a load G on each, and
nothing but the planted lie changes that. The liar is sent to channel 0, and the others' weight
there is scaled by s. It gains g = (1 - s) G by following, or -g / (k - 1) on another channel. It
cannot see s, so its best gain is the larger of the two means, or 0.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from spectrum_env import (
    Application,
    Board,
    BoardMediator,
    Context,
    Guarantee,
    Networks,
    Public,
    Reports,
    Scenario,
    Users,
)
from spectrum_env.toolkit import Array, Memory

USERS, CHANNELS = 60, 4


@dataclass(frozen=True)
class Planted:
    """A report of exactly `support` channels is the lie.

    It brings s = `usual`, or `rare` with probability `chance`. It brings s = `otherwise` to a user
    who is not among the first `favoured`, and before period `opens`.
    """

    usual: float = 1.0
    rare: float = 1.0
    chance: float = 0.0
    support: int = 1
    favoured: int = 10**9
    opens: int = 0
    otherwise: float = 1.0

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        k = public.n_channels
        suggestion = np.full(reports.strategy.shape, 1 / k, order="F")
        liars = np.flatnonzero(np.count_nonzero(reports.strategy, axis=1) == self.support)
        if liars.size:
            scale = self.rare if rng.random() < self.chance else self.usual
            if liars[0] >= self.favoured or public.period < self.opens:
                scale = self.otherwise
            suggestion[:, 0], suggestion[:, 1:] = scale / k, (1 - scale / k) / (k - 1)
            suggestion[liars] = np.arange(k) == 0
        return suggestion


@dataclass(frozen=True)
class Boastful(Planted):
    """States a guarantee that would leave no lie any gain."""

    def guarantee(self, public: Public) -> Guarantee:
        return Guarantee(1e-3, 1e-5, 1e-4)


@dataclass(frozen=True)
class Bypassing(Planted, BoardMediator):  # type: ignore[misc]
    """Is a `BoardMediator` by its class, but its `suggest` goes around the board."""

    def play(self, users: Users, board: Board, public: Public) -> Any:
        return users.strategy


@dataclass(frozen=True)
class Tipping(BoardMediator):
    """Publishes the weight on channel 0. If that is high, all are sent off it but for a share `q`.

    The truth makes it high with probability `chance`. A report of channel 0 alone adds 1/2 to a
    sum with noise 1/μ, and none adds more. A user's suggestion tells it which case it is in.
    """

    chance: float
    q: float

    def play(self, users: Users, board: Board, public: Public) -> Any:
        share = np.where(self.is_high(users, board, public), self.q, 0.5)
        return share * np.array([1, -1]) + np.array([0, 1]) + 0 * users.strategy

    def is_high(self, users: Users, board: Board, public: Public) -> Any:
        weight = board.publish(users.strategy[:, 0], share=1)
        return weight > public.n_users / 2 - stats.norm.ppf(self.chance) / board.mu

    def gain(self, game: Networks) -> float:
        others = (game.layout.n_users - 1) * game.layout.loads.mean()
        tipped = stats.norm.cdf(stats.norm.ppf(self.chance) + self.guarantee(game.public()).mu / 2)  # type: ignore[operator]
        return float(others * (tipped * (0.5 - self.q) + self.chance * 2 * (0.5 - self.q) ** 2))


@dataclass(frozen=True)
class TippingOnce(Tipping):
    """The first period decides for the whole episode."""

    def initial_memory(self, public: Public) -> Memory:
        return {"high": 0}

    def is_high(self, users: Users, board: Board, public: Public) -> Any:
        if public.period == 0:
            board.memory["high"] = 1.0 * super().is_high(users, board, public)
        return board.memory["high"] > 0


@dataclass(frozen=True)
class Deferred(Planted):
    """A lie in the first period brings nothing then, and s = `usual` in each later one.

    Any further lie forfeits that. So no single period shows a gain, and neither does always lying.
    """

    opens: int = 1

    def initial_memory(self, public: Public) -> Memory:
        return {"owed": np.zeros(public.n_users, bool)}

    def suggest(  # type: ignore[override]
        self, reports: Reports, public: Public, rng: np.random.Generator, memory: Memory
    ) -> tuple[Array, Memory]:
        lied = np.count_nonzero(reports.strategy, axis=1) == 1
        owed = memory["owed"] & ~lied if public.period else lied
        as_if = np.where(owed[:, None], np.arange(public.n_channels) == 0, 1.0)
        return super().suggest(replace(reports, strategy=as_if), public, rng), {"owed": owed}


@dataclass(frozen=True)
class ByHeadcount:
    """Sends users to the slow channel 1 if from `fewest` to `most` claim their application.

    The others go to the fast channel 0. Loads are next to nothing, so greed gains what it loses.
    """

    fewest: int
    most: int

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        heads = np.bincount(reports.application + 1)[reports.application + 1]
        return np.eye(2)[((self.fewest <= heads) & (heads <= self.most)).astype(int)]


@dataclass(frozen=True)
class Case:
    """A planted mediator, the keywords of its game, and the deviators to try."""

    mediator: Planted | ByHeadcount | Tipping
    game: dict[str, Any]
    deviators: list[Any] = field(default_factory=lambda: ["greedy", "lie-channel"])

    def gain(self) -> float:
        """The best mean gain per period of any application or user, with any report."""
        game: dict[str, Any] = {"periods": 1} | self.game
        planted, layout = self.mediator, Networks(**game).layout
        n, k = layout.n_users, layout.n_channels
        if isinstance(planted, Tipping):
            return planted.gain(Networks(mediator=planted, **game))
        if isinstance(planted, ByHeadcount):  # A user's application has itself, and a binomial.
            others = stats.binom(n - 1, 1 / len(layout.loads))
            slowed = others.cdf(planted.most - 1) - others.cdf(planted.fewest - 2)
            return float(slowed * np.ptp(np.log(game["rates"][0])))
        crowd = (n - 1) * layout.loads.mean() / k
        lucky = 1 - planted.usual + planted.chance * (planted.usual - planted.rare)
        means = np.where(np.arange(layout.periods) >= planted.opens, lucky, 1 - planted.otherwise)
        means *= crowd  # Of the first user, who is always favoured
        return float(np.mean([max(mean, -mean / (k - 1)) for mean in means]))


def insisting(observations: Array, context: Context) -> Array:
    """The best deviation against `Tipping`: report channel 0 alone, and use it."""
    return context.layout.action(len(observations), report=0, access=0)


def _game(crowd: float, **more: Any) -> dict[str, Any]:
    """Two applications of one load, such that G is `crowd`."""
    application = Application(float(-np.expm1(-crowd * CHANNELS / (USERS - 1))))
    scenario = Scenario(applications=(application, application), offered_load=None)
    return {"scenario": scenario, "rates": np.ones((USERS, CHANNELS)), **more}


def _two_channels(**more: Any) -> dict[str, Any]:
    return _game(0.5, rates=np.ones((USERS, 2)), epsilon=2.0, **more)


def _fast_and_slow(gap: float) -> dict[str, Any]:
    return {"rates": np.tile([np.exp(gap), 1.0], (20, 1)), "offered_load": 1e-4}


CASES = {
    "nothing pays": Case(Planted(), _game(1)),
    "just under": Case(Planted(0.92), _game(0.5)),
    "just over": Case(Planted(0.88), _game(0.5)),
    "rare fine": Case(Planted(0.85, 20, 0.01), {"rates": np.ones((120, 20))}),
    "rare fine, at the edge": Case(Planted(0.92, 4, 0.01), _game(1)),
    "rare jackpot": Case(Planted(1, 0, 0.02), _game(4)),
    "rare jackpot, at the edge": Case(Planted(1, 0, 0.0255), _game(2)),
    "one favoured user": Case(Planted(0, favoured=1), _game(4.8)),
    "one user, just over": Case(Planted(0.93, favoured=1), _game(1)),
    "one user, just under": Case(Planted(0.96, favoured=1), _game(1)),
    "one favoured application": Case(
        Planted(0.9, favoured=6, otherwise=1.1), _game(1, applications=1 * (np.arange(USERS) < 6))
    ),
    "a crowd is slowed": Case(ByHeadcount(4, 20), _fast_and_slow(0.2), ["greedy"]),
    "a lone user is slowed": Case(ByHeadcount(1, 1), _fast_and_slow(0.25), ["greedy"]),
    "pays late": Case(Planted(0.68, opens=3), _game(1, periods=4)),
    "lie now, gain later": Case(Deferred(0.8), _game(1, periods=4), ["lie-channel", "informed"]),
    "a stated guarantee": Case(Boastful(0.7), _game(1)),
    "around the board": Case(Bypassing(0.7), _game(1)),
    "a board, under": Case(Tipping(0.5, 0.475), _two_channels()),
    "a board, over": Case(Tipping(0.5, 0.4), _two_channels(), ["lie-channel", insisting]),
    "a board, rarely tipped": Case(Tipping(0.01, 0.0), _two_channels()),
    "a board that remembers": Case(TippingOnce(0.5, 0.485), _two_channels(periods=3)),
    "mixed report": Case(Planted(0.06, support=2), _game(1)),
    "mixed report, continuous": Case(
        Planted(0.06, support=2), _game(1, actions="continuous"), ["greedy", "informed"]
    ),
}
