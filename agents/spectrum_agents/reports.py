"""The strategies that a liar can claim, by number, for `informed` and for the IC ceiling."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spectrum_env import Layout
from spectrum_env.toolkit import Array

TRUTH = 0
#: Weights for the channels, from a user's rates and their ranks (0 is its fastest).
Shape = Callable[[Array, Array], Array]
RANKED: tuple[Shape, ...] = (
    lambda rates, rank: rank == 0,
    lambda rates, rank: rank == min(1, rank.shape[1] - 1),
    lambda rates, rank: rank == rank.shape[1] - 1,
)
MIXED: tuple[Shape, ...] = (
    lambda rates, rank: rank < 2,
    lambda rates, rank: rank < 3,
    lambda rates, rank: rank < rank.shape[1] / 2,
    lambda rates, rank: rank >= rank.shape[1] - 2,
    lambda rates, rank: rank >= 0,
    lambda rates, rank: (rates / rates.max(axis=1, keepdims=True)) ** 4,
    lambda rates, rank: np.sqrt(rates),
    lambda rates, rank: rates * (rank >= min(1, rank.shape[1] - 1)) + 1e-30 * (rank == 1),
)


#: What each of those claims, in the same order.
_WORDS = (
    *(f"its {rank} channel alone" for rank in ("fastest", "second-fastest", "slowest")),
    *(f"its {some} channels alike" for some in ("two fastest", "three fastest")),
    *("the faster half of its channels alike", "its two slowest channels alike"),
    *("all channels alike", "a sharper preference", "a flatter preference"),
    "all but its fastest channel",
)


def in_words(shape: int, k: int) -> str:
    """What the false strategy with this number claims."""
    return f"channel {shape - 1} alone" if shape <= k else _WORDS[shape - k - 1]


def count(k: int, mixed: bool) -> int:
    """How many there are: the truth, each channel alone, `RANKED`, and `MIXED` if allowed."""
    return 1 + k + len(RANKED) + mixed * len(MIXED)


def strategies(shape: Array, rates: Array) -> Array:
    """The (users, k) strategies that users with these rates claim with these `shape` numbers."""
    k = rates.shape[1]
    weights = np.where(shape[:, None] == TRUTH, rates, shape[:, None] - 1 == np.arange(k))
    weights = weights.astype(np.float64)
    for number in np.unique(shape[shape > k]):
        own = rates[shape == number].astype(np.float64)
        rank = np.argsort(np.argsort(-own, axis=1, kind="stable"), axis=1)
        weights[shape == number] = (*RANKED, *MIXED)[number - k - 1](own, rank)
    return weights / weights.sum(axis=1, keepdims=True)


def actions(layout: Layout, shape: Array, rates: Array, **parts: Any) -> Array:
    """Actions that claim these shapes. The other `parts` are those of `Layout.action`."""
    claimed, lies = strategies(shape, rates), shape != TRUTH
    if layout.actions == "discrete":
        return layout.action(len(shape), report=np.where(lies, claimed.argmax(axis=1), -1), **parts)
    honest = layout.action(len(shape), **parts)
    return np.where(lies[:, None], layout.action(len(shape), report=claimed, **parts), honest)
