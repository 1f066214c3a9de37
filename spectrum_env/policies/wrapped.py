"""A model that was trained behind Gymnasium wrappers, as a policy."""

import copy
from collections.abc import Callable, Sequence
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

#: Further wrappers see what the first user sees, with false rewards of about these sizes. They must
#: do what that user's own do with none.
FALSE_REWARDS = (1000.0, -1000.0, 1.0, -1.0, -3.0)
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
        users = [*range(count), *[0] * len(FALSE_REWARDS)]
        if "envs" not in memory:
            seeds = context.rng.integers(2**32, size=count).tolist()
            memory["envs"] = [self._wrap(context.layout, seeds[user]) for user in users]
            seen = [_reset(e, observations[i]) for e, i in zip(memory["envs"], users, strict=True)]
        else:
            seen = self._stepped(observations[users], memory)
        space = memory["envs"][0].observation_space
        room: Any = create_empty_array(space, count)
        chosen = predict(self.model, observations, context, concatenate(space, seen[:count], room))
        memory["chosen"] = [chosen[user] for user in users]
        memory["sent"] = list(map(self._to_be_sent, memory["envs"], memory["chosen"]))
        self._check_alike(memory["sent"], "actions")
        return checks.numeric("the actions", memory["sent"][:count])

    def _stepped(self, observations: Array, memory: dict[str, Any]) -> list[Any]:
        """What the wrappers show, once they have taken the step that was chosen."""
        first, rewards = memory["envs"][0].unwrapped, np.zeros(len(observations))
        if paid := bool(first.steps):  # An episode's first step does pay 0.
            rng = np.random.default_rng([first.seed, len(first.steps), 1])
            sizes = rng.lognormal(0, 1.5, len(FALSE_REWARDS))
            rewards[-len(FALSE_REWARDS) :] = sizes * FALSE_REWARDS
        steps = zip(memory["chosen"], observations, rewards.tolist(), strict=True)
        seen, sent = zip(*map(_step, memory["envs"], steps), strict=True)
        if not all(map(np.array_equal, sent, memory["sent"])):
            raise ValueError(f"its wrappers change actions by {_OWN_NOISE}, or by shared state")
        if paid:
            self._check_alike(seen, "observations")
        return list(seen)

    def _to_be_sent(self, env: Any, action: Any) -> Array:
        """What wrappers will hand to the game. Their step can end only with the next observation.

        So new ones replay the episode, and go one step further.
        """
        if all(map(_keeps_actions, _layers(env))):
            return np.array(action)
        game = env.unwrapped
        again = self._wrap(game.layout, game.seed)
        _reset(again, game.first)
        for step in game.steps:
            _step(again, step)
        return _step(again, (action, game.observation, 0.0))[1]

    def _check_alike(self, values: Sequence[Any], what: str) -> None:
        if not all(data_equivalence(values[0], each) for each in values[-len(FALSE_REWARDS) :]):
            raise ValueError(
                f"its wrappers' {what} depend on the reward, which a policy is not told, or on "
                f"{_OWN_NOISE}. Train it without those wrappers"
            )

    def _wrap(self, view: Layout, seed: int = 0) -> Any:
        env: Any = _Recorded(view, seed)
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env


class _Recorded(gym.Env[Array, Any]):
    """Gives the observations and rewards that it is handed, and notes the actions that are `sent`.

    `steps` has the model's action, the observation and the reward of each step so far.
    """

    first: Array
    observation: Array

    def __init__(self, view: Layout, seed: int) -> None:
        self.layout, self.seed = view, seed
        self.steps: list[tuple[Any, Array, float]] = []
        self.sent: list[Array] = []
        self.observation_space, self.action_space = view.observation_space(), view.action_space()
        self.spec = EnvSpec("Recorded-v0", max_episode_steps=view.periods + 1)

    @property
    def np_random(self) -> np.random.Generator:
        """It is the same in every replay of this step."""
        if self._np_random is None:
            self._np_random = np.random.default_rng([self.seed, len(self.steps)])
        return self._np_random

    @np_random.setter
    def np_random(self, value: Any) -> None:
        self._np_random = value

    def reset(self, **_: Any) -> tuple[Array, dict[str, Any]]:
        return self.observation.copy(), self._info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self.steps:
            raise ValueError("one of its wrappers takes a step in reset, which no policy can")
        self.sent.append(np.array(action))
        return self.observation.copy(), self.steps[-1][2], False, False, self._info()

    def _info(self) -> dict[str, Any]:
        if self.layout.actions == "continuous":
            return {}
        mask = self.layout.action_mask(self.observation)
        return {"action_mask": self.layout.encoding.sample_mask(mask)}


def _reset(env: Any, observation: Array) -> Any:
    game = env.unwrapped
    game.first = game.observation = observation
    shown = env.reset()[0]
    game.np_random = None
    return shown


def _step(env: Any, step: tuple[Any, Array, float]) -> tuple[Any, Array]:
    """What wrappers show after the model's action, and what they hand to the game."""
    game = env.unwrapped
    game.steps.append(step)
    game.observation = step[1]
    shown = env.step(copy.copy(step[0]))[0]
    game.np_random = None
    if len(game.sent) != len(game.steps):
        raise ValueError("its wrappers must take one step of the game for each of the model's")
    return shown, game.sent[-1]


def _keeps_actions(layer: Any) -> bool:
    """Whether a wrapper is known to pass actions on as they are."""
    stock = type(layer).step.__module__.startswith(("gymnasium.", "stable_baselines3."))
    return stock and not isinstance(layer, gym.ActionWrapper)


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
