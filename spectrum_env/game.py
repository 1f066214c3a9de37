"""The aggregative game: who interferes with whom, and what each user earns.

    Q[d]      = sum_l load[l] P[l,d]                       over the users l of one cell
    U[i,d]    = ln C[i,d] + ln p[i] - (Q[d] - load[i] P[i,d])
    u[i]      = sum_d P[i,d] U[i,d]
    regret[i] = max_d U[i,d] - u[i]

Arrays have a leading axis of independent networks: (B, n) per user, (B, n, k) per channel.
"""

import numpy as np

from spectrum_env._checks import Array
from spectrum_env._jit import kernel, simd_kernel


@simd_kernel
def restrict(weights: Array, allowed: Array) -> Array:
    """Strategies proportional to `weights` on the channels where `allowed` is positive.

    A user with no weight on any allowed channel plays them uniformly.
    """
    networks, n, k = weights.shape
    strategy = np.empty((networks, n, k))
    for b in range(networks):
        for i in range(n):
            total = 0.0
            for d in range(k):
                strategy[b, i, d] = weights[b, i, d] if allowed[b, i, d] > 0 else 0.0
                total += strategy[b, i, d]
            if total < 1e-300:
                for d in range(k):
                    strategy[b, i, d] = 1.0 if allowed[b, i, d] > 0 else 0.0
                    total += strategy[b, i, d]
            scale = 1 / total
            for d in range(k):
                strategy[b, i, d] *= scale
    return strategy


@simd_kernel
def aggregate(played: Array, load: Array, cell: Array, n_cells: int) -> Array:
    """The aggregator Q, (B, cells, k): the expected load on each channel of each cell."""
    networks, n, k = played.shape
    total = np.zeros((networks, n_cells, k))
    for b in range(networks):
        for i in range(n):
            c, weight = cell[b, i], load[b, i]
            for d in range(k):
                total[b, c, d] += weight * played[b, i, d]
    return total


@simd_kernel
def payoffs(
    log_rates: Array, log_contention: Array, load: Array, cell: Array, played: Array, total: Array
) -> tuple[Array, Array]:
    """Each user's utility u and regret, given the aggregator `total`."""
    networks, n, k = played.shape
    utility = np.empty((networks, n))
    regret = np.empty((networks, n))
    for b in range(networks):
        for i in range(n):
            c, own = cell[b, i], load[b, i]
            mean, best = 0.0, -1e300
            for d in range(k):
                value = log_rates[b, i, d] - (total[b, c, d] - own * played[b, i, d])
                mean += played[b, i, d] * value
                best = max(best, value)
            utility[b, i] = mean + log_contention[b, i]
            regret[b, i] = max(best - mean, 0.0)
    return utility, regret


@kernel
def transmit(
    played: Array, load: Array, cell: Array, total: Array, draws: Array, sampled: bool
) -> tuple[Array, Array]:
    """Draw each user's channel from uniform `draws`, and sense the others' load on it.

    The load is that of the drawn channels if `sampled`, and the expected one otherwise.
    """
    networks, n, k = played.shape
    channel = np.empty((networks, n), np.int64)
    sensed = np.empty((networks, n))
    drawn = np.zeros_like(total)
    for b in range(networks):
        for i in range(n):
            d, cumulative = 0, 0.0
            for e in range(k - 1):
                cumulative += played[b, i, e]
                d += cumulative <= draws[b, i]
            while played[b, i, d] == 0 and d > 0:  # The sum fell short of 1 by rounding.
                d -= 1
            channel[b, i] = d
            drawn[b, cell[b, i], d] += load[b, i]
        for i in range(n):
            c, d = cell[b, i], channel[b, i]
            if sampled:
                sensed[b, i] = max(drawn[b, c, d] - load[b, i], 0.0)
            else:
                sensed[b, i] = max(total[b, c, d] - load[b, i] * played[b, i, d], 0.0)
    return channel, sensed
