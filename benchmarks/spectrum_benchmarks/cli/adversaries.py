"""How well the paper's two adversaries infer a user's secret, beside what privacy allows."""

import argparse

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    add, many = flags.usual, options.REPEATED
    add(
        "--mediator",
        help=f"{options.MEDIATOR_HELP} (default: paper billboard tracker exact)",
        **many,
    )
    add("--epsilon", type=float, help="budgets (default 0.1 0.3 1 3 10)", **many)
    flags.effort("--trials", type=int, help="guesses a side at 64 periods (default 200)")
    add("--budget", help="whether ε covers a period (default) or all 64")
    add("--seed", type=int, help="(default 0)")
    options.add_output(flags, "adversaries")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.privacy.adversaries import run_adversaries

    return terminal.show(options.call(run_adversaries, arguments))
