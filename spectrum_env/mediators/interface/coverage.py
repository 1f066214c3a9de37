"""Which games a fit covers.

A game is a dict, as `Networks.description` gives it. A fit records a list of such dicts, in which
each of `RANGED` is a (least, most) pair. It covers any game that lies within one of them.
"""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

#: With the flag of each on the command line.
RANGED = {
    "n_users": "--users",
    "n_channels": "--channels",
    "epsilon": "--epsilon",
    "delta": "--delta",
    "periods": "--periods",
}
Game = Mapping[str, Any]


def network_of(game: Game) -> dict[str, Any]:
    """All of a game that a fit must match exactly."""
    return {key: value for key, value in game.items() if key not in RANGED}


def spanning(games: Sequence[Game]) -> list[dict[str, Any]]:
    """For each network among some games, the least ranges that hold them all."""
    found: list[dict[str, Any]] = []
    for network in map(network_of, games):
        if network not in map(network_of, found):
            own = [each for each in games if network_of(each) == network]
            values = {key: [each[key] for each in own] for key in RANGED}
            if network["budget"] == "period":  # A shorter episode is the start of a longer one.
                values["periods"].append(1)
            found.append({key: [min(each), max(each)] for key, each in values.items()} | network)
    return found


def gap(covered: Iterable[Game], game: Game) -> str | None:
    """How a game differs from the nearest of those that are `covered`; None if it is one."""
    nearest = min((_differences(each, game) for each in covered), key=len)
    return "; ".join(nearest) or None


def _differences(covered: Game, game: Game) -> list[str]:
    found = []
    for key in dict.fromkeys([*game, *covered]):
        given, fitted = game.get(key, "the default"), covered.get(key, "the default")
        if key in RANGED and not fitted[0] <= given <= fitted[1]:
            span = " to ".join(f"{each:,g}" for each in dict.fromkeys(fitted))
            found.append(f"{key} is {given:,g}, where the fit has {span}")
        elif key not in RANGED and given != fitted:
            found.append(f"{key} is {given!s:.60}, where the fit has {fitted!s:.60}")
    return found


def as_flags(game: Game) -> str:
    """The flags of a game's sizes, and a reminder of any others."""
    flags = [f"{flag} {game[key]}" for key, flag in RANGED.items()]
    flags.append(f"--budget {game['budget']}")
    if network_of(game).keys() - {"budget"}:
        flags.append("<the flags of its scenario, survey or rates>")
    return " ".join(flags)


def check(covered: Any) -> None:
    """Refuse what `spanning` cannot have made."""

    def is_range(ends: Any) -> bool:
        pair = isinstance(ends, list | tuple) and len(ends) == 2
        return pair and all(isinstance(each, Real) for each in ends)

    def is_game(game: Any) -> bool:
        return isinstance(game, Mapping) and all(is_range(game.get(key)) for key in RANGED)

    if not (isinstance(covered, list | tuple) and covered and all(map(is_game, covered))):
        raise ValueError(
            f"games must be a list of dicts, each with the least and the most {', '.join(RANGED)}"
        )
