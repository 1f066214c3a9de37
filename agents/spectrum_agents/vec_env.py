"""The Stable-Baselines3 view: a `VecEnv` with one slot per seat of each network."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Unpack

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import tile_images

from spectrum_env import GameKeywords, Networks, Period
from spectrum_env.toolkit import Array, all_or_nothing, checks, spelled_out


class SpectrumVecEnv(VecEnv):
    """The game as a Stable-Baselines3 `VecEnv`. Slot `b * seats + s` is seat s of network b.

    Parameters
    ----------
    n_networks, seats, background
        As for `Networks`. By default every user has a slot, for one shared policy.
    render_mode : str, optional
        "rgb_array".
    metrics : bool, default True
        Whether each slot's last `info` of an episode has its means.
    **keywords
        The game's keywords, such as `n_users`, `mediator`, `epsilon` and `periods`.
        docs/environment.md explains each.
    """

    @spelled_out
    def __init__(
        self,
        n_networks: int = 1,
        *,
        seats: int | Sequence[int] | Array | None = None,
        background: Any = None,
        render_mode: str | None = None,
        metrics: bool = True,
        **keywords: Unpack[GameKeywords],
    ) -> None:
        self._networks = Networks(
            n_networks, seats=seats, background=background, metrics=metrics, **keywords
        )
        self._seats = checks.integer("seats", self._networks.seats.shape[-1], 1, 2**31)
        self._metrics = metrics
        self._tags: dict[str, dict[int, Any]] = {}
        self.layout, self.render_mode = self._networks.layout, _checked_mode(render_mode)
        spaces = self.layout.observation_space(), self.layout.action_space()
        super().__init__(n_networks * self._seats, *spaces)

    @property
    def last_period(self) -> Period | None:
        """The period just accessed in the running episode, with a leading axis of networks."""
        return self._networks.last_period

    def action_masks(self) -> Array:
        """Which options are worth trying now, in each slot."""
        return self._slots(self._networks.action_masks())

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Each slot's seed at the next `reset`: `seed` + b for all the seats of network b."""
        given = None if seed is None else checks.integer("seed", seed, 0, checks.MAX_SEED)
        first: Any = super().seed(given)[0]
        self._seeds = [first + slot // self._seats for slot in range(self.num_envs)]
        return self._seeds

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Change the game at the next reset. Options that cannot apply are refused at once."""
        listed = options if isinstance(options, list) else [options or {}]
        with checks.warning_once(quiet=True):  # The reset will say the same.
            self._networks.fork().reset(options=_shared(listed))
        self._options = [dict(each) for each in listed]

    @all_or_nothing("_networks")
    def reset(self) -> Array:
        observations = self._restart(self._seeds[0])  # Network b gets seed + b.
        self._reset_seeds()
        return self._slots(observations)

    def step_async(self, actions: Array) -> None:
        given, one = checks.numeric("actions", actions), self.layout.encoding.shape
        if given.shape != (self.num_envs, *one):
            raise ValueError(f"actions must have shape {(self.num_envs, *one)}, got {given.shape}")
        self._actions = given.reshape(-1, self._seats, *one).copy()

    @all_or_nothing("_networks")
    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        step = self._networks.step(self._actions)
        observations = self._slots(step.observations)
        ended = step.terminated or step.truncated
        infos: list[dict[str, Any]] = [
            {"TimeLimit.truncated": step.truncated} for _ in range(self.num_envs)
        ]
        if ended:
            means = self._networks.metrics() if self._metrics else {}
            last: dict[str, Any] = {name: each.ravel().tolist() for name, each in means.items()}
            for name, values in (last | {"terminal_observation": observations}).items():
                for info, value in zip(infos, values, strict=True):
                    info[name] = value
            observations = self._slots(self._restart(None))
        rewards = step.rewards.ravel().astype(np.float32)
        return observations, rewards, np.full(self.num_envs, ended), infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> Sequence[Any]:
        """Each slot's picture of its network. The slots of a network share one array."""
        return self.env_method("render")

    def render(self, mode: str | None = None) -> Any:
        """Tiles one picture per network, where a picture per slot could fill the memory."""
        if self.render_mode is None or mode not in (None, self.render_mode):
            return super().render(mode)
        return tile_images(self.get_images()[:: self._seats])

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        slots, tags = self._chosen(indices), self._tags.get(attr_name, {})
        return [tags[slot] if slot in tags else getattr(self, attr_name) for slot in slots]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set `render_mode`, or a name of your own. The game is fixed when it is built."""
        slots = self._chosen(indices)
        if attr_name == "render_mode" and len(set(slots)) == self.num_envs:
            self.render_mode = _checked_mode(value)
            return
        of_game = [
            *GameKeywords.__annotations__,
            *(each.name for each in fields(self._networks.scenario)),
        ]
        of_game += ["background", *dir(self._networks), *dir(self)]
        if attr_name in of_game:
            raise ValueError(
                f"{attr_name!r} cannot be set: the slots share one game, which is fixed when it "
                "is built. Use set_options for the next reset, or build another SpectrumVecEnv"
            )
        self._tags.setdefault(attr_name, {}).update(dict.fromkeys(slots, value))

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        """A method of `Networks`, with each slot's own part of the result."""
        slots, method = self._chosen(indices), getattr(self._networks, method_name)
        networks = [slot // self._seats for slot in slots]
        if method_name in ("reset", "step") and len(set(slots)) < self.num_envs:
            raise ValueError(f"the slots share one clock, so {method_name} needs all of them")
        if method_name == "render" and not args and "network" not in kwargs:
            pictures = {b: method(b, **kwargs) for b in set(networks)}
            return [pictures[b] for b in networks]
        result = method(*args, **kwargs)
        if method_name in ("action_masks", "observe", "reset"):
            return list(self._slots(result)[slots])
        if method_name == "metrics":
            return [{name: each.item(slot) for name, each in result.items()} for slot in slots]
        return [result[b] if method_name == "state" else result for b in networks]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * len(self._chosen(indices))

    def _restart(self, seed: int | None) -> Array:
        """A reset with what `set_options` left."""
        observations = self._networks.reset(seed, _shared(self._options))
        self.layout = self._networks.layout
        self._reset_options()
        return observations

    def _slots(self, values: Array) -> Array:
        return np.ascontiguousarray(values).reshape(self.num_envs, -1)

    def _chosen(self, indices: Any) -> list[int]:
        count = self.num_envs
        if indices is None:
            return list(range(count))
        listed = [indices] if np.isscalar(indices) else indices
        return [checks.integer("an index", each, -count, count - 1) % count for each in listed]


def _shared(by_slot: list[dict[str, Any]]) -> dict[str, Any]:
    options = {name: value for each in by_slot for name, value in each.items()}
    for name, value in options.items():
        others = (each.get(name, value) for each in by_slot)
        if not all(each is value or np.array_equal(each, value) for each in others):
            raise ValueError(f"the slots share one game, so all need the same option {name!r}")
    return options


def _checked_mode(mode: Any) -> str | None:
    return None if mode is None else checks.choice("render_mode of a VecEnv", mode, ("rgb_array",))
