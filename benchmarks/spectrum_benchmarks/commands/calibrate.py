"""Count the wrong verdicts of ic or of the audit, on mediators whose truth is known."""

import argparse

from spectrum_benchmarks.commands import options, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("detector", nargs="?", default="ic", choices=("ic", "audit"), help="(default ic)")
    add("--case", dest="cases", metavar="NAME", help="(default: all)", **options.REPEATED)
    add("--seeds", type=int, default=100, help="verdicts per case (default 100)")
    add("--first-seed", type=int, default=0)
    options.add_output(parser, "calibrate")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.calibration.run import run_calibration

    names = ("detector", "cases", "seeds", "first_seed", "out", "workers")
    with terminal.progress_bars() as progress:
        content = run_calibration(progress=progress, **options.given(arguments, *names))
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
    for failure in content["failures"]:
        terminal.say(f"failed: {failure['job']}: {failure['error']}", "red", stderr=True)
    passed = "Passed: no case is wrong more often than 5%, allowing for counting error."
    terminal.say(passed if content["passed"] else "The calibration does not pass.", "bold")
    terminal.say(f"Wrote {content['folder']}/results.json, with CSV.")
    return not content["passed"]
