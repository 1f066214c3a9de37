"""Seeds for training, validation and testing, disjoint by construction, and batches of them."""

from collections.abc import Iterator
from enum import IntEnum

from spectrum_env import Layout, Networks

MAX_SEED = 2**32 - 1
BATCH_ENTRIES = 200_000  # Networks x users x channels that stay in the processor's cache


class Purpose(IntEnum):
    """What a population is used for. The bounds are the ends of a verdict's interval."""

    TRAINING = 1
    VALIDATION = 2
    TEST = 3
    LOWER_BOUND = 4
    UPPER_BOUND = 5
    EXPLANATION = 6
    SINGLE_USERS = 7


def seed_for(purpose: Purpose, seed: int, index: int = 0) -> int:
    """The seed of one population, which no other purpose, seed or index shares.

    Its low 16 bits are free, for the networks of a batch.
    """
    return purpose << 112 | seed << 48 | index << 16


def batch_size(layout: Layout) -> int:
    """How many networks of this game are best stepped together."""
    return max(min(BATCH_ENTRIES // (layout.n_users * layout.n_channels), 256), 1)


def batches(game: Networks, purpose: Purpose, seed: int, populations: range) -> Iterator[list[int]]:
    """The seeds of some populations, as many at a time as are best stepped together."""
    size = batch_size(game.layout)
    for start in range(0, len(populations), size):
        yield [seed_for(purpose, seed, index) for index in populations[start : start + size]]
