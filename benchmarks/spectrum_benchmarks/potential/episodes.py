"""The episodes on which a fit is trained: fresh ones in every step, played by the real game."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents.toolkit import Purpose, seed_for
from spectrum_benchmarks.evaluation.welfare import all_periods
from spectrum_env import Networks, Period, Public
from spectrum_env.toolkit import Array, coverage

ENTRIES = 24_000  # Users x channels that are advised in one step
MOST_USERS = 1500  # Of a cell. In a larger one, each stands for several.
DRAWN = 32  # Games from within the ranges of a family
Keywords = dict[str, Any]


class Cells(NamedTuple):
    """One period of one cell of some networks, as (networks, users, channels or 1) in float32.

    Whoever `follows` takes any advice. The rest add the `fixed` load, whatever is advised.
    """

    report: Array
    log_rates: Array
    load: Array
    joined: Array
    follows: Array
    fixed: Array


class Episodes:
    """Those of one game. `proportional` mediates, so its suggestions show the reports."""

    def __init__(self, keywords: Keywords, seed: int) -> None:
        self.game = under("billboard", keywords)  # Any on the board is told the same budget.
        smaller = under("proportional", _smaller(keywords, self.game))
        layout, cells = smaller.layout, len(self.game.channels)
        entries = layout.n_users * layout.n_channels / cells * min(layout.periods, 2)
        count = min(math.ceil(ENTRIES / entries), 256)
        self._networks = smaller.fork(networks=[0] * count)
        self.scale = self.game.layout.n_users / layout.n_users
        self.measured = "rates" in self.game.description
        self._seed, self._number = seed, -1
        self._played: list[Period] = []
        self._coming: Iterator[Period] = iter(())

    def cells(self, number: int, place: int, periods: int) -> tuple[Public, list[Cells]]:
        """The public facts and the first periods of a cell that has users, in that episode."""
        if number != self._number:
            self._networks.reset(seed_for(Purpose.TRAINING, self._seed, number))
            self._number, self._played, self._coming = number, [], all_periods(self._networks)
        while len(self._played) < periods:
            self._played.append(next(self._coming))
        played = self._played[:periods]
        occupied = np.unique(played[0].cell)
        cell = int(occupied[place % len(occupied)])
        ever = np.any([period.cell == cell for period in played], axis=0)
        users = np.argsort(~ever, axis=1, kind="stable")[:, : ever.sum(axis=1).max()]
        size = math.ceil((played[0].cell == cell).sum() / len(users) * self.scale - 1e-6)
        return self.game.public(size, cell), [self._cells(e, cell, users) for e in played]

    def _cells(self, period: Period, cell: int, users: Array) -> Cells:
        rows, k = (np.arange(len(users))[:, None], users), self.game.channels[cell]
        present = (period.active & (period.cell == cell))[rows][..., None]
        joined = present & ~period.opted_out[rows][..., None]
        follows = joined & ~period.disobeyed[rows][..., None]
        load = self.game.layout.loads[self._networks.roster().application[rows]][..., None]
        report = np.where(joined, period.suggestion[rows][..., :k], 1 / k)
        log_rates = np.log(np.maximum(period.rates[rows][..., :k], 1e-6), dtype=np.float32)
        fixed = (load * (present & ~follows)).mT @ period.played[rows][..., :k]
        parts = report, log_rates, load, joined, follows, self.scale * fixed
        return Cells(*(np.ascontiguousarray(each.mT, np.float32).mT for each in parts))


def _smaller(keywords: Keywords, game: Networks) -> Keywords:
    """The game with at most `MOST_USERS` to a cell, unless a function gives its rates."""
    n, scenario, rates = game.layout.n_users, game.scenario, keywords.get("rates")
    share = MOST_USERS * len(game.channels) / n
    if share >= 1 or callable(rates):
        return keywords
    own: Keywords = {"n_users": round(share * n)}
    if scenario.cell_users:
        own["cell_users"] = [math.ceil(share * each) for each in scenario.cell_users]
        own["n_users"] = sum(own["cell_users"])
    users = np.random.default_rng(0).choice(n, own["n_users"], replace=False)
    if rates is not None:
        own["rates"] = np.asarray(rates)[..., users, :]
    if keywords.get("applications") is not None:
        own["applications"] = np.asarray(keywords["applications"])[users]
    return keywords | own


def under(mediator: Any, keywords: Keywords) -> Networks:
    """A game with no seats, and with this mediator in the place of its own."""
    own: Keywords = keywords | {"mediator": mediator, "mediator_options": None}
    return Networks(seats=0, **own)


def described(keywords: Keywords) -> dict[str, Any]:
    """A game's `description`, whatever its mediator and its background."""
    return under("none", keywords | {"background": None}).description


def between(family: Sequence[Keywords], rng: np.random.Generator) -> list[Keywords]:
    """Games from all over the ranges that a family spans, so that a fit has met those too."""
    games = list(map(described, family))
    found = []
    for at in range(DRAWN):
        game = games[at % len(family)]
        own = [each for each in games if coverage.network_of(each) == coverage.network_of(game)]
        drawn = {}
        for key in coverage.RANGED:
            least, most = min(each[key] for each in own), max(each[key] for each in own)
            if least < most:
                value = least * (most / least) ** rng.random()
                drawn[key] = value if key in ("epsilon", "delta") else round(value)
        if drawn:
            found.append(family[at % len(family)] | drawn)
    return found
