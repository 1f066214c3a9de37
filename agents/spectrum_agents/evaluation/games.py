"""What an evaluation needs to know of a game."""

from typing import Any

from spectrum_env import Networks, Policy
from spectrum_env.toolkit import checks, looks_back, shares_of


def carries_over(game: Networks) -> bool:
    """Whether what a user does in one period can change the mediator's advice in a later one.

    Parameters
    ----------
    game : Networks
        The game.

    Returns
    -------
    bool
        True if it has several periods and a mediator that remembers or senses.
    """
    return game.layout.periods > 1 and looks_back(game.mediator)


def usual_periods(keywords: dict[str, Any]) -> int:
    """The periods of the game that deviators meet unless they are told otherwise.

    Parameters
    ----------
    keywords : dict
        The game's keywords.

    Returns
    -------
    int
        One, unless its rates run over time.
    """
    rates = keywords.get("rates")
    shape = () if rates is None or callable(rates) else checks.numeric("rates", rates).shape
    return shape[0] if len(shape) == 3 else 1


def with_population(keywords: dict[str, Any], population: Policy) -> tuple[dict[str, Any], int]:
    """Let one policy be played by all the users who would otherwise follow.

    Parameters
    ----------
    keywords : dict
        The game's keywords.
    population : policy
        What they play instead.

    Returns
    -------
    (dict, int)
        The keywords with that policy last in their `background`, and its `role` for `Trials`.
    """
    mix = shares_of(keywords.get("background"))
    if (rest := 1 - sum(share for _, share in mix)) < 1e-9:
        raise ValueError("the background leaves no user for the population; lower its shares")
    return keywords | {"background": [*mix, (population, rest)]}, len(mix)


def check_plain(keywords: dict[str, Any]) -> None:
    """Refuse the options of a learner's view, which do not apply where policies are evaluated.

    Parameters
    ----------
    keywords : dict
        The game's keywords.
    """
    if keywords.get("max_cycles") is not None:
        raise ValueError("whole episodes are played here; set periods instead of max_cycles")
    menu = isinstance(keywords.get("actions"), str) and keywords["actions"] == "menu"
    for name in ("actions",) * menu + ("ranked", "paired", "metrics"):
        if keywords.get(name):
            raise ValueError(
                f"{name}={keywords[name]!r} is an option of a view, and does not apply here; "
                "leave it out, as a model plays through the view that its spaces show"
            )
