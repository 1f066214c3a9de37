"""Every private mediator and yours, side by side: utility against the best gain found.

Each --mediator is a further row.
"""

import argparse
from typing import Any

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags, ("mediator", "n_users"), "no further row")
    text = "the other mediators (default: all the built-in ones that are private)"
    flags.own("--against", nargs="*", metavar="MEDIATOR", help=text)
    text = "rules with no mediator, of which the best gets a row (default: selfish-thompson "
    text += "fictitious-play learned); give none to skip it"
    flags.own("--policy", dest="policies", nargs="*", metavar="NAME", help=text)
    text = "users who play that and are not counted, such as opt-out-greedy=0.2"
    share = {"type": options.policy_share, "metavar": "POLICY=SHARE", **options.REPEATED}
    flags.own("--background", help=text, **share)
    flags.usual("--seed", type=int, help="(default 0)")
    options.add_output(flags, "tradeoff")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.tradeoff.run import run_tradeoff

    own = "against", "policies", "background", "seed"
    content = options.call(run_tradeoff, arguments, *own, **options.game_keywords(arguments))
    rows = [
        (
            row["contender"] + (f" ({row['rule']})" if "rule" in row else ""),
            f"{row['n_users']:,}",
            f"{row['utility']:.3f}",
            ""
            if row["lead"] is None
            else f"{row['lead']:+.3f} ±{row['lead_high'] - row['lead']:.3f}",
            _gain(row),
            f"{row['mean_gain']:.3f}",
            row["deviator"],
            "no claim" if row["epsilon_spent"] is None else f"{row['epsilon_spent']:.3g}",
        )
        for row in content["rows"]
    ]
    headers = "contender", "users", "utility", "over no mediator", "best gain found", "mean gain"
    terminal.table(f"In {content['unit']}, with 95% intervals", (*headers, "<by", "ε spent"), rows)
    terminal.say("The best gain is that of any application. A better deviator may exist.")
    for note in content["notes"]:
        terminal.say(f"Note: {note}.")
    return terminal.conclude(content)


def _gain(row: dict[str, Any]) -> str:
    return f"{row['gain']:.3f} ({row['gain_low']:.3f} to {row['gain_high']:.3f})"
