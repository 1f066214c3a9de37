"""The two full encodings of an action. In both, all zeros is the truthful follower."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from spectrum_env.engine import compiled
from spectrum_env.game.fields import Fields
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

MOVES = 6


class Decision(NamedTuple):
    """Decoded actions, by network and user. 0 is each part's default.

    `application` is the claimed one's index plus 1. `report` and `access` are each a channel from
    1, or weights for all channels. `move` and `silent` are None in a game without them.
    """

    opt_out: Array
    application: Array
    misreports: Array
    report: Array
    access: Array
    move: Array | None
    silent: Array | None


class Encoding(ABC):
    """Checks, reads and writes the actions of a game with m applications and k channels."""

    dtype: type
    size: int
    shape: tuple[int, ...]  # Of one action

    def __init__(self, loads: Array, k: int, mobile: bool, silence: bool) -> None:
        self.m, self.k, self.mobile, self.silence = len(loads), k, mobile, silence

    @abstractmethod
    def space(self) -> spaces.Space[Any]:
        """A new space for one user."""

    @abstractmethod
    def decode(self, actions: Array) -> Decision:
        """Read checked (B, n, size) actions."""

    @abstractmethod
    def unrank(self, actions: Array, next_ranking: Array, ranking: Array) -> Array:
        """(users, size) actions that name channels, from ones that name their ranks."""

    def mask(self, useful: list[Array], seen: Fields) -> Array:
        """A (users, options) mask, from whether each part's later options are `useful`."""
        raise ValueError("continuous actions have no mask; use actions='discrete' or 'menu'")

    def sample_mask(self, mask: Array) -> Any:
        """One user's mask, in the form that `space().sample` takes."""
        raise NotImplementedError

    @abstractmethod
    def _clean(self, actions: Array, who: Callable[[int], str]) -> Array:
        """Check the values of (rows, size) actions, and convert them."""

    @abstractmethod
    def _index(self, index: Array, choices: int) -> Array:
        """Encode choices from 0 (the default) to `choices` as a column."""

    @abstractmethod
    def _strategy(self, strategy: Array, rng: np.random.Generator | None) -> Array:
        """Encode (count, k) mixed strategies."""

    @abstractmethod
    def _channel(self, channel: Array) -> Array:
        """Encode channels from 1 to k, with 0 for the default."""

    @abstractmethod
    def _silenced(self, access: Array, silent: Array) -> Array:
        """An encoded access with the choice of silence."""

    def check(
        self, actions: Any, shape: tuple[int, ...], who: Callable[[int], str], name: str = "actions"
    ) -> Array:
        """Return valid actions of `shape` + `self.shape`. `who` names the user of a flat row."""
        array = checks.numeric(name, actions)
        if array.shape != shape + self.shape:
            raise ValueError(f"{name} must have shape {shape + self.shape}, got {array.shape}")
        return self._clean(array.reshape(-1, *self.shape), who).reshape(array.shape)

    def check_one(self, action: Any, agent: str) -> Array:
        """Return one agent's valid action."""
        return self.check(action, (), lambda _: agent, f"the action of {agent}").copy()

    def write(
        self,
        count: int,
        opt_out: Any,
        application: Any,
        report: Any,
        access: Any,
        move: Any,
        silent: Any,
        rng: np.random.Generator | None,
    ) -> Array:
        """Encode choices; see `Layout.action`."""

        def indices(name: str, value: Any, low: int, high: int) -> Array:
            given = checks.numeric(name, value)
            if given.shape not in ((), (count,)) or given.dtype.kind == "f":
                raise ValueError(f"{name} must be one integer, or {count} of them")
            if given.size and not low <= given.min() <= given.max() <= high:
                raise ValueError(f"{name} must be from {low} to {high}")
            return np.full(count, given.astype(np.int64) - low)

        def channels(name: str, value: Any) -> Array:
            mixed = checks.numeric(name, value)
            if mixed.ndim < 2:
                return self._channel(indices(name, mixed, -1, self.k - 1))
            total = mixed.sum(axis=1)
            if (
                mixed.shape != (count, self.k)
                or not (mixed >= 0).all()
                or (abs(total - 1) > 1e-4).any()
            ):
                raise ValueError(f"{name} must be {count} distributions over {self.k} channels")
            return self._strategy(mixed / total[:, None], rng)

        parts = [
            self._index(indices("opt_out", opt_out, 0, 1), 1),
            self._index(indices("application", application, -1, self.m - 1), self.m),
            channels("report", report),
            channels("access", access),
            self._index(indices("move", move, 0, MOVES * self.mobile), MOVES),
        ]
        if self.silence:
            parts[3] = self._silenced(parts[3], indices("silent", silent, 0, 1)[:, None])
        elif silent is not False and np.any(silent):
            raise ValueError("silent needs a game with silence=True")
        return np.concatenate(parts[: 4 + self.mobile], axis=1, dtype=self.dtype)


