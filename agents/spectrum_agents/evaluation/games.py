"""What an evaluation needs to know of a game."""

from collections.abc import Mapping
from typing import Any

from spectrum_env import Networks, Policy
from spectrum_env.toolkit import checks, is_ours, looks_back, shares_of


def carries_over(game: Networks) -> bool:
    """Whether what a user does in one period can change the mediator's advice in a later one."""
    return game.layout.periods > 1 and looks_back(game.mediator)


def usual_periods(keywords: dict[str, Any]) -> int:
    """The periods that deviators meet by default: one, unless the game's rates run over time."""
    rates = keywords.get("rates")
    shape = () if rates is None or callable(rates) else checks.numeric("rates", rates).shape
    return shape[0] if len(shape) == 3 else 1


def with_population(keywords: dict[str, Any], population: Policy) -> tuple[dict[str, Any], int]:
    """The keywords if all who would follow play this policy, and its `role` for `Trials`."""
    mix = shares_of(keywords.get("background"))
    if (rest := 1 - sum(share for _, share in mix)) < 1e-9:
        raise ValueError("the background leaves no user for the population; lower its shares")
    return keywords | {"background": [*mix, (population, rest)]}, len(mix)


def check_plain(keywords: dict[str, Any]) -> None:
    """Refuse the options of a learner's view, which do not apply where policies are evaluated."""
    if keywords.get("max_cycles") is not None:
        raise ValueError("whole episodes are played here; set periods instead of max_cycles")
    of_a_view = ["ranked", "paired", "metrics"]
    if isinstance(keywords.get("actions"), str) and keywords["actions"] in ("menu", "access"):
        of_a_view.insert(0, "actions")
    for name in of_a_view:
        if keywords.get(name):
            raise ValueError(
                f"{name}={keywords[name]!r} is an option of a view, and does not apply here; "
                "leave it out, as a model plays through the view that its spaces show"
            )


def check_own_rewards(game: Networks) -> None:
    """Refuse shared rewards, where incentives are measured."""
    if (ratio := game.scenario.local_ratio) != 1:
        raise ValueError(
            f"local_ratio is {ratio:g}, but incentives are measured on each user's own reward, so "
            "only 1 is valid here"
        )


def has_own_code(keywords: Mapping[str, Any]) -> bool:
    """Whether a game's mediator, utility, rates or background runs any of the user's code."""
    parts = [keywords.get(name) for name in ("mediator", "utility", "rates")]
    parts += [getattr(keywords.get("scenario"), "utility", None)]
    parts += [policy for policy, _ in shares_of(keywords.get("background"))]
    code = (e for e in parts if callable(e) or hasattr(e, "suggest") or hasattr(e, "predict"))
    return not all(map(is_ours, code))


def without_threads(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A game as a folder or a checkpoint knows it: no result depends on `threads`."""
    return {name: value for name, value in keywords.items() if name != "threads"}
