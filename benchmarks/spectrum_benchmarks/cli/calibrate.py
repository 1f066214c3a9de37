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

    content = options.call(run_calibration, arguments, "detector", "cases", "seeds", "first_seed")
    is_ic = arguments.detector == "ic"
    rows = [
        (
            row["case"],
            f"{row['gain']:.3f}" if is_ic else "true" if row["honest"] else "false",
            *(row[key] for key in ("right", "undecided", "wrong")),
            *([row["interval_misses"]] if is_ic else []),
            f"{row['ci_low']:.1%} to {row['ci_high']:.1%}",
        )
        for row in content["rows"]
    ]
    truth, undecided = ("true gain", "inconclusive") if is_ic else ("claim", "missed")
    headers = (
        "case",
        truth,
        "right",
        undecided,
        "wrong",
        *["interval misses"] * is_ic,
        "error rate, 95% interval",
    )
    terminal.table(f"Verdicts on {arguments.seeds} seeds", headers, rows)
    passed = "Passed: no case is wrong more often than 5%, allowing for counting error."
    terminal.say(passed if content["passed"] else "The calibration does not pass.", "bold")
    return terminal.conclude(content)
