"""The policy interface: functions and trained models, and how they are asked."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from spectrum_env.game.layout import Layout
from spectrum_env.guards.generators import seeded_globals
from spectrum_env.support import checks
from spectrum_env.support.checks import Array


@dataclass(frozen=True, eq=False)
class Context:
    """What a policy gets beside its observations.

    Parameters
    ----------
    layout : Layout
        The game's public facts, such as `env.layout`.
    rng : numpy.random.Generator
        The source of all its noise.
    memory : dict, optional
        The policy's own, which lasts one episode.
    deterministic : bool, default True
        Whether a model takes its likeliest action. It is False where many users share the policy,
        as they would otherwise all take the same.
    """

    layout: Layout
    rng: np.random.Generator
    memory: dict[str, Any] = field(default_factory=dict)
    deterministic: bool = True


class Model(Protocol):
    """A trained model in the style of Stable-Baselines3.

    If `predict` takes them, it also gets its last `state`, `episode_start` and `action_masks`.
    """

    def predict(self, observation: Any, *, deterministic: bool) -> tuple[Any, Any]: ...


#: Maps (users, size) observations to as many actions: a function, or a model with `predict`.
Policy = Callable[[Array, Context], Array] | Model


def policy_name(policy: Any) -> str:
    """A label for errors and results."""
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def check_policy(policy: Any) -> Policy:
    """Raise a `TypeError` for anything but a policy."""
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise TypeError(
            "a policy is a function (observations, context) -> actions, such as those in "
            f"spectrum_baselines, or a model with predict(); got {policy!r}"
        )
    return policy


def view_of(policy: Policy, game: Layout) -> Layout:
    """The view of a plain game that a policy's spaces show. A model that fits none is refused."""
    if hasattr(policy, "view_in"):  # It holds a model.
        return policy.view_in(game)
    seen, chosen = (getattr(policy, f"{name}_space", None) for name in ("observation", "action"))
    if not (isinstance(seen, spaces.Space) and isinstance(chosen, spaces.Space)):
        return game
    if isinstance(seen, spaces.Dict) and "observation" in seen.spaces:
        seen = seen["observation"]
    misfit = None
    for view, space in views_of(game):
        size = view.observation_size
        stacks = hasattr(policy, "predict") and seen.shape != (size,) and _is_stack(seen, view)
        if (seen.shape == (size,) or stacks) and chosen == space:
            if other := _other_bounds(seen, view):
                misfit = other
                continue
            last = getattr(policy, "_last_obs", None)
            if stacks and last is not None:
                last = np.reshape(last, (-1, math.prod(seen.shape or ())))[:, -size:]
            if not statistics_of(policy) and _saw_scaled(last, game.n_channels):
                raise ValueError(f"policy {policy_name(policy)!r} {UNSCALED}")
            return view
    if not (misfit or hasattr(policy, "predict")):  # A function's spaces may mean something else.
        return game
    start = f"policy {policy_name(policy)!r} does not fit this game."
    if misfit:
        raise ValueError(f"{start} It was trained on other observations: {misfit}. {_WRAPPERS}")
    if chosen == replace(game, actions="continuous").action_space() != game.action_space():
        raise ValueError(
            f"{start} Its actions are continuous: add actions='continuous' (--actions)"
        )
    size, valid = game.observation_size, dict.fromkeys(str(space) for _, space in views_of(game))
    raise ValueError(
        f"{start} It takes observations of shape {seen.shape} and acts in {chosen}. The game has "
        f"observations of shape ({size},), or ({size + 1},) if ranked, or a stack of those, and "
        f"actions in {' or '.join(valid)}. {_WRAPPERS}"
    )


UNSCALED = (
    "was trained on scaled observations, and its statistics are missing. Name what "
    "VecNormalize.save wrote, as in mine.zip@statistics.pkl, or load the model with "
    "env=VecNormalize.load(...). If something else scaled them, wrap the model in a function that "
    "does the same"
)
_WRAPPERS = (
    "If it was trained under wrappers, name them: spectrum_env.Wrapped(model, wrapper), or "
    "MODEL@module:wrapper on the command line"
)


def other_game(view: Layout) -> Layout:
    """The same view of a game with other users. A bound that differs there tells nothing."""
    return replace(view, n_users=2 * view.n_users, loads=np.append(view.loads, view.loads))


@lru_cache(maxsize=64)
def _bounds(view: Layout) -> tuple[Array, Array]:
    """Of one observation: (low, high), and whether each is the same in any game."""
    own, other = (each.observation_space() for each in (view, other_game(view)))
    bounds = np.array([own.low, own.high])
    same = bounds == [other.low, other.high]
    same[1, view.columns["application"]] = False
    return bounds, same


def _other_bounds(seen: spaces.Space[Any], view: Layout) -> str | None:
    """How the bounds of a space show that it is not the view's, or a stack of it.

    Bounds that are infinite, or one wide pair for all entries, show nothing.
    """
    if not isinstance(seen, spaces.Box):
        return None
    (bounds, same), frames = _bounds(view), seen.low.size // view.observation_size
    given = np.array([seen.low.ravel(), seen.high.ravel()])
    wide = given[0, 0] <= bounds[0].min() and given[1, 0] >= bounds[1, same[1]].max()
    if wide and (given == given[:, :1]).all():
        return None
    for expected, fixed in (
        (np.repeat(bounds, frames, axis=1), np.repeat(same, frames, axis=1)),
        (np.tile(bounds, frames), np.tile(same, frames)),
    ):
        wrong = (fixed & np.isfinite(given) & (np.abs(given - expected) > 1e-4)).any(axis=0)
        if not wrong.any():
            return None
    (low, high), (least, most) = given[:, at := wrong.argmax()], expected[:, at]
    return f"its entry {at} is from {low:g} to {high:g}, and the game's from {least:g} to {most:g}"


