"""The `spectrum-env` command. Exit codes: 0 done, 1 something failed, 2 bad input.

Each subcommand is a module with `add_arguments(flags)` and `run(arguments) -> exit code`, and its
docstring is its help. It imports what it runs only when it runs, which keeps `--help` quick.
"""

import argparse
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from itertools import chain

import spectrum_env
from spectrum_benchmarks.cli import (
    adversaries,
    audit,
    calibrate,
    compare,
    evolve,
    figures,
    ic,
    play,
    scores,
    speed,
    survey,
    terminal,
    tradeoff,
    train,
    trainers,
    tune,
)
from spectrum_benchmarks.cli.options import Flags
from spectrum_benchmarks.runner.results import PartialResults
from spectrum_env.toolkit import when_compiling

COMMANDS = {
    "commands": (ic, compare, tradeoff, tune, evolve, audit, train, scores, survey, play),
    "commands that reproduce our figures": (figures, adversaries, calibrate, trainers, speed),
}


def _listing() -> str:
    """Each command with the first line of its help, under its heading."""
    lines = []
    for heading, modules in COMMANDS.items():
        lines.append(f"{heading}:")
        for module in modules:
            summary = str(module.__doc__).splitlines()[0]
            lines.append(f"  {module.__name__.rpartition('.')[2]:13}{summary}")
        lines.append("")
    return "\n".join(lines)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line."""
    argv = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A terminal may lack ε.
    parser = argparse.ArgumentParser(
        prog="spectrum-env",
        description=f"{spectrum_env.__doc__}\n\n{_listing()}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=spectrum_env.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND", help="one of those above")
    for module in chain(*COMMANDS.values()):
        name, text = module.__name__.rpartition(".")[2], str(module.__doc__)
        command = commands.add_parser(
            name,
            description=text,
            usage=f"%(prog)s {getattr(module, 'USAGE', '[options]')}",
            allow_abbrev=False,  # A later flag would make a working abbreviation ambiguous.
        )
        module.add_arguments(Flags.of(command, name))
        typed = shlex.join(["spectrum-env", *argv])
        command.set_defaults(run=module.run, name=name, command=typed)
    arguments = parser.parse_args(argv)
    try:
        with when_compiling(terminal.say_compiling), warnings.catch_warnings():
            warnings.simplefilter("ignore", PartialResults)  # Each command lists its failures.
            warnings.showwarning = terminal.say_warning
            return int(arguments.run(arguments))
    except KeyboardInterrupt:
        print("\ninterrupted; repeat the command to resume", file=sys.stderr)
        return 130
    except Exception as error:
        if os.environ.get("SPECTRUM_ENV_DEBUG"):
            raise
        if isinstance(error, ValueError | TypeError | OSError | ImportError):
            print(f"spectrum-env: error: {error}", file=sys.stderr)
            return 2
        print(f"spectrum-env: {error!r} (SPECTRUM_ENV_DEBUG=1 shows where)", file=sys.stderr)
        return 1
