"""Our mediator: publish every channel's noisy load each round, and let each user respond.

In each round every user plays softmax(sharpness × (ln report − believed loads)), and the suggestion
is a weighted mean of its rounds. It pays less for its noise in three ways:

- A load is published in two parts, a head count and the surplus over a typical load.
- Beliefs are shrunk toward level loads, by James–Stein, as far as noise explains the difference.
- The sharpness is capped by the noise, so that users do not herd on it.

G is the load that a channel carries on average, `public.channel_load`.

Its constants were fitted in simulation, on `urban` and on the users of tests/helpers.py.
"""

from typing import Any, ClassVar

import numpy as np

from spectrum_env.mediators.board import Board, BoardMediator, Users
from spectrum_env.mediators.guard import Guard
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Public
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

FEWEST_ROUNDS, MOST_ROUNDS = 25, 100
ROUNDS_AT_UNIT_NOISE = 3.5  # Between those limits, the rounds are this times G over the noise.
PRIOR_ROUNDS = 2.5  # The belief that loads are level counts as this many published rounds.
SHRINKAGE = 1.3  # Differences between channels count once they pass this multiple of the noise.
STEP = 2.5  # The growth of the sharpness (inverse temperature) per round, times G.
STAGE = 5  # Rounds that share one sharpness
BLIND_SHARPNESS = 1.1  # The sharpness, times G, that is safe with no information.
NOISE_SCALE = 0.67  # Nats of noise above which responses stay soft.
WARM_UP = 0.4  # The share of the rounds over which a round's weight rises to 1.


@configurable
class Billboard(BoardMediator):
    """Smoothed fictitious play on noisy loads. By default, less noise gets more `rounds`."""

    name: ClassVar[str] = "billboard"
    rounds: int | None = None
    guarded: bool = True

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.flag("guarded", self.guarded)
        if self.rounds is not None:
            checks.integer("rounds", self.rounds, 1, checks.MAX_ROUNDS)

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """The weighted mean of each user's responses."""
        guard = Guard.of(board, public) if self.guarded else Guard()
        sharpness, weight = self.schedule(board.sigma(1 - guard.share), public)
        share = (1 - guard.share) / len(weight)
        typical = (1 + public.loads.min() / public.gamma) / 2
        variance = board.sigma(share) ** 2 * np.array([typical, 1 - typical])
        heads, surplus, advice = np.zeros(public.n_channels), np.zeros(public.n_channels), 0.0
        for t in range(len(weight)):
            price = self.believe(heads, surplus, t * variance, t, public)
            response = users.respond(price, sharpness[t])
            published = board.publish_parts(users.active * response, weight=users.load, share=share)
            heads, surplus = heads + published[0], surplus + published[1]
            advice = advice + weight[t] * response
        return guard(advice, users, board, public)

    def believe(
        self, heads: Array, surplus: Array, variance: Array, t: int, public: Public
    ) -> Array:
        """Each channel's load above the mean, from the two parts summed over t rounds.

        `variance` is that of each sum's noise. James-Stein shrinkage drops the surplus, and then
        the whole difference between channels, as far as noise explains them.
        """
        heads, surplus = heads - heads.mean(), surplus - surplus.mean()
        kept = _james_stein(surplus, variance[1])
        load = heads + kept * surplus
        load = load * _james_stein(load, SHRINKAGE * (variance[0] + kept * variance[1]))
        most = public.n_users * public.gamma
        return np.clip(load / (t + PRIOR_ROUNDS), -most, most)

    def schedule(self, noise: float, public: Public) -> tuple[Array, Array]:
        """Each round's sharpness and weight, from the `noise` of one publication with all of μ²."""
        level = public.channel_load
        useful = round(ROUNDS_AT_UNIT_NOISE * level / noise)
        rounds = self.rounds or min(max(useful, FEWEST_ROUNDS), MOST_ROUNDS)
        t = np.arange(int(rounds))
        growing = STEP / level * (t - t % STAGE + 1 + PRIOR_ROUNDS)
        sharpest = BLIND_SHARPNESS / level + (NOISE_SCALE / noise) ** 4
        weight = np.minimum((t + 1) / (WARM_UP * rounds), 1) ** 2
        return np.minimum(growing, sharpest), weight / weight.sum()


def _james_stein(deviation: Array, variance: Any) -> Any:
    """The share of centred values that noise of this variance does not explain."""
    signal = np.maximum(deviation @ deviation, 1e-200)
    return np.maximum(1 - (len(deviation) - 1) * variance / signal, 0)
