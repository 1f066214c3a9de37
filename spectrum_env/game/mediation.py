"""Hands every cell's reports to the mediator, and its suggestions back to the users.

Whatever is done to a report or a suggestion here depends on that user's report alone, which keeps
the mediator's joint privacy.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spectrum_env import engine
from spectrum_env.game.config import Config
from spectrum_env.game.state import Memories, State
from spectrum_env.mediators import on_board
from spectrum_env.mediators.protocol import Reports, consult, remembers
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Stream

#: A cell of a network.
Place = tuple[int, int]


def mediate(
    config: Config, state: State, cell: Array, claimed: Array, report: Array, sensed: Array | None
) -> tuple[Array, Memories]:
    """The suggestions and the new memories. The `report`ed strategies are used up."""
    before = state.advice.memories
    after = [list(own) for own in before] if remembers(config.mediator) else None
    if len(config.channels) == 1:
        places = [(b, 0) for b in range(len(cell))]
        suggestion = _advise(config, state, places, None, claimed, report, sensed, after)
    else:
        suggestion = np.zeros_like(report)
        for places, members, k in _alike_cells(config, cell):
            users = np.array(places)[:, :1], members
            claims = report[*users, :k]  # One to a channel that the cell lacks counts as uniform.
            strategy = engine.mixture(claims, np.ones_like(claims))[0]
            given = members, claimed[users], strategy, sensed, after
            suggestion[*users, :k] = _advise(config, state, places, *given)
    return suggestion, before if after is None else tuple(map(tuple, after))


def _alike_cells(config: Config, cell: Array) -> Iterator[tuple[list[Place], Array, int]]:
    """The cells with each number of users and of channels: their places, their users, and k."""
    count = len(config.channels)
    users = cell.astype(np.uint8).argsort(axis=1, kind="stable").ravel()
    sizes = np.bincount((cell + count * np.arange(len(cell))[:, None]).ravel())
    starts, alike = sizes.cumsum() - sizes, dict[tuple[int, int], list[int]]()
    for index, size in enumerate(sizes.tolist()):
        if size:
            alike.setdefault((size, config.channels[index % count]), []).append(index)
    for (size, k), indices in alike.items():
        yield (
            [divmod(each, count) for each in indices],
            users[starts[indices, None] + np.arange(size)],
            k,
        )


def _advise(
    config: Config,
    state: State,
    places: list[Place],
    members: Array | None,
    claimed: Array,
    strategy: Array,
    sensed: Array | None,
    memories: list[list[Any]] | None,
) -> Array:
    """The suggestions of alike cells. An opt-out's report and suggestion are both uniform."""
    _, n, k = strategy.shape
    public, mediator = config.public(n, places[0][1], state.step), config.mediator
    if anyone_out := claimed.flat[claimed.argmin()] < 0:
        engine.fill(strategy, claimed, 1 / k)
    reported = strategy.copy("K") if config.filters_suggestions else None
    heard = (
        None
        if sensed is None
        else sensed[:, 0]
        if members is None
        else sensed[*np.transpose(places), :k]
    )
    load = public.loads_of(claimed)
    own: Any = [memories and memories[b][c] for b, c in places]

    def rng_of(index: int) -> np.random.Generator:
        b, c = places[index]
        return state.keys[b].rng(Stream.MEDIATOR, state.step, c + 1000 * state.noise)

    suggestion = strategy
    if on_board.runs_on_board(mediator):
        own = on_board.advise(
            mediator, Reports(claimed, load, strategy, heard), public, rng_of, own, members
        )
    else:
        suggestion = engine.empty(*strategy.shape)
        for at in range(len(places)):
            reports = Reports(
                claimed[at].copy(), load[at], strategy[at], heard if heard is None else heard[at]
            )
            advice, own[at] = consult(mediator, reports, public, rng_of(at), own[at])
            if len(places) == 1:
                suggestion = advice[None]
            else:
                suggestion[at] = advice
    if memories:
        for (b, c), memory in zip(places, own, strict=True):
            memories[b][c] = memory
    if anyone_out:
        engine.fill(suggestion, claimed, 1 / k)
    return suggestion if reported is None else _filtered(config, suggestion, reported)


def _filtered(config: Config, suggestion: Array, reported: Array) -> Array:
    """Less the channels that the report excludes, and those that conflict with a better one."""
    kept, k = (
        (suggestion + 1e-9 * reported) * (reported > 0),
        reported.shape[-1],
    )  # Reports break ties.
    if (contested := np.flatnonzero(config.clashes[:k, :k].any(axis=1))).size:
        kept = np.ascontiguousarray(kept)
        _drop_conflicts(kept.reshape(-1, k), config.clashes, contested)
    return engine.mixture(suggestion, np.abs(kept))[0]


@engine.compiled
def _drop_conflicts(weights: Array, clashes: Array, contested: Array) -> None:
    """Go through each user's channels, best first, and zero any that clashes with one kept.

    A contested channel that is kept is left negative.
    """
    for own in weights:
        while True:
            best = contested[0]
            for d in contested:
                best = d if own[d] > own[best] else best
            if own[best] <= 0:
                break
            own[best] = -1
            for d in contested:
                own[d] = 0 if clashes[best, d] else own[d]
