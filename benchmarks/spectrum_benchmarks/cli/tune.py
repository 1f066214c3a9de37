"""Fit a mediator's parameters to a game, or to a family of games.

Every combination of --users, --channels, --epsilon and --game is a game of the family.
"""

import argparse
import json
from typing import Any

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags, ("n_users", "n_channels", "epsilon"), "personal")
    add, many = flags.usual, options.REPEATED
    text = "a game of the family, by its keywords, such as n_users=300,budget=episode"
    flags.own("--game", dest="games", type=_game, metavar="KEY=VALUE,...", help=text, **many)
    text = "a share of the users who ignore the mediator, such as opt-out-greedy=0.2"
    flags.own("--background", type=options.policy_share, metavar="POLICY=SHARE", help=text, **many)
    text = "what to fit, such as step=0.1:2 or rule=mean,max (default: the mediator's `ranges`)"
    add("--range", dest="ranges", type=_range, metavar="NAME=LOW:HIGH", help=text, **many)
    text = "fit for the most utility at which no application gains more than this by deviating. "
    text += "Several values give the frontier of utility against gain"
    add("--max-gain", type=float, metavar="GAIN", help=text, **many)
    text = "0 fits for regret, 1 for utility, or between (default 0, or 1 with --max-gain)"
    flags.own("--welfare", type=float, help=text)
    flags.effort("--generations", type=int, help="of the search (default 30); raise it to go on")
    flags.effort(
        "--episodes", type=int, help="of each game, for each candidate (default: by its size)"
    )
    flags.effort("--steps", type=int, help="of neural's fit (default 3000, or 12000 for a family)")
    text = "start in the middle of the ranges, not at the mediator's values"
    flags.own("--afresh", action="store_true", default=None, help=text)
    add("--seed", type=int, help="(default 0)")
    options.add_output(flags, "tune")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.tune.run import run_tune

    spec = "personal" if arguments.mediator is None else arguments.mediator
    content = options.call(run_tune, arguments, mediator=spec)
    code = terminal.show(content)
    own = f"{spec.partition('@')[0]}@" if ":" in spec else ""
    for fit in content.get("fits") or [{"file": "tuned.json"}]:
        terminal.say(f"Use the fit as --mediator {own}{content['folder']}/{fit['file']}", "bold")
    return code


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


def _range(text: str) -> tuple[str, tuple[Any, ...]]:
    name, _, ends = text.partition("=")
    if "," in ends:
        return name, tuple(options.value(each) for each in ends.split(","))
    try:
        low, high = (int(e) if e.lstrip("-").isdigit() else float(e) for e in ends.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be NAME=LOW:HIGH, like step=0.1:2, or choices, like priced=false,true"
        ) from None
    return name, (low, high)
