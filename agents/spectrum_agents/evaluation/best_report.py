"""A user's best report and channel, picked knowing all types and the noise."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spectrum_agents import reports
from spectrum_agents.evaluation.habits import ROUNDING, phrases
from spectrum_agents.evaluation.seeds import batch_size
from spectrum_env import Context, Layout, Networks, Policy
from spectrum_env.toolkit import Array, act

RANDOM_REPORTS = 8
MIXED_REPORTS = len(reports.MIXED) + RANDOM_REPORTS


class Best(NamedTuple):
    """A user's reward on its best channel, after the truth and after the best of some reports."""

    truthful: float
    discrete: float
    mixed: float
    report: str  # The best of all, in words


@dataclass(frozen=True)
class Menu:
    """Tries every discrete report and a sample of mixed ones, each in its own copy of a game."""

    #: How many mixed reports are tried.
    mixed_reports: ClassVar[int] = MIXED_REPORTS
    discrete: Networks
    continuous: Networks

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Menu":
        """The menu of a game, whose `background` is a list of pairs and keeps its encoding."""
        game = Networks(seats=1, **keywords)
        if game.layout.actions == "continuous":
            return cls(game, game)
        twin: dict[str, Any] = keywords | {"actions": "continuous"}
        if "background" in keywords:
            twin["background"] = [
                (partial(_translated, policy, game.layout), share)
                for policy, share in keywords["background"]
            ]
        return cls(game, Networks(seats=1, **twin))

    @property
    def runs(self) -> int:
        """About how many periods of play `best` takes."""
        layout = self.discrete.layout
        size = 1 + len(layout.loads) * (layout.n_channels + 1) + MIXED_REPORTS
        return size * min(layout.periods, 2) + layout.periods

    def best(self, seed: int, user: int, period: int) -> Best:
        """What one user can earn in one period, if it was truthful until then.

        That is its reward on its best channel after the `truthful` report, the best `discrete` one,
        and the best of those and the `mixed` ones. Last is that best `report` in words.
        """
        game = _at(self.discrete, seed, user, period)
        layout = game.layout
        own = int(game.roster().application[0, user])
        claims = [own, *(j for j in range(len(layout.loads)) if j != own)]
        claim, channel = np.array([*product(claims, range(-1, layout.n_channels)), (own, -1)]).T
        last = np.arange(len(claim)) == len(claim) - 1
        menu = layout.action(len(claim), opt_out=last, application=claim, report=channel)
        earned = _try(game, menu)
        twin = _at(self.continuous, seed, user, period)
        mixes = _mixed(twin, np.random.default_rng([seed, user]))
        mixed = _try(twin, mixes)
        winner = (
            (twin, mixes, mixed) if mixed.max() > earned.max() + ROUNDING else (game, menu, earned)
        )
        return Best(
            earned[0], earned.max(), max(earned.max(), mixed.max()), _best_in_words(*winner)
        )


def _best_in_words(game: Networks, menu: Array, earned: Array) -> str:
    action = menu[[np.argmax(earned >= earned.max() - ROUNDING)]]
    found = phrases(game.layout, game.observe()[0], action, numbered=False).values()
    said = (next((phrase for phrase, fits in part.items() if fits[0]), None) for part in found)
    return " and ".join(filter(None, said)).replace("and claims", "and") or "tells the truth"


def _at(game: Networks, seed: int, user: int, period: int) -> Networks:
    game = game.fork([user])
    game.reset(seed)
    for _ in range(period):
        game.step(game.layout.action(1)[None])
    return game


def _try(game: Networks, menu: Array) -> Array:
    """The seat's reward on its best channel after each of these actions."""
    earned, size, copies = [], batch_size(game.layout), None
    for start in range(0, len(menu), size):
        actions = menu[start : start + size, None]
        if copies is None or copies.n_networks != len(actions):
            copies = game.fork(networks=[0] * len(actions))
        played = copies.fork()
        played.step(actions)
        played.step(np.zeros_like(actions))
        period = played.last_period
        assert period is not None
        earned.append(period.reward[:, game.seats[0]] + period.regret[:, game.seats[0]])
    return np.concatenate(earned)


def _mixed(game: Networks, rng: np.random.Generator) -> Array:
    """The fixed shapes with the true application, then random supports with random claims."""
    layout, fixed = game.layout, len(reports.MIXED)
    k, rates = layout.n_channels, layout.fields(game.observe()[0]).next_rates
    shapes = np.arange(reports.count(k, mixed=False), reports.count(k, mixed=True))
    sizes = np.array([2, 2, 3, 4, *rng.integers(1, k + 1, RANDOM_REPORTS - 4)])
    weights = (rng.permuted(np.tile(np.arange(k), (len(sizes), 1)), axis=1) < sizes[:, None]) * 1.0
    weights[1::2] *= rng.exponential(size=weights[1::2].shape) + 1e-3
    claimed = np.vstack([reports.strategies(shapes, rates.repeat(fixed, axis=0)), weights])
    claim = np.append(np.full(fixed, -1), rng.integers(len(layout.loads), size=len(sizes)))
    report = claimed / claimed.sum(axis=1, keepdims=True)
    return layout.action(MIXED_REPORTS, application=claim, report=report)


def _translated(policy: Policy, discrete: Layout, observations: Array, context: Context) -> Array:
    actions = act(policy, observations, replace(context, layout=discrete))
    return discrete.translate(actions, discrete.fields(observations), context.layout)
