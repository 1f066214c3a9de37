"""Measure how exploitable a mediator is: who gains by cheating it, how, and by how much.

A flag that takes several values is swept: every combination is a setting with its own verdict.
"""

import argparse
from typing import Any

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    swept = ("mediator", "n_users", "n_channels", "epsilon", "periods", "report_cost")
    options.add_game(flags, swept, "paper and billboard")
    options.add_output(flags, "ic")
    add, many = flags.usual, options.REPEATED
    add("--seed", type=int, help="seeds of the sweep (default 0)", **many)
    flags.own(
        "--coalition", type=float, metavar="SHARE", help="share that deviates together", **many
    )
    flags.own(
        "--opt-out", type=float, metavar="SHARE", help="share that plays --background", **many
    )
    text = "what that share plays (default opt-out-random). Without --opt-out: what all the others "
    text += "play, or a mix such as greedy=0.2 mine.zip=0.1"
    flags.own("--background", metavar="POLICY[=SHARE]", help=text, **many)
    text = "what the users play who would otherwise follow, such as a file that evolve saved. "
    flags.own("--population", metavar="POLICY", help=f"{text}Gains are then measured over it")
    add(
        "--deviator",
        dest="deviators",
        metavar="NAME",
        help=f"a learner, {options.POLICY_HELP} (default: the baselines and learners)",
        **many,
    )
    flags.own(
        "--tolerance",
        type=float,
        help="the gain that counts as none (default 0.05; less in a small unit)",
    )
    flags.output(
        "--verbose", action="store_true", help="also print every deviator, and the details"
    )
    add = flags.effort  # Each has a default that falls as the game grows.
    add("--samples", type=int, help="periods of play that a verdict may take; 0 for no verdict")
    add("--populations", type=int, help="populations on which each gain is estimated")
    add("--seats", type=int, help="users tried in each")
    add("--menu-users", type=int, help="users whose every report is tried; 0 for none")
    add("--steps", type=int, help="training steps; a learner held to one deviation gets a third")
    add("--runs", type=int, help="training seeds per learner")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.ic.run import run_ic

    more: dict[str, Any] = {"command": arguments.command}
    if arguments.background:
        more["background"] = _background(arguments.background)
    return terminal.show(options.call(run_ic, arguments, "verbose", **more), arguments.verbose)


def _background(texts: list[str]) -> str | list[tuple[str, float]]:
    """One policy, or a mix."""
    try:
        return [options.policy_share(text) for text in texts]
    except argparse.ArgumentTypeError as error:
        if len(texts) > 1:
            raise ValueError(f"in a --background of several policies, {error}") from None
        return texts[0]
