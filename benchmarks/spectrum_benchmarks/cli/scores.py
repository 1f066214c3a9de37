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

    return terminal.show(options.call(run_scores, arguments))
