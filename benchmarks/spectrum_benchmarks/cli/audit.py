"""Test a claim of privacy: lower bounds on ε and μ, and the smallest cut in noise it sees."""

import argparse

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    add, many = flags.usual, options.REPEATED
    pieces = "or sparcost, rexp, sparcost-as-printed, or a control like paper-noise-cut-10"
    pieces += " (default: paper, billboard, tracker, sparcost, rexp and the controls)"
    add("--mediator", help=f"{options.MEDIATOR_HELP}; {pieces}", **many)
    add("--epsilon", type=float, help="the claimed ε (default 1); others are tried beside it")
    add("--delta", type=float, help="the claimed δ (default 1e-5)")
    add("--seed", type=int, help="(default 0)")
    flags.effort(
        "--samples", type=int, help="test runs a side (default 20000, more if it is close)"
    )
    flags.own(
        "--noise-cut",
        dest="noise_cuts",
        type=float,
        metavar="CUT",
        help="add a control: billboard with its noise divided by this",
        **many,
    )
    flags.own(
        "--users",
        dest="n_users",
        type=int,
        help="users in the largest cell tried (default 1000; 200 for a mediator on the board)",
    )
    flags.own(
        "--channels", dest="n_channels", type=int, help="its channels (default 15; 3 on the board)"
    )
    flags.own(
        "--periods", type=int, help="periods of an episode (default 20; up to 3 on the board)"
    )
    flags.own("--budget", help="whether ε and δ cover a period (default) or the episode")
    text = "skip the search for the smallest cut in noise that the audit would see"
    flags.effort("--no-sensitivity", dest="sensitivity", action="store_false", help=text)
    options.add_output(flags, "audit")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.privacy.audit import run_audit

    return terminal.show(options.call(run_audit, arguments))
