"""A model that was trained behind Gymnasium wrappers, as a policy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector.utils import concatenate, create_empty_array

from spectrum_env.game.layout import Layout
from spectrum_env.policies.protocol import Context, other_game, policy_name, predict, views_of
from spectrum_env.support import checks
from spectrum_env.support.checks import Array


@dataclass(frozen=True, eq=False, init=False)
class Wrapped:
    """A policy from a model that was trained behind Gymnasium wrappers.

    Parameters
    ----------
    model : object
        It has `predict`, an `observation_space` and an `action_space`.
    *wrappers : callable
        Each takes an environment and returns one, and the innermost comes first. Every user gets
        its own for an episode. They are shown observations and no rewards.
    """

    model: Any
    wrappers: tuple[Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]], ...]

    def __init__(self, model: Any, *wrappers: Callable[[Any], Any]) -> None:
        if not all(hasattr(model, e) for e in ("predict", "observation_space", "action_space")):
            raise TypeError(f"Wrapped needs a model with predict() and two spaces, got {model!r}")
        if not (wrappers and all(map(callable, wrappers))):
            raise TypeError(f"Wrapped needs one or more wrappers to call, got {wrappers!r}")
        vars(self).update(model=model, wrappers=wrappers)

    @property
    def name(self) -> str:
        """The model's."""
        return policy_name(self.model)

    @lru_cache(maxsize=32)  # noqa: B019 (it is asked in every step, and holds few)
    def view_in(self, game: Layout) -> Layout:
        """The view of a game that the wrappers turn into the model's spaces.

        Parameters
        ----------
        game : Layout
            The plain game.

        Returns
        -------
        Layout
            That view. If there is none, it raises a `ValueError`.
        """
        seen, chosen, made = self.model.observation_space, self.model.action_space, []
        for view, _ in views_of(game):
            try:
                env, other = self._wrap(view), self._wrap(other_game(view))
            except Exception as error:
                made.append(f"raise {error!r}")
                continue
            if any(hasattr(layer, "obs_rms") for layer in _layers(env)):
                raise ValueError(
                    f"a wrapper of policy {self.name!r} keeps running statistics, which would "
                    "start anew; scale by the trained ones instead, as with TransformObservation"
                )
            if env.action_space == chosen and _alike(seen, env, other):
                return view
            made.append(f"give {env.observation_space} and {env.action_space}")
        raise ValueError(
            f"policy {self.name!r} does not fit this game. It takes {seen!s:.300} and acts in "
            f"{chosen}. In the game's own view, its wrappers {made[0]:.600}. A time limit that it "
            "was trained with is a wrapper too"
        )

    def __call__(self, observations: Array, context: Context) -> Array:
        memory, seen = context.memory, []
        if "envs" not in memory:
            memory["envs"] = [self._wrap(context.layout) for _ in observations]
        for user, env in enumerate(memory["envs"]):
            env.unwrapped.observation = observations[user]
            after = env.step(memory["chosen"][user]) if "chosen" in memory else env.reset()
            seen.append(after[0])
        room: Any = create_empty_array(env.observation_space, len(seen))
        batch = concatenate(env.observation_space, seen, room)
        actions = memory["chosen"] = predict(self.model, observations, context, batch)
        inner = []
        for env, action in zip(memory["envs"], actions, strict=True):
            for layer in _layers(env):
                action = layer.action(action) if isinstance(layer, gym.ActionWrapper) else action
            inner.append(action)
        return checks.numeric("the actions", inner)

    def _wrap(self, view: Layout) -> Any:
        env: Any = _Recorded(view)
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env


class _Recorded(gym.Env[Array, Any]):
    """Gives the `observation` that it was last handed."""

    observation: Array

    def __init__(self, view: Layout) -> None:
        self.layout = view
        self.observation_space, self.action_space = view.observation_space(), view.action_space()
        self.spec = EnvSpec("Recorded-v0", max_episode_steps=view.periods + 1)

    def reset(self, **_: Any) -> tuple[Array, dict[str, Any]]:
        return self.observation, {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        return self.observation, 0.0, False, False, {}


def _layers(env: Any) -> list[Any]:
    """The wrappers, from the outermost."""
    return [env, *_layers(env.env)] if isinstance(env, gym.Wrapper) else []


def _alike(seen: spaces.Space[Any], env: Any, other: Any) -> bool:
    """Whether a space is `env`'s, but for bounds that differ in the `other` game."""
    if type(seen) is not type(env.observation_space) or seen.shape != env.observation_space.shape:
        return False
    given, own, elsewhere = (
        np.array([flat.low, flat.high])  # type: ignore[union-attr]
        for flat in map(
            spaces.flatten_space, (seen, env.observation_space, other.observation_space)
        )
    )
    return given.shape == own.shape and bool((np.isclose(given, own) | (own != elsewhere)).all())
