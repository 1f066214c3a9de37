"""Fit a mediator's parameters to a game, or to a family of games.

Every combination of --users, --channels, --epsilon and --game is a game of the family.
"""

import argparse
import json
from typing import Any

from spectrum_benchmarks.cli import options, terminal

_OWN = (
    "games",
    "welfare",
    "generations",
    "episodes",
    "afresh",
    "seed",
)


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags, ("n_users", "n_channels", "epsilon"), "personal")
    add, many = flags.usual, options.REPEATED
    text = "a game of the family, by its keywords, such as n_users=300,budget=episode"
    flags.own("--game", dest="games", type=_game, metavar="KEY=VALUE,...", help=text, **many)
    text = "what to fit, such as step=0.1:2 (default: the mediator's `ranges`)"
    add("--range", dest="ranges", type=_range, metavar="NAME=LOW:HIGH", help=text, **many)
    flags.own(
        "--welfare", type=float, help="0 fits for regret (default), 1 for utility, or between"
    )
    flags.effort("--generations", type=int, help="of the search (default 30); raise it to go on")
    flags.effort(
        "--episodes", type=int, help="of each game, for each candidate (default: by its size)"
    )
    text = "start in the middle of the ranges, not at the mediator's values"
    flags.own("--afresh", action="store_true", default=None, help=text)
    add("--seed", type=int, help="(default 0)")
    options.add_output(flags, "tune")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.tune.run import run_tune

    keywords = options.game_keywords(arguments) | options.given(arguments, *_OWN)
    spec = keywords.setdefault("mediator", "personal")
    if arguments.ranges:
        keywords["ranges"] = dict(arguments.ranges)
    content = options.call(run_tune, arguments, **keywords)
    values = [
        (key, str(content["before"].get(key, "")), str(v)) for key, v in content["options"].items()
    ]
    terminal.table("Parameters", ("name", "before", "after"), values)
    rows = [
        (row["game"], *_change(row, "regret"), *_change(row, "utility")) for row in content["rows"]
    ]
    title = f"On populations that were not fitted on, in {content['unit']}, with 95% intervals"
    terminal.table(title, ("game", "regret", "change", "utility", "change"), rows)
    path = f"{content['folder']}/tuned.json"
    own = f"{spec.partition('@')[0]}@" * (":" in spec)
    terminal.say(f"Wrote {path}. Use it as --mediator {own}{path}", "bold")
    return 0


def _change(row: dict[str, Any], name: str) -> tuple[str, str]:
    change = row[f"{name}_change"]
    return (
        f"{row[f'{name}_before']:.3f} to {row[f'{name}_after']:.3f}",
        f"{change:+.3f} ±{row[f'{name}_change_high'] - change:.3f}",
    )


def _game(text: str) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for key, equals, value in (part.strip().partition("=") for part in text.split(",")):
        if not equals:
            raise argparse.ArgumentTypeError(f"{text!r} must be like n_users=300,budget=episode")
        try:
            keywords[key] = json.loads(value)
        except ValueError:
            keywords[key] = value
    return keywords


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    try:
        low, high = (int(e) if e.lstrip("-").isdigit() else float(e) for e in ends.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be NAME=LOW:HIGH, like step=0.1:2"
        ) from None
    return name, (low, high)
