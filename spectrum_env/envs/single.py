"""The Gymnasium view: one learner among a background of other users."""

from typing import Any, Unpack

import gymnasium as gym

from spectrum_env.envs.networks import Networks
from spectrum_env.envs.view import NetworkView, check_render_mode, fresh_metadata, wants_mask
from spectrum_env.game.keywords import GameKeywords, spelled_out
from spectrum_env.support import checks
from spectrum_env.support.atomic import all_or_nothing
from spectrum_env.support.checks import Array


class SpectrumEnv(NetworkView, gym.Env[Array, Any]):  # type: ignore[misc]
    """Takes the keywords of `parallel_env`, and `background`: the other users' policies."""

    metadata = fresh_metadata()

    @spelled_out
    def __init__(
        self,
        *,
        render_mode: str | None = None,
        metrics: bool = True,
        action_mask: bool | None = None,
        background: Any = None,
        **keywords: Unpack[GameKeywords],
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        self._networks = Networks(1, seats=1, background=background, metrics=metrics, **keywords)
        self._metrics, self._masks = metrics, wants_mask(action_mask, self.layout)
        self._networks._view |= {"render_mode": render_mode, "action_mask": self._masks}
        self.metadata = fresh_metadata()
        self.observation_space = self.layout.observation_space()
        self.action_space = self.layout.action_space()

    @property
    def user(self) -> int:
        """The learner's place in `last_period`: 0, or if `paired` another in each episode."""
        return self._networks._seating.given.item()

    def action_masks(self) -> Array:
        """Which options are worth trying now, as sb3-contrib's `MaskablePPO` asks."""
        return self._networks.action_masks()[0, 0]

    @all_or_nothing("_networks")
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observation = self._networks.reset([seed], options)[0, 0]
        super().reset(seed=None if seed is None else int(seed))
        self._show()
        return observation, self._info(observation, ended=False)

    @all_or_nothing("_networks")
    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        action = checks.numeric(who := f"the action of user_{self.user}", action)
        if action.shape != (shape := self.layout.encoding.shape):
            raise ValueError(f"{who} must have shape {shape}, got {action.shape}")
        observations, rewards, terminated, truncated = self._networks.step(action[None, None])
        self._show()
        info = self._info(observations[0, 0], terminated or truncated)
        return observations[0, 0], float(rewards[0, 0]), terminated, truncated, info

    def _info(self, observation: Array, ended: bool) -> dict[str, Any]:
        info: dict[str, Any] = {}
        if ended and self._metrics:
            info = {name: each.item() for name, each in self._networks.metrics().items()}
        if self._masks:
            mask = self.layout.action_mask(observation)
            info["action_mask"] = self.layout.encoding.sample_mask(mask)
        return info
