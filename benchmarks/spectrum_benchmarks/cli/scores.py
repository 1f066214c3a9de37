"""Reference scores on named tasks: truthful, best scripted, best learned and the ceiling."""

import argparse

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    add, many = flags.usual, options.REPEATED
    add("--task", dest="tasks", metavar="NAME", help="such as paper-1000 (default: all)", **many)
    text = f"score yours too: {options.POLICY_HELP}"
    add("--deviator", dest="deviators", metavar="NAME", help=text, **many)
    flags.effort("--populations", type=int, help="test populations (default 200)")
    flags.effort("--steps", type=int, help="training steps of our learners (default: as in ic)")
    add("--seed", type=int, help="(default 0)")
    options.add_output(flags, "scores")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.scores import run_scores

    content = options.call(
        run_scores, arguments, "tasks", "deviators", "populations", "steps", "seed"
    )
    rows = [
        (
            row["task"] * (row["role"] == "truthful"),
            row["role"],
            row["deviator"],
            f"{row['utility']:.2f}",
            f"{row['gain']:+.3f} ±{row['ci_high'] - row['gain']:.3f}",
            f"{row['score']:.2f}",
        )
        for row in content["rows"]
    ]
    headers = ("task", "<reference", "<deviator", "utility, nats", "gain, nats", "score")
    terminal.table("Scores: 0 is truthful, and 1 the ceiling", headers, rows)
    return terminal.conclude(content)
