"""The Gymnasium vector view: one learner in each network of a batch."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from spectrum_env.envs.networks import Networks
from spectrum_env.envs.view import wants_mask
from spectrum_env.game.config import check_max_cycles
from spectrum_env.game.keywords import GameKeywords, spelled_out
from spectrum_env.game.period import Period
from spectrum_env.privacy import Guarantee
from spectrum_env.support import checks
from spectrum_env.support.atomic import all_or_nothing
from spectrum_env.support.checks import Array

RENDER_MODES = ("rgb_array", "ansi")


class SpectrumVectorEnv(VectorEnv):
    """`num_envs` copies of the Gymnasium environment, in any of its modes of automatic reset."""

    @spelled_out
    def __init__(
        self,
        num_envs: int = 1,
        *,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        metrics: bool = True,
        action_mask: bool | None = None,
        background: Any = None,
        **keywords: Unpack[GameKeywords],
    ) -> None:
        if render_mode is not None:
            checks.choice("render_mode of a vector environment", render_mode, RENDER_MODES)
        self._networks = Networks(
            num_envs, seats=1, background=background, metrics=metrics, **keywords
        )
        self._metrics, self._masks = metrics, wants_mask(action_mask, self._networks.layout)
        self._limit, self._steps = check_max_cycles(max_episode_steps), 0  # As `TimeLimit` has them
        named = (
            autoreset_mode.value if isinstance(autoreset_mode, AutoresetMode) else autoreset_mode
        )
        modes = [each.value for each in AutoresetMode]
        self.autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", named, modes))
        self._networks._view |= {"render_mode": render_mode, "action_mask": self._masks}
        self._ended = False
        self.num_envs, self.render_mode, self.layout = num_envs, render_mode, self._networks.layout
        self.metadata = {
            "render_modes": list(RENDER_MODES),
            "render_fps": 4,
            "autoreset_mode": self.autoreset_mode,
        }
        self.single_observation_space = self.layout.observation_space()
        self.single_action_space = self.layout.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    @property
    def last_period(self) -> Period | None:
        """The period just accessed, with a leading axis of networks."""
        return self._networks.last_period

    @property
    def users(self) -> Array:
        """Each learner's place in `last_period`: 0, or if `paired` another in each episode."""
        return self._networks._seating.users[:, 0].copy()

    def action_masks(self) -> Array:
        """Which options are worth trying now, in each network."""
        return self._networks.action_masks()[:, 0]

    def privacy_spent(self, delta: float | None = None) -> Guarantee | None:
        """The composed guarantee of each network's episode so far."""
        return self._networks.privacy_spent(delta)

    @all_or_nothing("_networks")
    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        if isinstance(options, dict):
            options = dict(options)
            if not np.all(options.pop("reset_mask", True)):
                raise ValueError(
                    "the networks share one clock, so reset_mask must be all true. To reset some "
                    'alone, give gym.make_vec vectorization_mode="sync"'
                )
        observations = self._networks.reset(seed, options)[:, 0]
        if isinstance(seed, int):
            super().reset(seed=seed)
        self._ended, self._steps, self.layout = False, 0, self._networks.layout
        return observations, self._infos(observations)

    @all_or_nothing("_networks")
    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        count = self.num_envs
        checked = self.layout.encoding.check(actions, (count,), self._networks._seating.who)
        if self._ended and self.autoreset_mode == AutoresetMode.NEXT_STEP:
            observations, infos = self.reset()
            return (
                observations,
                np.zeros(count),
                np.zeros(count, bool),
                np.zeros(count, bool),
                infos,
            )
        if self._ended:
            raise RuntimeError("no episode is running; call reset() first")
        observations, rewards, terminated, truncated = self._networks.step(checked[:, None])
        self._steps += 1
        truncated |= self._steps == self._limit
        self._ended = terminated or truncated
        ends = np.full(count, terminated), np.full(count, truncated)
        seen, infos = observations[:, 0], self._infos(observations[:, 0])
        if self._ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(seen, object), "final_info": infos}
            seen, infos = self.reset()
            infos |= final | {f"_{name}": np.ones(count, bool) for name in final}
        return seen, rewards[:, 0], *ends, infos

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(self._networks.render(b, self.render_mode) for b in range(self.num_envs))

    def _infos(self, observations: Array) -> dict[str, Any]:
        """As Gymnasium batches them: an array for each key, and `_key` for who has it."""
        infos: dict[str, Array] = {}
        if self._ended and self._metrics:
            infos = {name: each[:, 0] for name, each in self._networks.metrics().items()}
        if self._masks:
            masks = map(self.layout.encoding.sample_mask, self.layout.action_mask(observations))
            stacked = np.array([*masks]) if self.layout.menu else np.fromiter(masks, object)
            infos["action_mask"] = stacked
        return infos | {f"_{name}": np.ones(self.num_envs, bool) for name in infos}