class DiscreteActions(Encoding):
    """MultiDiscrete: opt out, claimed application, claimed channel, access and, in a city, move."""

    dtype = np.int64
    PARTS = ("opt out", "claimed application", "claimed channel", "access", "move")

    def __init__(self, loads: Array, k: int, mobile: bool, silence: bool) -> None:
        super().__init__(loads, k, mobile, silence)
        self.size = 4 + mobile
        self.shape = (self.size,)
        self.choices = np.array([2, self.m + 1, k + 1, k + 1 + silence, MOVES + 1][: self.size])

    def space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(self.choices)

    def decode(self, actions: Array) -> Decision:
        parts = actions.transpose(2, 0, 1).astype(np.int32, "C")
        move = parts[4] if self.mobile else None
        silent = None
        if self.silence:
            silent = parts[3] > self.k
            parts[3, silent] = 0
        return Decision(parts[0], parts[1], parts[2], parts[2], parts[3], move, silent)

    def unrank(self, actions: Array, next_ranking: Array, ranking: Array) -> Array:
        named, users = actions.copy(), np.arange(len(actions))
        for part, order in ((2, next_ranking), (3, ranking)):
            rank = actions[:, part]
            channel = order[users, np.minimum(rank, self.k) - 1] + 1
            named[:, part] = np.where((rank > 0) & (rank <= self.k), channel, rank)
        return named

    def mask(self, useful: list[Array], seen: Fields) -> Array:
        default = np.ones((len(useful[0]), 1), bool)
        return np.hstack([each for part in useful[: self.size] for each in (default, part)])

    def sample_mask(self, mask: Array) -> Any:
        return tuple(np.split(mask.astype(np.int8), np.cumsum(self.choices)[:-1]))

    def _clean(self, actions: Array, who: Callable[[int], str]) -> Array:
        wide = np.asarray(actions, np.int64 if actions.dtype.kind == "i" else np.float64, order="C")
        if (position := _first_invalid(wide, self.choices)) >= 0:
            row, part = divmod(position, self.size)
            raise ValueError(
                f"the action of {who(row)} has {actions[row, part]} for {self.PARTS[part]!r} "
                f"(entry {part}); it must be an integer from 0 to {self.choices[part] - 1}"
            )
        return wide.astype(np.int64, copy=False)

    def _index(self, index: Array, choices: int) -> Array:
        return index[:, None]

    def _channel(self, channel: Array) -> Array:
        return channel[:, None]

    def _silenced(self, access: Array, silent: Array) -> Array:
        return np.where(silent, self.k + 1, access)

    def _strategy(self, strategy: Array, rng: np.random.Generator | None) -> Array:
        if rng is None:
            raise ValueError("a mixed strategy in the discrete encoding needs rng, to draw from it")
        cumulative = strategy.cumsum(axis=1)
        draws = rng.random((len(strategy), 1)) * cumulative[:, -1:]
        return 1 + (cumulative <= draws).sum(axis=1, keepdims=True)


@compiled
def _first_invalid(actions: Array, choices: Array) -> int:
    for row in range(len(actions)):
        for part in range(len(choices)):
            value = actions[row, part]
            if not (0 <= value < choices[part] and value == np.intp(value)):
                return row * len(choices) + part
    return -1


class ContinuousActions(Encoding):
    """Box(-1, 1): opt out, claimed application, 2k weights to report and access, silence, a move.

    Zero or less is the default everywhere. A positive choice a picks option ceil(a * options).
    Positive weights that sum to s replace a share min(s, 1) of the default strategy.
    """

    dtype = np.float32

    def __init__(self, loads: Array, k: int, mobile: bool, silence: bool) -> None:
        super().__init__(loads, k, mobile, silence)
        self.size = 2 + 2 * k + silence + mobile
        self.shape = (self.size,)

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (self.size,), np.float32)

    def decode(self, actions: Array) -> Decision:
        positive, k = np.maximum(actions.mT, 0, order="C").mT, self.k
        report, access = positive[..., 2 : 2 + k], positive[..., 2 + k : 2 + 2 * k]
        return Decision(
            opt_out=(positive[..., 0] > 0).astype(np.int32),
            application=np.ceil(positive[..., 1] * self.m).astype(np.int32),
            misreports=(report.max(axis=-1) > 0).astype(np.int32),
            report=report,
            access=access,
            move=np.ceil(positive[..., -1] * MOVES).astype(np.int64) if self.mobile else None,
            silent=positive[..., 2 + 2 * k] > 0 if self.silence else None,
        )

    def unrank(self, actions: Array, next_ranking: Array, ranking: Array) -> Array:
        named, k = actions.copy(), self.k
        for first, order in ((2, next_ranking), (2 + k, ranking)):
            np.put_along_axis(named, first + order, actions[:, first : first + k], axis=1)
        return named

    def _clean(self, actions: Array, who: Callable[[int], str]) -> Array:
        if not (finite := np.isfinite(actions)).all():
            row, part = np.argwhere(~finite)[0]
            raise ValueError(
                f"the action of {who(row)} has {actions[row, part]} at entry {part}; "
                "entries must be finite, and are clipped to [-1, 1]"
            )
        return np.clip(actions, -1.0, 1.0).astype(np.float32, order="C")

    def _index(self, index: Array, choices: int) -> Array:
        return np.maximum(index[:, None] - 0.5, 0) / choices

    def _channel(self, channel: Array) -> Array:
        return channel[:, None] == np.arange(1, self.k + 1)

    def _silenced(self, access: Array, silent: Array) -> Array:
        return np.hstack([access * (1 - silent), silent])

    def _strategy(self, strategy: Array, rng: np.random.Generator | None) -> Array:
        return strategy
