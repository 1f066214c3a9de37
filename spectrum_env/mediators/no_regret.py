"""`no-regret`: multiplicative weights on noisy losses, and the play of a round drawn at random.

After Kearns, Pai, Roth and Ullman, "Mechanism Design in Large Games: Incentives and Privacy"
(2014). Every user starts with the uniform strategy. In each of T rounds

    y         = Σ play[i] + noise                    the loads
    loss[i]   = y − play[i] − score[i]               the others' load, less ln of i's rates
    play[i]   ∝ play[i] × exp(−η loss[i])

It departs from their algorithm in these ways:

- There, users get a correlated equilibrium of pure actions, and types cannot be misreported. Here
  they get mixed strategies and may lie, so that theorem does not carry over.
- The loads are published once for all, with Gaussian noise. There, each user's loss on each action
  gets its own Laplace noise, which suits any game but takes far more noise in this one.
- Users have no external regret, so this is the version for coarse correlated equilibria.
- The round is not drawn from the `burn_in`, and later ones are not played.
- η is fitted, and so is a shrinkage of the loads. Both follow from σ, the noise that the whole
  budget would leave on them. Each user counts for the mean load, which takes less noise.

The options were fitted by this command:

    spectrum-env tune --mediator no-regret --afresh --welfare 0.3 --periods 1 --game \\
        n_users=100 n_users=300 n_users=1000,episodes=6 n_users=5000,n_channels=5 n_users=10000
"""

from typing import Any, ClassVar

import numpy as np

from spectrum_env.mediators.board import Board, BoardMediator, Users
from spectrum_env.mediators.guard import Guard
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Public
from spectrum_env.support import checks


@configurable
class NoRegret(BoardMediator):
    """Runs a no-regret algorithm for every user."""

    name: ClassVar[str] = "no-regret"
    ranges: ClassVar[dict[str, tuple[float, float]]] = {
        **{"rounds": (20, 100), "burn_in": (0.5, 0.98), "sharpness": (0.5, 4.0)},
        **{"power": (0.5, 1.4), "doubt": (0.0, 15.0)},
    }
    rounds: int = 89  # T
    burn_in: float = 0.9566  # The share of the rounds that is never drawn
    sharpness: float = 2.761  # η T is 1 + this × σ^−power, shrunk as the loads are.
    power: float = 1.3046
    doubt: float = 13.26  # The loads are divided by 1 + this × σ².
    guarded: bool = True

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.flag("guarded", self.guarded)
        checks.integer("rounds", self.rounds, 1, checks.MAX_ROUNDS)
        checks.number("burn_in", self.burn_in, 0, 1)
        checks.number("power", self.power, 0, 4)
        for name in ("sharpness", "doubt"):
            checks.number(name, getattr(self, name), 0, 1000)

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """Each user's play after a number of rounds that all share."""
        guard = Guard.of(board, public) if self.guarded else Guard()
        drawn = board.rng.integers(max(round(self.burn_in * self.rounds), 1), self.rounds + 1)
        load, sigma = public.mean_load, board.sigma(1 - guard.share, public.mean_load)
        weight, heed = np.where(users.application < 0, 0, load), 1 / (1 + self.doubt * sigma**2)
        step = (1 + heed * self.sharpness * sigma**-self.power) / self.rounds
        step = min(step, 1 / public.channel_load)  # A longer one would make the loads swing.

        play, share = users.respond(0, sharpness=0), (1 - guard.share) / self.rounds
        loads = score = 0.0  # Summed over the rounds, so that one response makes all their updates
        for _ in range(drawn):
            loads = loads + board.publish(play, weight=weight, bound=load, share=share)
            score = score + (users.score + heed * load * play)  # A user's own load is no loss.
            play = users.respond(heed * loads, step, score)
        return guard(play, users, board, public)
