"""Policies that send no report."""

import numpy as np

from spectrum_baselines.sensing import sensed_excess
from spectrum_env import Context
from spectrum_env.toolkit import Array


def opt_out(observations: Array, context: Context) -> Array:
    """Opt out, and play the uniform suggestion that an opt-out gets."""
    return context.layout.action(len(observations), opt_out=True)


def opt_out_greedy(observations: Array, context: Context) -> Array:
    """Opt out, and take the channel with one's own best rate."""
    access = context.layout.fields(observations).log_rates.argmax(axis=1)
    return context.layout.action(len(observations), opt_out=True, access=access)


def opt_out_random(observations: Array, context: Context) -> Array:
    """Opt out, and mix over reachable channels with weights from {0.01, ..., 0.99} (Fig. 8)."""
    reachable = context.layout.fields(observations).rates > 0
    weights = context.rng.integers(1, 100, reachable.shape) * reachable + 1e-12
    access = weights / weights.sum(axis=1, keepdims=True)
    return context.layout.action(len(observations), opt_out=True, access=access, rng=context.rng)


def opt_out_sensing(observations: Array, context: Context) -> Array:
    """Opt out, learn each channel's load from the interference sensed on it, and best-respond."""
    layout, seen = context.layout, context.layout.fields(observations)
    excess = sensed_excess(seen, context)
    access = np.where(seen.rates > 0, seen.log_rates - excess, -np.inf).argmax(axis=1)
    return layout.action(len(observations), opt_out=True, access=access)
