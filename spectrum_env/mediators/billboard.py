"""Our mediator: publish every channel's noisy load each round, and let each user respond.

A user's suggestion depends on its own report and the published numbers alone, so it is jointly
private if those numbers are private. docs/privacy.md has the argument. The constants below were
fitted once, in simulation; no choice looks at a report.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spectrum_env import _checks
from spectrum_env._checks import Array
from spectrum_env._jit import simd_kernel
from spectrum_env.mediators import _tiles
from spectrum_env.mediators.protocol import Public, Reports
from spectrum_env.privacy import Guarantee, gaussian_mu

PRIOR_ROUNDS = 2.5  # The belief that loads are level counts as this many published rounds.
SHRINKAGE = 1.3  # Differences between channels count once they pass this multiple of the noise.
STEP = 2.5  # The growth of the inverse temperature per round, times G.
BLIND_SHARPNESS = 1.1  # The inverse temperature, times G, that is safe with no information.
NOISE_SCALE = 0.67  # Nats of noise above which responses stay soft.
WARM_UP = 0.4  # The share of the rounds over which a round's weight rises to 1.


@dataclass(frozen=True)
class Billboard:
    """Smoothed fictitious play on noisy loads. `rounds`: 24 up to 3,000 users, else 100."""

    name: ClassVar[str] = "billboard"
    rounds: int | None = None

    def __post_init__(self) -> None:
        if self.rounds is not None:
            _checks.integer("rounds", self.rounds, 1, _checks.MAX_ROUNDS)

    def guarantee(self, public: Public) -> Guarantee:
        """All the rounds together are one Gaussian mechanism."""
        return Guarantee(public.epsilon, public.delta, gaussian_mu(public.epsilon, public.delta))

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """The weighted mean of each user's responses."""
        rounds = self.rounds or (24 if public.n_users <= 3000 else 100)
        sigma = noise_scales(public, rounds)
        noise = self.draw_noise(sigma, rounds, public.n_channels, rng)
        sharpness, weight = schedule(public, rounds)

        score = _tiles.scores(reports.strategy)
        typical = typical_load(public)
        heads = _tiles.per_user(np.full(public.n_users, typical), score)
        surplus = _tiles.per_user(reports.load - typical, score)
        ceiling = public.n_users * public.gamma
        total = play(score, heads, surplus, sharpness, weight, noise, sigma, ceiling)
        return _tiles.strategies(total, public.n_users)

    def draw_noise(self, sigma: Array, rounds: int, k: int, rng: np.random.Generator) -> Array:
        """(rounds, 2, k): the noise on each round's head counts and surpluses."""
        return sigma[:, None] * rng.standard_normal((rounds, 2, k))


def typical_load(public: Public) -> float:
    """c, midway between the lightest and the heaviest load."""
    return (public.gamma + float(public.loads.min())) / 2


def noise_scales(public: Public, rounds: int) -> Array:
    """The deviation of the noise on a head count and on a surplus.

    A load is published in two parts: c per user, and the users' surplus over c. Their variances
    add up to 2Tγ²/μ², what publishing the sum alone would need, so the split costs nothing.
    """
    whole = public.gamma * math.sqrt(2 * rounds) / gaussian_mu(public.epsilon, public.delta)
    share = typical_load(public) / public.gamma
    return whole * np.sqrt([share, 1 - share])


def schedule(public: Public, rounds: int) -> tuple[Array, Array]:
    """Each round's inverse temperature, and its weight in the suggestion."""
    noise = public.gamma * math.sqrt(2) / gaussian_mu(public.epsilon, public.delta)
    sharpest = BLIND_SHARPNESS / public.channel_load + (NOISE_SCALE / noise) ** 4
    t = np.arange(rounds)
    sharpness = np.minimum(STEP / public.channel_load * (t + PRIOR_ROUNDS), sharpest)
    return sharpness, np.minimum((t + 1) / (WARM_UP * rounds), 1) ** 2


@simd_kernel
def play(
    score: Array,
    heads: Array,
    surplus: Array,
    sharpness: Array,
    weight: Array,
    noise: Array,
    sigma: Array,
    ceiling: float,
) -> Array:
    """The weighted sum of every user's responses over the rounds."""
    tiles, k, width = score.shape
    total = np.zeros_like(score)
    board = np.zeros((2, k))  # The sum of everything published so far.
    scratch = np.empty((k + 2, width), np.float32)
    for t in range(len(sharpness)):
        price = believed_loads(board, sigma, t, ceiling)
        for j in range(tiles):
            respond(score[j], price, sharpness[t], scratch)
            publish(scratch, heads[j], surplus[j], weight[t], total[j], board)
        board += noise[t]
    return total


@simd_kernel
def believed_loads(board: Array, sigma: Array, rounds: int, ceiling: float) -> Array:
    """Each channel's load above the mean, as `rounds` publications suggest.

    James-Stein shrinkage drops the surplus, and then the whole difference between channels, as
    far as noise explains them. No load passes `ceiling`.
    """
    k = board.shape[1]
    heads_noise, surplus_noise = (k - 1) * rounds * sigma**2
    surplus = board[1] - board[1].mean()
    kept = max(0.0, 1 - surplus_noise / max((surplus**2).sum(), 1e-200))
    load = board[0] - board[0].mean() + kept * surplus
    noise = SHRINKAGE * (heads_noise + kept * surplus_noise)
    scale = max(0.0, 1 - noise / max((load**2).sum(), 1e-200)) / (rounds + PRIOR_ROUNDS)
    for d in range(k):
        load[d] = min(max(load[d] * scale, -ceiling), ceiling)
    return load


@simd_kernel
def respond(score: Array, price: Array, sharpness: float, scratch: Array) -> None:
    """One tile's softmax(sharpness (score - price)): k rows of weights, then 1 / their sum."""
    k, width = score.shape
    scale, best = scratch[k], scratch[k + 1]
    slope = np.float32(sharpness)
    best[:] = _tiles.EXCLUDED
    for d in range(k):
        cost = np.float32(price[d])
        for i in range(width):
            scratch[d, i] = score[d, i] - cost
            best[i] = max(best[i], scratch[d, i])
    scale[:] = 0
    for d in range(k):
        for i in range(width):
            scratch[d, i] = _exp(slope * (scratch[d, i] - best[i]))
            scale[i] += scratch[d, i]
    for i in range(width):
        scale[i] = np.float32(1) / scale[i]


@simd_kernel
def publish(
    scratch: Array, heads: Array, surplus: Array, weight: float, total: Array, board: Array
) -> None:
    """Add one tile's responses to its users' `total`, and their two sums to the `board`."""
    k, width = total.shape
    for d in range(k):
        counted = extra = np.float32(0)
        for i in range(width):
            share = scratch[d, i] * scratch[k, i]
            total[d, i] += np.float32(weight) * share
            counted += share * heads[i]
            extra += share * surplus[i]
        board[0, d] += counted
        board[1, d] += extra


@simd_kernel
def _exp(x: np.float32) -> np.float32:
    """exp(x) for x <= 0, to 4e-6, in a form that vectorises. It is 0 below -40: no denormals."""
    f = np.float32
    power = max(x, f(-40)) * f(1 / math.log(2))
    whole = np.rint(power)
    r = (power - whole) * f(math.log(2))
    series = f(1) + r * (f(1) + r * (f(1 / 2) + r * (f(1 / 6) + r * (f(1 / 24) + r * f(1 / 120)))))
    two_to_whole = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return series * two_to_whole if x > f(-40) else f(0)
