"""Runs a mediator in every cell, on that cell's users and channels."""

from collections.abc import Sequence

import numpy as np

from spectrum_env._checks import Array
from spectrum_env._jit import kernel
from spectrum_env.config import Config
from spectrum_env.game import restrict
from spectrum_env.mediators.protocol import OPTED_OUT, Reports, consult
from spectrum_env.state import Key, Stream


def mediate(
    config: Config, keys: Sequence[Key], step: int, cell: Array, claimed: Array, strategy: Array
) -> Array:
    """(B, n, k) suggestions, from `claimed` applications (-1: opted out) and reported strategies.

    Whatever is done to a report or a suggestion here depends on that user's report alone, which
    keeps the mediator's joint privacy.
    """
    suggestion = np.zeros(strategy.shape)
    for b, key in enumerate(keys):
        if len(config.channels) == 1:
            rng = key.rng(Stream.MEDIATOR, step)
            suggestion[b] = _in_cell(config, 0, claimed[b], strategy[b], rng)
            continue
        for c, k in enumerate(config.channels):
            members = np.flatnonzero(cell[b] == c)
            if members.size:
                here = np.ascontiguousarray(strategy[b, members, :k])[None]
                here = restrict(here, np.ones_like(here))[0]
                rng = key.rng(Stream.MEDIATOR, step, c)
                suggestion[b, members, :k] = _in_cell(config, c, claimed[b, members], here, rng)
    return suggestion


def _in_cell(
    config: Config, cell: int, claimed: Array, strategy: Array, rng: np.random.Generator
) -> Array:
    public, scenario = config.public(len(claimed), cell), config.scenario
    out = claimed == OPTED_OUT
    reports = Reports.of(claimed, strategy, public)
    allowed = None
    if scenario.conflicts or scenario.unreachable:
        conflicts = np.array(scenario.conflicts, np.int64).reshape(-1, 2)
        allowed = _conflict_free(reports.strategy, conflicts)[None]
        reports = Reports(claimed, reports.load, restrict(reports.strategy[None], allowed)[0])
    suggestion = consult(config.mediator, reports, public, rng)
    if out.any():
        suggestion = suggestion.copy()
        suggestion[out] = 1 / public.n_channels
    return suggestion if allowed is None else restrict(suggestion[None], allowed)[0]


@kernel
def _conflict_free(strategy: Array, conflicts: Array) -> Array:
    """Each report's channels, best first, without any that conflicts with one already kept."""
    n, k = strategy.shape
    clash = np.zeros((k, k), np.bool_)
    for first, second in conflicts:
        if max(first, second) < k:
            clash[first, second] = clash[second, first] = True
    kept = np.zeros((n, k))
    left = np.empty(k)
    for i in range(n):
        for d in range(k):
            left[d] = strategy[i, d]
        while left[best := np.argmax(left)] > 0:
            kept[i, best] = 1
            for d in range(k):
                if d == best or clash[best, d]:
                    left[d] = 0
    return kept
