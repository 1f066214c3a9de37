"""A game's keywords as the options of a reset: which of them can change, and the game after."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spectrum_env.game.config import Config, configure
from spectrum_env.game.keywords import DEFAULTS, GameKeywords, ParallelKeywords
from spectrum_env.scenarios.sources import Pinned
from spectrum_env.support.checks import plain, warn

_SPACES = "it would change the agents or their spaces, which are fixed when a game is built"
_VIEW = "it is part of the view, which is fixed when a game is built"
_FIXED = {
    **dict.fromkeys(("n_users", "n_channels", "actions", "ranked", "silence"), _SPACES),
    **dict.fromkeys(ParallelKeywords.__annotations__.keys() - GameKeywords.__annotations__, _VIEW),
    **dict.fromkeys(("paired", "seats", "n_networks"), _VIEW),
}


def settled(keywords: Mapping[str, Any], config: Config) -> dict[str, Any]:
    """Keywords for the same game that hold none of the caller's arrays, and no mediator's file."""
    own: dict[str, Any] = {"mediator": config.mediator}
    own["mediator_options"] = (
        None if keywords.get("mediator_options") is None else {}
    )  # It has them.
    own |= {"applications": config.applications}
    return {**keywords, **own} | (
        {"rates": config.source} if isinstance(config.source, Pinned) else {}
    )


def changed(
    built: Config,
    config: Config,
    keywords: dict[str, Any],
    view: Mapping[str, Any],
    options: Mapping[str, Any],
) -> tuple[Config, dict[str, Any]]:
    """The game and its keywords after `options`. It must fit the spaces that it was `built` with.

    A keyword that cannot apply is an error. PettingZoo asks that any other key be tolerated.
    """
    now = {name: each for name, each in DEFAULTS.items() if name in GameKeywords.__annotations__}
    now |= {**keywords, **view}
    now |= {"n_users": config.layout.n_users, "n_channels": config.layout.n_channels}
    now |= {"periods": config.layout.periods}
    wanted = {}
    for name, value in options.items():
        simple = np.isscalar(value) or (value is None and name in view)
        if simple and type(plain(value)) is type(now.get(name)) and value == now[name]:
            continue
        if name in _FIXED:
            raise ValueError(f"reset cannot change {name!r}: {_FIXED[name]}. Build another game")
        if name in GameKeywords.__annotations__:
            wanted[name] = value
        else:
            warn(f"reset ignores the option {name!r}: no game has that keyword")
    if not wanted:
        return config, keywords
    cleared = not wanted.get("mediator_options", True) and "mediator" not in wanted
    if cleared and keywords["mediator_options"] is not None:
        raise ValueError("options stay on a mediator; to drop them, give the option mediator too")
    stale = ("alpha", "utility_range") if "utility" in wanted else ()
    merged = {name: value for name, value in keywords.items() if name not in stale} | wanted
    after = configure(**merged)
    if why := _misfit(built, after):
        raise ValueError(f"reset cannot apply the options {', '.join(map(repr, wanted))}: {why}")
    return after, settled(merged, after)


def _misfit(built: Config, after: Config) -> str | None:
    old, new = built.shown, after.shown
    seen, to_see = old.observation_space(), new.observation_space()
    same = (old.n_users, old.mobile, len(old.loads)) == (new.n_users, new.mobile, len(new.loads))
    same &= (old.silence, bool(old.slots)) == (new.silence, bool(new.slots))
    if not (same and built.exists.shape == after.exists.shape and seen.shape == to_see.shape):
        return "they would change the agents or their spaces, which are fixed when a game is built"
    if (to_see.high > seen.high).any():
        return (
            "interference or ACKs could then pass the bound of the observation space; build the "
            "game with the heaviest load and the most slots of the curriculum"
        )
    return None
