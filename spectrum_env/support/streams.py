"""Named random streams, so that no action can shift anyone's later draws."""

import hashlib
from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from spectrum_env.support.checks import Array


class Stream(IntEnum):
    """What a generator is for. The values are part of an environment version's behaviour."""

    POPULATION = 0
    FADING = 1
    MEDIATOR = 2
    ACCESS = 3
    ROLES = 4
    POLICY = 5
    BAND = 6
    SEATS = 7
    RATES = 8
    ACTIVITY = 9
    SLOTS = 10


class Key(NamedTuple):
    """Fixes one network's episode: its seed, and how many episodes came before with that seed."""

    seed: int
    episode: int

    def rng(self, stream: Stream, step: int = 0, part: int = 0) -> np.random.Generator:
        """A fresh generator for one use."""
        name = f"{self.seed} {self.episode} {int(stream)} {step} {part}"
        return np.random.Generator(np.random.SFC64(_Hashed(name)))  # type: ignore[arg-type]


def splitmix_keys(keys: Sequence[Key], stream: Stream, step: int) -> Array:
    """For a use that needs nothing but uniform variates: each network's key for the engine's."""
    rest = b"%d %d" % (stream, step)
    digests = _digests(_begun(tuple(keys), 8), repeat(rest))
    return np.frombuffer(digests, ">u8").astype(np.uint64)


def seeds_of(
    keys: Sequence[Key], uses: Sequence[tuple[int, int]], stream: Stream, step: int
) -> Array:
    """For each (b, part), the words that seed `keys[b].rng(stream, step, part)`."""
    begun, rest = _begun(tuple(keys), 64), b"%d %d %%d" % (stream, step)
    digests = _digests([begun[b] for b, _ in uses], [rest % part for _, part in uses])
    return np.ndarray((len(uses), 8), np.uint64, digests)


@lru_cache(maxsize=4)
def _begun(keys: tuple[Key, ...], size: int) -> list[Any]:
    """Hashes that have read the start of a name. To copy one is quicker than to begin anew."""
    return [hashlib.blake2b(b"%d %d " % key, digest_size=size) for key in keys]


def _digests(begun: list[Any], rests: Iterable[bytes]) -> bytearray:
    digests = bytearray()
    for start, rest in zip(begun, rests, strict=False):
        whole = start.copy()
        whole.update(rest)
        digests += whole.digest()
    return digests


class _Hashed(ISpawnableSeedSequence):
    """Seeds a generator from the hash of a name, at a fraction of `SeedSequence`'s cost."""

    def __init__(self, name: str) -> None:
        self._name, self._children = name, 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return np.frombuffer(hashlib.blake2b(self._name.encode()).digest(), dtype, n_words)

    def spawn(self, n_children: int) -> list[Any]:
        first, self._children = self._children, self._children + n_children
        return [_Hashed(f"{self._name}/{child}") for child in range(first, self._children)]
