"""Reproduce the paper's Figs. 3 and 5 to 9, as PNG with their data as CSV."""

import argparse

from spectrum_benchmarks.commands import options, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quick", action="store_true", help="10 runs a point, not the paper's 1000"
    )
    parser.add_argument("--seed", type=int, default=0)
    options.add_output(parser, "figures")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.figures.run import run_figures

    keywords = options.given(arguments, "out", "quick", "seed", "workers")
    with terminal.progress_bars() as progress:
        folder, failures = run_figures(progress=progress, **keywords)
    terminal.say(f"Wrote the figures and their data to {folder}.")
    for name, error in failures.items():
        terminal.say(f"failed: {name}: {error}", "red", stderr=True)
    return bool(failures)
