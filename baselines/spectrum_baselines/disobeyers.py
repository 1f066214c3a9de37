"""Policies that report the truth, and then choose their own channel."""

from spectrum_env import Context
from spectrum_env.toolkit import Array


def greedy(observations: Array, context: Context) -> Array:
    """Report the truth, then take the channel with one's own best rate."""
    return context.layout.action(
        len(observations), access=context.layout.fields(observations).log_rates.argmax(axis=1)
    )


def mode(observations: Array, context: Context) -> Array:
    """Report the truth, then take the suggestion's likeliest channel; of equals, the fastest."""
    access = context.layout.fields(observations).likeliest
    return context.layout.action(len(observations), access=access)


def second_best(observations: Array, context: Context) -> Array:
    """Report the truth, then take the channel with one's own second-best rate."""
    ranking = context.layout.fields(observations).ranking
    return context.layout.action(len(observations), access=ranking[:, :2][:, -1])
