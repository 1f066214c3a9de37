"""The immutable state of a batch of networks, and its random streams."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from spectrum_env import _checks, game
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
        words = [(self.seed >> shift) & 0xFFFFFFFF for shift in (0, 32, 64, 96, 128)]
        entropy = np.array([*words, self.episode, stream, step, part], np.uint32)
        return np.random.Generator(np.random.SFC64(entropy))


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
        shape = (-1, *self.rates.shape[-2:])
        followed = game.restrict(self.suggestion.reshape(shape), self.rates.reshape(shape))
        moved = np.abs(self.played - followed.reshape(self.played.shape)).sum(axis=-1) / 2
        return (moved > 0.01) & ~self.opted_out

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
    """One period's radio conditions: `cell` is (B, n), the others (B, n, k)."""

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
