"""The built-in mediators, and the protocol for your own."""

from collections.abc import Mapping
from typing import Any

from spectrum_env.mediators.billboard import Billboard
from spectrum_env.mediators.board.runtime import BoardMediator, start_afresh
from spectrum_env.mediators.exact import Exact
from spectrum_env.mediators.interface.batch import BatchMediator
from spectrum_env.mediators.interface.options import check_defaults, with_options
from spectrum_env.mediators.interface.protocol import (
    Mediator,
    MediatorError,
    MediatorWithMemory,
    Public,
    Reports,
)
from spectrum_env.mediators.interface.tuned import is_file, read_tuned, tuned
from spectrum_env.mediators.neural import Neural
from spectrum_env.mediators.no_regret import NoRegret
from spectrum_env.mediators.paper import Paper
from spectrum_env.mediators.personal import Personal
from spectrum_env.mediators.persuasive import Persuasive
from spectrum_env.mediators.proportional import Proportional
from spectrum_env.mediators.tiered import Tiered
from spectrum_env.mediators.tracker import Tracker
from spectrum_env.mediators.tree_counter import TreeCounter
from spectrum_env.mediators.uniform import Uniform
from spectrum_env.support import checks
from spectrum_env.support.files import StrPath

__all__ = [
    "MEDIATORS",
    "BatchMediator",
    "BoardMediator",
    "Mediator",
    "MediatorError",
    "MediatorWithMemory",
    "Public",
    "Reports",
    "make",
]

MEDIATORS: Mapping[str, Any] = {
    kind.name: kind
    for kind in (
        *(Paper, NoRegret, TreeCounter, Billboard, Tracker, Personal, Persuasive, Neural),
        *(Proportional, Exact, Uniform, Tiered),
    )
}


def make(
    mediator: StrPath | Mediator | MediatorWithMemory,
    options: Mapping[str, Any] | StrPath | None = None,
) -> Any:
    """A mediator as an object.

    Parameters
    ----------
    mediator : str, path or object
        The name of a built-in one, its tuned.json, or your own.
    options : dict or path, optional
        Other values for its options, or a tuned.json that holds them.

    Returns
    -------
    object
        The mediator, or with `options` a copy of it.
    """
    if not (options is None or isinstance(options, Mapping) or is_file(options)):
        raise TypeError(f"mediator_options must be a dict or a .json file, got {options!r}")
    made: Any = mediator
    if is_file(made):
        if (name := read_tuned(made)["mediator"]) not in MEDIATORS:
            raise ValueError(
                f"{made} is for your own mediator {name!r}, and a file never runs code. Give that "
                f"mediator with the file as its mediator_options, or as ./mine.py:Mine@{made}"
            )
        made = tuned(MEDIATORS[name](), made)
    elif isinstance(made, str):
        made = MEDIATORS[checks.choice("mediator", made, MEDIATORS)]()
    elif isinstance(made, type):
        raise TypeError(f"mediator must be an object (not a class): write {made.__name__}()")
    elif not callable(getattr(made, "suggest", None)):
        raise TypeError(
            f"mediator must be one of {', '.join(MEDIATORS)}, a BoardMediator, or an object with "
            f"a method suggest(reports, public, rng), got {made!r}"
        )
    check_defaults(made)
    if options:
        made = with_options(made, options) if isinstance(options, Mapping) else tuned(made, options)
    if isinstance(made, BoardMediator):
        start_afresh(made)
    return made
