"""One step of the game, as a pure function: access, move, report, mediate.

Nothing here changes a state, so a step that fails leaves the caller's state as it was.
"""

from collections.abc import Sequence

import numpy as np

from spectrum_env import engine
from spectrum_env.game import payoffs
from spectrum_env.game.actions import Decision
from spectrum_env.game.config import Config
from spectrum_env.game.links import draw_links, rates_in
from spectrum_env.game.mediation import mediate
from spectrum_env.game.state import Advice, Links, Outcome, State, Users
from spectrum_env.mediators.interface.protocol import OPTED_OUT, senses
from spectrum_env.scenarios.population import draw_population
from spectrum_env.scenarios.sources import Drawn
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Key, Stream


def begin(config: Config, keys: Sequence[Key]) -> State:
    """The state before the first report, with one network for each key."""
    site = config.scenario, config.source, config.applications, config.layout.n_users, config.exists
    population = draw_population(*site, [key.rng(Stream.POPULATION) for key in keys])
    application, link = population.application, population.link
    if isinstance(config.source, Drawn):
        episode = config.layout.periods, min(config.channels)
        link = np.array([config.source.episode(*episode, key.rng(Stream.RATES)) for key in keys])
    contention, load, airtime = config.by_application.take(application, axis=1)
    users = Users(population, application, contention, np.log(contention), load, airtime, link)
    first = draw_links(config, keys, users, None, period=0)
    cell = first.cell

    uniform = engine.empty(*first.rates.shape)
    uniform[:] = config.uniform[cell] if len(config.channels) > 1 else config.uniform[0, 0]
    nobody, blank = np.zeros(cell.shape, bool), ((None,) * len(config.channels),) * len(keys)
    advice = Advice(uniform, nobody, nobody, np.zeros(cell.shape), blank)
    return State(tuple(keys), 0, users, first, first, advice, None, frozenset())


def advance(config: Config, state: State, actions: Array) -> State:
    """The state after checked (B, n, size) `actions`."""
    decision = config.layout.encoding.decode(actions)
    last = payoffs.access(config, state, decision) if state.step else None
    step = state.step + 1
    if step > config.layout.periods:
        return state._replace(step=step, last=last)

    now, moved = _move(config, state, decision)
    advice = _report(config, state, decision, now, moved, last)
    coming = now
    if step < config.layout.periods:
        coming = draw_links(config, state.keys, state.users, now, step)
    crowds = state.crowds | _crowds(config, now.cell)
    return State(state.keys, step, state.users, now, coming, advice, last, crowds, state.noise)


def _move(config: Config, state: State, decision: Decision) -> tuple[Links, Array | None]:
    """The coming period's links once active users have moved within the grid, and who did."""
    coming = state.coming
    if decision.move is None or not decision.move.any():
        return coming, None
    target = config.neighbours[coming.cell, decision.move]
    stays = target < 0 if coming.active is None else (target < 0) | ~coming.active
    cell = np.where(stays, coming.cell, target)
    radio = cell, coming.band, coming.fading, state.step
    rates, log_rates = rates_in(config, state.keys, state.users, *radio)
    return coming._replace(cell=cell, rates=rates, log_rates=log_rates), cell != coming.cell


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
    if links.active is not None:  # An idle user reports as one who opts out.
        claimed[~links.active] = OPTED_OUT
        out, lied, cost = out & links.active, lied & links.active, cost * links.active
    if moved is not None:
        cost += config.layout.move_cost * moved
    report = engine.mixture(links.rates, links.rates, decision.report)[0]

    sensed = None
    if last and senses(config.mediator):
        sensed = payoffs.sensed_loads(config, last)
    suggestion, memories = mediate(config, state, links, claimed, report, sensed)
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
