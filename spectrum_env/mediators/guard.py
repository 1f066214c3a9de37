"""The guard that our hand-made mediators share, so that none does much worse than no advice.

Their constants were fitted where fading sets users apart, users outnumber channels, a channel
carries a load near 1, and the noise leaves something to learn. Elsewhere their advice A can herd
users. So it is mixed with each user's own report R, which is what `proportional` suggests:

    suggestion = R + t (A − R)

The trust t is 1 in games like those of the fits, and falls as the public facts leave them. Then, if
the noise allows, a part of the budget measures what the advice is worth. With the loads Q of A and
R, and a total load of L, the mix adds this to the users' mean utility:

    t b − t² c        b = mean of (A − R) · score − 2 Q(R) · (Q(A) − Q(R)) / L
                      c = |Q(A) − Q(R)|² / L

Both are taken at the worse ends of their errors. If t = 1 loses little, the advice stands. If not,
t rises half of the way to where it would lose that much, which is about where it gains most.
"""

from typing import Any, NamedTuple

import numpy as np

from spectrum_env.mediators.board import Board, Users
from spectrum_env.mediators.interface.protocol import Public

#: The games of the fits: the least diversity, the most load G, and the most noise in nats.
LEAST_DIVERSITY, MOST_LOAD, MOST_NOISE = 0.5, 2.0, 2.0
STEEPNESS = 4  # The trust is the likeness to those games, to this power.
#: Of μ²: for each of the two loads, for the scores, and for how heavy the users are.
LOAD_SHARE, SCORE_SHARE, WEIGHT_SHARE = 0.1, 0.03, 0.02
TOLERATED = 0.02  # The loss in nats
MOST_ERROR = 0.4  # A measurement that is less precise, in nats, is not made.
CAUTION = 1.0  # In standard errors
LOWEST_SCORE = -20.0  # Stands for −∞, on a channel that a report excludes


class Guard(NamedTuple):
    """The `trust` that the public facts give, and the `share` of μ² that is kept for measuring."""

    trust: Any = 1.0
    share: float = 0.0

    @classmethod
    def of(cls, board: Board, public: Public, bears: float = 1.0) -> "Guard":
        """For a mediator that `bears` so many times the usual noise, by a prior or a memory."""
        level, crowd = public.channel_load, public.n_users / public.n_channels
        noise = board.sigma(1) / bears / np.minimum(level, 1)
        likeness = (
            np.minimum(public.diversity / LEAST_DIVERSITY, 1)
            * np.minimum(crowd, 1)
            * np.minimum(MOST_LOAD / level, 1)
            * (MOST_NOISE / np.maximum(noise, MOST_NOISE))
        )
        variance = 2 * (public.mean_load / board.mu) ** 2 / LOAD_SHARE
        error = np.sqrt(8 / public.n_channels) * variance / level  # That of b − c, at least
        if likeness < 1 and error < MOST_ERROR:
            return cls(likeness**STEEPNESS, 2 * LOAD_SHARE + SCORE_SHARE + WEIGHT_SHARE)
        return cls(likeness**STEEPNESS)

    def __call__(self, advice: Any, users: Users, board: Board, public: Public) -> Any:
        """The suggestions."""
        trust = self.trust
        if self.share:
            b, c = _worth(advice, users, board, public)
            most = 2 * TOLERATED / np.maximum(np.sqrt(b * b + 4 * c * TOLERATED) - b, TOLERATED)
            trust = np.maximum(trust, np.where(most >= 1, 1, most / 2))
        elif trust == 1:
            return advice
        return trust * advice + (1 - trust) * users.strategy


def _worth(advice: Any, users: Users, board: Board, public: Public) -> tuple[Any, Any]:
    """A low estimate of b, and a high one of c. Each user who joined counts alike."""
    k, load, total = public.n_channels, public.mean_load, public.n_channels * public.channel_load
    weight = np.where(users.application < 0, 0, load)
    reported, advised = (
        board.publish(each, weight=weight, bound=load, share=LOAD_SHARE)
        for each in (users.strategy, advice)
    )
    gain = ((advice - users.strategy) * np.maximum(users.score, LOWEST_SCORE)).sum(axis=-1)
    gained = board.publish(gain, weight=weight, bound=load, share=SCORE_SHARE, signed=True)
    heavy = _heaviness(users, board, public)

    reported, advised = reported - reported.mean(), advised - advised.mean()
    noise = board.sigma(LOAD_SHARE, load) ** 2
    before, after = reported @ reported, advised @ advised
    moved = (advised - reported) @ (advised - reported)
    variance = heavy**2 * 4 * noise * (before + after + 2 * noise)
    error = np.sqrt(variance + 2 * board.sigma(SCORE_SHARE, load) ** 2)
    whole = gained + heavy * (before - after) - CAUTION * error  # b − c, times L
    c = np.maximum(moved - 2 * (k - 1) * noise, 0) + CAUTION * np.sqrt(8 * noise * (moved + noise))
    return (whole + heavy * c) / total, heavy * c / total


def _heaviness(users: Users, board: Board, public: Public) -> Any:
    """The users' mean load over the applications'. It is 1, as far as two errors allow that."""
    usual = public.n_users * public.mean_load
    found = board.publish(users.load, bound=public.gamma, share=WEIGHT_SHARE) / usual
    margin = 2 * board.sigma(WEIGHT_SHARE) / np.sqrt(2) / usual
    return np.maximum(
        np.clip(1, found - margin, found + margin), public.loads.min() / public.mean_load
    )
