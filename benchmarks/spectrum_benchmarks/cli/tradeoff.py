"""Every private mediator and yours, side by side: utility against the best gain found.

Each --mediator is a further row.
"""

import argparse

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags, ("mediator", "n_users"), "no further row")
    text = "the other mediators (default: all the built-in ones that are private)"
    flags.own("--against", nargs="*", metavar="MEDIATOR", help=text)
    text = "rules with no mediator, of which the best gets a row (default: selfish-thompson "
    text += "fictitious-play learned neural-alone); give none to skip it"
    flags.own("--policy", dest="policies", nargs="*", metavar="NAME", help=text)
    text = "users who play that and are not counted, such as opt-out-greedy=0.2"
    share = {"type": options.policy_share, "metavar": "POLICY=SHARE", **options.REPEATED}
    flags.own("--background", help=text, **share)
    flags.usual("--seed", type=int, help="(default 0)")
    text = "scales the deviators' training and samples (default 1); 0.1 gives a quick first look"
    flags.effort("--effort", type=float, help=text)
    options.add_output(flags, "tradeoff")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.tradeoff.run import run_tradeoff

    return terminal.show(options.call(run_tradeoff, arguments))
