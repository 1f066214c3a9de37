"""Reference scores on named tasks: for one deviator, and for a policy that all users share."""

import argparse

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    add, many = flags.usual, options.REPEATED
    add(
        "--task",
        dest="tasks",
        metavar="NAME",
        help="such as paper-1000 or collisions-6 (default: all)",
        **many,
    )
    text = f"score yours too: {options.POLICY_HELP}"
    add("--deviator", dest="deviators", metavar="NAME", help=text, **many)
    text = "score yours as the policy that all users share; it is given as a deviator is"
    add("--policy", dest="policies", metavar="NAME", help=text, **many)
    flags.effort("--populations", type=int, help="test populations (default 200)")
    text = "training steps of our learners; 0 leaves out the shared policies of PPO"
    flags.effort("--steps", type=int, help=text)
    add("--seed", type=int, help="(default 0)")
    options.add_output(flags, "scores")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.scores.run import run_scores

    return terminal.show(options.call(run_scores, arguments))