def _is_stack(seen: spaces.Space[Any], view: Layout) -> bool:
    """Whether a space is that of several of the view's observations. Their lower bounds show it."""
    size = view.observation_size
    if (
        not isinstance(seen, spaces.Box)
        or seen.low.size % size
        or seen.shape[1:] not in ((), (size,))
    ):
        return False
    one, frames = view.observation_space().low, seen.low.size // size
    return any(np.array_equal(seen.low.ravel(), each(one, frames)) for each in (np.repeat, np.tile))


def _stacked(shape: tuple[int, ...], newest: Array, memory: dict[str, Any]) -> Array:
    """The last observations, oldest first.

    Before an episode's start, `VecFrameStack`'s flat stack has zeros, and the rows of
    `FrameStackObservation` have the first observation.
    """
    if "frames" not in memory:
        first = np.repeat(newest[:, None], math.prod(shape) // newest.shape[1], axis=1)
        memory["frames"] = first * (len(shape) > 1)
    memory["frames"] = np.concatenate([memory["frames"][:, 1:], newest[:, None]], axis=1)
    return memory["frames"].reshape(-1, *shape)


@lru_cache(maxsize=32)
def views_of(game: Layout) -> list[tuple[Layout, spaces.Space[Any]]]:
    """Each way to see and play a game, with its action space."""
    encodings = dict.fromkeys([game.actions, "discrete", "menu", "access"])
    views = [replace(game, actions=each, ranked=r) for each in encodings for r in (False, True)]
    return [(view, view.action_space()) for view in (game, *views)]


def act(policy: Policy, observations: Array, context: Context) -> Array:
    """Ask a policy through its own view, and return its checked actions in the plain game's."""
    name, game = f"policy {policy_name(policy)!r}", context.layout
    view = view_of(policy, game)
    shown = observations
    if view is not game:
        shown, context = view.show(observations), replace(context, layout=view)
    try:
        predicts = hasattr(policy, "predict")
        answer = predict(policy, shown, context) if predicts else policy(shown, context)  # type: ignore[operator]
    except Exception as error:
        raise ValueError(f"{name} raised {error!r}") from error
    actions = view.encoding.check(answer, (len(shown),), lambda _: name, f"the actions of {name}")
    return actions if view is game else view.translate(actions, game.fields(observations), game)


def predict(model: Any, observations: Array, context: Context, wrapped: Any = None) -> Any:
    """A model's actions. Behind wrappers, it sees what they made of the observations."""
    takes, memory = _keywords(model.predict), context.memory
    if "**" in takes and memory.get("state") is not None:  # It may wrap a recurrent model.
        takes |= {"state", "episode_start"}
    more: dict[str, Any] = {}
    if "state" in takes:
        more["state"] = memory.get("state")
    if "episode_start" in takes:
        more["episode_start"] = np.full(len(observations), "state" not in memory)
    if "action_masks" in takes and context.layout.actions != "continuous":
        more["action_masks"] = context.layout.action_mask(observations)
    seen: Any = observations if wrapped is None else wrapped
    if wrapped is None and isinstance(getattr(model, "observation_space", None), spaces.Dict):
        mask = context.layout.action_mask(observations).astype(np.int8)
        seen = {"observation": observations, "action_mask": mask}
    statistics, space = statistics_of(model), getattr(model, "observation_space", None)
    if (
        isinstance(space, spaces.Box)
        and space.shape != seen.shape[1:]
        and _is_stack(space, context.layout)
    ):
        if (
            statistics and statistics.observation_space.shape != space.shape
        ):  # Each frame was scaled.
            seen, statistics = statistics.normalize_obs(seen), None
        seen = _stacked(space.shape, seen, memory)
    if statistics:
        seen = statistics.normalize_obs(seen)
    # The noise of a model that learns values, such as DQN, is exploration and no part of its play.
    if context.deterministic or hasattr(model, "exploration_rate"):
        answer = model.predict(seen, deterministic=True, **more)
    else:
        with seeded_globals(int(context.rng.integers(2**32))):
            answer = model.predict(seen, deterministic=False, **more)
    if takes & {"state", "episode_start", "**"}:
        memory["state"] = answer[1] if len(answer) > 1 and takes & {"state", "**"} else None
    return answer[0]


def statistics_of(model: Any) -> Any:
    """The `VecNormalize` that scaled a model's observations in training, or None."""
    found = getattr(model, "get_vec_normalize_env", lambda: None)()
    return found if getattr(found, "norm_obs", False) else None


def _saw_scaled(last_observation: Any, channels: int) -> bool:
    """Whether the last observation of a model's training is one that no game gives."""
    if isinstance(last_observation, Mapping):
        last_observation = last_observation.get("observation")
    if not isinstance(last_observation, np.ndarray):
        return False
    suggestion = last_observation[..., 2 * channels : 3 * channels]
    return bool((suggestion < 0).any() or (abs(suggestion.sum(axis=-1) - 1) > 1e-3).any())


def _keywords(function: Any) -> set[str]:
    """The names of a function's arguments. "**" stands for any others."""
    try:
        arguments = checks.parameters(function).values()
    except (TypeError, ValueError):  # Compiled code may not say.
        return set()
    return {"**" if each.kind is each.VAR_KEYWORD else each.name for each in arguments}
