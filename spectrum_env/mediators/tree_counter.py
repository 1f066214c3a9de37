"""`tree-counter`: best responses in turn, to a binary-tree counter of the users' moves.

After Rogers and Roth, "Asymptotically Truthful Equilibrium Selection in Large Congestion Games"
(2014). Users are dealt to 2^L turns. After turn t, the board publishes the loads of those who moved
in the last low(t) turns, where low(t) is the largest power of 2 that divides t:

    count[t] = count[t − low(t)] + (Σ play[i] over those users + noise)

So each user enters at most L + 1 publications, and each count holds the noise of at most L. A user
responds to the count so far, plus the last pass's count of those who are still to move.

It departs from their algorithm in these ways:

- There, the moves end at a pure equilibrium. Here the suggestions are mixed strategies.
- Groups take the turns, and the noise is Gaussian, not Laplace.
- Everyone moves in each of a few passes, and each pass has its own counter. There, a user moves
  only for a large gain, and one counter of arrivals and departures lasts until nobody does.
- Responses are smooth, since a group that moves as one would overshoot.
- L, the passes, the sharpness and a shrinkage of the counts are fitted. All follow from σ, the
  noise that the whole budget would leave on the loads. As there, all users count alike.

The options were fitted by the command in no_regret.py, with this mediator's name.
"""

from typing import Any, ClassVar

import numpy as np

from spectrum_env.mediators.board import Board, BoardMediator, Users
from spectrum_env.mediators.guard import Guard
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Public
from spectrum_env.support import checks

MOST_LEVELS, MOST_PASSES = 5, 4


@configurable
class TreeCounter(BoardMediator):
    """Simulates best-response dynamics."""

    name: ClassVar[str] = "tree-counter"
    ranges: ClassVar[dict[str, tuple[float, float]]] = {
        **{"depth": (0.0, 2.0), "deepening": (0.0, 1.0), "passes": (0.1, 1.0)},
        **{"sharpness": (0.02, 1.0), "power": (0.6, 1.8), "doubt": (0.0, 40.0)},
    }
    depth: float = 0.363  # L is this + deepening × log2(1 / σ). At L = 0 no count is read.
    deepening: float = 0.538
    passes: float = 0.3597  # For each of the L levels
    sharpness: float = 0.03588  # That of a response is 1 + this × σ^−power.
    power: float = 1.639
    doubt: float = 23.2  # The counts are divided by 1 + this × σ².
    guarded: bool = True

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.flag("guarded", self.guarded)
        for name in self.ranges:
            checks.number(name, getattr(self, name), 0, 4 if name == "power" else 1000)

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """Each user's last move."""
        guard = Guard.of(board, public) if self.guarded else Guard()
        place = board.rng.permutation(public.n_users)
        load, sigma = public.mean_load, board.sigma(1 - guard.share, public.mean_load)
        weight, heed = np.where(users.application < 0, 0, load), 1 / (1 + self.doubt * sigma**2)
        levels = int(np.clip(round(self.depth - self.deepening * np.log2(sigma)), 0, MOST_LEVELS))
        passes = int(np.clip(round(self.passes * levels), 1, MOST_PASSES))
        sharpness = 1 + self.sharpness * sigma**-self.power
        share = (1 - guard.share) / (passes * (levels + 1))
        turn = 1 + place % 2**levels

        play, count = users.strategy, np.zeros((2**levels + 1, public.n_channels))
        for _ in range(passes):
            waiting, count = count[-1] - count, np.zeros_like(count)
            for t in range(1, len(count)):
                response = users.respond(heed * (count[t - 1] + waiting[t - 1]), sharpness)
                play = np.where((turn == t)[:, None], response, play)
                before = t - (t & -t)  # t − low(t)
                moved = (before < turn) & (turn <= t)
                node = board.publish(play, weight=weight, bound=load, share=share, among=moved)
                count[t] = count[before] + node
        return guard(play, users, board, public)
