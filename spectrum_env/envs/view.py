"""What the single-network environments share: a window on a batch of one."""

from typing import Any

from spectrum_env.envs.networks import Networks
from spectrum_env.game.layout import Layout
from spectrum_env.game.period import Period
from spectrum_env.privacy import Guarantee
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

RENDER_MODES = ("human", "rgb_array", "ansi")


def check_render_mode(mode: Any) -> str | None:
    """A render mode, or None."""
    return None if mode is None else checks.choice("render_mode", mode, RENDER_MODES)


def fresh_metadata(**more: Any) -> dict[str, Any]:
    """Metadata that no other instance shares."""
    return {"render_modes": list(RENDER_MODES), "render_fps": 4, **more}


def wants_mask(action_mask: Any, layout: Layout) -> bool:
    """Whether a view hands out action masks. None means: if the actions are the menu."""
    wanted = bool(layout.menu) if action_mask is None else checks.flag("action_mask", action_mask)
    if wanted and layout.actions == "continuous":
        raise ValueError("action_mask needs actions='discrete' or 'menu'")
    return wanted


class NetworkView:
    """The layout, last period, privacy and rendering of an environment's one network."""

    _networks: Networks
    _window: Any = None
    render_mode: str | None

    @property
    def layout(self) -> Layout:
        """The game's public facts, with helpers for observations and actions."""
        return self._networks.layout

    @property
    def last_period(self) -> Period | None:
        """The period just accessed, for every user; None until there is one."""
        period = self._networks.last_period
        return period and period.select(0)

    def privacy_spent(self, delta: float | None = None) -> Guarantee | None:
        """The composed guarantee of the episode so far; None if the mediator claims none."""
        return self._networks.privacy_spent(delta)

    def render(self, mode: str | None = None) -> Array | str | None:
        """Render in `render_mode`. RLlib passes a `mode`, which then takes its place."""
        mode = check_render_mode(mode) or self.render_mode
        if mode != "human":
            return None if mode is None else self._networks.render(0, mode)
        from spectrum_env.envs.rendering import Window

        self._window = self._window or Window()
        self._window.show(self._networks.render(0, "rgb_array"))
        return None

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}
