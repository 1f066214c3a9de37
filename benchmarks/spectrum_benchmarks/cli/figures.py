"""Reproduce the paper's Figs. 3 and 5 to 9, as PNG with their data as CSV."""

import argparse

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    flags.usual("--quick", action="store_true", help="10 runs a point, not the paper's 1000")
    flags.usual("--seed", type=int, default=0, help="(default 0)")
    options.add_output(flags, "figures")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.figures.run import run_figures

    return terminal.conclude(options.call(run_figures, arguments))
