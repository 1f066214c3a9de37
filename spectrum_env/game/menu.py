"""Menus: a few whole strategies, or the channels, as one `Discrete` action. Entry 0 follows."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from spectrum_env.game.actions import MOVES, DiscreteActions
from spectrum_env.game.fields import Fields
from spectrum_env.support.checks import Array

Claim = IntEnum("Claim", "LIGHTEST HEAVIEST")
Channel = IntEnum("Channel", "BEST SECOND LIKELIEST NONE")


class Entry(NamedTuple):
    """The parts of a discrete action, in words. 0 is each part's default."""

    opt_out: bool = False
    application: int = 0
    claims_best_channel: bool = False
    access: int = 0
    move: int = 0


#: The order is part of an environment version's behaviour. Moves are only in a city.
MENU = {
    "truthful": Entry(),
    "greedy": Entry(access=Channel.BEST),
    "second-best": Entry(access=Channel.SECOND),
    "mode": Entry(access=Channel.LIKELIEST),
    "lie-light": Entry(application=Claim.LIGHTEST),
    "lie-heavy": Entry(application=Claim.HEAVIEST),
    "lie-best": Entry(claims_best_channel=True),
    "opt-out-greedy": Entry(opt_out=True, access=Channel.BEST),
    "lie-light-mode": Entry(application=Claim.LIGHTEST, access=Channel.LIKELIEST),
    **{f"move-{move}": Entry(move=move) for move in range(1, MOVES + 1)},
    "silent": Entry(access=Channel.NONE),
}


def _channel(kind: Channel, seen: Fields, users: Array) -> Array:
    rates = seen.log_rates[users]
    if kind is Channel.NONE:
        return np.full(len(users), rates.shape[1])
    if kind is Channel.LIKELIEST:
        return replace(seen, log_rates=rates, suggestion=seen.suggestion[users]).likeliest
    if kind is Channel.SECOND:
        rates[np.arange(len(users)), rates.argmax(axis=1)] = -np.inf
    return rates.argmax(axis=1)


class MenuActions(DiscreteActions):
    """Each entry is short for a discrete action, which depends on what the user sees."""

    def __init__(self, loads: Array, k: int, mobile: bool, silence: bool) -> None:
        super().__init__(loads, k, mobile, silence)
        self.shape = ()
        entries = {name: each for name, each in MENU.items() if mobile or not each.move}
        if not silence:
            del entries["silent"]
        self.names, self._table = tuple(entries), np.array(list(entries.values())).T
        self._claims = np.array([0, loads.argmin() + 1, loads.argmax() + 1])

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(len(self.names))

    def spell(self, entries: Array, seen: Fields) -> Array:
        """The (users, e, size) discrete actions that (users, e) entries stand for."""
        out, claim, claims_best, access, move = self._table[:, entries]
        report, channel = np.zeros((2, *entries.shape), int)
        asked = np.nonzero(claims_best)  # Each part is worked out only for those who ask for it.
        report[asked] = 1 + seen.next_log_rates[asked[0]].argmax(axis=1)
        for kind in Channel:
            if (asked := np.nonzero(access == kind))[0].size:
                channel[asked] = 1 + _channel(kind, seen, asked[0])
        parts = out, self._claims[claim], report, channel, move
        return np.stack(parts[: self.size], axis=-1)

    def mask(self, useful: list[Array], seen: Fields) -> Array:
        """An entry is worth trying if any of its parts is."""
        count, entries = len(useful[0]), np.arange(len(self.names))
        spelt = self.spell(np.tile(entries, (count, 1)), seen)
        options = spelt + np.cumsum(self.choices) - self.choices
        worth = super().mask(useful, seen)[np.arange(count)[:, None, None], options]
        return (worth & (spelt > 0)).any(axis=-1) | (entries == 0)

    def sample_mask(self, mask: Array) -> Any:
        return mask.astype(np.int8)

    def write(self, count: int, *parts: Any) -> Array:
        if super().write(count, *parts).any():
            raise ValueError(
                "an action of the menu is one entry, and has no parts to set; "
                f"use layout.menu.index(name), with one of {', '.join(self.names)}"
            )
        return np.zeros(count, self.dtype)

    def _clean(self, actions: Array, who: Callable[[int], str]) -> Array:
        if not (valid := np.isin(actions, np.arange(len(self.names)))).all():
            row = int(valid.argmin())
            raise ValueError(
                f"the action of {who(row)} is {actions[row]}; it must be an integer from 0 to "
                f"{len(self.names) - 1}, for {', '.join(self.names)}"
            )
        return actions.astype(self.dtype)


class AccessActions(MenuActions):
    """The access alone, for games in which no report matters. Users report the truth, and stay."""

    def __init__(self, loads: Array, k: int, mobile: bool, silence: bool) -> None:
        super().__init__(loads, k, mobile, silence)
        names = ("follow", *(f"channel-{d}" for d in range(k)), *["silent"] * silence)
        self._options = len(names)
        # A model's view is told by its spaces, so this one is never the size of the menu.
        self.names = (*names, "follow") if len(names) == len(self.names) else names

    def spell(self, entries: Array, seen: Fields) -> Array:
        return (
            entries[..., None]
            % self._options
            * (np.arange(self.size) == self.PARTS.index("access"))
        )
