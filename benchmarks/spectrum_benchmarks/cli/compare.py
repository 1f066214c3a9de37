"""Mediators beside what users can do without one, and when joining them pays."""

import argparse

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags, ("mediator", "n_users"), "paper billboard tracker personal")
    add, many = flags.usual, options.REPEATED
    text = "played by everyone, with no mediator (default: selfish-thompson fictitious-play "
    text += (
        "learned neural-alone): those two, which are fitted to each game, " + options.POLICY_HELP
    )
    add("--policy", dest="policies", metavar="NAME", help=text, **many)
    flags.own(
        "--opt-out", type=float, metavar="SHARE", help="share that plays --background, uncounted"
    )
    flags.own(
        "--background", metavar="POLICY", help="what outsiders play (default fictitious-play)"
    )
    text = "followers' shares on the adoption curve (default 0 0.2 ... 1); give none to skip it"
    flags.own("--shares", type=float, nargs="*", metavar="SHARE", help=text)
    flags.effort("--episodes", type=int, help="per point (default: by the game's size)")
    add("--seed", type=int, help="(default 0)")
    options.add_output(flags, "compare")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.compare.run import run_compare

    return terminal.show(options.call(run_compare, arguments))
