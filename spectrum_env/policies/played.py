"""A model that is played in one way, whether one user has it or many."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

from spectrum_env.game.layout import Layout
from spectrum_env.policies.protocol import Context, act, policy_name, view_of
from spectrum_env.policies.wrapped import Wrapped
from spectrum_env.support import checks
from spectrum_env.support.checks import Array


@dataclass(frozen=True, eq=False)
class Played:
    """A policy that always takes a model's likeliest action, or always draws one.

    Without it, a model draws where many users share it, and is deterministic as a lone deviator.

    Parameters
    ----------
    model : object
        One with `predict`, or a `Wrapped`.
    deterministic : bool
        Whether to take the likeliest action.
    """

    model: Any
    _: KW_ONLY
    deterministic: bool
    foreign: ClassVar[bool] = True  # It holds a user's code.

    def __post_init__(self) -> None:
        checks.flag("deterministic", self.deterministic)
        if not (hasattr(self.model, "predict") or isinstance(self.model, Wrapped)):
            raise TypeError(
                "only a model with predict() can be played as sampled or deterministic, "
                f"got {policy_name(self.model)!r}"
            )

    @property
    def name(self) -> str:
        """The model's."""
        return policy_name(self.model)

    def view_in(self, game: Layout) -> Layout:
        """The game itself, once the model is known to fit it."""
        view_of(self.model, game)
        return game

    def __call__(self, observations: Array, context: Context) -> Array:
        return act(self.model, observations, replace(context, deterministic=self.deterministic))
