"""Hands every cell's reports to the mediator, and its suggestions back to the users.

Whatever is done to a report or a suggestion here depends on that user's report alone, which keeps
the mediator's joint privacy.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from spectrum_env import engine
from spectrum_env.game.config import Config
from spectrum_env.game.state import Links, Memories, State
from spectrum_env.mediators.board import runtime as on_board
from spectrum_env.mediators.interface.batch import consult_batch, runs_in_batches
from spectrum_env.mediators.interface.protocol import Reports, consult, remembers
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Stream, seeds_of

#: Each cell that has users: its network and its index there.
Names = list[tuple[int, int]]
#: Its network, its first user once they are sorted by cell, and its numbers of users and channels.
Places = list[tuple[int, int, int, int]]


def mediate(
    config: Config, state: State, links: Links, claimed: Array, report: Array, sensed: Array | None
) -> tuple[Array, Memories]:
    """The suggestions and the new memories. The `report`ed strategies are used up.

    An opt-out's report and suggestion are both uniform.
    """
    cell, active = links.cell, links.active
    uniform: float | Array = 1 / report.shape[-1]
    if city := len(config.channels) > 1:  # A claim to a channel that the cell lacks is uniform.
        uniform = engine.rows(config.uniform[None], cell)
        report = engine.mixture(report, uniform)[0]
    if anyone_out := claimed.flat[claimed.argmin()] < 0:
        engine.fill(report, claimed, uniform)
    reported = report.copy("K") if config.filters_suggestions else None
    if city:
        members = cell.astype(np.uint8).argsort(axis=1, kind="stable")
        networks, back = np.arange(len(cell))[:, None], np.empty_like(members)
        back[networks, members] = np.arange(cell.shape[1])
        active = None if active is None else active[networks, members]
        given = claimed[networks, members], active, engine.rows(report, members), sensed, members
        names, places = _cells(config, cell)
        suggestion, memories = _advise(config, state, names, places, *given)
        suggestion = engine.rows(suggestion, back)
    else:
        cells = _whole_networks(*report.shape)
        suggestion, memories = _advise(config, state, *cells, claimed, active, report, sensed, None)
    if anyone_out:
        engine.fill(suggestion, claimed, uniform)
    return suggestion if reported is None else _filtered(config, suggestion, reported), memories


@lru_cache(maxsize=64)
def _whole_networks(count: int, n: int, k: int) -> tuple[Names, Places]:
    return [(b, 0) for b in range(count)], [(b, 0, n, k) for b in range(count)]


def _cells(config: Config, cell: Array) -> tuple[Names, Places]:
    names, places = [], []
    for b, row in enumerate(cell):
        first = 0
        for c, size in enumerate(np.bincount(row).tolist()):
            if size:
                names.append((b, c))
                places.append((b, first, size, config.channels[c]))
            first += size
    return names, places


def _advise(
    config: Config,
    state: State,
    names: Names,
    places: Places,
    claimed: Array,
    active: Any,
    strategy: Array,
    sensed: Array | None,
    members: Array | None,
) -> tuple[Array, Memories]:
    """The same, for users who are sorted by cell. In a city, `members` says who they are."""
    mediator, step, keys, before = config.mediator, state.step, state.keys, state.advice.memories
    public, offset = config.public(period=step), 1000 * state.noise
    load, has_memory = public.loads_of(claimed), remembers(mediator)
    own = [before[b][c] for b, c in names] if has_memory else [None] * len(names)
    if sensed is not None:
        sensed = sensed.reshape(-1, sensed.shape[-1])
        if len(sensed) > len(names):
            sensed = sensed[[b * len(config.channels) + c for b, c in names]]

    def rng_of(at: int) -> np.random.Generator:
        b, c = names[at]
        return keys[b].rng(Stream.MEDIATOR, step, c + offset)

    if on_board.runs_on_board(mediator):
        seeds = seeds_of(keys, [(b, c + offset) for b, c in names], Stream.MEDIATOR, step)
        reports = Reports(claimed, load, strategy, sensed, active)
        own = list(on_board.advise(mediator, reports, places, public, rng_of, own, seeds, members))
        suggestion = strategy
    elif members is None and runs_in_batches(mediator):
        awake: Any = None if active is None else active.copy()
        reports = Reports(claimed.copy(), load, strategy, sensed, awake)
        suggestion = consult_batch(mediator, reports, public, rng_of)
    else:
        suggestion = np.zeros_like(strategy) if members is not None else np.empty_like(strategy)
        for at, (b, first, n, k) in enumerate(places):
            users, heard = slice(first, first + n), None if sensed is None else sensed[at, :k]
            reported = np.asfortranarray(strategy[b, users, :k])
            awake = None if active is None else active[b, users].copy()
            reports = Reports(claimed[b, users].copy(), load[b, users], reported, heard, awake)
            public = config.public(n, names[at][1], step)
            advice, own[at] = consult(mediator, reports, public, rng_of(at), own[at])
            if advice.size == suggestion.size:
                suggestion = advice[None]
            else:
                suggestion[b, users, :k] = advice
    if not has_memory:
        return suggestion, before
    after = [list(each) for each in before]
    for (b, c), memory in zip(names, own, strict=True):
        after[b][c] = memory
    return suggestion, tuple(map(tuple, after))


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
