"""The immutable state of a batch of networks, and its random streams."""

import hashlib
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from spectrum_env import _checks, _splitmix
from spectrum_env._checks import Array
from spectrum_env.population import Population


class Stream(IntEnum):
    """What a generator is for. The values are part of an environment version's behaviour."""

    POPULATION = 0
    FADING = 1
    MEDIATOR = 2
    ACCESS = 3
    ROLES = 4
    POLICY = 5


class Key(NamedTuple):
    """Fixes one network's episode: its seed, and how many episodes came before with that seed."""

    seed: int
    episode: int

    def rng(self, stream: Stream, step: int = 0, part: int = 0) -> np.random.Generator:
        """A fresh generator for one use, so that no action can shift anyone's later draws."""
        name = f"{self.seed} {self.episode} {int(stream)} {step} {part}"
        return np.random.Generator(np.random.SFC64(_Hashed(name)))  # type: ignore[arg-type]

    def uniforms(self, stream: Stream, step: int, size: int) -> Array:
        """The same for a use that needs nothing but float32 uniform variates, faster."""
        name = f"{self.seed} {self.episode} {int(stream)} {step}"
        key = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), signed=True)
        return _splitmix.uniforms(key, size)


class _Hashed(ISpawnableSeedSequence):
    """Seeds a generator from the hash of a name, at a fraction of `SeedSequence`'s cost."""

    def __init__(self, name: str) -> None:
        self._name, self._children = name, 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return np.frombuffer(hashlib.blake2b(self._name.encode()).digest(), dtype, n_words)

    def spawn(self, n_children: int) -> list[Any]:
        first, self._children = self._children, self._children + n_children
        return [_Hashed(f"{self._name}/{child}") for child in range(first, self._children)]


@dataclass(frozen=True, eq=False)
class Period:
    """The period just accessed. docs/environment.md defines each field.

    From `Networks` every array has a leading axis of networks; from an environment it has none.
    """

    rates: Array
    suggestion: Array
    played: Array
    contention: Array
    load: Array
    utility: Array
    regret: Array
    reward: Array
    application: Array
    cell: Array
    channel: Array
    interference: Array
    opted_out: Array
    lied: Array
    channel_load: Array

    @property
    def disobeyed(self) -> Array:
        """Who opted in, and then moved more than 1% of its play off the suggestion."""
        followed = self.suggestion * (self.rates > 0)
        followed = np.where(followed.any(axis=-1, keepdims=True), followed, self.rates > 0)
        followed /= followed.sum(axis=-1, keepdims=True)
        moved = np.abs(self.played - followed).sum(axis=-1) / 2
        return (moved > 0.01) & ~self.opted_out

    @property
    def throughput(self) -> Array:
        """Each user's expected Mbit/s under slotted Aloha, with everyone drawing its channel."""
        transmits = -np.expm1(-self.load)[..., None] * self.played
        silent = np.log1p(-transmits)
        cell: Any = (*np.indices(self.cell.shape)[:-1], self.cell)
        everyone = np.zeros(self.channel_load.shape)
        np.add.at(everyone, cell, silent)
        clear = np.exp(everyone[cell] - silent)
        return self.contention * (self.played * self.rates * clear).sum(axis=-1)

    def select(self, networks: int | slice) -> "Period":
        """A read-only view of one network, or of a slice of them."""
        parts = (getattr(self, field.name)[networks] for field in fields(self))
        return Period(*map(_checks.read_only, parts))


class Users(NamedTuple):
    """What is fixed for an episode: one population per network, and (B, n) arrays from them."""

    populations: tuple[Population, ...]
    application: Array
    contention: Array
    log_contention: Array
    load: Array
    bandwidth: Array  # (B, cells, k)


class Links(NamedTuple):
    """One period's radio conditions: `cell` is (B, n), the others (B, k, n)."""

    cell: Array
    efficiency: Array
    rates: Array
    log_rates: Array


class Advice(NamedTuple):
    """The suggestions that users hold, how they came by them, and what they owe for that."""

    suggestion: Array
    opted_out: Array
    lied: Array
    cost: Array


class State(NamedTuple):
    """Everything after `step` steps. `now` is the period to access, `coming` the one to report."""

    keys: tuple[Key, ...]
    step: int
    users: Users
    now: Links
    coming: Links
    advice: Advice
    last_period: Period | None
    crowds: frozenset[tuple[int, int]]  # Every (users, cell) that a mediator has run on
