"""A game's public facts, and how a user sees it: the spaces, and the way between two views."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_env.game.actions import ContinuousActions, DiscreteActions, Encoding
from spectrum_env.game.fields import LOG_FLOOR, Fields
from spectrum_env.game.menu import AccessActions, MenuActions
from spectrum_env.game.table import Field, table_of
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

ENCODINGS: dict[str, Callable[[Array, int, bool, bool], Encoding]] = {
    "discrete": DiscreteActions,
    "continuous": ContinuousActions,
    "menu": MenuActions,
    "access": AccessActions,
}


@dataclass(frozen=True, eq=False)
class Layout:
    """A game's public facts, with helpers for observations and actions. A policy may use them all.

    Attributes
    ----------
    n_users, n_channels, periods : int
        The game's size and length.
    loads : ndarray
        Each application's load.
    actions : str
        The encoding: "discrete", "continuous", "menu" or "access".
    mobile : bool
        Whether users can move between cells.
    move_cost : float
        What a move costs.
    ranked : bool
        Whether a user sees and names the channels in the order of its own rates.
    activity : float
        The share of the time that a user is active.
    slots : int or None
        The slots of a period, if they are drawn.
    silence : bool
        Whether a user may send nothing.
    """

    n_users: int
    n_channels: int
    loads: Array
    periods: int
    actions: str
    mobile: bool
    move_cost: float
    ranked: bool = False
    activity: float = 1.0
    slots: int | None = None
    silence: bool = False

    @cached_property
    def encoding(self) -> Encoding:
        """The reader and writer of actions."""
        return ENCODINGS[self.actions](self.loads, self.n_channels, self.mobile, self.silence)

    @cached_property
    def plain(self) -> "Layout":
        """The game as its rules and scripted policies see it: with no ranking and no menu."""
        if not (self.ranked or self.menu):
            return self
        return replace(self, ranked=False, actions="discrete" if self.menu else self.actions)

    @property
    def menu(self) -> tuple[str, ...]:
        """The names of the entries of "menu" or "access", in order; empty in another encoding."""
        return self.encoding.names if isinstance(self.encoding, MenuActions) else ()

    @cached_property
    def table(self) -> list[Field]:
        """Each field of an observation, with its `name`, `width`, `low` and `high`."""
        return table_of(self)

    @cached_property
    def columns(self) -> dict[str, Any]:
        """Where each field is in an observation: an index, or a slice."""
        ends = accumulate(field.width or 1 for field in self.table)
        return {
            field.name: slice(end - field.width, end) if field.width else end - 1
            for field, end in zip(self.table, ends, strict=True)
        }

    @cached_property
    def observation_size(self) -> int:
        """The length of one observation."""
        return sum(field.width or 1 for field in self.table)

    def observation_space(self) -> spaces.Box:
        """A new space for one user's observation."""
        low, high = np.zeros((2, self.observation_size), np.float32)
        for field in self.table:
            low[self.columns[field.name]], high[self.columns[field.name]] = field.low, field.high
        return spaces.Box(low, high, dtype=np.float32)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "table"}

    def action_space(self) -> spaces.Space[Any]:
        """A new space for one user's action."""
        return self.encoding.space()

    def fields(self, observations: Any) -> Fields:
        """Name the parts of one observation, or of any batch of them."""
        array = checks.numeric("observations", observations)
        if array.shape[-1:] != (self.observation_size,):
            raise ValueError(
                f"an observation has {self.observation_size} entries, got shape {array.shape}"
            )
        parts = {name: array[..., at] for name, at in self.columns.items() if name != "shortfall"}
        parts["application"] = parts["application"].astype(np.int64)
        parts["last_channel"] = parts["last_channel"].astype(np.int64) - 1
        for name in ("cell_channels", "cell_users"):
            parts.setdefault(name, array[..., :0])
        for name in ("active", "next_active"):
            parts[name] = parts[name] > 0 if name in parts else np.ones(array.shape[:-1], bool)
        return Fields(**parts)

    def action(
        self,
        count: int,
        *,
        opt_out: Any = False,
        application: Any = -1,
        report: Any = -1,
        access: Any = -1,
        move: Any = 0,
        silent: Any = False,
        rng: np.random.Generator | None = None,
    ) -> Array:
        """Write actions in this game's encoding. The defaults report the truth and follow.

        Each part is one value for all users, or one for each.

        Parameters
        ----------
        count : int
            The number of users.
        opt_out : bool or array_like, default False
            Whether to send no report.
        application : int or array_like, default -1
            The application to claim, from 0. With -1 it is the true one.
        report, access : int or array_like, default -1
            The channel to claim and the one to use, from 0, or (count, k) mixed strategies. With -1
            they are the truth and the suggestion.
        move : int or array_like, default 0
            In a city, 1 to 6 moves to a neighbouring cell.
        silent : bool or array_like, default False
            In a game with `silence`, whether to send nothing, whatever `access` is.
        rng : numpy.random.Generator, optional
            With it, the discrete encoding draws a channel from a mixed strategy.

        Returns
        -------
        ndarray, shape (count, size)
            The actions.
        """
        count = checks.integer("count", count, 0, checks.MAX_ENTRIES)
        return self.encoding.write(count, opt_out, application, report, access, move, silent, rng)

    def action_mask(self, observations: Any) -> Array:
        """Which options are worth trying. Option 0 always is.

        It leaves out unreachable channels, and choices that do nothing in this step.

        Parameters
        ----------
        observations : array_like, shape (..., size)
            One observation, or any batch of them.

        Returns
        -------
        ndarray of bool, shape (..., options)
            The discrete encoding's parts stand side by side.
        """
        batch = self.fields(observations).time_left.shape
        seen = self.fields(np.reshape(observations, (-1, self.observation_size)))
        step = np.rint((1 - seen.time_left[:, None]) * (self.periods + 1))
        reports, accesses = step < self.periods, (step >= 1) & (step <= self.periods)
        reports, accesses = reports & seen.next_active[:, None], accesses & seen.active[:, None]
        silent = (0, 0), (0, int(self.silence))
        useful = [
            reports,
            reports & (np.arange(len(self.loads)) != seen.application[:, None]),
            reports & (seen.next_log_rates > LOG_FLOOR),
            accesses & np.pad(seen.log_rates > LOG_FLOOR, silent, constant_values=True),
            reports & (seen.cell_channels[:, 1:] > 0),
        ]
        mask = self.encoding.mask(useful, seen)
        return mask.reshape(*batch, mask.shape[-1])

    def show(self, observations: Array) -> Array:
        """This layout's observations, from those of the `plain` one.

        Parameters
        ----------
        observations : array_like, shape (..., size)
            One observation, or any batch of them.

        Returns
        -------
        ndarray
            The same, with the channels ranked if this layout is.
        """
        if not self.ranked:
            return observations
        seen = self.plain.fields(observations)
        ranks, order = np.arange(1, self.n_channels + 1), seen.ranking
        if self.actions == "access":  # With nothing to report, a channel keeps one rank.
            coming = np.take_along_axis(seen.next_log_rates, order, -1)
        else:
            coming = np.sort(seen.next_log_rates, axis=-1)[..., ::-1]
        changed = {
            "log_rates": np.take_along_axis(seen.log_rates, order, -1),
            "next_log_rates": coming,
            "suggestion": np.take_along_axis(seen.suggestion, order, -1),
            "last_channel": (order == seen.last_channel[..., None]) @ ranks,
            "shortfall": seen.shortfall,
        }
        shown = np.empty((*order.shape[:-1], self.observation_size), np.float32)
        shown[..., : self.plain.observation_size] = observations
        for name, value in changed.items():
            shown[..., self.columns[name]] = value
        return shown

    def translate(self, actions: Array, seen: Fields, game: "Layout") -> Array:
        """Turn this layout's actions into those of a plain game.

        Parameters
        ----------
        actions : ndarray
            A batch of valid actions.
        seen : Fields
            What their users see in that game.
        game : Layout
            A layout with no ranking and no menu.

        Returns
        -------
        ndarray
            The actions in its encoding.
        """
        if isinstance(self.encoding, MenuActions):
            actions = self.encoding.spell(actions[:, None], seen)[:, 0]
        if self.ranked and self.actions != "menu":
            actions = self.encoding.unrank(actions, seen.next_ranking, seen.ranking)
        if self.plain.actions == game.actions:
            return actions
        out, claim, report, access, *move = actions.T
        silent = access > self.n_channels
        chosen = {"application": claim - 1, "report": report - 1, "silent": silent}
        chosen["access"] = np.where(silent, -1, access - 1)
        return game.action(len(actions), opt_out=out, move=move[0] if move else 0, **chosen)
