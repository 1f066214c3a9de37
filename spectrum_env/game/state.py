"""The immutable state of a batch of networks, whose arrays start with (networks, users)."""

from typing import Any, NamedTuple

import numpy as np

from spectrum_env.scenarios.band import Band
from spectrum_env.scenarios.population import Population
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Key

#: The mediator's memory by network and cell; None before its first run, or if it has none.
Memories = tuple[tuple[Any, ...], ...]


class Users(NamedTuple):
    """What is fixed for an episode: the population, and what follows from it.

    `airtime` is the chance of a transmission in a slot that a user's load stands for.
    """

    population: Population
    application: Array
    contention: Array
    log_contention: Array
    load: Array
    airtime: Array
    link: Array


class Links(NamedTuple):
    """One period's radio conditions, and who is `active` in it: None if all always are.

    `fading` is the complex gain by user and channel, if the next period's depends on it.
    """

    cell: Array
    band: Band
    rates: Array
    log_rates: Array
    active: Array | None
    fading: Array | None


class Advice(NamedTuple):
    """The suggestions that users hold, how they came by them, what they owe, and what is kept."""

    suggestion: Array
    opted_out: Array
    lied: Array
    cost: Array
    memories: Memories


class Outcome(NamedTuple):
    """What came of a period's access. `Period` is its public face.

    `moved` is the share of a user's play that left the advice. `users` has no load or airtime for
    those who were idle or silent.
    """

    users: Users
    links: Links
    advice: Advice
    played: Array
    moved: Array
    channel_load: Array
    channel: Array
    utility: Array
    regret: Array
    reward: Array
    interference: Array
    attempts: Array | None
    acks: Array | None


class State(NamedTuple):
    """Everything after `step` steps. `now` is the period to access, `coming` the one to report."""

    keys: tuple[Key, ...]
    step: int
    users: Users
    now: Links
    coming: Links
    advice: Advice
    last: Outcome | None
    crowds: frozenset[tuple[int, int]]  # Every (users, cell) that a mediator has run on
    noise: int = 0  # Which of its independent streams of noise the mediator gets

    def select(self, networks: Array) -> "State":
        """The state of the listed networks, in that order. What was shared stays so."""
        picked: dict[int, Any] = {}

        def pick(part: Any) -> Any:
            if part is None or isinstance(part, int | frozenset):
                return part
            if id(part) not in picked:
                if isinstance(part, np.ndarray):
                    picked[id(part)] = part[networks]
                elif hasattr(part, "_fields"):
                    picked[id(part)] = type(part)(*map(pick, part))
                else:
                    picked[id(part)] = tuple(part[b] for b in networks)
            return picked[id(part)]

        return pick(self)
