"""One step of the game, as a pure function: access, move, report, mediate.

Nothing here changes a state, so a step that fails leaves the caller's state as it was.
"""

from collections.abc import Sequence

import numpy as np

from spectrum_env import engine
from spectrum_env.game import payoffs
from spectrum_env.game.config import Config
from spectrum_env.game.links import draw_links
from spectrum_env.game.mediation import mediate
from spectrum_env.game.state import Advice, Links, Outcome, State, Users
from spectrum_env.layout.actions import Decision
from spectrum_env.mediators.protocol import OPTED_OUT, senses
from spectrum_env.scenarios.band import Band, first_band, next_band
from spectrum_env.scenarios.population import draw_population
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Key, Stream


def begin(config: Config, keys: Sequence[Key]) -> State:
    """The state before the first report, with one network for each key."""
    site = config.scenario, config.source, config.applications, config.layout.n_users, config.exists
    populations = tuple(draw_population(*site, key.rng(Stream.POPULATION)) for key in keys)

    def of_all(name: str) -> Array:
        rows = [getattr(each, name) for each in populations]
        return np.array(rows) if rows[1:] else rows[0][None]

    application, cell, link = of_all("application"), of_all("cell"), of_all("link")
    contention, load, airtime = config.by_application.take(application, axis=1)
    reachable = of_all("reachable").mT if config.scenario.unreachable else None
    users = Users(
        populations, application, contention, np.log(contention), load, airtime, link, reachable
    )
    usable = of_all("bandwidth")
    band = Band(usable, np.zeros(usable.shape, bool))
    if config.scenario.dynamic:
        band = first_band(config.scenario, usable, [key.rng(Stream.BAND) for key in keys])
    first = draw_links(config, keys, users, cell, band, period=0)

    uniform, level = (
        engine.empty(*first.rates.shape),
        config.exists / config.exists.sum(axis=1)[:, None],
    )
    uniform[:] = level[cell] if len(level) > 1 else level[0, 0]
    nobody, blank = np.zeros(cell.shape, bool), ((None,) * len(config.channels),) * len(keys)
    advice = Advice(uniform, nobody, nobody, np.zeros(cell.shape), blank)
    return State(tuple(keys), 0, users, first, first, advice, None, frozenset())


def advance(config: Config, state: State, actions: Array) -> State:
    """The state after checked (B, n, size) `actions`."""
    decision = config.layout.encoding.decode(actions)
    last = payoffs.access(config, state, decision.access) if state.step else None
    step = state.step + 1
    if step > config.layout.periods:
        return state._replace(step=step, last=last)

    now, moved = _move(config, state, decision)
    advice = _report(config, state, decision, now, moved, last)
    coming = now
    if step < config.layout.periods:
        band = _band(config, state.keys, now.band, step)
        coming = draw_links(config, state.keys, state.users, now.cell, band, step)
    crowds = state.crowds | _crowds(config, now.cell)
    return State(state.keys, step, state.users, now, coming, advice, last, crowds, state.noise)


def _move(config: Config, state: State, decision: Decision) -> tuple[Links, Array | None]:
    """The coming period's links once users have moved, and who did. Off the grid is a stay."""
    coming = state.coming
    if decision.move is None or not decision.move.any():
        return coming, None
    target = config.neighbours[coming.cell, decision.move]
    cell = np.where(target < 0, coming.cell, target)
    links = draw_links(config, state.keys, state.users, cell, coming.band, state.step)
    return links, cell != coming.cell


def _report(
    config: Config,
    state: State,
    decision: Decision,
    links: Links,
    moved: Array | None,
    last: Outcome | None,
) -> Advice:
    """Users report or opt out, and each cell's mediator answers."""
    true = state.users.application
    claimed, cost = np.empty(true.shape, true.dtype), np.empty(true.shape)
    out, lied = np.empty(true.shape, bool), np.empty(true.shape, bool)
    _claim(true, *decision[:3], config.report_cost, claimed, out, lied, cost)
    if moved is not None:
        cost += config.layout.move_cost * moved
    report = engine.mixture(links.rates, links.rates, decision.report)[0]

    sensed = None
    if last and senses(config.mediator):  # As a user's interference, it is drawn if rewards are.
        sensed = last.channel_load
        if config.sampled:
            sensed = payoffs.drawn_loads(config, last.users, last.links, last.channel)
    suggestion, memories = mediate(config, state, links.cell, claimed, report, sensed)
    return Advice(suggestion, out, lied, cost, memories)


@engine.compiled
def _claim(
    true: Array,
    opts_out: Array,
    named: Array,
    misreports: Array,
    fee: float,
    claimed: Array,
    out: Array,
    lied: Array,
    cost: Array,
) -> None:
    """The application that each user claims, whether it opts out or lies, and what it pays."""
    for b in range(len(true)):
        for i in range(true.shape[1]):
            own, other, joins = true[b, i], named[b, i] - 1, opts_out[b, i] == 0
            claim = own if other < 0 else other
            claimed[b, i], cost[b, i] = claim if joins else OPTED_OUT, fee * joins
            out[b, i], lied[b, i] = not joins, joins & ((claim != own) | (misreports[b, i] > 0))


def _crowds(config: Config, cell: Array) -> set[tuple[int, int]]:
    if len(config.channels) == 1:
        return {(config.layout.n_users, 0)}
    sizes = (np.bincount(row).tolist() for row in cell)
    return {(size, c) for row in sizes for c, size in enumerate(row) if size}


def _band(config: Config, keys: Sequence[Key], band: Band, period: int) -> Band:
    scenario = config.scenario
    if not scenario.dynamic:
        return band
    full = scenario.bandwidth_mhz if config.source is None else 1.0
    return next_band(scenario, band, full, [key.rng(Stream.BAND, period) for key in keys])
