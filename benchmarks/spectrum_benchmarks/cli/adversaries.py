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
    from spectrum_benchmarks.experiments.privacy.adversaries import (
        ADVERSARIES,
        PERIODS,
        run_adversaries,
    )

    content = options.call(
        run_adversaries, arguments, "mediator", "epsilon", "trials", "seed", "budget"
    )
    for periods in (PERIODS[0], PERIODS[-1]):
        lines: dict[tuple[str, ...], list[str]] = {}
        for row in content["rows"]:
            if row["periods"] == periods:
                key = row["mediator"], f"{row['epsilon']:g}", row["secret"]
                lines.setdefault(key, [f"{row['bound']:.2f}"]).append(f"{row['advantage']:.2f}")
        headers = ("mediator", "ε", "<secret", "bound", *ADVERSARIES[:2], "hears target")
        rows = [(*key, *values) for key, values in lines.items()]
        terminal.table(f"Advantage after {periods} period(s)", headers, rows)
    terminal.say("The bound does not cover a competitor who hears the target's own transmissions.")
    return terminal.conclude(content)
