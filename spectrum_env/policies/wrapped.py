"""A model that was trained behind Gymnasium wrappers, as a policy."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import concatenate, create_empty_array

from spectrum_env.game.layout import Layout
from spectrum_env.policies.protocol import (
    UNSCALED,
    Context,
    other_game,
    policy_name,
    predict,
    statistics_of,
    views_of,
)
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

#: Copies of the first user's wrappers get these rewards. They must do what its own do with none.
FALSE_REWARDS = (1234.5, -1234.5)
_OWN_NOISE = "noise that is not from the environment's np_random"


@dataclass(frozen=True, eq=False, init=False)
class Wrapped:
    """A policy from a model that was trained behind Gymnasium wrappers.

    Parameters
    ----------
    model : object
        It has `predict`, an `observation_space` and an `action_space`.
    *wrappers : callable
        Each takes an environment and returns one, and the innermost comes first. Every user gets
        its own for an episode. They may change observations and actions. A policy is told no
        rewards, so one whose observations or actions depend on those is refused.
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
        """The view of a game that the wrappers turn into the model's spaces, or a `ValueError`."""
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
                if _outside(self.model) and not statistics_of(self.model):
                    raise ValueError(f"policy {self.name!r} {UNSCALED}")
                return view
            made.append(f"give {env.observation_space} and {env.action_space}")
        raise ValueError(
            f"policy {self.name!r} does not fit this game. It takes {seen!s:.300} and acts in "
            f"{chosen}. In the game's own view, its wrappers {made[0]:.600}. A time limit that it "
            "was trained with is a wrapper too"
        )

    def __call__(self, observations: Array, context: Context) -> Array:
        memory, count = context.memory, len(observations)
        if "envs" not in memory:
            memory["envs"], seen = self._started(observations, context)
        else:
            seen = self._stepped(observations, memory)
        envs = memory["envs"][:count]
        room: Any = create_empty_array(envs[0].observation_space, count)
        batch = concatenate(envs[0].observation_space, seen, room)
        chosen = predict(self.model, observations, context, batch)
        memory["chosen"] = [*chosen, *[chosen[0]] * len(FALSE_REWARDS)]
        # A step of the wrappers ends only with the next observation, so a copy shows what it sends.
        memory["sent"] = [
            self._step(_copied(env), action)[1]
            for env, action in zip(memory["envs"], memory["chosen"], strict=True)
        ]
        self._check_alike(memory["sent"], "actions")
        return checks.numeric("the actions", memory["sent"][:count])

    def _started(self, observations: Array, context: Context) -> tuple[list[Any], list[Any]]:
        """Each user's wrappers and then the first one's copies, and what the users are shown."""
        users = [*range(len(observations)), *[0] * len(FALSE_REWARDS)]
        seeds = context.rng.integers(2**32, size=len(observations)).tolist()
        envs, seen = [self._wrap(context.layout) for _ in users], []
        for env, user in zip(envs, users, strict=True):
            env.unwrapped.observation = observations[user].copy()
            env.unwrapped.seed = seeds[user]
            with env.unwrapped.seeded():
                seen.append(env.reset()[0])
            if env.unwrapped.sent:
                raise ValueError("one of its wrappers takes a step in reset, which no policy can")
        return envs, seen[: len(observations)]

    def _stepped(self, observations: Array, memory: dict[str, Any]) -> list[Any]:
        """What each user is shown, once its wrappers have taken the step that was chosen."""
        count, seen = len(observations), []
        users = [*range(count), *[0] * len(FALSE_REWARDS)]
        for place, (env, user) in enumerate(zip(memory["envs"], users, strict=True)):
            env.unwrapped.observation = observations[user].copy()
            if place >= count and env.unwrapped.sent:  # An episode's first step does pay 0.
                env.unwrapped.reward = FALSE_REWARDS[place - count]
            shown, sent = self._step(env, memory["chosen"][place])
            if not data_equivalence(sent, memory["sent"][place]):
                raise ValueError(f"its wrappers change actions by {_OWN_NOISE}")
            seen.append(shown)
        if env.unwrapped.reward:
            self._check_alike(seen, "observations")
        return seen[:count]

    def _step(self, env: Any, action: Any) -> tuple[Any, Any]:
        """What the wrappers show after an action, and what they hand to the game."""
        sent = env.unwrapped.sent
        before = len(sent)
        with env.unwrapped.seeded():
            shown = env.step(copy.copy(action))[0]
        if len(sent) != before + 1:
            raise ValueError("its wrappers must take one step of the game for each of the model's")
        return shown, sent[-1]

    def _check_alike(self, values: list[Any], what: str) -> None:
        if not all(data_equivalence(values[0], each) for each in values[-len(FALSE_REWARDS) :]):
            raise ValueError(
                f"its wrappers' {what} depend on the reward, which a policy is not told, or on "
                f"{_OWN_NOISE}. Train it without those wrappers"
            )

    def _wrap(self, view: Layout) -> Any:
        env: Any = _Recorded(view)
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env


class _Recorded(gym.Env[Array, Any]):
    """Gives the `observation` and `reward` that it was last handed, and notes what is `sent`."""

    observation: Array
    reward, seed, calls = 0.0, 0, 0

    def __init__(self, view: Layout) -> None:
        self.layout, self.sent = view, list[Any]()
        self.observation_space, self.action_space = view.observation_space(), view.action_space()
        self.spec = EnvSpec("Recorded-v0", max_episode_steps=view.periods + 1)

    @contextmanager
    def seeded(self) -> Iterator[None]:
        """Give the wrappers an `np_random` for one call, which is the same in any copy."""
        self.calls += 1
        self._np_random = np.random.default_rng([self.seed, self.calls])
        yield
        self._np_random = None

    def reset(self, **_: Any) -> tuple[Array, dict[str, Any]]:
        return self.observation, {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.sent.append(np.array(action))
        return self.observation, self.reward, False, False, {}


def _copied(env: Any) -> Any:
    """Wrappers that go on from here by themselves. They share what is large and never changes."""
    game = env.unwrapped
    shared = [game.layout, game.spec, *(each.observation_space for each in (game, *_layers(env)))]
    return copy.deepcopy(env, {id(each): each for each in shared})


def _outside(model: Any) -> bool:
    """Whether its last observation in training was outside its space, as a scaled one is."""
    last, space = getattr(model, "_last_obs", None), model.observation_space
    return isinstance(last, np.ndarray) and bool(
        (last < getattr(space, "low", -np.inf) - 1e-3).any()
    )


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
