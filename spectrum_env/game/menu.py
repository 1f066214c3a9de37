"""Menus: a few whole strategies, or the channels, as one `Discrete` action. Entry 0 follows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from spectrum_env.engine import compiled
from spectrum_env.game.actions import MOVES, DiscreteActions
from spectrum_env.game.fields import LOG_FLOOR, Fields
from spectrum_env.support.checks import Array

LIGHTEST, HEAVIEST = 1, 2  # Claims
BEST, SECOND, LIKELIEST, NONE = range(1, 5)  # Channels
REPORT, ACCESS = 2, 3  # Their places in an action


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
    "greedy": Entry(access=BEST),
    "second-best": Entry(access=SECOND),
    "mode": Entry(access=LIKELIEST),
    "lie-light": Entry(application=LIGHTEST),
    "lie-heavy": Entry(application=HEAVIEST),
    "lie-best": Entry(claims_best_channel=True),
    "opt-out-greedy": Entry(opt_out=True, access=BEST),
    "lie-light-mode": Entry(application=LIGHTEST, access=LIKELIEST),
    **{f"move-{move}": Entry(move=move) for move in range(1, MOVES + 1)},
    "silent": Entry(access=NONE),
}


@compiled
def _spell(
    entries: Array, table: Array, now: Array, coming: Array, advice: Array, spelt: Array
) -> None:
    """Look up each entry's row, and name the channels that its report and its access mean."""
    for i in range(len(entries)):
        for e in range(entries.shape[1]):
            action = spelt[i, e]
            for part in range(len(action)):
                action[part] = table[entries[i, e], part]
            if action[REPORT]:
                action[REPORT] = 1 + _fastest(coming[i], -1)
            if action[ACCESS] == BEST:
                action[ACCESS] = 1 + _fastest(now[i], -1)
            elif action[ACCESS] == SECOND:
                action[ACCESS] = 1 + _fastest(now[i], _fastest(now[i], -1))
            elif action[ACCESS] == LIKELIEST:
                action[ACCESS] = 1 + _likeliest(now[i], advice[i])
            elif action[ACCESS] == NONE:
                action[ACCESS] = 1 + len(now[i])


@compiled
def _fastest(log_rates: Array, but: int) -> int:
    found, best = 0, -np.inf
    for d in range(len(log_rates)):
        if d != but and log_rates[d] > best:
            found, best = d, log_rates[d]
    return found


@compiled
def _likeliest(log_rates: Array, advice: Array) -> int:
    """As `Fields.likeliest`."""
    found, most = 0, -np.inf
    for d in range(len(log_rates)):
        weight = advice[d] if log_rates[d] > LOG_FLOOR else -1.0
        if weight > most or (weight == most and log_rates[d] > log_rates[found]):
            found, most = d, weight
    return found


class MenuActions(DiscreteActions):
    """Each entry is short for a discrete action, which depends on what the user sees."""

    def __init__(self, loads: Array, k: int, mobile: bool, silence: bool) -> None:
        super().__init__(loads, k, mobile, silence)
        self.shape = ()
        entries = {name: each for name, each in MENU.items() if mobile or not each.move}
        if not silence:
            del entries["silent"]
        self.names, self._table = tuple(entries), np.array(list(entries.values()))
        claims = np.array([0, loads.argmin() + 1, loads.argmax() + 1])
        self._table[:, 1] = claims[self._table[:, 1]]

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(len(self.names))

    def spell(self, entries: Array, seen: Fields) -> Array:
        """The (users, e, size) discrete actions that (users, e) entries stand for."""
        spelt = np.empty((*entries.shape, self.size), np.int64)
        dtype = np.promote_types(seen.log_rates.dtype, np.float32)
        parts = seen.log_rates, seen.next_log_rates, seen.suggestion
        now, coming, advice = (each.astype(dtype, copy=False) for each in parts)
        _spell(entries, self._table, now, coming, advice, spelt)
        return spelt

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
