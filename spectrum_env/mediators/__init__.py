"""The built-in mediators, and the protocol for your own."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from spectrum_env.mediators.billboard import Billboard
from spectrum_env.mediators.controls import Exact, Proportional, Tiered, Uniform
from spectrum_env.mediators.on_board import BoardMediator, start_afresh
from spectrum_env.mediators.paper import Paper
from spectrum_env.mediators.protocol import (
    Mediator,
    MediatorError,
    MediatorWithMemory,
    Public,
    Reports,
    name_of,
)
from spectrum_env.mediators.tracker import Tracker
from spectrum_env.support import checks

__all__ = [
    "MEDIATORS",
    "BoardMediator",
    "Mediator",
    "MediatorError",
    "MediatorWithMemory",
    "Public",
    "Reports",
    "make",
]

MEDIATORS: Mapping[str, Any] = {
    kind.name: kind for kind in (Paper, Billboard, Tracker, Proportional, Exact, Uniform, Tiered)
}


def make(
    mediator: str | Mediator | MediatorWithMemory, options: Mapping[str, Any] | None = None
) -> Any:
    """A built-in mediator by name, with its options, or your own object as it is."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"mediator_options must be a dict, got {options!r}")
    if isinstance(mediator, str):
        kind = MEDIATORS[checks.choice("mediator", mediator, MEDIATORS)]
        valid = [field.name for field in fields(kind)]
        checks.known(f"option of mediator {mediator!r}:", options or {}, valid)
        return kind(**options or {})
    if isinstance(mediator, type):
        raise TypeError(f"mediator must be an object (not a class): write {mediator.__name__}()")
    if not callable(getattr(mediator, "suggest", None)):
        raise TypeError(
            f"mediator must be one of {', '.join(MEDIATORS)}, a BoardMediator, or an object with "
            f"a method suggest(reports, public, rng), got {mediator!r}"
        )
    if options:
        raise ValueError(
            f"mediator_options are for built-in mediators; configure {name_of(mediator)!r} itself "
            "where you build it, such as in a function that returns it"
        )
    if isinstance(mediator, BoardMediator):
        start_afresh(mediator)
    return mediator
