"""Count the wrong verdicts of ic or of the audit, on mediators whose truth is known."""

import argparse

from spectrum_benchmarks.cli import options, terminal

USAGE = "[ic | audit] [options]"


def add_arguments(flags: options.Flags) -> None:
    add = flags.usual
    add("detector", nargs="?", default="ic", choices=("ic", "audit"), help="(default ic)")
    add("--case", dest="cases", metavar="NAME", help="(default: all)", **options.REPEATED)
    add("--seeds", type=int, default=100, help="verdicts per case (default 100)")
    add("--first-seed", type=int, default=0, help="(default 0)")
    options.add_output(flags, "calibrate")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.calibration.run import run_calibration

    content = options.call(run_calibration, arguments)
    if arguments.detector == "ic":
        counts = ["right", "undecided", "wrong", "interval_misses"]
        headers = ["case", "true gain", "right", "inconclusive", "wrong", "interval misses"]
        truths = [f"{row['gain']:.3f}" for row in content["rows"]]
    else:
        counts = ["right", "undecided", "wrong"]
        headers = ["case", "claim", "right", "missed", "wrong"]
        truths = ["true" if row["honest"] else "false" for row in content["rows"]]
    headers.append("error rate, 95% interval")
    rows = [
        (row["case"], truth, *map(row.get, counts), f"{row['ci_low']:.1%} to {row['ci_high']:.1%}")
        for row, truth in zip(content["rows"], truths, strict=True)
    ]
    terminal.table(f"Verdicts on {arguments.seeds} seeds", headers, rows)
    passed = "Passed: no case is wrong more often than 5%, allowing for counting error."
    terminal.say(passed if content["passed"] else "The calibration does not pass.", "bold")
    return terminal.conclude(content)
