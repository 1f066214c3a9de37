"""The small network by which `informed-mlp` corrects its linear model of the loads.

It treats all channels alike. Each sees its own features, its user's, and a summary of the others.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spectrum_env.toolkit import Array

HIDDEN = 64
ADDED_INPUTS = 5


def shapes(features: int) -> list[tuple[tuple[int, int], tuple[int]]]:
    """Of each layer's weights and bias, for so many features of a channel and its user."""
    sizes = (HIDDEN, features + ADDED_INPUTS), (HIDDEN, 2 * HIDDEN), (1, HIDDEN)
    return [(each, each[:1]) for each in sizes]


def inputs(channel: Array, user: Array, gap: Array, advice: Array) -> Array:
    """(users, k, inputs): both kinds of feature, and five that relate a channel to the others.

    Those are its ranks by rate and by advice, its neighbours' by advice, and the rates' spread.
    """
    k = gap.shape[1]
    by_rate, by_advice = (4 * _ranks(each) / k - 2 for each in (gap, advice))
    beside = (np.roll(by_advice, step, axis=1) for step in (1, -1))
    added = np.stack([by_rate, by_advice, *beside, gap.std(axis=1)[:, None] + 0 * gap], axis=-1)
    own = np.broadcast_to(user[:, None], (len(user), k, user.shape[1]))
    return np.concatenate([channel, own, added], axis=-1, dtype=np.float32)


def _ranks(values: Array) -> Array:
    """Within each row. Ties go by position: NumPy's default order depends on the processor."""
    return values.argsort(axis=1, kind="stable").argsort(axis=1)


def _relu(values: Array) -> Array:
    return np.maximum(values, 0, out=values)


def output(layers: Sequence[tuple[Any, Any]], given: Any, relu: Callable[..., Any] = _relu) -> Any:
    """(users, k), from arrays of NumPy, or from tensors with PyTorch's `relu`."""
    (first, first_bias), (second, second_bias), (last, last_bias) = layers
    users, k, size = given.shape
    hidden = given.reshape(-1, size) @ first.T
    hidden += first_bias
    hidden = relu(hidden).reshape(users, k, HIDDEN)
    pooled = hidden.sum(1) / k @ second[:, HIDDEN:].T + second_bias
    hidden = (hidden.reshape(-1, HIDDEN) @ second[:, :HIDDEN].T).reshape(users, k, HIDDEN)
    hidden = relu(hidden + pooled[:, None])
    return (hidden.reshape(-1, HIDDEN) @ last[0]).reshape(users, k) + last_bias
