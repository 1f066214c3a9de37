"""A game's public facts, and how a user sees it: the spaces, and the way between two views."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_env.game.actions import ContinuousActions, DiscreteActions, Encoding
from spectrum_env.game.fields import LOG_CEILING, LOG_FLOOR, Fields
from spectrum_env.game.menu import MenuActions
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

ENCODINGS: dict[str, Callable[[Array, int, bool], Encoding]] = {
    "discrete": DiscreteActions,
    "continuous": ContinuousActions,
    "menu": MenuActions,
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
        The encoding: "discrete", "continuous" or "menu".
    mobile : bool
        Whether users can move between cells.
    move_cost : float
        What a move costs.
    ranked : bool
        Whether a user sees and names the channels in the order of its own rates.
    activity : float
        The share of the time that a user is active.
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

    @cached_property
    def encoding(self) -> Encoding:
        """The reader and writer of actions."""
        return ENCODINGS[self.actions](self.loads, self.n_channels, self.mobile)

    @cached_property
    def plain(self) -> "Layout":
        """The game as its rules and scripted policies see it: with no ranking and no menu."""
        if not (self.ranked or self.menu):
            return self
        return replace(self, ranked=False, actions="discrete" if self.menu else self.actions)

    @property
    def menu(self) -> tuple[str, ...]:
        """The names of the menu's entries, in order; empty in another encoding."""
        return self.encoding.names if isinstance(self.encoding, MenuActions) else ()

    @property
    def observation_size(self) -> int:
        """The length of one observation."""
        return 3 * self.n_channels + 4 + 14 * self.mobile + 2 * (self.activity < 1) + self.ranked

    def observation_space(self) -> spaces.Box:
        """A new space for one user's observation."""
        k = self.n_channels
        low, high = np.zeros((2, self.observation_size), np.float32)
        low[: 2 * k], high[: 2 * k], high[2 * k : 3 * k] = LOG_FLOOR, LOG_CEILING, 1
        most_load = self.n_users * self.loads.max()
        high[3 * k : 3 * k + 4] = max(len(self.loads) - 1, 1), k, most_load, 1
        high[3 * k + 4 :] = 1
        if self.mobile:
            high[3 * k + 4 : 3 * k + 11], high[3 * k + 11 : 3 * k + 18] = k, self.n_users
        if self.ranked:
            high[-1] = LOG_CEILING - LOG_FLOOR
        return spaces.Box(low, high, dtype=np.float32)

    def action_space(self) -> spaces.Space[Any]:
        """A new space for one user's action."""
        return self.encoding.space()

    def fields(self, observations: Any) -> Fields:
        """Name the parts of one observation, or of any batch of them."""
        array, k = checks.numeric("observations", observations), self.n_channels
        if array.shape[-1:] != (self.observation_size,):
            raise ValueError(
                f"an observation has {self.observation_size} entries, got shape {array.shape}"
            )
        city = array[..., 3 * k + 4 :][..., : 14 * self.mobile]
        awake = array[..., 3 * k + 4 + 14 * self.mobile :][..., :2]
        return Fields(
            log_rates=array[..., :k],
            next_log_rates=array[..., k : 2 * k],
            suggestion=array[..., 2 * k : 3 * k],
            application=array[..., 3 * k].astype(np.int64),
            last_channel=array[..., 3 * k + 1].astype(np.int64) - 1,
            interference=array[..., 3 * k + 2],
            time_left=array[..., 3 * k + 3],
            cell_channels=city[..., :7],
            cell_users=city[..., 7:],
            _awake=awake if self.activity < 1 else None,
        )

    def action(
        self,
        count: int,
        *,
        opt_out: Any = False,
        application: Any = -1,
        report: Any = -1,
        access: Any = -1,
        move: Any = 0,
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
        rng : numpy.random.Generator, optional
            With it, the discrete encoding draws a channel from a mixed strategy.

        Returns
        -------
        ndarray, shape (count, size)
            The actions.
        """
        count = checks.integer("count", count, 0, checks.MAX_ENTRIES)
        return self.encoding.write(count, opt_out, application, report, access, move, rng)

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
        useful = [
            reports,
            reports & (np.arange(len(self.loads)) != seen.application[:, None]),
            reports & (seen.next_log_rates > LOG_FLOOR),
            accesses & (seen.log_rates > LOG_FLOOR),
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
        seen, k = self.plain.fields(observations), self.n_channels
        last = (seen.ranking == seen.last_channel[..., None]) @ np.arange(1, k + 1)
        parts = [
            np.take_along_axis(seen.log_rates, seen.ranking, -1),
            np.sort(seen.next_log_rates, axis=-1)[..., ::-1],
            np.take_along_axis(seen.suggestion, seen.ranking, -1),
            np.stack([seen.application, last], axis=-1),
            observations[..., 3 * k + 2 :],
            seen.shortfall[..., None],
        ]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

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
        elif self.ranked:
            actions = self.encoding.unrank(actions, seen.next_ranking, seen.ranking)
        if self.plain.actions == game.actions:
            return actions
        out, claim, report, access, *move = actions.T
        chosen = {"application": claim - 1, "report": report - 1, "access": access - 1}
        return game.action(len(actions), opt_out=out, move=move[0] if move else 0, **chosen)
